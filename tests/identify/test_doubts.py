"""Records that mislead a plain fit, and what a fit says that it cannot rule out."""

import dataclasses

import numpy as np
import pytest

from autotuner.errors import PoorDataError
from autotuner.identify import fit_samples, fit_stretches
from autotuner.model import Samples
from simulators import Faults, Plant
from tests.support.records import in_automatic, record, relay, steps


def plant(seed=1, **faults):
    return Plant([2], [30, 1], 5, pv=50, op=50, noise=0.05, seed=seed, faults=Faults(**faults))


def numbers(model):
    return model.gain, model.tau, model.delay


def test_a_lone_step_is_weak_evidence_and_names_the_test_that_would_settle_it():
    found = fit_samples(steps(plant(load_steps=[(45, -2)]), {0: 50, 40: 55}, dt=1, duration=250))
    (doubt,) = found.weak_evidence
    assert doubt in found.warnings
    assert "load" in doubt
    assert "two sizes" in doubt


def test_a_step_under_a_wandering_load_is_not_called_nonlinear():
    found = fit_samples(steps(plant(load_noise=0.5), {0: 50, 40: 55}, dt=1, duration=400))
    assert not found.faults
    assert found.model.gain / found.model.tau == pytest.approx(2 / 30, rel=0.25)


def test_a_step_in_the_third_row_is_not_taken_for_an_unsettled_start():
    slow = Plant([6], [100, 1], pv=12, op=7, noise=0.01)
    found = fit_samples(steps(slow, {0: 7, 1: 8}, dt=0.5, duration=500))
    assert numbers(found.model) == pytest.approx((6, 100, 0), rel=0.02, abs=0.5)


def test_the_range_tested_includes_the_output_before_the_first_row():
    samples = steps(plant(), {0: 55}, dt=1, duration=200)
    found = fit_samples(dataclasses.replace(samples, initial_op=50.0))
    assert found.operating_point.op_range == (50, 55)


@pytest.mark.parametrize("moves", [{41: 55}, {41: 55, 144: 45, 247: 52}], ids=["one", "three"])
def test_moves_that_were_logged_late_do_not_shorten_the_dead_time(moves):
    true = steps(plant(), {0: 50} | moves, dt=1, duration=350)
    logged = (true.time // 5 * 5).astype(int)
    late = dataclasses.replace(true, op=true.op[logged], earliest_move=true.time - 5)
    found = fit_samples(late)
    assert 5 <= found.design_model.delay < 6.5
    low, high = found.intervals["delay"]
    assert low < 5 < high
    assert any("before the record shows it" in warning for warning in found.warnings)


def test_a_random_output_whose_row_already_holds_its_effect():
    rng = np.random.default_rng(0)
    quick = Plant([-2], [4.5, 1], pv=50, op=50, noise=0.05)
    held = record(quick, lambda *_: rng.uniform(35, 65), [1] * 300)
    found = fit_samples(Samples(held.time[:-1], held.op[:-1], held.pv[1:]))
    assert numbers(found.model) == pytest.approx((-2, 4.5, 0), rel=0.02, abs=0.1)


@pytest.mark.parametrize("declared", [None, 20.0, 1e9])
def test_the_ripple_of_a_pulsed_output_is_no_resonance(declared):
    def wanted(time):
        return 40 + 10 * (400 <= time < 1400) - 10 * (1400 <= time < 2400)

    oven = Plant([2], [2000, 210, 1], 4, pv=100, op=40, noise=0.03)
    pulsed = record(oven, lambda time, _: 100.0 * (time % 20 < wanted(time) / 5), [1] * 3200)
    rows = slice(200, None)
    op = np.array([wanted(time) for time in pulsed.time], dtype=float)
    found = fit_samples(Samples(pulsed.time, op, pulsed.pv, pulse_period=declared).rows(rows))
    assert ("pulses" in found.faults) == (declared != 20)
    assert (found.model.gain, found.model.tau) == pytest.approx((2, 200), rel=0.05)
    assert not np.iscomplex(np.roots(found.design_model.den)).any()


def test_the_simple_model_of_a_relay_test_has_the_design_models_gain():
    two_lags = Plant([1.5], [600, 70, 1], 12, pv=50, op=50, noise=0.01)
    found = fit_samples(relay(two_lags, dt=1, duration=300, hysteresis=0.1))
    assert found.design_model.gain == pytest.approx(1.5, rel=0.05)
    assert found.model.gain == pytest.approx(found.design_model.gain, rel=0.1)


def test_a_relay_does_not_give_the_other_sign_half_a_period_later():
    faults = Faults(backlash=1.4, load_noise=0.24, load_noise_time=1400, noise_time=18)
    for seed in range(2):
        analyser = Plant(
            [1.6], [570, 48, 1], 197, pv=50, op=50, noise=0.07, seed=seed, faults=faults
        )
        samples = relay(analyser, dt=5, duration=3000, up=2, down=2, hysteresis=0.15)
        found = fit_samples(dataclasses.replace(samples, deliberate=True))
        assert found.model.gain > 0
        assert found.design_model.delay == pytest.approx(197, rel=0.15)


def test_stretches_far_apart_give_one_model():
    samples = in_automatic(
        plant(load_noise=0.5, load_noise_time=500),
        kp=1,
        ti=30,
        dt=1,
        duration=3000,
        sp=lambda time: 50 + 4 * ((time + 500) // 1000 % 2),
    )
    stretches = [samples.rows(slice(move - 40, move + 160)) for move in (500, 1500, 2500)]
    found = fit_stretches(stretches)
    assert found.ultimate_gain == pytest.approx(5.04, rel=0.06)
    assert len(found.fitted) == 600


def test_advice_for_a_live_loop_names_no_option_for_a_file():
    still = Samples(np.arange(99), np.ones(99), np.arange(99), live=True)
    with pytest.raises(PoorDataError, match="never moves") as refusal:
        fit_samples(still)
    assert "--" not in str(refusal.value)


def test_a_level_under_a_load_stays_plausible_where_a_leak_fits_as_well():
    faults = Faults(load_noise=1, load_noise_time=100, noise_time=3)
    level = Plant([0.008], [4, 1, 0], 4, pv=50, op=50, noise=0.13, seed=23, faults=faults)
    samples = relay(level, dt=1, duration=200, up=6, down=6, hysteresis=0.25)
    found = fit_samples(dataclasses.replace(samples, deliberate=True))
    assert np.mean([model.integrators for model in found.plausible]) > 0.15


@pytest.mark.parametrize(("kp", "lost"), [(0.04, True), (0.7, False)])
def test_a_compressed_record_needs_a_quick_move_that_stands_clear(kp, lost):
    samples = in_automatic(
        plant(), kp=kp, ti=30, dt=1, duration=500, sp=lambda time: 50 + 5 * (40 < time < 300)
    )
    found = fit_samples(dataclasses.replace(samples, pv_deadband=0.2))
    assert any("stands clear" in doubt for doubt in found.weak_evidence) == lost
