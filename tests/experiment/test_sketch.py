import numpy as np
import pytest
from scipy.signal import lfilter

from autotuner.experiment.sketch import sketch

STEP = 0.1


def doublets(count, delay, tau, gain):
    time = (np.arange(count) - 20) * STEP
    op = np.where(time >= 0, 2.0 - 4.0 * (np.floor(time / time[-1] * 3.9) % 2), 0.0)
    kept = np.exp(-STEP / tau)
    pv = gain * lfilter([0] * (1 + round(delay / STEP)) + [1 - kept], [1, -kept], op)
    return time, op, 50 + pv + np.random.default_rng(0).normal(0, 0.005, count)


@pytest.mark.parametrize("count", [120, 160, 900])
@pytest.mark.parametrize("forgets", [False, True])
def test_it_finds_a_process_that_lies_on_its_grid(count, forgets):
    length = (count - 1) * STEP
    delay, tau = round(0.08 * length, 1), 0.16 * length
    since = 0.2 * length if forgets else -np.inf
    found = sketch(*doublets(count, delay, tau, -1.5), sample_time=STEP, steady=True, since=since)
    assert found.sure
    assert (found.gain, found.tau) == pytest.approx((-1.5, tau), rel=0.03)
    assert found.delay == pytest.approx(delay, abs=length / min(count, 160))


def test_it_is_never_sure_of_an_output_that_has_not_moved():
    time, op, pv = doublets(200, 1.0, 3.0, 1.0)
    found = sketch(time, np.zeros_like(op), pv, sample_time=STEP, steady=True)
    assert (found.sure, found.gain) == (False, 0)
