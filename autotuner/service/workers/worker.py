"""A worker: the plant runtime for some queues, and its ties to the front end and other workers."""

import asyncio
import secrets
from collections.abc import Collection
from concurrent.futures import Executor

from autotuner.config import Config
from autotuner.logs import get_logger
from autotuner.loops import RealClock
from autotuner.runs import RunRecord
from autotuner.service.configuration import Configuration
from autotuner.service.runtime import PlantRuntime, Share
from autotuner.service.tasks import BackgroundTasks, attempt, repeat
from autotuner.service.workers.intake import Intake
from autotuner.service.workers.orders import OrderTaker
from autotuner.store import Store, in_store
from autotuner.store.postgres.crew import share_of
from autotuner.store.postgres.leases import this_process

_PACE = 2.0  # seconds, as in the one-process service
_PROGRESS_EVERY = 0.25


class Worker:
    def __init__(
        self, configuration: Configuration, store: Store, pool: Executor, queues: Collection[str]
    ) -> None:
        assert store.shared is not None
        self.name = f"{this_process()}:{secrets.token_hex(2)}"  # containers may share the rest
        self.left_to_a_person: list[str | None] = []
        """What must be done for the loops that could not be handed back when it closed."""
        self._configuration = configuration
        self._shared = store.shared
        self._queues = queues
        self._clock = RealClock()
        self._watched: set[str] = set()
        self._crew: dict[str, list[str]] = {}
        self._background = BackgroundTasks()
        config = configuration.current
        self.plant = PlantRuntime(config, store, pool, self._clock, _PACE, self._share(config))
        self._orders = OrderTaker(self.plant.tuner, self.plant.executor, store.shared)
        self._intake = Intake(store.shared.settings, queues, self._orders.take)

    async def open(self) -> None:
        await self._report()
        await self.plant.open()
        self._intake.start()
        for what, work, pause in (
            ("reporting for work", self._report, min(self._shared.settings.patience / 4, 1.0)),
            ("sharing the loops", self._take_share, _PACE / 2),
            ("sending live samples", self._orders.send_progress, _PROGRESS_EVERY),
            ("storing waiting results", self._catch_up, _PACE / 4),
            ("sweeping the queues", self._sweep, _PACE),
        ):
            self._background.start(what, repeat(work, what, self._clock, pause), what)

    async def close(self) -> None:
        """Hands every loop back, and leaves the others to take up its share at once."""
        self._intake.stop()
        going = [job.task for job in self.plant.executor.jobs.values()]
        await self.plant.hand_back()
        ended = await asyncio.gather(*going, return_exceptions=True)
        self.left_to_a_person = [run.needs_person for run in ended if isinstance(run, RunRecord)]
        await self._intake.close()
        await self._orders.close()
        await self._background.cancel()
        await self.plant.close()
        await attempt(self._catch_up(), "storing waiting results")
        await attempt(in_store(self._shared.crew.leave, self.name), "leaving")

    def _share(self, config: Config) -> Share:
        reached = frozenset(name for name in config.loops if config.queue(name) in self._queues)
        return Share(reached=reached, watched=reached & self._watched)

    async def _report(self) -> None:
        self._crew = await in_store(self._shared.crew.report, self.name, self._queues)

    async def _take_share(self) -> None:
        """A loop is dropped here before it is given up in the store, and taken there first."""
        await self._configuration.refresh()
        config, before = self._configuration.current, self._watched
        queues = {name: config.queue(name) for name in self._share(config).reached}
        wanted = await asyncio.to_thread(share_of, self.name, queues, self._crew)
        self._watched = before & wanted
        await self.plant.reconfigure(config, self._share(config))
        self._watched = await in_store(self._shared.crew.watch, self.name, wanted)
        await self.plant.reconfigure(config, self._share(config))
        if self._watched != before:
            get_logger().info("share of the loops changed", watched=len(self._watched))

    async def _catch_up(self) -> None:
        for run in await asyncio.to_thread(self._shared.results.send_waiting):
            get_logger(run=run).info("a waiting result was stored")
        await in_store(self._shared.leases.release_ended)

    async def _sweep(self) -> None:
        await in_store(self._shared.orders.sweep)
