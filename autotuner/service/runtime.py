"""Everything that touches the loops of one configuration. It reports through the store."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from autotuner.config import Config
from autotuner.loops import Clock
from autotuner.service.run_events import catch_up
from autotuner.service.running.connections import LastingConnections
from autotuner.service.running.executor import RunExecutor
from autotuner.service.running.recovery import Recoverer
from autotuner.service.scheduling.scheduler import Scheduler
from autotuner.service.tasks import BackgroundTasks, repeat
from autotuner.service.watching.reviewer import Reviewer
from autotuner.service.watching.watcher import Watcher
from autotuner.store import Store, in_store
from autotuner.tuning.tuner import Tuner


@dataclass(frozen=True)
class Share:
    """A worker's part of the loops."""

    reached: frozenset[str]
    """It may tune and recover these."""
    watched: frozenset[str]
    """Of those, it alone watches and schedules these."""


class PlantRuntime:
    def __init__(
        self,
        config: Config,
        store: Store,
        pool: Executor,
        clock: Clock,
        pace: float,
        share: Share | None = None,
    ) -> None:
        self.connections = LastingConnections(config, clock=clock if clock.virtual else None)
        self.tuner = Tuner(config, store, self.connections, pool)
        self.executor = RunExecutor(self.tuner, clock, self._after_run)
        self._watching = self.tuner if share is None else replace(self.tuner)
        self._share = share
        self.watcher = Watcher(self._watching, clock, self.executor.jobs)
        self._reviewer = Reviewer(self._watching, clock, self.watcher, self.executor)
        self._scheduler = Scheduler(self._watching, clock, self.executor)
        self._recoverer = Recoverer(self.tuner, clock, self.executor.jobs)
        self._clock = clock
        self._pace = pace
        self._background = BackgroundTasks()
        self._following = asyncio.Lock()
        self._in_force: tuple[Config, Share | None] | None = None

    async def open(self) -> None:
        await self.reconfigure(self.tuner.config, self._share)
        for what, work, pause in (
            ("recovery", self._recoverer.start_due, self._pace),
            ("saving watched samples", self.watcher.save_some, self._pace / 2),
            ("reviewing", self._reviewer.start_due, self._pace / 2),
            ("scheduling", self._scheduler.start_due, self._pace / 2),
        ):
            self._background.start(what, repeat(work, what, self._clock, pause), what)

    async def reconfigure(self, config: Config, share: Share | None = None) -> None:
        """Runs that are going on keep the configuration and connection that they began with."""
        if self._in_force and self._in_force[0] is config and self._in_force[1] == share:
            return
        await in_store(self.tuner.store.statuses.enrol, config.loops)
        await self.watcher.pause()
        if config is not self.tuner.config:
            self.tuner.config = config
            retire = self._retire(self.connections.reconfigure(config))
            self._background.start(object(), retire, "closing old connections")
        self._in_force, self._share = None, share
        if share is not None:
            watched = {name: loop for name, loop in config.loops.items() if name in share.watched}
            self._watching.config = config.model_copy(update={"loops": watched})
            self._recoverer.out_of_reach = config.loops.keys() - share.reached
        self._reviewer.reconfigure()
        self.watcher.resume()
        await self._scheduler.reconfigure()
        self._in_force = config, share

    async def hand_back(self) -> None:
        """Stop every run and take no more."""
        await self.executor.close()

    async def close(self) -> None:
        await self.hand_back()
        await self._background.cancel()
        await self._recoverer.tries.cancel()
        await self._scheduler.close()
        await self._reviewer.close()
        await self.watcher.close()
        await self.connections.close()

    async def _retire(self, close: Callable[[], Awaitable[object]]) -> None:
        try:
            if runs := [job.task for job in self.executor.jobs.values()]:
                await asyncio.wait(runs)
            await self._recoverer.tries.wait()
        finally:
            await close()

    async def _after_run(self, name: str) -> None:
        async with self._following:  # runs that end together would each follow all the others
            await in_store(catch_up, self.tuner.store, self.tuner.config, self._clock.utc())
        self._reviewer.review_soon(name)
        self._scheduler.look_again(name)
