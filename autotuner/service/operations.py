"""What people ask of the service. The API and the pages both come here.

Plain methods block on the store: call them in a thread.
"""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, TypeVar

from autotuner.config import Config, LoopConfig
from autotuner.config.goal import goal_of
from autotuner.design import Specification
from autotuner.errors import AutotunerError, BusyError, InputError
from autotuner.loops import Clock, Connections
from autotuner.loops.writer import require_writable
from autotuner.runs import UNDER_WAY, Outcome, RunRecord, State
from autotuner.runs.record import StateError
from autotuner.service import views
from autotuner.service.answer_types import LoopDetail, LoopSummary, Trend
from autotuner.service.configuration import Configuration
from autotuner.service.dispatch import Dispatch
from autotuner.service.loop_summaries import all_loops, one_loop, seen_settings
from autotuner.service.run_events import catch_up, expire_proposals, expiry
from autotuner.store import Store, in_store, timestamp
from autotuner.store.actions import Action
from autotuner.tuning.caller import Caller
from autotuner.tuning.history import name_any_winner, standing_write
from autotuner.tuning.safety.as_found import same_settings
from autotuner.tuning.tuner import Tuner

Result = TypeVar("Result")
Json = dict[str, Any]

_FEW_CHUNKS = 60  # a trend this short is not worth a wait behind a fit


class NotFoundError(InputError):
    """There is no such loop or run."""


