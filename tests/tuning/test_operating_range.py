"""One setting for several operating points, from a walk and from a staircase."""

import numpy as np
import pytest

import autotuner
from autotuner.config import load_config
from autotuner.errors import InputError
from autotuner.robust_design.operating_range import _characteriser
from autotuner.tuning.caller import Caller
from benchmarks.operating_range import judged, random_loop
from simulators import Faults, Plant
from tests.support.tuning import open_oven, oven


async def test_one_setting_holds_at_every_point_and_the_loop_comes_back(tmp_path):
    loop, true_at = random_loop(1)
    loop["test"]["points"] = [20, 80]
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune()
        plant.assert_as_found()
        assert plant.plc.plant.pv == pytest.approx(50, abs=1)
        assert [point.sp for point in run.operating_points] == [20, 80]
        ms, gain_error = judged(run, loop, true_at)
        assert ms <= 1.5
        assert gain_error <= 0.15
        low, high = (point.controller.kp for point in run.operating_points)
        assert low / high == pytest.approx(4, rel=0.3)
        # The points outlive the process: a later design is held to them too.
        again = await plant.tuner.redesign(run.id, Caller())
        assert judged(again, loop, true_at)[0] <= 1.5
        assert (await plant.tuner.apply(run.id, Caller())).outcome == "applied"


async def test_a_walk_that_is_stopped_or_cannot_arrive_hands_the_loop_back(tmp_path):
    limits = {"pv": [10, 95], "op_step": 10, "duration": "2 h"}
    loop = oven(limits=limits, test={"points": [90]}, simulate={"op": 90})
    async with open_oven(tmp_path, loop) as plant:
        stopped = await plant.tune(at="walk", after=90, do=lambda c: c.stop.request("enough"))
        assert stopped.reason == "enough"
        plant.assert_as_found()
        await plant.loop.clock.sleep(600)
        assert "cannot reach 90" in (await plant.tune()).reason
        plant.assert_as_found()


async def test_a_slow_level_is_walked_within_the_output_step(tmp_path):
    tank = {"plant": "-0.001 exp(-3s)/(s(3s+1))", "noise": 0.01}
    tank["controller"] = {"kp": -3, "ti": 2000}
    limits = {"pv": [10, 90], "op_step": 10, "duration": "6 h"}
    loop = oven(sample_time=1, limits=limits, test={"points": [53]}, simulate=tank)
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune()
        plant.assert_as_found()
    assert run.operating_points[0].op == pytest.approx(40, abs=2)
    assert (run.test.op_min, run.test.op_max) == pytest.approx((40, 40), abs=12)
    # So short a test of so slow a tank may well be fitted as a very long lag.
    assert "Is this a surge tank?" in " ".join(run.warnings)


def test_a_point_outside_the_limits_is_refused():
    with pytest.raises(InputError, match=r"test.points has 75, which is not inside"):
        load_config({"loops": {"oven": oven(test={"points": [40, 75]})}})


def staircase(way_back=()):
    op = np.repeat([30.0, 40, 50, 60, 70, 80, *way_back], 100)
    plant = Plant([1.0], [10, 1], 3, pv=20, op=30, noise=0.05, faults=Faults(equal_percentage=50))
    pv = []
    for move in op:
        pv.append(plant.measure())
        plant.advance(move, 1.0)
    return np.arange(len(op), dtype=float), op, np.array(pv)


@pytest.mark.parametrize(("way_back", "jitter"), [((), 0), ((65, 45), 0.02)])
def test_a_staircase_gives_a_model_for_each_stair(way_back, jitter):
    time, op, pv = staircase(way_back)
    op += np.random.default_rng(0).normal(0, jitter, len(op))
    found = autotuner.identify_recording(autotuner.Samples(time, op, pv)).document
    law = autotuner.Controller.from_json(found["controller"])
    assert [round(point["op"]) for point in found["operating_points"]] == [35, 45, 55, 65, 75]
    for point in found["operating_points"]:
        gain = 50 ** ((point["op"] - 30) / 100)
        assert point["model"]["gain"] == pytest.approx(gain, rel=0.15)
        true = autotuner.TransferFunction([gain], [10, 1], 3)
        assert autotuner.analyze(true, law, cycle_time=1).ms <= 1.5


def test_a_changing_gain_is_not_taken_for_the_effect_of_a_load():
    time, op, pv = staircase()
    load, path = 5.0 * ((time > 250) & (time < 430)), Plant([0.5], [15, 1], 8, pv=0, op=0)
    for row, size in enumerate(load):
        pv[row] += path.measure()
        path.advance(size, 1.0)
    samples = autotuner.Samples(time, op, pv)
    found = autotuner.identify_recording(samples, load=load).document
    assert "feedforward" not in found
    assert len(found["operating_points"]) == 5


def test_the_characteriser_flattens_an_equal_percentage_valve():
    outputs = np.array([20.0, 50, 80])
    asked, valve = np.array(_characteriser(list(outputs), 50 ** (outputs / 100))).T
    gains = np.diff(50 ** (valve / 100)) / np.diff(asked)
    assert gains.max() / gains.min() < 1.01
