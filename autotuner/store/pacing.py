"""Lets long work in a thread leave the interpreter to the event loop, whose samples cannot wait."""

import asyncio
import selectors
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_STINT = 0.001  # seconds
_BLIND_REST = 0.002  # after each stint, where the event loop does not say when it is busy
_LONGEST_REST = 0.008  # so that an event loop that is never idle does not stop the work


class _TellingSelector(selectors.DefaultSelector):
    loop_is_busy: bool | None = None

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        _TellingSelector.loop_is_busy = timeout == 0
        try:
            return super().select(timeout)
        finally:
            _TellingSelector.loop_is_busy = True

    def close(self) -> None:
        _TellingSelector.loop_is_busy = None
        super().close()


def event_loop_with_priority() -> asyncio.AbstractEventLoop:
    """While it has work, `unhurried` holds back. A process may have one."""
    if sys.platform == "win32":  # its selector takes only 512 sockets
        return asyncio.new_event_loop()
    return asyncio.SelectorEventLoop(_TellingSelector())


def unhurried(items: Iterable[Item]) -> Iterator[Item]:
    """Threads share the interpreter evenly, and a large plant's samples need more than half."""
    if threading.current_thread() is threading.main_thread():  # it would wait for itself
        yield from items
        return
    began, rested = time.perf_counter(), 0.0
    for item in items:
        yield item
        if time.perf_counter() - began - rested > _STINT:
            if _TellingSelector.loop_is_busy is None:
                time.sleep(_BLIND_REST)
            began, rested = time.perf_counter(), 0.0
        while _TellingSelector.loop_is_busy and rested < _LONGEST_REST:
            before = time.perf_counter()
            time.sleep(_STINT)
            rested += time.perf_counter() - before
