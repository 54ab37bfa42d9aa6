"""PLCs, gateways and servers that do not behave like the plain simulator, in virtual time."""

import pytest

from autotuner.errors import InputError
from autotuner.loops import Mode
from autotuner.tuning.caller import Caller
from tests.support.blocks import BLOCKS, Held
from tests.support.tuning import open_oven, oven, record_scans, true_ms

GATEWAYS = {
    "late writes": {"write_delay": 1, "write_answer": "GoodCompletesAsynchronously"},
    "old reads": {"read_delay": 1, "hides_age": True},
    "cache": {"read_refresh": 1, "hides_age": True},
}


def stop(caller):
    caller.stop.request("stop")


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(
    ("quirk", "named"),
    [
        ({"manual_op_overwritten": 0}, "overwrites"),
        ({"mangles_reals": True}, "changes the numbers"),
    ],
)
async def test_a_preload_that_does_not_hold_never_leaves_automatic(tmp_path, block, quirk, named):
    async with open_oven(tmp_path, oven(simulate={"block": block, **quirk})) as plant:
        scans = record_scans(plant.plc)
        run = await plant.tune()
        assert (run.outcome, run.exit_status) == ("aborted", 1)
        assert named in run.reason
        assert {mode for mode, _ in scans} == {"auto"}
        assert max(abs(op - 40) for _, op in scans) < 0.5
        plant.assert_as_found()


async def test_a_preload_is_read_back_each_time(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"block": "codesys-pid"})) as plant:
        run = await plant.tune()
        plant.plc.clamps["Y_MANUAL"] = (0, 0)
        scans = record_scans(plant.plc)
        refused = await plant.tuner.apply(run.id, Caller())
        assert "overwrites or limits" in refused.reason
        assert (refused.state, {mode for mode, _ in scans}) == ("open", {"auto"})


@pytest.mark.parametrize("block", ["generic", "siemens-pid-compact"])
async def test_a_program_that_overwrites_only_in_manual_is_not_blamed_on_anyone(tmp_path, block):
    async with open_oven(tmp_path, oven(simulate={"block": block})) as plant:
        program = plant.block.run

        def overwrite_in_manual():
            if plant.block.mode == "manual":
                plant.block.set_manual_output(33.0)
            program()

        plant.block.run = overwrite_in_manual
        run = await plant.tune()
        assert "overwrites it" in run.reason
        assert "someone" not in " ".join([run.reason, *run.warnings])
        plant.assert_as_found()


async def test_a_mangling_server_does_not_move_a_loop_that_rests_in_manual(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"mangles_reals": True})) as plant:
        plant.plc.operate(mode="manual")
        scans = record_scans(plant.plc)
        await plant.loop.clock.sleep(1)
        run = await plant.tune()
        assert {op for _, op in scans} == {40}
        assert run.exit_status == 3
        assert "check that the set point is 50" in run.needs_person


async def test_a_manual_output_that_follows_the_output_is_tuned(tmp_path):
    loop = oven(simulate={"block": "siemens-pid-compact", "manual_op_follows": True})
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune()
        assert run.outcome == "proposed", run.reason
        assert (run.link.write_delay, run.link.manual_output) == (0, "follows")


@pytest.mark.parametrize("gateway", GATEWAYS)
async def test_a_gateways_delay_is_not_the_processs(tmp_path, gateway):
    process = {"plant": "2 exp(-5s)/(30s+1)", "watchdog": 10, "controller": {"kp": 0.3, "ti": 60}}
    async with open_oven(tmp_path, oven(simulate=process | GATEWAYS[gateway])) as plant:
        run = await plant.tune(apply=True)
        assert run.outcome == "applied", run.reason
        assert 1 <= run.link.write_delay <= 1.7
        assert run.model.delay == pytest.approx(5, abs=0.5)
        assert 1.3 <= true_ms(plant.plc) <= 1.5
        assert (plant.block.mode, plant.block.sp) == ("auto", 50)


@pytest.mark.parametrize("gateway", GATEWAYS)
@pytest.mark.parametrize("block", ["generic", "codesys-pid"])
async def test_a_stop_behind_a_gateway_hands_back_and_blames_nobody(tmp_path, block, gateway):
    async with open_oven(tmp_path, oven(simulate={"block": block} | GATEWAYS[gateway])) as plant:
        run = await plant.tune(at="probe", after=2, do=stop)
        assert run.reason == "stop"
        assert not [text for text in run.warnings if "someone" in text or "clamps" in text]
        await plant.let_run(5)
        plant.assert_as_found()


async def test_an_operators_output_is_put_back_after_the_tuners_late_write(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"write_delay": 1, "watchdog": 10})) as plant:
        accept = plant.plc.accept

        def operate_while_a_move_is_on_its_way(tag, value):
            if tag == "ManualOP" and abs(value - 40) > 1:
                plant.plc.accept = accept
                plant.plc.operate(op=17.0)
            return accept(tag, value)

        plant.plc.accept = operate_while_a_move_is_on_its_way
        run = await plant.tune()
        await plant.let_run(5)
        assert (plant.block.mode, plant.block.op, run.exit_status) == ("manual", 17, 1)