@dataclass(frozen=True)
class Operations:
    configuration: Configuration
    store: Store
    dispatch: Dispatch
    pool: Executor
    clock: Clock

    @property
    def config(self) -> Config:
        return self.configuration.current

    def loop_config(self, name: str) -> LoopConfig:
        if (loop := self.config.loops.get(name)) is None:
            raise NotFoundError(f"there is no loop {name!r}: GET /api/v1/loops lists them")
        return loop

    def loops(self) -> list[LoopSummary]:
        """Worst first."""
        return all_loops(self.config, self.store, self.clock.utc())

    def loop(self, name: str) -> LoopDetail:
        self.loop_config(name)
        return one_loop(self.config, self.store, self.clock.utc(), name)

    def is_outdated(self, run: RunRecord) -> bool:
        """Whether watching has since found other settings in the block than the run left there."""
        seen = seen_settings(self.config.loops.get(run.loop), self.store.statuses.get(run.loop))
        stored, finished = run.settings, run.finished
        if not (stored and finished and seen) or seen["settings_time"] <= finished:
            return False
        return not same_settings(seen["settings"], stored.last_seen)

    def run(self, run_id: str) -> RunRecord:
        if self.store.overview.head(run_id) is None:
            raise NotFoundError(f"there is no run {run_id!r}: GET /api/v1/runs lists them")
        return self.store.runs.get(run_id)

    def describe(self, run: RunRecord, *, brief: bool = False) -> Json:
        """The run's document, with its expiry and, unless brief, what people did about it."""
        ends = expiry(self.config, run.started)
        extra: Json = {"expires": timestamp(ends) if run.state is State.OPEN else None}
        if brief:
            return run.brief() | extra
        actions = self.store.actions.find(run=run.id)
        return run.to_json() | extra | {"actions": [asdict(each) for each in reversed(actions)]}

    async def trend(self, name: str, start: float, end: float, points: int) -> Trend:
        period = self.loop_config(name).watch_period
        chunks = await asyncio.to_thread(self.store.trends.chunks, name, start, end)
        pool = self.pool if len(chunks) > _FEW_CHUNKS else None
        arguments = chunks, start, end, points, period
        return await asyncio.get_running_loop().run_in_executor(pool, views.trend_view, *arguments)

    async def start(
        self, name: str, actor: str, comment: str = "", *, apply: bool = False
    ) -> RunRecord:
        require_writable(name, self.loop_config(name))
        return await self.dispatch.start(name, actor, comment, apply=apply)

    async def approve(self, run_id: str, actor: str, comment: str = "") -> RunRecord:
        await self._bring_proposals_up_to_date()
        run = await in_store(self.run, run_id)
        run.require_open()
        self._refuse_change_sheet(run)
        try:
            return await self.dispatch.approve(run, actor, comment)
        except StateError:
            raise
        except AutotunerError:
            await name_any_winner(self.store, run)
            raise

    async def approve_redesign(
        self,
        run_id: str,
        changes: Json,
        actor: str,
        comment: str = "",
        *,
        confirm: Callable[[RunRecord], Awaitable[None]],
    ) -> RunRecord:
        """Approve other settings from a proposal's model, as a run that takes its place.

        `confirm` sees that run before it is stored, and raises if it is not what was shown.
        """
        await self._bring_proposals_up_to_date()
        self._refuse_change_sheet(await in_store(self.run, run_id))

        async def confirm_and_free(run: RunRecord) -> None:
            await confirm(run)
            if busy := await in_store(self.store.overview.heads, UNDER_WAY, run.loop):
                (await in_store(self.run, run_id)).require_open()
                raise BusyError(f"run {busy[0].id} holds {run.loop}: wait for it to end")

        run = await self._redesign(run_id, changes, actor, "", confirm_and_free)
        try:
            return await self.approve(run.id, actor, comment)
        except AutotunerError as error:
            if (await in_store(self.run, run.id)).state is State.OPEN:
                error.args = (f"{error}. These settings wait as proposal {run.id}",)
            raise

    async def decline(self, run_id: str, actor: str, comment: str = "") -> RunRecord:
        run, now = await in_store(self.run, run_id), timestamp(self.clock.utc())
        decline = partial(RunRecord.decline, actor=actor, now=now)
        run = await in_store(self.store.runs.change, run.id, decline)
        await in_store(
            self.store.actions.add, Action(now, actor, run.loop, run.id, "decline", comment)
        )
        return run

    async def abort(self, run_id: str, actor: str, comment: str = "") -> RunRecord:
        run = await in_store(self.run, run_id)
        if run.part_of and run.state in UNDER_WAY:
            run = await in_store(self.run, run.part_of)
        if run.state not in UNDER_WAY:
            raise StateError(f"run {run.id} is not going on: {run.standing()}")
        await self.dispatch.abort(run, actor, comment)
        return run

    async def rollback(
        self, name: str, actor: str, comment: str = "", *, of: str | None = None
    ) -> RunRecord:
        """Gives the rollback's own run. With `of`, only that run's write is undone."""
        require_writable(name, self.loop_config(name), "rollback")
        address = self.config.address(name)
        if of and await in_store(standing_write, self.store, name, address) != of:
            run = await in_store(self.run, of)
            why = run.standing() if run.rollback else "it is no longer the loop's last write"
            raise AutotunerError(f"nothing was rolled back: {why}")
        run = await self.dispatch.rollback(name, actor, comment, of=of)
        if run.outcome is not Outcome.ROLLED_BACK:
            raise AutotunerError(f"not rolled back: {run.reason}")
        return run

    async def preview(self, run_id: str, changes: Json, *, figures: bool = False) -> Json:
        run, specification = await self._redesign_from(run_id, changes)
        block = Connections(self.config).reader(run.loop).block
        block = block.having(run.block_settings.last_seen)
        goal = goal_of(self.loop_config(run.loop), block.abilities, specification)
        return await self.compute(views.preview, run, block, goal, figures)

    async def redesign(
        self, run_id: str, changes: Json, actor: str, comment: str = ""
    ) -> RunRecord:
        return await self._redesign(run_id, changes, actor, comment)

    async def _redesign(
        self,
        run_id: str,
        changes: Json,
        actor: str,
        comment: str,
        confirm: Callable[[RunRecord], Awaitable[None]] | None = None,
    ) -> RunRecord:
        source, specification = await self._redesign_from(run_id, changes)
        if confirm:
            source.require_open()
        if await in_store(self.is_outdated, source):
            # Its proposal could never be written, yet would supersede one that can.
            raise AutotunerError(
                f"the block's settings have changed since run {source.id}: "
                "design from a later run, or test the loop again"
            )
        # These connections only say what the block's numbers mean, and are never opened.
        clock = self.clock if self.clock.virtual else None
        tuner = Tuner(self.config, self.store, Connections(self.config, clock=clock), self.pool)
        run = await tuner.redesign(
            source.id, Caller(actor=actor), specification, replace=True, confirm=confirm
        )
        action = Action(timestamp(self.clock.utc()), actor, run.loop, run.id, "redesign", comment)
        await in_store(self.store.actions.add, action)
        await self._bring_proposals_up_to_date()
        return run

    def compute(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        """Call a pure function in a worker process."""
        return asyncio.get_running_loop().run_in_executor(self.pool, function, *arguments)

    def _refuse_change_sheet(self, run: RunRecord) -> None:
        if loop := self.config.loops.get(run.loop):
            require_writable(run.loop, loop, "apply")

    async def _redesign_from(self, run_id: str, changes: Json) -> tuple[RunRecord, Specification]:
        run = await in_store(self.run, run_id)
        if run.identification is None or run.specification is None:
            raise AutotunerError(f"run {run.id} has no model to design on: test the loop again")
        self.loop_config(run.loop)
        return run, run.specification.specification().changed(**changes)

    async def _bring_proposals_up_to_date(self) -> None:
        for work in (catch_up, expire_proposals):
            await in_store(work, self.store, self.config, self.clock.utc())
