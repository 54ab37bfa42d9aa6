"""A walk that never rests, a block with one output node, and records after a failed hand-back."""

import asyncio
import struct

import pytest

from autotuner.errors import HandBackError, LinkError, StoreError
from autotuner.report.decisions import action_words
from autotuner.runs.record import StateError
from autotuner.store.actions import Action
from autotuner.tuning.caller import Caller
from benchmarks.fault_injection import Crash
from tests.safety.test_what_is_left import RELEASED_KEYS, failing_store
from tests.support.plain_plc import AUTO, MANUAL, PlainPlc, tuner_for
from tests.support.tuning import open_oven, oven
from tests.tuning.test_write import fail_once_verified

UNVERIFIED = {"verify": False}


@pytest.mark.parametrize(("kind", "handle"), [("relay", "op"), ("setpoint", "sp")])
async def test_an_operator_may_choose_a_value_that_the_walk_has_passed(tmp_path, kind, handle):
    limits = {"pv": [10, 95], "op_step": 10, "duration": "2 h"}
    test = {"kind": kind, "points": [80]}
    gateway = {"write_delay": 1.5, "watchdog": 10}
    async with open_oven(tmp_path, oven(limits=limits, test=test, simulate=gateway)) as plant:
        passed, chosen = [], []

        def go_back_a_little(progress):
            if progress.phase == "walk" and not chosen:
                passed.append(getattr(progress, handle))
                if passed[-1] > passed[0] + 12:
                    chosen.append(next(value for value in passed if value > passed[0] + 4) + 0.1)
                    plant.plc.operate(**{handle: chosen[0]})

        run = await plant.tuner.tune("oven", Caller(on_progress=go_back_a_little))
        await plant.let_run(5)
        assert "someone else moved" in run.reason
        assert getattr(plant.block, handle) == pytest.approx(chosen[0])


def one_output_node():
    nodes = {role: f"s={role}" for role in ("pv", "sp", "manual_op", "mode", "p", "i", "d")}
    block = {"form": "ideal", "gain": "engineering", "time_unit": "s", "action": "reverse"}
    modes = {"auto": AUTO, "manual": MANUAL}
    return block | {"modes": modes, "nodes": nodes | {"op": "s=manual_op"}}


@pytest.mark.parametrize("highest", [1e30, 200], ids=["as sent", "limited by the PLC"])
async def test_a_mangling_server_never_throws_a_block_with_one_output_node(tmp_path, highest):
    plc = PlainPlc()

    async def mangle(values, write=plc.write):
        bits = {node: struct.unpack("i", struct.pack("f", x))[0] for node, x in values.items()}
        stored = {node: min(number, highest) for node, number in bits.items() if node != "s=mode"}
        return await write(values | stored)

    plc.write = mangle
    async with tuner_for(plc, tmp_path, block=one_output_node()) as tuner:
        run = await tuner.tune("loop", Caller())
        assert (run.exit_status, run.left.mode) == (3, "manual")
        assert "changes the numbers" in run.reason
        assert "check that the set point is 75" in run.needs_person
        assert isinstance((await tuner.recover())["loop"], HandBackError)
        plc.tags["sp"] = 75.0
        assert await tuner.recover() == {"loop": None}
    await plc.run(1)
    assert plc.scans[-1].mode == AUTO
    assert max(abs(scan.op - 40) for scan in plc.scans) < 1


async def test_a_sound_block_with_one_output_node_is_tuned(tmp_path):
    plc = PlainPlc()
    async with tuner_for(plc, tmp_path, block=one_output_node()) as tuner:
        run = await tuner.tune("loop", Caller(), apply=True)
    assert (run.outcome, plc.tags["mode"], plc.tags["sp"]) == ("applied", AUTO, 75), run.reason


def audited(plant, action):
    """A caller whose action is in the store, as the service puts it there."""

    async def note(run):
        plant.tuner.store.actions.add(Action(run.started, "engineer", "oven", run.id, action))

    return Caller(on_start=note)


def last_action(plant):
    return action_words(plant.tuner.store.actions.find(limit=1)[0])


async def test_a_write_that_is_cut_off_is_not_audited_as_unwritten(tmp_path):
    async with open_oven(tmp_path, oven(write=UNVERIFIED)) as plant:
        proposal = await plant.tune()
        fail_once_verified(plant, LinkError("no answer"))
        await plant.tuner.apply(proposal.id, audited(plant, "approve"))
        assert last_action(plant) == "Approved; the loop then needed a person"
        del plant.link.read
        await plant.tuner.recover()
        assert last_action(plant) == "Approved, and written"


