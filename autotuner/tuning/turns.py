"""The order in which numerical work is done, when more is asked for than can be done at once."""

import itertools
import operator
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import partial
from queue import Empty, PriorityQueue
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")
Work = Callable[[], Any]


class Urgency(IntEnum):
    PLANT_WAITS = auto()
    """A loop is under test, or settings are about to be written."""
    ORDINARY = auto()
    """A page or a review, which takes little time."""
    LOOP_IS_BACK = auto()
    """The fit and design after a test."""


@dataclass(frozen=True)
class RunWork(Generic[Result]):
    """Any executor can do it. `InTurn` also reads its place in the queue."""

    work: Callable[[], Result]
    urgency: Urgency
    since: float
    """Of equally urgent work the oldest goes first, so runs end one by one and not all at once."""

    def __call__(self) -> Result:
        return self.work()


class InTurn(Executor):
    """Does the most urgent work first. `do` is called in one of `workers` threads."""

    def __init__(self, workers: int, do: Callable[[Work], Any] = operator.call) -> None:
        self._do = do
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="autotuner-fit")
        self._waiting: PriorityQueue[tuple[Urgency, float, int, Work, Future[Any]]] = (
            PriorityQueue()
        )
        self._numbers = itertools.count()

    def submit(
        self, function: Callable[..., Result], /, *arguments: Any, **options: Any
    ) -> Future[Result]:
        urgency, since = Urgency.ORDINARY, 0.0
        if isinstance(function, RunWork) and function.urgency is not Urgency.ORDINARY:
            urgency, since = function.urgency, function.since
        work, answer = partial(function, *arguments, **options), Future[Result]()
        self._waiting.put((urgency, since, next(self._numbers), work, answer))
        self._threads.submit(self._do_next)
        return answer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with suppress(Empty):
            while cancel_futures:
                self._waiting.get_nowait()[-1].cancel()
        self._threads.shutdown(wait)

    def _do_next(self) -> None:
        *_, work, answer = self._waiting.get_nowait()  # empty only after a shutdown
        if answer.set_running_or_notify_cancel():
            try:
                answer.set_result(self._do(work))
            except BaseException as error:
                answer.set_exception(error)
