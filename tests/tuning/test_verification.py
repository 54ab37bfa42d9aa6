"""Verification judges the settings, and not the load, the valve or the noise."""

import pytest

from autotuner.tuning.caller import Caller
from benchmarks.field_batch import run_loop
from benchmarks.field_loops import draw_loop
from simulators import Change
from tests.support.tuning import open_oven, oven


async def apply_after(tmp_path, change, loop=None):
    """Tune, let `change(plant)` alter the true plant, and write the proposal."""
    async with open_oven(tmp_path, loop) as at:
        run = await at.tune()
        await at.loop.clock.sleep(600)
        await at.loop.read()
        change(at.plc.plant)
        return await at.tuner.apply(run.id, Caller())


def with_gain(factor):
    def change(plant):
        plant.add_change(Change(at=plant.time, gain=factor))
        plant.add_load(40 * (1 - factor))  # so that the PV stays where it is

    return change


@pytest.mark.parametrize("factor", [1 / 3, 3, -1])
async def test_settings_that_no_longer_suit_the_gain_are_rolled_back(tmp_path, factor):
    run = await apply_after(tmp_path, with_gain(factor))
    assert (run.outcome, run.verification.verdict) == ("rolled_back", "failed")


async def test_a_slightly_different_gain_passes(tmp_path):
    run = await apply_after(tmp_path, with_gain(1.25))
    assert (run.outcome, run.verification.verdict) == ("applied", "passed")


async def test_a_load_during_the_bump_is_not_blamed_on_the_settings(tmp_path):
    async with open_oven(tmp_path) as at:
        run = await at.tune(
            apply=True, at="verify", after=30, do=lambda _: at.plc.plant.add_load(2)
        )
    assert run.outcome == "applied", run.reason
    assert run.verification.mismatch > 0.3


async def test_a_bump_that_is_lost_in_noise_is_not_verified(tmp_path):
    limits = oven()["limits"] | {"sp_step": 0.005}
    async with open_oven(tmp_path, oven(limits=limits)) as at:
        run = await at.tune(apply=True)
    check = run.document["verification"]
    assert (run.outcome, check["passed"], check["inconclusive"]) == ("applied", False, True)
    assert run.verification.verdict == "not verified"
    assert any("not verified" in text and "lost in noise" in text for text in run.warnings)


@pytest.mark.parametrize("number", [16, 17])
def test_loops_with_worn_valves_under_a_wandering_load_are_tuned_and_verified(number):
    result = run_loop(draw_loop(number, seed=1))
    assert (result.valve, result.good, result.verified) == ("worn", True, True), result
    assert result.room_used < 1
