"""Writing is a transaction."""

import re
import traceback
from dataclasses import replace
from pathlib import Path

import pytest

import autotuner
from autotuner.errors import AutotunerError, LinkError
from autotuner.model import Controller
from autotuner.robust_design.judgement import change_factor
from autotuner.tuning.caller import Caller
from benchmarks.fault_injection import Crash
from tests.support.tuning import EXECUTOR, open_oven, oven


async def test_a_clamped_gain_is_detected_and_every_old_value_is_back(tmp_path):
    loop = oven(design={"controller": "pid"}, simulate={"clamps": {"D": [0, 0.2]}})
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune(apply=True)
        assert run.outcome == "rolled_back"
        assert "holds 0.2" in run.reason
        plant.assert_as_found()


async def test_a_refused_second_value_is_detected_and_every_old_value_is_back(tmp_path):
    async with open_oven(tmp_path) as plant:

        def lock_integral(_):
            plant.plc.tags["I"].writable = False

        run = await plant.tune(apply=True, at="relay", do=lock_integral)
        assert run.outcome == "rolled_back"
        assert "BadNotWritable" in run.reason
        plant.assert_as_found()


async def test_a_proposal_is_refused_once_someone_has_changed_the_settings(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune()
        plant.plc.write("P", 0.25)
        result = await plant.tuner.apply(run.id, Caller())
        assert result.outcome == "rejected"
        assert "now holds" in result.reason
        assert not plant.writes("p", "i")


async def test_a_stored_proposal_must_pass_the_policy_again(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune()
        run.controller.kp *= 20
        plant.tuner.store.runs.save(run)
        result = await plant.tuner.apply(run.id, Caller())
        assert result.outcome == "rejected"
        assert "unstable" in result.reason
        assert not plant.writes("p", "i")


async def test_a_proposal_is_written_once_and_can_be_rolled_back(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune()
        applied = await plant.tuner.apply(run.id, Caller(actor="approver"))
        assert (applied.outcome, applied.document["applied_by"]) == ("applied", "approver")
        with pytest.raises(AutotunerError, match="not an open proposal"):
            await plant.tuner.apply(run.id, Caller())
        (write,) = plant.writes("p")
        assert (write.actor, write.run, write.result) == ("approver", run.id, "ok")
        assert (write.old, write.new) == pytest.approx((0.2, plant.block.true_controller()[0]))

        undone = await plant.tuner.rollback("oven", Caller())
        assert (undone.outcome, undone.document["exit_status"]) == ("rolled_back", 0)
        plant.assert_as_found()
        linked = plant.tuner.store.runs.get(run.id)
        assert (undone.undoes, linked.rollback) == (run.id, undone.id)
        assert applied.to_json().items() <= linked.to_json().items()
        with pytest.raises(AutotunerError, match="no write"):
            await plant.tuner.rollback("oven", Caller())


@pytest.mark.parametrize("block", ["generic", "siemens-pid-compact", "openplc-pid"])
async def test_a_write_does_not_bump_the_output(tmp_path, block):
    loop = oven(write={"verify": False}, simulate={"block": block})
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune()
        await plant.loop.clock.sleep(1000)
        before = (await plant.loop.read()).op
        assert (await plant.tuner.apply(run.id, Caller())).outcome == "applied"
        await plant.loop.clock.sleep(1)
        assert (await plant.loop.read()).op == pytest.approx(before, abs=0.3)


@pytest.mark.parametrize(
    ("unattended", "scope", "capped"),
    [(False, "unattended", False), (True, "unattended", True), (False, "all", True)],
)
async def test_the_size_of_a_change_is_capped(tmp_path, unattended, scope, capped):
    async with open_oven(tmp_path, oven(write={"max_change_for": scope})) as plant:
        run = await plant.tune(apply=True, unattended=unattended)
        assert run.outcome == "applied", run.reason
        factor = change_factor(Controller(*plant.old), Controller(*plant.block.true_controller()))
        assert factor == pytest.approx(2, rel=1e-3) if capped else factor > 3


async def test_a_wrong_declaration_is_caught_before_anything_is_written(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"controller": {"kp": 0.5, "ti": 25}})) as plant:
        wrong = plant.loop.config.model_copy(update={"action": "direct"})
        plant.loop.block = replace(plant.loop.block, law=wrong.law())
        run = await plant.tune(apply=True)
        assert run.outcome == "rejected"
        assert "action" in run.reason
        assert not plant.writes()


async def test_heartbeats_are_counted_in_the_audit_trail(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"watchdog": 10})) as plant:
        await plant.tune()
        armed, counted, released = plant.writes("heartbeat")
        assert (armed.new, released.new) == (1, 0)
        assert counted.result.endswith("beats)")
        assert plant.plc.watchdog.trips == 0


async def test_a_set_point_out_of_reach_is_named_and_not_blamed_on_the_settings(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"op": 100})) as plant:
        plant.plc.operate(sp=55.0)
        await plant.loop.clock.sleep(10)
        run = await plant.tune(apply=True)
        assert "rests at its limit" in run.reason
        assert plant.block.true_controller() == plant.old


async def test_a_set_point_that_will_not_go_back_calls_a_person_in_automatic(tmp_path):
    async with open_oven(tmp_path) as plant:

        def stop_and_clamp(caller):
            near = 50 + (plant.block.sp - 50) / 4
            plant.plc.clamps["SP"] = (near, 100) if near > 50 else (0, near)
            caller.stop.request("stop")

        run = await plant.tune(apply=True, at="verify", do=stop_and_clamp)
        assert run.document["exit_status"] == 3
        assert "check that the set point is 50" in run.reason
        assert (plant.block.mode, plant.block.true_controller()) == ("auto", plant.old)


