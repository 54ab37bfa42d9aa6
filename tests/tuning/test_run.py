"""A run from end to end, in virtual time."""

import asyncio
from dataclasses import replace

import pytest

import autotuner
from autotuner.design import Specification
from autotuner.errors import BusyError, LinkError
from autotuner.model import TransferFunction
from autotuner.tuning.caller import Caller
from simulators import Change
from tests.support.tuning import open_oven, oven, true_ms


async def test_without_apply_no_setting_is_written(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune()
        assert (run.outcome, run.state) == ("proposed", "open")
        assert not plant.writes("p", "i", "d", "b", "sp")
        plant.assert_as_found()
        stored = plant.tuner.store.runs
        assert stored.get(run.id).document["controller"] == run.document["controller"]
        assert {"time", "pv", "op", "fitted"} <= stored.traces(run.id)["test"].keys()


@pytest.mark.parametrize("kind", ["relay", "step", "setpoint"])
async def test_applied_settings_hold_their_margin_on_the_true_plant(tmp_path, kind):
    async with open_oven(tmp_path, oven(test={"kind": kind})) as plant:
        run = await plant.tune(apply=True)
        assert run.outcome == "applied", run.reason
        assert run.document["verification"]["passed"]
        assert 1.3 < true_ms(plant.plc) <= 1.5
        assert (plant.block.mode, plant.block.sp) == ("auto", 50)
        settings = run.document["settings"]
        assert settings["after"] == settings["proposed"] != settings["before"]
        assert bool(plant.writes("mode")) == (kind != "setpoint")


@pytest.mark.parametrize("mode", ["manual", "cascade"])
async def test_a_loop_returns_to_the_mode_it_was_found_in(tmp_path, mode):
    async with open_oven(tmp_path) as plant:
        plant.plc.operate(mode=mode)
        await plant.loop.clock.sleep(1)
        before = await plant.loop.read()
        run = await plant.tune(apply=True)
        assert run.outcome == "applied", run.reason
        after = await plant.loop.read()
        assert (after.mode, after.sp) == (mode, before.sp)
        assert mode == "cascade" or after.op == before.op


async def test_automatic_resumes_from_the_starting_output(tmp_path):
    async with open_oven(tmp_path) as plant:
        await plant.tune()
        assert plant.block.op == pytest.approx(40, abs=0.3)


async def test_good_settings_are_kept(tmp_path):
    async with open_oven(tmp_path) as plant:
        await plant.tune(apply=True)
        written = len(plant.writes("p"))
        await plant.loop.clock.sleep(100)
        again = await plant.tune(apply=True)
        assert (again.outcome, again.document["exit_status"]) == ("kept", 0)
        assert len(plant.writes("p")) == written


async def test_a_process_of_the_wrong_sign_is_named_and_gets_no_settings(tmp_path):
    cooler = oven(sample_time=1, simulate={"plant": "-0.4 exp(-8s)/(90s+1)", "action": "reverse"})
    cooler["limits"]["duration"] = "2 h"
    del cooler["simulate"]["controller"]
    async with open_oven(tmp_path, cooler) as plant:
        run = await plant.tune(apply=True)
        assert run.outcome == "rejected"
        assert "reverse" in run.reason
        assert run.document["model"]["gain"] < 0
        assert not plant.writes("p", "i", "d")


async def test_settings_that_fail_the_policy_are_not_written(tmp_path):
    async with open_oven(tmp_path, oven(design={"pm": 15})) as plant:
        run = await plant.tune(apply=True)
        assert run.outcome == "rejected"
        assert "acceptance policy" in run.reason
        assert not plant.writes("p", "i", "d")


async def test_a_pv_outside_its_limits_stops_the_run_before_any_write(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"pv": 80})) as plant:
        run = await plant.tune()
        assert run.outcome == "aborted"
        assert "already outside its limits" in run.reason
        assert not plant.writes()


async def test_nan_from_the_start_writes_nothing(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"sensor_failure": {"kind": "nan"}})) as plant:
        run = await plant.tune()
        assert "NaN" in run.reason
        assert not plant.writes()


