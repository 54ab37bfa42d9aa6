"""Without `max_output_noise`, the loop's own limits bound the noise that settings pass on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from autotuner.config import load_config
from autotuner.config.goal import goal_of
from autotuner.design import BlockAbilities, Specification
from autotuner.identify import fit_samples
from autotuner.model import TransferFunction
from autotuner.robust_design.judgement import cautions, judge
from autotuner.robust_design.proposal import Goal, propose
from tests.support.trial import drive, limits, plant
from tests.support.tuning import open_oven, oven, record_scans, true_ms

BLOCK = BlockAbilities(cycle_time=1.0, filter_ratio=0.1)
PID = Specification(controller="pid")
BOUNDED = "the PV's noise bounds these settings"
NOISY = {"plant": "0.5 exp(-1s)/((20s+1)(2s+1))", "noise": 0.12}


@cache
def clean_fit():
    samples = drive(
        "relay", plant("2 exp(-10s)/(60s+1)", noise=0.02), limits()
    ).experiment.samples()
    return fit_samples(samples)


def fit_with(noise, model=None):
    model = model or TransferFunction((2,), (600, 70, 1), 5)
    return replace(clean_fit(), noise=noise, design_model=model, plausible=(model,))


def outcome(fit, goal):
    """The output's noise, and all that is said of the settings."""
    proposal = propose(fit, goal)
    judged = judge(fit, proposal.controller, goal)
    return judged.performance.noise, " ".join(
        [*proposal.warnings, *cautions(fit, None, judged, goal)]
    )


@pytest.mark.parametrize(("controller", "noise"), [("pid", 0.3), ("pi", 5.0)])
def test_noise_is_kept_to_a_quarter_of_op_step_and_the_result_says_so(controller, noise):
    goal = Goal(Specification(controller=controller), BLOCK)
    free, said = outcome(fit_with(noise), goal)
    assert free > 3
    assert "noise" not in said
    bounded, said = outcome(fit_with(noise), replace(goal, op_step=8))
    assert bounded == pytest.approx(2, rel=0.02)
    assert BOUNDED in said
    assert "design.max_output_noise" in said
    assert "may pass" not in said


def test_settings_that_fit_the_limits_are_left_as_they_are():
    fit, goal = fit_with(0.02), Goal(PID, BLOCK)
    assert propose(fit, replace(goal, op_step=8)) == propose(fit, goal)


def test_the_users_own_limit_comes_first_with_a_caution():
    noise, said = outcome(fit_with(0.3), Goal(PID, BLOCK, max_op_noise=3, op_step=8))
    assert noise == pytest.approx(3, rel=0.02)
    assert BOUNDED not in said
    assert "may pass limits.op_step" in said
    assert "lower design.max_output_noise" in said


@pytest.mark.parametrize(
    ("asked", "model", "noise"),
    [
        (Specification(controller="pid", rule="amigo"), None, 1.0),
        (Specification(), TransferFunction((1,), (100, -1), 1), 3.0),
    ],
    ids=["a rule", "a process that runs away"],
)
def test_settings_that_cannot_be_quieter_are_kept_with_a_caution(asked, model, noise):
    fit, goal = fit_with(noise, model), Goal(asked, BLOCK, op_step=8)
    assert propose(fit, goal) == propose(fit, replace(goal, op_step=None))
    assert "may pass limits.op_step" in outcome(fit, goal)[1]


@pytest.mark.parametrize(("read_only", "op_step"), [(False, 10), (True, None)])
def test_only_a_loop_that_is_written_to_has_the_bound(read_only, op_step):
    loop = load_config({"loops": {"oven": oven(read_only=read_only)}}).loop("oven")
    assert goal_of(loop, BLOCK).op_step == op_step


async def test_a_pid_on_a_noisy_pv_is_applied_and_stays_within_op_step(tmp_path):
    async with open_oven(tmp_path, oven(simulate=NOISY, design={"controller": "pid"})) as at:
        scans = record_scans(at.plc)
        run = await at.tune(apply=True)
        assert run.outcome == "applied", run.reason
        assert any(BOUNDED in warning for warning in run.warnings)
        assert run.controller.td > 0
        assert true_ms(at.plc) < 1.5
        outputs = np.array([op for _, op in scans[-100:]])
        assert outputs.std() == pytest.approx(2.5, rel=0.25)
        assert np.abs(outputs - 40).max() < 10


async def test_settings_too_noisy_to_verify_are_not_written(tmp_path):
    design = {"controller": "pid", "max_output_noise": 20}
    async with open_oven(tmp_path, oven(simulate=NOISY, design=design)) as at:
        run = await at.tune(apply=True)
        assert run.outcome == "proposed"
        assert "would pass limits.op_step" in run.reason
        assert not at.writes("p", "i", "d")
        at.assert_as_found()
