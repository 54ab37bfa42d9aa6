"""Puts the service together, with or without HTTP in front of it."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from os import PathLike

from filelock import FileLock, Timeout
from prometheus_client.registry import Collector

from autotuner.config import ConfigSource
from autotuner.errors import BusyError
from autotuner.loops import Clock, RealClock
from autotuner.service.configuration import Configuration
from autotuner.service.dispatch import Dispatch
from autotuner.service.housekeeping import Housekeeping
from autotuner.service.operations import Operations
from autotuner.service.pool import FittingPool
from autotuner.service.runtime import PlantRuntime
from autotuner.service.tasks import BackgroundTasks, repeat
from autotuner.store import Store


@dataclass(frozen=True)
class Service:
    operations: Operations
    plant: PlantRuntime | None
    """None where workers have the plant."""

    @property
    def collectors(self) -> list[Collector]:
        """The metrics that are not in the store."""
        plant = self.plant
        return [plant.executor.live.lateness, plant.watcher.readings] if plant else []


@asynccontextmanager
async def open_service(
    config: ConfigSource,
    data: str | PathLike[str],
    *,
    clock: Clock | None = None,
    pool: Executor | None = None,
    pace: float = 2.0,
) -> AsyncIterator[Service]:
    """Watch and retune until the block is left, which hands every loop back.

    `pace` is the seconds between rounds of background work. A virtual `clock` must let several
    tasks sleep at once; the simulated loops then run on it too.
    """
    clock = clock or RealClock()
    configuration = await asyncio.to_thread(Configuration, config)
    async with AsyncExitStack() as stack:
        store = stack.enter_context(
            await asyncio.to_thread(Store, data, configuration.current.store)
        )
        try:
            if store.shared is None:
                stack.enter_context(FileLock(store.folder / "service.lock", blocking=False))
        except Timeout:
            raise BusyError(
                f"a service already uses {data}: stop it, or name another folder with --data"
            ) from None
        if pool is None:
            pool = FittingPool(configuration.current)
            stack.push_async_callback(asyncio.to_thread, pool.shutdown, cancel_futures=True)
        background = BackgroundTasks()
        stack.push_async_callback(background.cancel)
        plant: PlantRuntime | None = None
        dispatch: Dispatch
        if store.shared is None:
            plant = PlantRuntime(configuration.current, store, pool, clock, pace)
            stack.push_async_callback(plant.close)
            await plant.open()
            dispatch = plant.executor
        else:
            from autotuner.service.workers.front import QueueDispatch

            dispatch = QueueDispatch(configuration, store, clock)

        async def reload() -> None:
            await configuration.refresh()
            if plant is not None:
                await plant.reconfigure(configuration.current)

        housekeeping = Housekeeping(store, configuration, clock)
        for what, work, pause in (
            ("reloading", reload, pace / 2),
            ("following runs", housekeeping.follow_runs, pace),
            ("the webhook", housekeeping.deliver, pace / 2),
            ("pruning", housekeeping.prune, 3600.0),
        ):
            background.start(what, repeat(work, what, clock, pause), what)
        if store.shared is not None:
            sweeping = repeat(housekeeping.sweep_queues, "sweeping the queues", clock, pace)
            background.start("sweeping the queues", sweeping, "sweeping the queues")
        yield Service(Operations(configuration, store, dispatch, pool, clock), plant)
