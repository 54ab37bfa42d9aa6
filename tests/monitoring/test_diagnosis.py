from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from autotuner.design import BlockAbilities, Specification
from autotuner.identify import fit_stretches
from autotuner.model import Controller, Samples
from autotuner.monitoring.diagnosis import diagnose
from autotuner.monitoring.figures import harris_index
from autotuner.monitoring.findings import findings_of
from autotuner.monitoring.history import History
from autotuner.monitoring.states import LoopState
from autotuner.monitoring.tuning_check import check_tuning
from autotuner.robust_design.goal import Goal
from tests.support.ailing_loops import PROCESSES, ailing_loop
from tests.support.exports import operated


def diagnosed(samples):
    return diagnose(History.of_samples(samples), op_range=(0, 100))


def kinds(samples):
    return [finding.kind for finding in findings_of(diagnosed(samples))]


@pytest.mark.parametrize("ailment", ["stiction", "uneven_stiction"])
@pytest.mark.parametrize("process", PROCESSES)
def test_a_sticking_valve_is_found_with_its_band(ailment, process):
    drawn = {"process": process, "storage": "whole", "setpoint": "fixed"}
    loops = [ailing_loop(ailment, seed, **drawn) for seed in (3, 4, 5)]
    found = [diagnosed(loop.samples).valve.to_json()["stiction"] for loop in loops]
    # One of them may hardly hunt at all.
    right = [
        size == pytest.approx(loop.band, rel=0.35) for size, loop in zip(found, loops, strict=True)
    ]
    assert sum(right) >= 2


def test_play_is_told_from_stiction():
    loop = ailing_loop("backlash", 3, process="level", storage="whole", setpoint="cascade")
    found = diagnosed(loop.samples).valve.to_json()
    assert found == {"backlash": pytest.approx(loop.band, rel=0.2), "stiction": None}


@pytest.mark.parametrize("ailment", ["healthy", "load_steps", "tight", "sine_load", "square_load"])
def test_a_sound_valve_is_not_blamed(ailment):
    assert not any(diagnosed(ailing_loop(ailment, seed).samples).valve.fault for seed in range(4))


@pytest.mark.parametrize("recorded", [True, False])
def test_a_load_that_the_controller_cancels_is_not_play(recorded):
    samples = operated(count=30_000, moves=(4, -3, 2, -4, 1, 5, -2, 3, -5, 0))
    assert diagnosed(samples if recorded else replace(samples, sp=None)).valve.fault is None


def test_a_steady_sine_comes_from_outside():
    assert kinds(operated(moves=(), load=np.sin(np.arange(2400) / 12))) == ["disturbed"]


def test_a_switching_load_that_passes_for_stiction_is_settled_by_a_spell_in_manual():
    load = 2 * np.sign(np.sin(2 * np.pi * (np.arange(3000) + 0.5) / 60))
    history = History.of_samples(operated(count=3000, moves=(), load=load))
    (finding,) = findings_of(diagnose(history))
    assert finding.kind != "stiction" or "stops in manual" in finding.advice

    by_hand = operated(count=3000, moves=(), load=load, manual=True)
    history.pv[2400:], history.op[2400:] = by_hand.pv[2400:], by_hand.op[2400:]
    history.state[2400:] = LoopState.MANUAL
    assert [finding.kind for finding in findings_of(diagnose(history))] == ["disturbed"]


def test_a_cycle_whose_cause_does_not_show_gets_none():
    assert kinds(operated(2.9, moves=())) == ["oscillation"]


def test_ringing_after_each_move_is_tight_tuning():
    assert kinds(operated(3.1, count=6000)) == ["tight"]


def test_a_frozen_pv_is_a_bad_signal_and_its_wind_up_is_not_saturation():
    samples = operated()
    samples.pv[1500:] = samples.pv[1500]
    samples.op[1500:] = np.minimum(50 + np.arange(900) / 5, 100)
    assert kinds(samples) == ["bad_signal"]
    assert diagnosed(samples).figures.frozen_share == pytest.approx(0.375, abs=0.01)


def test_a_coarse_pv_at_rest_is_not_frozen():
    samples = operated()
    assert diagnosed(replace(samples, pv=samples.pv.round())).figures.frozen_share == 0


def test_a_pv_that_waits_for_a_sticking_valve_is_not_frozen():
    phase = np.arange(3000) % 300
    pv, op = np.where(phase < 150, 49.0, 51.0), 52 - np.abs(phase - 150) / 75
    assert diagnosed(Samples(np.arange(3000), op, pv, 0 * pv + 50)).figures.frozen_share == 0


def test_a_clamp_inside_the_range_is_saturation():
    samples = operated()
    samples.op[600:1200], samples.pv[600:1200] = 56, samples.pv[600:1200] - 2
    assert kinds(samples) == ["saturation"]


@pytest.mark.parametrize("count", [0, 1, 2, 60])
def test_too_little_data_is_unknown(count):
    assert kinds(operated().rows(slice(0, count))) == ["unknown"]


def test_a_record_shorter_than_a_few_swings_is_unknown():
    time = np.arange(1000.0)
    assert kinds(Samples(time, 50 - np.sin(time / 120), np.sin(time / 120), 0 * time)) == [
        "unknown"
    ]


@pytest.mark.parametrize(("memory", "delay"), [(0.0, 3), (0.9, 0), (0.9, 3)])
def test_the_harris_index_of_a_known_error(memory, delay):
    error = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=20_000))
    history = History.of_samples(Samples(np.arange(20_000), error, error, 0 * error))
    expected = 1 - memory ** (2 * (delay + 1))
    assert harris_index(history, history.closed, delay).value == pytest.approx(expected, abs=0.04)


def test_an_averaging_level_is_never_sluggish():
    fit = fit_stretches([operated().rows(slice(500, 900))], quick=True)
    slow, quick, block = Controller(0.05, 20), Controller(0.6, 20), BlockAbilities(cycle_time=1)
    level = Specification(max_upset=5, max_deviation=20)
    assert check_tuning(fit, slow, quick, Goal(Specification(), block)).is_sluggish
    assert not check_tuning(fit, slow, quick, Goal(level, block)).is_sluggish


@pytest.mark.parametrize("kp", [3.35, 3.45, 3.6])
def test_a_swing_that_grows_to_the_end_of_the_record_is_a_cycle(kp):
    cycle = diagnosed(operated(kp, seed=1, count=1200, moves=(1,))).oscillation
    assert cycle.period == pytest.approx(25.3, rel=0.03)