@pytest.mark.parametrize(("phase", "p"), [("settle", 0.45), ("verify", 0.45), ("verify", 9.0)])
async def test_an_operators_gain_stands_and_the_run_says_what_the_block_holds(tmp_path, phase, p):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(apply=True, at=phase, do=lambda _: plant.plc.write("P", p))
        assert (run.outcome, run.document["exit_status"]) == ("aborted", 1)
        assert "someone else changed the settings" in run.reason
        assert not run.document["verification"]["passed"]
        settings = run.document["settings"]
        assert settings["after"] == settings["proposed"] | {"p": p}
        assert any("has not checked" in text for text in run.document["warnings"])
        assert (plant.block.mode, plant.block.sp) == ("auto", 50)
        assert plant.block.true_controller().kp == pytest.approx(p)


async def test_an_operator_who_enters_the_old_gain_gets_all_the_old_settings(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(apply=True, at="verify", do=lambda _: plant.plc.write("P", 0.2))
        assert run.outcome == "rolled_back"
        plant.assert_as_found()


def operate_on_resuming(plant, p):
    """Change the gain when the tuner next asks for automatic."""
    write = plant.plc.write

    def write_and_operate(tag, value):
        write(tag, value)
        if (tag, value) == ("Mode", 3):
            plant.plc.write = write
            write("P", p)

    plant.plc.write = write_and_operate


async def test_an_operators_gain_stands_after_the_old_settings_are_back(tmp_path):
    async with open_oven(tmp_path) as plant:

        def stop(caller):
            caller.stop.request("stop")
            operate_on_resuming(plant, 0.15)

        run = await plant.tune(apply=True, at="verify", do=stop)
        assert run.outcome == "aborted"
        assert plant.block.true_controller()[:2] == pytest.approx((0.15, 25))


async def test_a_rollback_that_an_operator_overtakes_is_no_success(tmp_path):
    async with open_oven(tmp_path) as plant:
        applied = await plant.tune(apply=True)
        operate_on_resuming(plant, 0.15)
        run = await plant.tuner.rollback("oven", Caller())
        assert plant.tuner.store.runs.get(applied.id).to_json() == applied.to_json()
        assert run.document["exit_status"] == 1
        assert "someone else changed the settings" in run.reason


async def test_a_loop_put_in_manual_after_the_survey_is_left_alone(tmp_path):
    async with open_oven(tmp_path) as plant:

        class BusyExecutor:
            def submit(self, call):
                if call.work.func.__name__ == "predict":
                    plant.plc.operate(mode="manual")
                    plant.loop.clock._elapsed += 2
                return EXECUTOR.submit(call)

        plant.tuner.executor = BusyExecutor()
        run = await plant.tune(apply=True)
        assert "someone else changed the mode" in run.reason
        assert not plant.writes("p", "i", "sp")
        plant.assert_as_found("manual")


def fail_once_verified(plant, error):
    """Reads fail from the moment that the journal marks the new settings as kept."""
    journal, save = plant.tuner.store.journal, plant.tuner.store.journal.save

    async def fail(_):
        raise error

    def save_and_fail(name, entry):
        save(name, entry)
        if entry["keep"]:
            plant.link.read = fail
            del journal.save

    journal.save = save_and_fail


async def test_a_capped_write_can_be_rolled_back_after_a_crash(tmp_path):
    async with open_oven(tmp_path) as plant:
        fail_once_verified(plant, Crash())
        with pytest.raises(Crash):
            await plant.tune(apply=True, unattended=True)
        del plant.link.read
        await plant.tuner.recover()
        run = plant.tuner.store.runs.get("last")
        assert run.document["controller"]["kp"] == pytest.approx(plant.block.true_controller().kp)
        assert (await plant.tuner.rollback("oven", Caller())).outcome == "rolled_back"
        plant.assert_as_found()


async def test_verified_settings_that_a_person_hands_back_count_as_applied(tmp_path):
    async with open_oven(tmp_path) as plant:
        fail_once_verified(plant, LinkError("no answer"))
        run = await plant.tune(apply=True)
        assert "check that the settings are" in run.document["needs_person"]
        del plant.link.read
        plant.plc.operate(sp=50.0)
        await plant.tuner.forget("oven", Caller())
        assert plant.tuner.store.runs.get(run.id).outcome == "applied"
        assert (await plant.tuner.rollback("oven", Caller())).outcome == "rolled_back"


async def test_settings_that_changed_during_the_test_are_not_called_kept(tmp_path):
    async with open_oven(tmp_path) as plant:
        await plant.tune(apply=True)
        await plant.loop.clock.sleep(100)
        run = await plant.tune(at="relay", do=lambda _: plant.plc.write("P", 3))
        assert (run.outcome, run.document["exit_status"]) == ("rejected", 1)
        assert "Someone has changed it" in run.reason
        assert plant.plc.read("P") == 3


async def test_settings_pass_through_the_five_files_that_the_architecture_names(tmp_path):
    async with open_oven(tmp_path) as plant:
        run, send, passed = await plant.tune(), plant.link.write, []

        async def note_the_way(values):
            if plant.loop.config.nodes["p"] in values:
                passed.extend(Path(frame.filename) for frame in traceback.extract_stack())
            return await send(values)

        plant.link.write = note_the_way
        await plant.tuner.apply(run.id, Caller())
    package = Path(autotuner.__file__).parent
    way = [path.relative_to(package).as_posix() for path in passed if package in path.parents]
    page = (package.parent / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("### One write")[2].partition("##")[0]
    assert list(dict.fromkeys(way)) == re.findall(r"^\| `(\S+)` \|", table, re.MULTILINE)
