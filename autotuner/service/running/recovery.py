"""Hands back the loops that a crash or a dead link left, for as long as any needs it."""

from collections.abc import Collection

from autotuner.errors import AutotunerError, StoreError
from autotuner.logs import get_logger
from autotuner.loops import Clock
from autotuner.runs import RunRecord
from autotuner.runs.states import OWNED
from autotuner.service.run_events import announce
from autotuner.service.tasks import BackgroundTasks
from autotuner.store import in_store
from autotuner.store.claims import ClaimLostError
from autotuner.tuning.tuner import Tuner

_PAUSE = 30.0  # seconds after a failure on a block that answers


class Recoverer:
    """Between tries it holds no claim, so that `autotuner recover --forget` gets its turn."""

    def __init__(self, tuner: Tuner, clock: Clock, in_runs: Collection[str]) -> None:
        self.tries = BackgroundTasks()
        self.out_of_reach: Collection[str] = ()
        """Loops that are left to the workers of other queues."""
        self._tuner = tuner
        self._clock = clock
        self._in_runs = in_runs
        self._failures: dict[str, str] = {}

    async def start_due(self) -> None:
        """Also after a command that died while the service was running."""
        overview = self._tuner.store.overview
        unfinished = await in_store(overview.heads, OWNED)
        names = {*await in_store(overview.held_loops), *(run.loop for run in unfinished)}
        self._failures = {name: why for name, why in self._failures.items() if name in names}
        names.difference_update(self.out_of_reach)
        if names:
            names -= await in_store(self._tuner.store.claims.known_held)
        for name in names:
            if name not in self._in_runs and name not in self.tries:
                self.tries.start(name, self._try(name), "recovery", loop=name)

    async def _try(self, name: str) -> None:
        if name in self._failures and not await self._answers(name):
            return
        entry = (await in_store(self._tuner.store.journal.entries)).get(name)
        results = await self._tuner.recover(only=[name])
        if entry is None or name not in results:
            return
        log, error = get_logger(loop=name, run=entry["run"]), results[name]
        if error is None:
            log.info("loop recovered")
            return
        if isinstance(error, StoreError | ClaimLostError):
            raise error  # it says nothing of the loop, and another try follows
        if self._failures.get(name) != str(error):
            log.error("loop needs a person", cause=str(error))
            await self._call_a_person(entry["run"], str(error))
            self._failures[name] = str(error)
        elif await self._answers(name):
            await self._clock.sleep(_PAUSE)

    async def _answers(self, name: str) -> bool:
        try:
            await self._tuner.connections.reader(name).read()
        except AutotunerError:
            return False
        return True

    async def _call_a_person(self, run_id: str, text: str) -> None:
        store = self._tuner.store

        def note(run: RunRecord) -> None:
            run.needs_person = run.needs_person or text

        run = await in_store(store.runs.change, run_id, note)
        await in_store(announce, store, self._tuner.config, self._clock.utc(), "needs_person", run)
