"""Keeps the uploads, and has them worked on in other processes."""

import asyncio
import math
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from autotuner.errors import AutotunerError, InputError
from autotuner.logs import get_logger
from autotuner.service.operations import Operations
from autotuner.service.pool import SIDE_WORKERS, FittingPool
from autotuner.service.workbench.scratch import new_scratch, remove_abandoned_scratch
from autotuner.service.workbench.source import Source
from autotuner.service.workbench.uploads import Upload, Uploads

Result = TypeVar("Result")

_MOST_ANSWERS = 48
_ABANDONED_AFTER = 3.0  # seconds; an open page asks again within one


class NotYetError(Exception):
    """The work goes on: ask again."""


@dataclass
class _Job:
    wanted_until: float
    task: asyncio.Task[Any]


class Bench:
    def __init__(self, operations: Operations) -> None:
        self.uploads = Uploads(operations.store.folder)
        # A file can take minutes, and a loop in a test must never wait that long for its fit.
        self._pool = (
            operations.pool.aside if isinstance(operations.pool, FittingPool) else operations.pool
        )
        self._is_warm = False
        self._free = asyncio.Semaphore(SIDE_WORKERS)
        self._jobs: OrderedDict[tuple[str, str], _Job] = OrderedDict()
        remove_abandoned_scratch()

    @cached_property
    def _scratch(self) -> Path:
        return new_scratch(self)

    def source(self, upload: Upload) -> Source:
        file = self.uploads.file(upload)
        return Source(upload.id, upload.name, file, self._scratch, upload.tables)

    def warm_up(self) -> None:
        """A worker takes seconds to start, which someone choosing a file will not notice."""
        if not self._is_warm:
            self._is_warm = True
            self._pool.submit(int)

    async def delete(self, upload: Upload) -> None:
        await asyncio.to_thread(self.uploads.delete, upload)
        await asyncio.to_thread(self.source(upload).forget)
        for key in [key for key, job in self._jobs.items() if key[0] == upload.id]:
            if self._jobs[key].task.done():
                del self._jobs[key]

    async def answer(
        self,
        work: Callable[..., Result],
        upload: Upload,
        *arguments: Any,
        patience: float = math.inf,
    ) -> Result:
        """`work(source, *arguments)`, done once however many ask.

        Raises NotYetError after `patience` seconds. Work that nobody asks for again is not begun.
        """
        key = upload.id, repr((work.__module__, work.__name__, upload.tables, arguments))
        until = asyncio.get_running_loop().time() + patience + _ABANDONED_AFTER
        if (job := self._jobs.get(key)) is None:
            task = asyncio.create_task(self._do(key, work, self.source(upload), arguments))
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            job = self._jobs[key] = _Job(until, task)
        job.wanted_until = max(job.wanted_until, until)
        self._jobs.move_to_end(key)
        for old in [each for each, held in self._jobs.items() if held.task.done()][:-_MOST_ANSWERS]:
            del self._jobs[old]
        if not job.task.done():
            await asyncio.wait([job.task], timeout=None if math.isinf(patience) else patience)
        if not job.task.done():
            raise NotYetError
        if isinstance(job.task.exception(), BrokenExecutor):
            self._jobs.pop(key, None)
        result: Result = job.task.result()
        return result

    async def _do(
        self, key: tuple[str, str], work: Callable[..., Any], source: Source, arguments: Any
    ) -> Any:
        loop = asyncio.get_running_loop()
        async with self._free:
            if loop.time() > self._jobs[key].wanted_until:
                del self._jobs[key]
                raise NotYetError
            try:
                return await loop.run_in_executor(self._pool, work, source, *arguments)
            except BrokenExecutor:
                raise
            except AutotunerError as error:
                raise type(error)(source.named(str(error))) from None
            except Exception:
                get_logger().exception("work on an upload failed", recording=source.id)
                raise InputError(
                    "the work on this file failed unexpectedly: try other columns or another "
                    "stretch. The service's log has the details"
                ) from None


async def _bench(request: Request) -> Bench:
    bench: Bench = request.app.state.bench
    return bench


TheBench = Annotated[Bench, Depends(_bench)]
