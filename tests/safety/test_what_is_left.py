"""No quiet change of mode, and no old journal entry that overrides an operator."""

from contextlib import contextmanager

import pytest

from autotuner.config import load_config
from autotuner.errors import HandBackError, StoreError
from autotuner.tuning.caller import Caller
from autotuner.tuning.safety.notice import applying_notice
from benchmarks.fault_injection import Crash
from tests.support.tuning import open_oven, oven

RELEASED_KEYS = {"run", "actor", "address", "updated", "mode", "op", "sp", "settings", "modes"}
RELEASED_KEYS |= {"outputs", "setpoints", "new_settings", "confirmed", "keep", "outcome_if_kept"}


@contextmanager
def failing_store(plant):
    """Gives a function that makes every later transaction raise an error."""
    database, errors = plant.tuner.store.database, []

    def writing(*turn, real=database.writing):
        if errors:
            raise errors[0]
        return real(*turn)

    database.writing = writing
    yield errors.append
    del database.writing


async def crash(plant, phase="relay", **options):
    async def dead(_):
        raise Crash

    def die(_):
        fail(Crash())
        plant.link.read = plant.link.write = dead

    with failing_store(plant) as fail, pytest.raises(Crash):
        await plant.tune(at=phase, do=die, **options)
    del plant.link.read, plant.link.write


async def test_every_ended_run_says_what_it_left(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(at="probe", do=lambda caller: caller.stop.request("stop"))
        left = plant.tuner.store.runs.get(run.id).left
        assert (left.mode, left.found_mode, left.sp) == ("auto", "auto", 50)
        assert (left.op, left.settings["p"]) == (pytest.approx(plant.block.op), 0.2)
        assert left.text.startswith("Left in auto with the output at")


async def test_an_operators_manual_is_stated_and_needs_nobody(tmp_path):
    async with open_oven(tmp_path) as plant:
        run = await plant.tune(at="relay", do=lambda _: plant.plc.operate(op=71.0))
        assert run.exit_status == 1
        assert "Left in manual, NOT in auto as it was found, with the output at 71" in run.left.text


@pytest.mark.parametrize("cause", ["interlock", "restart", "taken over"])
async def test_a_change_of_mode_that_may_be_no_operators_calls_a_person(tmp_path, cause):
    loop = oven(test={"kind": "setpoint"}, simulate={"block": "siemens-pid-compact"})
    async with open_oven(tmp_path, loop) as plant:

        def change(_):
            if cause == "taken over":
                return plant.plc.write("ManualEnable", True)
            plant.plc.operate(mode="manual", op=0.0)
            return plant.link.drop(20) if cause == "restart" else plant.plc.write("Interlock", True)

        run = await plant.tune(at="probe", do=change)
        assert run.exit_status == 3
        assert "cannot tell whether an operator did that" in run.needs_person
        assert plant.tuner.store.overview.held_loops()["oven"] == run.needs_person
        assert isinstance((await plant.tuner.recover())["oven"], HandBackError)
        assert plant.block.mode != "auto"

        plant.plc.write("ManualEnable", False)
        plant.plc.write("Interlock", False)
        plant.plc.operate(mode="auto")
        await plant.let_run(1)
        assert await plant.tuner.recover() == {"oven": None}
        plant.assert_as_found()


async def test_a_hand_back_that_the_journal_missed_is_not_taken_for_an_operators(tmp_path):
    async with open_oven(tmp_path) as plant:
        with failing_store(plant) as fail:
            write = plant.plc.write

            def drop_in_manual(tag, value):
                write(tag, value)
                if (tag, value) == ("Mode", 4):
                    plant.link.drop(100)

            def fill_the_disk(caller):
                fail(StoreError("disk full"))
                caller.stop.request("stop")
                plant.plc.write = drop_in_manual

            run = await plant.tune(apply=True, at="verify", do=fill_the_disk)
        assert (run.exit_status, plant.block.mode) == (3, "manual")
        await plant.let_run(100)
        assert "A person must" in str((await plant.tuner.recover())["oven"])
        assert plant.block.true_controller() == plant.old


@pytest.mark.parametrize("watchdog", [{}, {"watchdog": 10}], ids=["alone", "watchdog"])
@pytest.mark.parametrize("op", [None, 40.0, 25.0], ids=["as it is", "the start", "another"])
@pytest.mark.parametrize("after", [1, 40])
async def test_an_entry_that_outlived_its_hand_back_moves_nothing(tmp_path, watchdog, op, after):
    async with open_oven(tmp_path, oven(simulate={"noise": 0.0, **watchdog})) as plant:
        with failing_store(plant) as fail:
            phase = "start" if after == 1 else "probe"
            await plant.tune(at=phase, after=2, do=lambda _: fail(StoreError("disk full")))
        assert plant.block.mode == "auto"
        assert plant.tuner.store.journal.entries()
        await plant.let_run(after)
        plant.plc.operate(mode="manual", op=op)
        await plant.let_run(1)
        chosen = plant.block.op
        await plant.tuner.recover()
        await plant.let_run(2)
        assert (plant.block.mode, plant.block.op) == ("manual", chosen)


@pytest.mark.parametrize(("age", "mode"), [(30, "auto"), (4000, "manual")])
async def test_after_a_crash_at_the_starting_output_only_a_recent_entry_counts(tmp_path, age, mode):
    async with open_oven(tmp_path) as plant:
        await crash(plant, "start", after=2)
        await plant.let_run(age)
        error = (await plant.tuner.recover())["oven"]
        assert (plant.block.mode, error is None) == (mode, mode == "auto")


async def test_an_entry_of_the_last_release_is_still_recovered(tmp_path):
    async with open_oven(tmp_path) as plant:
        await crash(plant)
        journal = plant.tuner.store.journal
        journal.save("oven", {key: journal.entries()["oven"][key] for key in RELEASED_KEYS})
        await plant.let_run(4000)
        assert await plant.tuner.recover() == {"oven": None}
        plant.assert_as_found()
        assert "outside its limits" not in plant.tuner.recovered["oven"].text


async def test_a_recovery_says_that_the_pv_is_outside_its_limits(tmp_path):
    async with open_oven(tmp_path) as plant:
        await crash(plant)
        plant.plc.operate(op=90.0)
        await plant.let_run(60)
        await plant.tuner.recover()
        assert "outside its limits 30 to 70" in plant.tuner.recovered["oven"].text


async def test_the_watchdog_of_openplc_hands_back_without_a_bump(tmp_path):
    async with open_oven(
        tmp_path, oven(simulate={"block": "openplc-pid", "watchdog": 10})
    ) as plant:
        await crash(plant)
        await plant.let_run(12)
        assert (plant.block.mode, plant.block.op) == ("auto", pytest.approx(40, abs=2))
        assert await plant.tuner.recover() == {"oven": None}
        assert await plant.tuner.forget("oven", Caller()) is False


@pytest.mark.parametrize(
    ("keys", "mode", "said"),
    [
        ({}, "manual", "The loop rests in manual: to verify the settings it will be put in auto"),
        ({}, None, "If the loop rests in manual, to verify"),
        ({}, "cascade", "does not follow its master"),
        ({"never_manual": True}, "manual", "nothing will be written"),
        ({}, "auto", None),
        ({"write": {"verify": False}}, "manual", None),
    ],
)
def test_a_person_is_told_what_applying_does_to_the_mode(keys, mode, said):
    notice = applying_notice(load_config({"loops": {"oven": oven(**keys)}}).loops["oven"], mode)
    assert notice is None if said is None else said in notice
