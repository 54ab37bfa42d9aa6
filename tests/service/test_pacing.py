import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from autotuner import pacing

ITEM = 0.0003  # seconds


@pytest.fixture
def rests(monkeypatch):
    """How long a thread rests over so many items, on a clock that only it moves."""
    clock = SimpleNamespace(now=0.0, rested=0.0)

    def sleep(seconds):
        clock.now += seconds
        clock.rested += seconds

    def work(count):
        clock.rested, done = 0.0, []
        for item in pacing.unhurried(range(count)):
            clock.now += ITEM
            done.append(item)
        assert done == list(range(count))
        return clock.rested

    monkeypatch.setattr(
        pacing, "time", SimpleNamespace(perf_counter=lambda: clock.now, sleep=sleep)
    )
    return work


def in_a_thread(work, *arguments):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work, *arguments).result()


def test_long_work_rests_and_short_work_does_not(rests):
    assert in_a_thread(rests, 3) == 0
    assert in_a_thread(rests, 100) > 100 * ITEM


@pytest.mark.skipif(sys.platform == "win32", reason="its event loop does not say when it is busy")
def test_work_gives_way_to_a_busy_event_loop_and_still_ends(rests):
    async def beside_a_busy_loop():
        return in_a_thread(rests, 100), rests(100)

    with asyncio.Runner(loop_factory=pacing.event_loop_with_priority) as runner:
        thread, loop_itself = runner.run(beside_a_busy_loop())
    assert 5 * 100 * ITEM < thread < 10 * 100 * ITEM
    assert loop_itself == 0
    assert in_a_thread(rests, 100) < 3 * 100 * ITEM


@pytest.mark.skipif(sys.platform == "win32", reason="its event loop does not say when it is busy")
@pytest.mark.parametrize(("patience", "order"), [(60, ["samples", "watching"]), (0, ["watching"])])
def test_a_task_waits_for_a_lull_but_not_beyond_its_patience(patience, order):
    done = []

    async def watching():
        await pacing.lull(patience)
        done.append("watching")

    async def samples():
        for _ in range(50):
            await asyncio.sleep(0)
        done.append("samples")

    async def both():
        await asyncio.gather(watching(), samples())

    with asyncio.Runner(loop_factory=pacing.event_loop_with_priority) as runner:
        runner.run(both())
    assert done[: len(order)] == order
