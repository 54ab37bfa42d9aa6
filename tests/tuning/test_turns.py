import threading
from concurrent.futures import CancelledError
from functools import partial

import pytest

from autotuner.tuning.turns import InTurn, RunWork, Urgency
from tests.support.tuning import EXECUTOR, open_oven


def occupy(executor):
    """Keeps its one worker busy until the event is set."""
    began, release = threading.Event(), threading.Event()
    executor.submit(lambda: (began.set(), release.wait()))
    began.wait()
    return release


def test_a_loop_under_test_goes_first_and_runs_are_designed_one_by_one():
    done = []
    with InTurn(1) as executor:
        release = occupy(executor)
        for name, urgency, since in (
            ("newer design", Urgency.LOOP_IS_BACK, 2),
            ("older design", Urgency.LOOP_IS_BACK, 1),
            ("redesign", Urgency.ORDINARY, 9),
            ("test", Urgency.PLANT_WAITS, 3),
        ):
            executor.submit(RunWork(partial(done.append, name), urgency, since))
        executor.submit(done.append, "page")
        executor.submit(done.append, "given up").cancel()
        release.set()
    assert done == ["test", "redesign", "page", "older design", "newer design"]


def test_a_failure_reaches_its_caller_and_a_shutdown_drops_what_waits():
    executor = InTurn(1)
    with pytest.raises(ZeroDivisionError):
        executor.submit(divmod, 1, 0).result()
    release = occupy(executor)
    waiting = executor.submit(int)
    executor.shutdown(wait=False, cancel_futures=True)
    release.set()
    with pytest.raises(CancelledError):
        waiting.result()


async def test_a_run_is_urgent_while_it_holds_its_loop_or_writes(tmp_path):
    asked = []

    class Noting(InTurn):
        def submit(self, call):
            asked.append((call.work.func.__name__, call.urgency))
            return EXECUTOR.submit(call)

    async with open_oven(tmp_path) as oven:
        oven.tuner.executor = Noting(1)
        assert (await oven.tune(apply=True)).outcome == "applied"
    assert asked[0] == ("advise", Urgency.PLANT_WAITS)
    assert ("propose", Urgency.LOOP_IS_BACK) in asked
    assert asked[-1][1] is Urgency.PLANT_WAITS
