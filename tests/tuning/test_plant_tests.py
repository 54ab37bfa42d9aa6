"""Whole runs on simulated plants, judged on the true process."""

import random

import numpy as np
import pytest
from tclab import TCLabModel

from autotuner.analysis import margins
from autotuner.model import Controller, TransferFunction, parse_model
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from benchmarks.random_plants import run_plant
from benchmarks.standard_batch import process_named
from benchmarks.tuning_batch import Case, run_case
from tests.support.tuning import open_oven

LAG = "2 exp(-10s)/(60s+1)"


def loop(plant, *, limits=(), test=(), pv_range=(0, 100), sample_time=1, **simulate):
    return {
        "sample_time": sample_time,
        "pv_range": pv_range,
        "simulate": {"plant": plant, "pv": 50, "op": 50} | simulate,
        "limits": {"pv": [20, 80], "op_step": 10, "duration": "1 h"} | dict(limits),
        "test": dict(test),
    }


@pytest.fixture
def tune(tmp_path):
    """Run a loop, and check that it is left as it was found whatever came of the run."""

    async def run(config, prepare=None):
        async with open_oven(tmp_path, config) as at:
            if prepare:
                prepare(at.plc.plant)
            before = (at.block.mode, at.block.true_controller())
            document = (await at.tune()).document
            assert (at.block.mode, at.block.true_controller()) == before
            if at.block.mode == "manual":
                assert at.block.op == pytest.approx(config["simulate"]["op"])
            return document

    return run


def true_ms(process, document):
    controller = Controller.from_json(document["controller"])
    found = margins(process, controller, cycle_time=document["cycle_time"])
    return found.ms if found.stable else float("inf")


def parameters(document):
    return [document["model"][name] for name in ("gain", "tau", "delay")]


@pytest.mark.parametrize(
    ("name", "controller", "variant", "test"),
    [
        ("P1 T=0.1", "pi", "plain", "relay"),
        ("P1 T=1000", "pid", "plain", "relay"),
        ("P2 T=200", "pi", "plain", "relay"),
        ("P4 n=7", "pid", "plain", "relay"),
        ("P6 L=0.3", "pid", "plain", "relay"),
        ("P8 a=1.0", "pi", "plain", "relay"),
        ("P5 a=0.5", "pid", "plain", "step"),
        ("P7 T=5 L=0.5", "pi", "plain", "setpoint"),
        ("P3 T=0.5", "pid", "harsh", "relay"),
    ],
)
def test_a_slice_of_the_batch(name, controller, variant, test):
    result = run_case(Case(process_named(name), controller, variant, test=test))
    assert result.accepted, result.reason
    assert not result.crossed
    assert result.good if variant == "plain" else result.ms <= 1.6


async def test_spikes_leave_the_clean_model(tune):
    document = await tune(loop(LAG, noise=0.1, spike_chance=0.02, spike_size=15))
    assert parameters(document) == pytest.approx([2, 60, 10], rel=0.1)


@pytest.mark.parametrize("hysteresis", [0, 0.5])
async def test_the_ultimate_gain_does_not_depend_on_the_hysteresis(tune, hysteresis):
    document = await tune(loop(LAG, test={"hysteresis": hysteresis}))
    assert document["identification"]["ultimate_gain"] == pytest.approx(5.04, rel=0.01)


@pytest.mark.parametrize("kind", ["relay", "step"])
async def test_a_hot_end_near_its_limit_stays_below_it_with_any_step_allowed(tune, kind):
    limits = {"pv": [20, 240], "op_step": 100}
    hot_end = {"pv": 220, "op": 33, "noise": 0.1, "pv_range": (0, 300), "limits": limits}
    document = await tune(loop("6 exp(-8s)/(100s+1)", test={"kind": kind}, **hot_end))
    assert document["outcome"] == "proposed"
    assert document["test"]["pv_max"] < 240


async def test_a_level_that_cannot_be_reached_ends_by_the_deadline_with_a_reason(tune):
    limits = {"pv": [225, 280], "op_step": 20, "duration": "30 min"}
    weak = {"pv": 255, "op": 94, "noise": 0.1, "changes": [{"at": 130, "gain": 0.85}]}
    document = await tune(loop("2.5 exp(-5s)/(100s+1)", pv_range=(0, 300), limits=limits, **weak))
    assert document["outcome"] == "aborted"
    assert "low limit of 225" in document["reason"]
    assert document["test"]["duration"] <= 1800
    assert document["test"]["pv_min"] > 225


@pytest.mark.parametrize(
    ("kind", "noise", "named"),
    [("frozen", 0.1, "frozen"), ("frozen", 0, "frozen"), ("nan", 0.1, "NaN"), ("bad", 0.1, "Bad")],
)
async def test_a_sensor_that_fails_after_the_first_switch_ends_the_test(tune, kind, noise, named):
    document = await tune(loop(LAG, noise=noise, sensor_failure={"kind": kind, "at": 90}))
    assert document["outcome"] == "aborted"
    assert named in document["reason"]
    assert document["test"]["duration"] < 150


async def test_the_wrong_direction_is_found_and_named(tune):
    document = await tune(loop("-0.4 exp(-8s)/(90s+1)", noise=0.02, action="reverse"))
    assert document["outcome"] == "rejected"
    assert "direct action" in document["reason"]
    assert document["model"]["gain"] < 0