@pytest.mark.parametrize("sequel", ["recover", "forget"])
async def test_a_crash_in_mid_rollback_leaves_the_applied_run_as_it_was(tmp_path, sequel):
    async with open_oven(tmp_path, oven(write=UNVERIFIED)) as plant:
        runs = plant.tuner.store.runs
        started = await plant.tuner.tune("oven", audited(plant, "start and apply"), apply=True)
        assert last_action(plant) == "Tested, and changed the settings"
        applied = runs.get(started.id)
        new = {tag: plant.plc.read(tag) for tag in "PID"}

        async def dead(_):
            raise Crash

        async def die_after_the_gain(values, write=plant.link.write):
            if (gain := plant.plc.node_id("P")) not in values:
                return await write(values)
            await write({gain: values[gain]})
            fail(Crash())
            plant.link.read = plant.link.write = dead
            raise Crash

        plant.link.write = die_after_the_gain
        with failing_store(plant) as fail, pytest.raises(Crash):
            await plant.tuner.rollback("oven", audited(plant, "rollback"))
        del plant.link.read, plant.link.write
        if sequel == "recover":
            assert await plant.tuner.recover() == {"oven": None}
        else:
            plant.plc.write("P", new["P"])
            plant.plc.operate(mode="auto")
            await plant.tuner.forget("oven", Caller())
        await plant.let_run(1)
        assert {tag: plant.plc.read(tag) for tag in "PID"} == new
        assert runs.get(applied.id).to_json() == applied.to_json()
        assert last_action(plant) == "Asked for a rollback, which did not finish"
        assert (await plant.tuner.rollback("oven", Caller())).outcome == "rolled_back"
        plant.assert_as_found()


async def test_an_entry_that_outlives_a_stored_run_does_not_rewrite_it(tmp_path):
    async with open_oven(tmp_path, oven(write=UNVERIFIED)) as plant:
        store = plant.tuner.store
        proposal = await plant.tune()

        def full(_):
            raise StoreError("disk full")

        store.journal.clear = full
        await plant.tuner.apply(proposal.id, Caller())
        del store.journal.clear
        applied = store.runs.get(proposal.id).to_json()
        plant.plc.write("P", 0.33)
        assert await plant.tuner.recover() == {"oven": None}
        assert store.runs.get(proposal.id).to_json() == applied
        assert plant.plc.read("P") == pytest.approx(0.33)


async def test_an_old_entry_does_not_undo_settings_that_were_keyed_in_since(tmp_path):
    async with open_oven(tmp_path, oven(never_manual=True)) as plant:
        with failing_store(plant) as fail:

            def fill_the_disk(caller):
                fail(StoreError("disk full"))
                caller.stop.request("stop")

            run = await plant.tune(apply=True, at="verify", do=fill_the_disk)
        assert plant.block.true_controller() == plant.old
        await plant.let_run(4000)
        for role, value in run.settings.proposed.items():
            plant.plc.write(role.upper(), value)
        keyed_in = plant.block.true_controller()
        assert isinstance((await plant.tuner.recover())["oven"], HandBackError)
        assert plant.block.true_controller() == keyed_in


async def test_a_rollback_that_the_last_release_left_unfinished_is_recovered(tmp_path):
    async with open_oven(tmp_path, oven(write=UNVERIFIED)) as plant:
        store = plant.tuner.store
        run = await plant.tune(apply=True)
        for role, value in run.settings.before.items():
            plant.plc.write(role.upper(), value)
        entry = {"run": run.id, "actor": "A", "address": None, "updated": run.finished}
        entry |= {"mode": "auto", "op": 40, "sp": 50, "settings": run.settings.proposed}
        entry |= {"modes": ["auto"], "outputs": None, "setpoints": [50], "confirmed": True}
        entry |= {"new_settings": run.settings.before, "keep": True}
        entry |= {"outcome_if_kept": "rolled_back"}
        assert entry.keys() == RELEASED_KEYS
        store.journal.save("oven", entry)
        assert await plant.tuner.recover() == {"oven": None}
        assert store.runs.get(run.id).reason == "rolled back by A"
        plant.assert_as_found()


async def test_of_two_commands_that_apply_at_once_the_loser_hears_who_won(tmp_path):
    async with open_oven(tmp_path, oven(write=UNVERIFIED)) as plant:
        proposal = await plant.tune()

        async def slow_to_connect(identity=plant.loop.identity):
            await asyncio.sleep(0.1)
            return await identity()

        plant.loop.identity = slow_to_connect
        both = (plant.tuner.apply(proposal.id, Caller(actor=name)) for name in "AB")
        answers = await asyncio.gather(*both, return_exceptions=True)
        (refusal,) = (answer for answer in answers if isinstance(answer, StateError))
        assert f"{plant.tuner.store.runs.get(proposal.id).applied_by} approved it" in str(refusal)


def slow_down(plant, seconds):
    """From now on, the gateway takes this long to pass a write on."""
    waiting, plc = plant.plc._gateway.waiting, plant.plc
    plc.accept = lambda tag, value: waiting.append((plc.time + seconds, tag, value))


@pytest.mark.parametrize("moved", ["sp", "op", "settings"])
async def test_a_write_that_a_slowed_link_brings_late_is_taken_back(tmp_path, moved):
    loop = oven(never_manual=moved != "op", simulate={"write_delay": 0.2})
    async with open_oven(tmp_path, loop) as plant:
        if moved == "op":
            plant.plc.operate(mode="manual", op=40.0)
            await plant.let_run(2)
        accept = plant.plc.accept

        def slow_down_at_the_first_move(tag, value):
            first = {"sp": ("SP", 50), "op": ("ManualOP", 40), "settings": ("P", 0.2)}[moved]
            if tag == first[0] and value != pytest.approx(first[1], abs=0.01):
                slow_down(plant, 7)
                return plant.plc.accept(tag, value)
            return accept(tag, value)

        plant.plc.accept = slow_down_at_the_first_move
        run = await plant.tune(apply=True)
        await plant.let_run(30)
        assert (plant.block.sp, plant.block.true_controller()) == (50, plant.old)
        assert moved != "op" or plant.block.op == 40
        assert "link has slowed" in run.reason
