"""A run's live events, as server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from starlette.concurrency import run_in_threadpool

from autotuner.runs import UNDER_WAY
from autotuner.service.http.answers import json_text
from autotuner.service.operations import Operations

_POLL = 0.25  # seconds
_POLLS_PER_PING = 60  # a proxy drops a silent connection


async def run_events(
    operations: Operations, run_id: str, after: int, closing: asyncio.Event
) -> AsyncIterator[str]:
    state, silent = None, 0
    while not closing.is_set():
        head = await run_in_threadpool(operations.store.overview.head, run_id)
        assert head is not None, "runs are never deleted"
        if head.state != state:
            state = head.state
            yield _event("state", {"run": run_id, "state": state, "outcome": head.outcome})
        silent += 1
        if samples := await operations.dispatch.progress(run_id, after):
            after, silent = samples[-1].number, 0
            _, *columns = zip(*samples, strict=True)
            data = dict(zip(samples[0]._fields[1:], columns, strict=True))
            yield f"id: {after}\n{_event('samples', data)}"
        elif not silent % _POLLS_PER_PING:
            yield ": ping\n\n"
        if state not in UNDER_WAY:
            run = await run_in_threadpool(operations.run, run_id)
            yield _event("end", operations.describe(run, brief=True))
            return
        await asyncio.sleep(_POLL)


def _event(name: str, data: Any) -> str:
    return f"event: {name}\ndata: {json_text(data)}\n\n"