@pytest.mark.parametrize(
    ("fault", "named"), [("frozen", "frozen"), ("nan", "NaN"), ("bad", "BadSensorFailure")]
)
async def test_a_failed_sensor_aborts_and_hands_back(tmp_path, fault, named):
    async with open_oven(tmp_path) as plant:
        sensor = plant.plc.plant.sensor
        run = await plant.tune(at="relay", do=lambda _: setattr(sensor, "fault", fault))
        assert run.outcome == "aborted"
        assert named in run.reason
        plant.assert_as_found()


async def test_an_interlock_aborts_and_hands_back(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(at="relay", do=lambda _: plant.plc.write("Interlock", True))
        assert "interlock" in run.reason
        plant.assert_as_found()


async def test_a_missed_deadline_aborts_and_hands_back(tmp_path):
    async with open_oven(tmp_path) as plant:

        def stall(_):
            plant.loop.clock._elapsed += 8

        run = await plant.tune(at="relay", do=stall)
        assert "deadline" in run.reason
        plant.assert_as_found()


@pytest.mark.parametrize("phase", ["survey", "probe", "relay", "settle", "verify"])
async def test_abort_works_in_every_phase(tmp_path, phase):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(apply=True, at=phase, do=lambda caller: caller.stop.request("stop"))
        assert run.outcome == ("rolled_back" if phase in ("settle", "verify") else "aborted")
        assert run.document["exit_status"] == 1
        plant.assert_as_found()


async def test_cancelling_the_task_hands_back_first(tmp_path):
    async with open_oven(tmp_path) as plant:
        task = asyncio.create_task(plant.tune(at="relay", do=lambda _: task.cancel()))
        with pytest.raises(asyncio.CancelledError):
            await task
        plant.assert_as_found()
        assert plant.tuner.store.runs.get("last").outcome == "aborted"


@pytest.mark.parametrize(
    ("phase", "move", "mode", "sp"),
    [
        ("relay", {"op": 71.0}, "manual", 50),
        ("relay", {"mode": "cascade"}, "cascade", 50),
        ("relay", {"sp": 55.0}, "auto", 55),
        ("verify", {"mode": "manual", "op": 71.0}, "manual", 50),
        ("verify", {"sp": 55.0}, "auto", 55),
    ],
)
async def test_an_operators_move_stops_the_run_and_stands(tmp_path, phase, move, mode, sp):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(apply=True, at=phase, do=lambda _: plant.plc.operate(**move))
        assert "someone else" in run.reason
        assert (plant.block.mode, plant.block.sp) == (mode, sp)
        assert mode != "manual" or plant.block.op == 71
        assert plant.block.true_controller() == plant.old


async def test_a_clamped_manual_output_is_not_taken_for_an_operator(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"clamps": {"ManualOP": [39, 41]}})) as plant:
        run = await plant.tune()
        assert "clamps" in run.reason
        plant.assert_as_found()


