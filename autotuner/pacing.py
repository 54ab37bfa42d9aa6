"""Keeps work that can wait, in tasks and in threads, out of the way of a large plant's samples."""

import asyncio
import selectors
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import ClassVar, TypeVar

Item = TypeVar("Item")

_STINT = 0.001  # seconds
_BLIND_REST = 0.002  # after each stint, where the event loop does not say when it is busy
_LONGEST_REST = 0.008  # so that an event loop that is never idle does not stop the work


class _Selector(selectors.DefaultSelector):
    """An event loop gives its selector time to wait only when it has nothing else to do."""

    in_use: ClassVar["_Selector | None"] = None

    def __init__(self) -> None:
        super().__init__()
        self.loop_is_busy = True
        self.waiting: deque[asyncio.Future[None]] = deque()
        _Selector.in_use = self

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout != 0 and self.waiting:
            if ready := super().select(0):
                return ready
            if not (turn := self.waiting.popleft()).done():
                turn.set_result(None)
            return []
        self.loop_is_busy = timeout == 0
        try:
            return super().select(timeout)
        finally:
            self.loop_is_busy = True

    def close(self) -> None:
        _Selector.in_use = None
        super().close()


def event_loop_with_priority() -> asyncio.AbstractEventLoop:
    """While it has work, `lull` and `unhurried` hold back. A process may have one."""
    if sys.platform == "win32":  # its selector takes only 512 sockets
        return asyncio.new_event_loop()
    return asyncio.SelectorEventLoop(_Selector())


async def lull(patience: float) -> None:
    """Wait until the event loop is idle, or for `patience` seconds. Each lull serves one caller."""
    if (selector := _Selector.in_use) is None:
        return
    turn = asyncio.get_running_loop().create_future()
    selector.waiting.append(turn)
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await turn
    finally:
        if turn.cancelled():
            with suppress(ValueError):
                selector.waiting.remove(turn)


def unhurried(items: Iterable[Item]) -> Iterator[Item]:
    """For long work in a thread, which would otherwise take half of the interpreter."""
    if threading.current_thread() is threading.main_thread():  # it would wait for itself
        yield from items
        return
    selector, began, rested = _Selector.in_use, time.perf_counter(), 0.0
    for item in items:
        yield item
        if time.perf_counter() - began - rested > _STINT:
            time.sleep(0 if selector else _BLIND_REST)  # an event loop that has woken can go on
            began, rested = time.perf_counter(), 0.0
        while selector and selector.loop_is_busy and rested < _LONGEST_REST:
            before = time.perf_counter()
            time.sleep(_STINT)
            rested += time.perf_counter() - before
