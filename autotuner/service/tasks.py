"""Background work whose failures are logged and never spread."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from typing import Any

from autotuner.errors import AutotunerError, StoreError
from autotuner.logs import get_logger
from autotuner.loops import Clock
from autotuner.pacing import lull

_LONGEST_DELAY = 0.5  # seconds for which a round of background work gives way to samples


async def attempt(work: Awaitable[object], what: str, **about: str) -> None:
    try:
        await work
    except AutotunerError as error:
        get_logger(**about).warning(f"{what} failed", cause=str(error))
    except Exception:
        get_logger(**about).exception(f"{what} failed")


async def repeat(
    work: Callable[[], Awaitable[object]], what: str, clock: Clock, pause: float
) -> None:
    """A failure that lasts, as in an outage of the store, is logged when it begins and ends."""
    failing = False

    async def once() -> None:
        nonlocal failing
        try:
            await work()
        except StoreError:
            if not failing:
                failing = True
                raise
        else:
            if failing:
                failing = False
                get_logger().info(f"{what} works again")

    while True:
        await attempt(once(), what)
        await clock.sleep(pause)
        await lull(_LONGEST_DELAY)


class BackgroundTasks:
    """Tasks by key, at most one for each."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[None]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._tasks

    def start(
        self, key: Hashable, work: Coroutine[Any, Any, object], what: str, **about: str
    ) -> None:
        assert key not in self._tasks
        task = self._tasks[key] = asyncio.create_task(attempt(work, what, **about))

        def forget(_: object) -> None:
            work.close()  # it never began if the task was cancelled at once
            del self._tasks[key]

        task.add_done_callback(forget)

    async def wait(self) -> None:
        """For those that are going on now."""
        if tasks := list(self._tasks.values()):
            await asyncio.wait(tasks)

    async def cancel(self) -> None:
        while tasks := list(self._tasks.values()):
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await asyncio.sleep(0)
