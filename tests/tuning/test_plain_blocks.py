"""Blocks that act later than their nodes show, and operators who move between the stages."""

from itertools import pairwise

import pytest

from autotuner.tuning.caller import Caller
from tests.support.plain_plc import AUTO, MANUAL, PlainPlc, tuner_for
from tests.support.tuning import open_oven, oven


async def tune(plc, folder, **keys):
    async with tuner_for(plc, folder, **keys) as tuner:
        run = await tuner.tune("loop", Caller(), apply=True)
    await plc.run(1)
    return run


@pytest.mark.parametrize("slow", [{"mode_scans": 6}, {"scan": 0.5}], ids=["mode", "scan"])
async def test_a_slow_block_is_not_taken_for_an_operator_and_is_not_bumped(tmp_path, slow):
    plc = PlainPlc(**slow)
    run = await tune(plc, tmp_path)
    assert run.outcome == "applied", run.reason
    assert plc.scans[-1].mode == AUTO
    assert plc.resumptions()[0] == pytest.approx(40, abs=0.7)
    assert next(scan for scan in plc.scans if scan.p != 0.25).mode == MANUAL
    assert any("only every 0.5 s" in text for text in run.document["warnings"]) == ("scan" in slow)


@pytest.mark.parametrize("rate", [8, 20])
async def test_an_output_that_slews_is_not_taken_for_feedback(tmp_path, rate):
    run = await tune(PlainPlc(op_rate=rate), tmp_path)
    assert run.outcome == "applied", run.reason
    assert run.document["design_model"]["num"][-1] == pytest.approx(1.5, rel=0.1)


async def test_a_clamp_on_a_slow_undeclared_scan_never_runs_in_automatic(tmp_path):
    plc = PlainPlc(scan=0.5, largest_p=0.3)
    run = await tune(plc, tmp_path)
    assert run.outcome == "rolled_back"
    assert "The PLC limits" in run.reason
    assert {scan.p for scan in plc.scans if scan.mode == AUTO} == {0.25}
    assert (plc.tags["mode"], plc.tags["i"]) == (AUTO, 5)


async def test_a_set_point_that_tracks_the_pv_is_put_back(tmp_path):
    plc = PlainPlc(sp_tracks_pv=True, mode_scans=4)
    run = await tune(plc, tmp_path, safety={"sp_tracks_pv": True})
    assert run.outcome == "applied", run.reason
    assert (plc.tags["mode"], plc.tags["sp"]) == (AUTO, 75)


async def test_an_operator_is_noticed_while_the_block_goes_to_manual(tmp_path):
    plc = PlainPlc(mode_scans=6)

    def operate():
        if sum(scan.mode == MANUAL for scan in plc.scans) == 3:
            plc.tags["manual_op"] = 46.0

    plc.on_scan = operate
    run = await tune(plc, tmp_path)
    assert "someone else moved the output to 46" in run.reason
    assert (plc.scans[-1].mode, plc.scans[-1].op) == (MANUAL, 46)


async def test_a_wrong_code_for_manual_is_named_and_taken_back(tmp_path):
    plc = PlainPlc(manual_code=1)
    run = await tune(plc, tmp_path)
    assert (run.outcome, run.document["exit_status"]) == ("aborted", 1)
    assert "block.modes" in run.reason
    assert plc.tags["mode"] == AUTO


async def test_a_loop_in_manual_far_from_its_set_point_is_closed_without_a_kick(tmp_path):
    plc = PlainPlc(mode=MANUAL, sp=60.0)
    run = await tune(plc, tmp_path)
    assert run.outcome == "applied", run.reason
    assert plc.resumptions() == [pytest.approx(40, abs=0.3)]
    assert (plc.tags["mode"], plc.tags["sp"], plc.tags["op"]) == (MANUAL, 60, 40)


async def test_an_undeclared_derivative_kick_stays_within_the_output_limit(tmp_path):
    plc = PlainPlc(derivative_on_error=True)
    run = await tune(plc, tmp_path, design={"controller": "pid"})
    assert run.outcome == "applied", run.reason
    verifying = [scan.op for scan in plc.scans if scan.p != 0.25]
    assert max(abs(op - verifying[0]) for op in verifying) <= 10


@pytest.mark.parametrize(
    ("move", "named"), [({"mode": "manual", "op": 43.0}, "mode"), ({"sp": 55.0}, "set point")]
)
async def test_an_operators_move_during_the_fit_stops_the_write(tmp_path, move, named):
    async with open_oven(tmp_path) as plant:
        runs = plant.tuner.store.runs
        save = runs.save

        def operate_after_the_test(document, *rest):
            if document.state == "writing":
                plant.plc.operate(**move)
                plant.plc.advance_to(plant.plc.time + 0.5)
                plant.loop.clock._elapsed += 0.5
            save(document, *rest)

        runs.save = operate_after_the_test
        run = await plant.tune(apply=True)
        assert (run.outcome, run.document["exit_status"]) == ("proposed", 1)
        assert "someone else" in run.reason
        assert named in run.reason
        assert not plant.writes("p", "sp")
        assert all(getattr(plant.block, key) == value for key, value in move.items())


async def test_an_operator_at_the_output_stops_the_survey(tmp_path):
    async with open_oven(tmp_path) as plant:
        plant.plc.operate(mode="manual")
        await plant.loop.clock.sleep(1)
        run = await plant.tune(at="survey", do=lambda _: plant.plc.operate(op=45.0))
        assert "someone else moved the output to 45" in run.reason
        assert not plant.writes()


async def test_the_watchdog_is_fed_while_a_write_waits_for_a_slow_scan(tmp_path):
    slow = {"plant": "2 exp(-40s)/((200s+1)(40s+1))", "controller": {"kp": 0.2, "ti": 500}}
    loop = oven(sample_time=10, simulate=slow | {"watchdog": 10})
    loop["limits"]["duration"] = "6 h"
    async with open_oven(tmp_path, loop) as plant:
        beats, write = [], plant.plc.write

        def note(tag, value):
            if tag == "Heartbeat":
                beats.append((plant.loop.clock.now(), value))
            write(tag, value)

        plant.plc.write = note
        run = await plant.tune(apply=True)
        assert run.outcome == "applied", run.reason
        assert max(then - time for (time, count), (then, _) in pairwise(beats) if count) < 5
