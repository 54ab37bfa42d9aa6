"""Worker processes for fits and reports, so that no computing delays a sample."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from autotuner.config import Config
from autotuner.tuning.turns import InTurn, Work

Result = TypeVar("Result")

SIDE_WORKERS = 2  # one for a long file, and one for everyone else meanwhile
_LARGE_PLANT = 200  # loops; such a service needs a core at once, and seldom shares its machine
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def fits_only_when_idle(config: Config) -> bool:
    priority = config.service.fitting_priority
    return priority == "idle" or (priority == "auto" and len(config.loops) >= _LARGE_PLANT)


def _prepare_worker(only_when_idle: bool) -> None:
    # Ctrl-C reaches the whole process group, and the service decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import_module("autotuner.robust_design.advice")
    if hasattr(os, "nice"):
        os.nice(5)
    if only_when_idle and sys.platform == "linux":
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare_side_worker(only_when_idle: bool, lifeline: Connection) -> None:
    def end_with_lifeline() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_lifeline, daemon=True).start()
    import_module("autotuner.service.pages.bench_study")
    _prepare_worker(only_when_idle)


class SidePool(Executor):
    """For uploads. It has no process until it is used, and its shutdown waits for no work."""

    def __init__(self, only_when_idle: bool) -> None:
        self._only_when_idle = only_when_idle
        self._pool: ProcessPoolExecutor | None = None
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._holder = self._context.Pipe(duplex=False)
        self._lock = threading.Lock()

    def submit(
        self, function: Callable[..., Result], /, *arguments: Any, **options: Any
    ) -> Future[Result]:
        with self._lock:
            if self._pool is not None:
                with suppress(BrokenExecutor):
                    return self._pool.submit(function, *arguments, **options)
            given = self._only_when_idle, self._lifeline
            self._pool = ProcessPoolExecutor(
                SIDE_WORKERS, self._context, _prepare_side_worker, given
            )
            return self._pool.submit(function, *arguments, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._holder.close()
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=True)
        self._lifeline.close()


class FittingPool(InTurn):
    """A worker that dies fails the work in hand, and the next finds a new pool."""

    def __init__(self, config: Config) -> None:
        self._only_when_idle = fits_only_when_idle(config)
        self._workers = config.service.fitting_workers or min(max((os.cpu_count() or 1) - 1, 1), 4)
        for name in _THREAD_LIMITS:  # workers inherit these before they load numpy
            os.environ.setdefault(name, "1")
        super().__init__(self._workers, self._in_a_worker)
        self._renewing = threading.Lock()
        self._pool = self._new_pool()
        self.aside = SidePool(self._only_when_idle)

    def _new_pool(self) -> ProcessPoolExecutor:
        # A forked worker would share the sockets and the locks that say who owns a loop.
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(self._workers, context, _prepare_worker, (self._only_when_idle,))
        for _ in range(self._workers):
            pool.submit(int)  # starts a worker now, and not in mid-test
        return pool

    def _in_a_worker(self, work: Work) -> Any:
        with self._renewing:
            try:
                answer = self._pool.submit(work)
            except BrokenExecutor:
                self._pool.shutdown(wait=False)
                self._pool = self._new_pool()
                answer = self._pool.submit(work)
        return answer.result()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self.aside.shutdown(wait)
        super().shutdown(wait, cancel_futures=cancel_futures)
        self._pool.shutdown(wait, cancel_futures=cancel_futures)