async def test_a_process_that_changed_since_the_test_is_rolled_back(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune()
        await plant.loop.clock.sleep(600)
        await plant.loop.read()
        plant.plc.plant.add_change(Change(at=plant.plc.time, gain=2, delay=4))
        result = await plant.tuner.apply(run.id, Caller())
        assert result.outcome == "rolled_back"
        assert "verification failed" in result.reason
        plant.assert_as_found()


async def test_one_owner_for_each_loop(tmp_path):
    async with open_oven(tmp_path) as first, open_oven(tmp_path) as second:
        async with first.tuner.owning("oven", Caller()):
            with pytest.raises(BusyError, match="another run holds oven"):
                await second.tune()
        assert (await second.tune()).outcome == "proposed"


@pytest.mark.parametrize("refit", [False, True])
async def test_redesign_does_not_touch_the_plant(tmp_path, refit):
    async with open_oven(tmp_path) as plant:
        first = await plant.tune()
        written = len(plant.writes())
        bolder = Specification(controller="pid", ms=1.7)
        second = await plant.tuner.redesign(first.id, Caller(), bolder, refit=refit)
        assert len(plant.writes()) == written
        assert second.document["derived_from"] == first.id
        assert (await plant.tuner.apply(second.id, Caller())).outcome == "applied"
        assert second.document["controller"]["td"] > 0
        assert 1.5 < true_ms(plant.plc) < 1.8


async def test_the_python_interface_tunes_a_loop_described_by_a_dictionary(tmp_path):
    run = await autotuner.tune("oven", config={"loops": {"oven": oven()}}, data=tmp_path)
    assert run.outcome == "proposed"
    assert run.document["robustness"]["ms"] <= 1.405


async def test_moves_that_a_slow_disk_holds_up_do_not_pass_for_dead_time(tmp_path):
    async with open_oven(tmp_path) as plant:
        journal = plant.tuner.store.journal
        save = journal.save

        def slow_save(*arguments):
            plant.loop.clock._elapsed += 1.0
            save(*arguments)

        journal.save = slow_save
        model = (await plant.tune()).document["design_model"]
        fitted = TransferFunction.from_json(model).response(0.5)
        true = TransferFunction(*plant.plc.plant.true_model()).response(0.5)
        assert abs(fitted / true - 1) < 0.1


def forget_cycle_time(plant):
    """A simulated block always declares its own."""
    declared = plant.loop.config.model_copy(update={"cycle_time": None})
    plant.loop.block = replace(plant.loop.block, law=declared.law())
    loops = plant.tuner.config.loops
    loops["oven"] = loops["oven"].model_copy(update={"block": declared})


async def test_a_slow_undeclared_scan_gets_time_to_show_a_set_point(tmp_path):
    loop = oven(sample_time=0.1, simulate={"block": "rockwell-pide", "cycle_time": 1})
    async with open_oven(tmp_path, loop) as plant:
        forget_cycle_time(plant)
        run = await plant.tune(apply=True)
        assert run.outcome == "applied", run.reason


async def test_a_clamp_on_a_slow_undeclared_scan_does_not_leave_the_loop_in_manual(tmp_path):
    loop = oven(sample_time=0.1, simulate={"cycle_time": 1, "clamps": {"ManualOP": [39, 41]}})
    async with open_oven(tmp_path, loop) as plant:
        forget_cycle_time(plant)
        run = await plant.tune()
        assert "clamps" in run.reason
        plant.assert_as_found()


async def test_a_set_point_that_the_block_has_yet_to_show_is_put_back(tmp_path):
    loop = oven(test={"kind": "setpoint"}, simulate={"block": "rockwell-pide"})
    async with open_oven(tmp_path, loop) as plant:
        caller, write = Caller(), plant.plc.write

        def write_and_stop(tag, value):
            write(tag, value)
            if tag == "SPOper":
                caller.stop.request("stop")

        plant.plc.write = write_and_stop
        await plant.tuner.tune("oven", caller)
        await plant.loop.clock.sleep(2)
        await plant.loop.read()
        plant.assert_as_found()


async def test_an_operators_output_during_a_lost_link_is_not_taken_for_a_clamp(tmp_path):
    async with open_oven(tmp_path) as plant:
        link, moved_to = plant.link, []

        async def time_out(_):
            del link.read
            await plant.loop.clock.sleep(15)
            link.catch_up()
            moved_to.append((plant.block.op + 40) / 2)
            plant.plc.operate(op=moved_to[0])
            await plant.loop.clock.sleep(5)
            raise LinkError("no answer")

        def write_and_cut(tag, value, write=plant.plc.write):
            write(tag, value)
            if tag == "ManualOP" and abs(value - 40) > 2 and not moved_to:
                link.read = time_out

        plant.plc.write = write_and_cut
        await plant.tune()
        assert (plant.block.mode, plant.block.op) == ("manual", pytest.approx(moved_to[0]))


async def test_a_filter_that_the_block_cannot_hold_is_refused_before_the_test(tmp_path):
    design = {"pv_filter": "auto", "max_output_noise": 0.1}
    loop = oven(design=design, simulate={"block": "siemens-pid-compact", "pv_filter": 3})
    async with open_oven(tmp_path, loop) as plant:
        assert "PV filter is fixed at 3 s" in (await plant.tune()).reason
        assert not plant.writes()