@pytest.mark.parametrize(("kind", "seed"), [("step", 1), ("relay", 2)])
async def test_an_unsettled_start_gives_the_true_model(tune, kind, seed):
    falling = {"pv": 40, "op": 5, "noise": 0.4, "quantum": 0.25, "start_offset": 20, "seed": seed}
    bounds = {"limits": {"pv": [10, 150], "op_step": 15}, "pv_range": (0, 200)}
    document = await tune(loop("4 exp(-15s)/(200s+1)", test={"kind": kind}, **falling, **bounds))
    gain, tau, delay = parameters(document)
    assert (gain, tau) == pytest.approx((4, 200), rel=0.1)
    assert delay == pytest.approx(15, rel=0.25)


async def test_a_heater_with_no_dead_time_and_a_falling_gain_gets_moderate_settings(tune):
    heater = {"pv": 200, "op": 40, "noise": 0.1, "gain_curve": [[0, 1], [100, 1.9 / 6]]}
    bounds = {"limits": {"pv": [20, 260], "op_step": 40}, "pv_range": (0, 300)}
    document = await tune(loop("6/(100s+1)", **heater, **bounds))
    _, tau, delay = parameters(document)
    assert tau > 0
    assert delay >= 0
    assert document["identification"]["operating_point"]["pv"] == pytest.approx(200, abs=10)
    assert document["controller"]["kp"] < 4
    for gain in (6, 1.9):
        assert true_ms(TransferFunction((gain,), (100, 1), 1), document) < 1.5


@pytest.mark.parametrize("kind", ["relay", "step"])
async def test_an_integrator_is_recognised(tune, kind):
    tank = "0.01 exp(-10s)/(s(20s+1))"
    document = await tune(loop(tank, op=30, noise=0.05, test={"kind": kind}))
    assert document["model"]["kind"] == "integrating"
    assert document["model"]["gain"] == pytest.approx(0.01, rel=0.1)
    assert true_ms(parse_model(tank), document) <= 1.5


async def test_a_finely_sampled_inverse_response_is_not_taken_for_the_other_sign(tune):
    plant = "(1-20s)/(10s+1)^3"
    document = await tune(loop(plant, noise=0.01, sample_time=0.25))
    assert true_ms(parse_model(plant), document) <= 1.5


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"rate_limit": 0.2}, "actuator's speed"),
        ({"load_steps": [{"at": 150, "size": 25}]}, "load upset|could not hold it"),
        ({"gain_curve": [[45, 0.05], [55, 4]]}, "nonlinear|saturation"),
        ({"noise": 0.5, "gain_curve": [[0, 0.001], [100, 0.001]]}, "op_step"),
    ],
)
async def test_a_faulty_plant_is_refused_with_the_reason(tune, fault, named):
    config = loop(
        LAG, limits={"duration": "10 min", "pv": [10, 90]}, sample_time=2, **{"noise": 0.1} | fault
    )
    document = await tune(config)
    assert document["outcome"] in ("rejected", "aborted")
    assert any(words in document["reason"] for words in named.split("|")), document["reason"]


@pytest.mark.parametrize(("fault", "size"), [("backlash", 6), ("stiction", 7)])
async def test_the_process_is_found_behind_a_bad_valve_which_is_the_headline(tune, fault, size):
    limits = {"duration": "10 min", "pv": [10, 90]}
    document = await tune(loop(LAG, limits=limits, sample_time=2, noise=0.1, **{fault: size}))
    assert "valve" in document["warnings"][0]
    assert document["valve"][fault] == pytest.approx(size, rel=0.3)
    assert true_ms(parse_model(LAG), document) <= 1.55


async def test_the_tclab_heater(tune, monkeypatch):
    """An independent simulator, with four states and a 0.32 °C sensor, still warming up."""
    monkeypatch.setattr("tclab.tclab.random", random.Random(1))
    lab = TCLabModel(synced=False)
    lab.tlast = 0.0
    lab.Q1(40)
    lab.update(400)

    def wire(plant):
        def advance(op, dt):
            lab.Q1(op)
            lab.update(lab.tlast + dt)

        plant.advance, plant.measure = advance, lambda: lab.T1

    limits = {"pv": [25, 65], "op_step": 30}
    document = await tune(loop("1/(s+1)", pv=43, op=40, limits=limits), wire)
    heaters = np.polysub(np.polymul([1, 0.06], [1, 0.06]), [1e-4])
    true = TransferFunction((200 / 5720, 0.06 * 200 / 5720), tuple(np.polymul(heaters, [140, 1])))
    assert document["outcome"] == "proposed"
    assert 1.2 < true_ms(true, document) <= 1.5
    assert document["model"]["gain"] == pytest.approx(true.gain, rel=0.2)


@pytest.mark.parametrize("seed", [1, 5, 78])  # 78 drifts far enough to trap the first search
def test_a_slice_of_the_random_plants(seed):
    result = run_plant(seed, "relay")
    assert result.ms is not None, result.reason
    assert result.ms <= 1.5
    assert result.overrun < 1


async def test_a_slow_journal_is_not_taken_for_dead_time(tune, monkeypatch):
    chance, record = random.Random(1), JournalledWriter.record

    async def slowly(writer):
        await writer.context.loop.clock.sleep(chance.uniform(0.1, 0.9))
        await record(writer)

    monkeypatch.setattr(JournalledWriter, "record", slowly)
    document = await tune(loop("2 exp(-4s)/(20s+1)", sample_time=2, cycle_time=0.1, noise=0.01))
    assert parameters(document) == pytest.approx((2, 20, 4), rel=0.03)
    assert not document["warnings"]
