"""The processes of `serve` and `worker`: their logs, signals, first token and exit status."""

import asyncio
import gc
import logging
import sys
from collections.abc import Awaitable, Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path
from queue import Full, Queue

from autotuner.cli.live import stopping_on_signals
from autotuner.config import ConfigSource
from autotuner.errors import HandBackError
from autotuner.logs import get_logger, send_logs_to
from autotuner.pacing import event_loop_with_priority
from autotuner.service.core import open_service
from autotuner.service.http.app import build_app
from autotuner.service.http.server import Listener, serving
from autotuner.service.operations import Operations
from autotuner.service.workers.opening import open_worker
from autotuner.store.tokens import Role
from autotuner.tuning.context import Stop

FIRST_TOKEN = "admin"
_STORE_THREADS = 16
_MOST_QUEUED_LINES = 10_000


class _Unblocking(QueueHandler):
    """A reader of the log that stalls must not stall a hand-back; lines are dropped instead."""

    def enqueue(self, record: logging.LogRecord) -> None:
        try:
            self.queue.put_nowait(record)
        except Full:
            return


def run_until_signal(work: Callable[[Stop], Awaitable[None]], *, json_logs: bool = True) -> None:
    lines: Queue[logging.LogRecord] = Queue(_MOST_QUEUED_LINES)
    handler, writer = _Unblocking(lines), QueueListener(lines, logging.StreamHandler())
    send_logs_to(handler, as_json=json_logs)
    root = logging.getLogger()
    root.addHandler(handler)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the loops report their own links
    # After each of its system calls, the event loop may wait this long for a thread that is busy
    # with a page. With much less, threads interrupt its work so often that samples are later.
    sys.setswitchinterval(0.002)
    # A full collection pauses a large plant's samples for some 40 ms, so they are made rare.
    # Those of the middle generation are made frequent, and so short.
    gc.set_threshold(gc.get_threshold()[0], 3, 700)

    async def run() -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_STORE_THREADS))
        await work(stop)

    stop, runner = Stop(), asyncio.Runner(loop_factory=event_loop_with_priority)
    writer.start()
    try:
        with stopping_on_signals(stop), runner:
            runner.run(run())
    finally:
        root.removeHandler(handler)
        if not lines.full():
            writer.stop()


def first_token(operations: Operations) -> str | None:
    tokens = operations.store.tokens
    return (
        None
        if tokens.ever_made()
        else tokens.add(FIRST_TOKEN, Role.ENGINEER, operations.clock.utc())
    )


async def serve_until(
    stop: Stop,
    config: ConfigSource,
    data: Path,
    listener: Listener,
    make_token: Callable[[Operations], str | None] = first_token,
) -> None:
    log = get_logger()
    async with open_service(config, data) as service:
        operations, plant = service.operations, service.plant
        app = build_app(operations, service.collectors, plant.watcher.stopped if plant else tuple)
        async with serving(app, listener):
            gc.collect()
            gc.freeze()  # a full collection of all that start-up built would delay samples
            if secret := await asyncio.to_thread(make_token, operations):
                print(f"Sign in with this engineer's token, which is shown only now: {secret}")
            count = len(operations.config.loops)
            served = f"{count} loops" if count else "the workbench, with no loops configured,"
            print(f"Serving {served} at {listener.url}", flush=True)
            log.info("service started", url=listener.url, loops=len(operations.config.loops))
            if listener.is_exposed:
                log.warning("tokens cross the network in clear: use --tls-certificate")
            await _until(stop)
            if plant is None:
                log.info("service stopped; the workers go on", cause=stop.reason)
                return
            log.info("handing back every loop", cause=stop.reason)
            await plant.hand_back()
        held = await asyncio.to_thread(operations.store.overview.held_loops)
    log.info("service stopped")
    _raise_for_a_person(held.values())


async def work_until(stop: Stop, config: ConfigSource, data: Path, queues: Collection[str]) -> None:
    log = get_logger()
    async with open_worker(config, data, queues) as worker:
        gc.collect()
        gc.freeze()
        log.info("worker started", worker=worker.name, queues=list(queues))
        await _until(stop)
        log.info("handing back every loop", cause=stop.reason)
    log.info("worker stopped")
    _raise_for_a_person(worker.left_to_a_person)


async def _until(stop: Stop) -> None:
    while not stop.reason:  # noqa: ASYNC110 - a signal handler sets it
        await asyncio.sleep(0.1)


def _raise_for_a_person(instructions: Iterable[str | None]) -> None:
    if unmet := [text for text in instructions if text]:
        raise HandBackError("\n".join(unmet))