async def test_a_link_too_slow_to_use_is_refused_before_the_loop_is_taken(tmp_path):
    async with open_oven(
        tmp_path, oven(simulate={"block": "codesys-pid", "write_delay": 8})
    ) as plant:
        scans = record_scans(plant.plc)
        run = await plant.tune()
        await plant.let_run(10)
        assert "takes more than 5 s" in run.reason
        assert {mode for mode, _ in scans} == {"auto"}


async def test_a_forced_pv_is_named_and_gets_no_test(tmp_path):
    async with open_oven(tmp_path, oven(simulate={"sensor_failure": {"kind": "forced"}})) as plant:
        assert "forced" in (await plant.tune()).reason
        assert not plant.writes()


async def test_the_hand_back_outwaits_its_own_dead_session(tmp_path):
    sessions = {"places": 1, "shortest_timeout": 60, "resumable": False}
    async with open_oven(tmp_path, oven(simulate={"sessions": sessions})) as plant:
        run = await plant.tune(at="probe", do=lambda _: plant.link.drop(2))
        assert run.exit_status == 1
        plant.assert_as_found()


async def test_a_gain_that_multiplies_the_manual_output_never_throws_it(tmp_path):
    loop = oven(simulate={"block": "openplc-pid", "clamps": {"X0": [-1000, -150]}})
    async with open_oven(tmp_path, loop) as plant:
        plant.plc.clamps, clamps = {}, plant.plc.clamps
        run = await plant.tune()
        await plant.let_run(100)
        plant.plc.clamps, scans = clamps, record_scans(plant.plc)
        assert (await plant.tuner.apply(run.id, Caller())).outcome == "rolled_back"
        assert max(abs(op - 40) for _, op in scans) < 10
        plant.assert_as_found()


async def test_check_probes_a_link_and_leaves_every_node_as_it_was(tmp_path):
    loop = oven(simulate={"block": "siemens-pid-compact", "write_delay": 1, "watchdog": 10})
    async with open_oven(tmp_path, loop) as plant:
        scans = record_scans(plant.plc)
        timing = await plant.tuner.probe_link("oven", Caller())
        await plant.let_run(2)
        assert (timing.delay, timing.manual_output) == (pytest.approx(1, abs=0.15), "holds")
        assert (plant.plc.read("ManualValue"), plant.plc.read("Heartbeat")) == (0, 0)
        assert {mode for mode, _ in scans} == {"auto"}
        assert {write.role for write in plant.writes()} == {"manual_op", "heartbeat"}


async def test_never_manual_holds_through_a_test_a_write_and_its_undoing(tmp_path):
    async with open_oven(tmp_path, oven(never_manual=True)) as plant:
        scans = record_scans(plant.plc)
        run = await plant.tune(apply=True, at="verify", do=stop)
        assert (run.outcome, run.test.kind) == ("rolled_back", "setpoint")
        assert {mode for mode, _ in scans} == {"auto"}
        plant.assert_as_found()
        with pytest.raises(Exception, match="never_manual"):
            await Held(plant.tuner.connections, "oven").set_mode(Mode.MANUAL)


async def test_never_manual_does_not_close_a_loop_that_it_could_not_open_again(tmp_path):
    async with open_oven(tmp_path, oven(never_manual=True)) as plant:
        run = await plant.tune()
        plant.plc.operate(mode="manual")
        await plant.let_run(1)
        assert "put it in automatic first" in (await plant.tuner.apply(run.id, Caller())).reason
        assert not plant.writes("p", "mode")


async def test_a_writer_ends_with_the_hold_on_its_loop(tmp_path):
    async with open_oven(tmp_path) as plant:
        connections = plant.tuner.connections
        with connections.writer("oven", Held(connections, "oven")) as writer:
            await writer.write_setpoint(51)
        with pytest.raises(RuntimeError, match="no longer held"):
            await writer.write_setpoint(52)
        assert plant.plc.read("SP") == 51


async def test_a_read_only_loop_is_read_but_has_no_writer_and_no_run(tmp_path):
    async with open_oven(
        tmp_path, oven(read_only=True, simulate={"block": "openplc-pid"})
    ) as plant:
        await plant.loop.open()
        assert (await plant.loop.read()).manual_op == pytest.approx(40)
        assert not {"manual_op", "heartbeat"} & {
            role for role, node in plant.loop.config.nodes.items() if "XOUT" not in node
        }
        with pytest.raises(InputError, match="read-only"):
            Held(plant.tuner.connections, "oven")
        with pytest.raises(InputError, match="read-only"):
            await plant.tune()


async def test_no_test_runs_on_guessed_limits(tmp_path):
    loop = oven()
    loop["limits"]["guessed"] = True
    async with open_oven(tmp_path, loop) as plant:
        run = await plant.tune()
        assert (run.exit_status, plant.writes()) == (2, [])
        assert "limits.guessed" in run.reason
