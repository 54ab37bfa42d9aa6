"""Sites that allow no write: proposals from watching alone, keyed in by hand."""

import time

import numpy as np
import pytest

from autotuner.config import load_config
from autotuner.config.toml_text import toml_text
from autotuner.errors import InputError
from autotuner.hil.rig import open_rig
from autotuner.report import render_report
from autotuner.runs.change_sheet import extent_keyed_in
from autotuner.runs.design_parts import BlockSettings
from autotuner.service.core import open_service
from autotuner.store import Store
from autotuner.tuning.caller import Caller
from simulators import PlcServer
from tests.support.blocks import configuration, served_loop
from tests.support.cli import autotuner
from tests.support.service import eventually, oven, served
from tests.support.virtual_time import NO_POOL, SharedClock, run_in_virtual_time

RINGING = {"controller": {"kp": 0.9, "ti": 4}}
WINDOW = 800


def ringing_oven(**keys):
    table = oven(simulate=RINGING, watch={"window": WINDOW}, **keys)
    if table.get("read_only"):
        del table["limits"]
    return {"loops": {"oven": table}}


def at_the_panel(plc, **settings):
    for role, value in settings.items():
        plc.tags[role.upper()].value = float(value)


async def after_a_move(config, data, then=None):
    """The proposal, and the tags that the tuner wrote."""
    clock, written = SharedClock(), []
    async with open_service(config, data, clock=clock, pool=NO_POOL, pace=20) as service:
        plc = service.plant.connections.plc("oven")
        plc.write = lambda tag, value: written.append(tag)
        await clock.sleep(250.5)
        plc.operate(sp=55)
        await clock.sleep(400)
        (run,) = service.operations.store.runs.find("oven")
        if then:
            await then(service.operations, clock, plc, run)
        return service.operations.run(run.id), written


def test_a_read_only_loop_gets_a_writable_one_s_proposal_and_no_write(tmp_path):
    schedule = {"cron": "* * * * *", "test": "never"}
    usual, _ = run_in_virtual_time(after_a_move(ringing_oven(schedule=schedule), tmp_path / "a"))
    config = ringing_oven(read_only=True, schedule={"cron": "* * * * *", "apply": "auto"})

    async def ask_for_writes(operations, clock, plc, run):
        assert operations.loop("oven")["findings"][-1]["text"] == "new settings wait to be keyed in"
        with pytest.raises(InputError, match="set-point moves"):
            await operations.start("oven", "erin")
        with pytest.raises(InputError, match="change sheet"):
            await operations.approve(run.id, "erin")
        with pytest.raises(InputError, match="change sheet"):
            await operations.approve_redesign(run.id, {"ms": 1.5}, "erin", confirm=None)
        with pytest.raises(InputError, match="back in by hand"):
            await operations.rollback("oven", "erin")

    run, written = run_in_virtual_time(after_a_move(config, tmp_path / "b", ask_for_writes))
    assert (run.state, usual.state, written) == ("open", "open", [])
    assert run.settings.proposed == usual.settings.proposed
    assert run.robustness == usual.robustness

    path = tmp_path / "plant.toml"
    path.write_text(toml_text(config), encoding="utf-8")
    where = "--config", path, "--data", tmp_path / "b"
    shown = autotuner("show", run.id, *where).stdout
    assert f"{run.settings.proposed['p']:.4g}" in shown.partition("Change sheet")[2]
    assert "autotuner apply" not in shown
    for *command, advice in (
        ("tune", "oven", "autotuner serve"),
        ("tune", "--all", "autotuner serve"),
        ("apply", run.id, "change sheet"),
        ("rollback", "oven", "back in by hand"),
    ):
        refused = autotuner(*command, *where)
        assert (refused.status, advice in refused.stderr) == (2, True)
    with open_rig(config, data=tmp_path / "b") as rig, pytest.raises(InputError, match="read-only"):
        rig.bump("oven", 1, duration=60)
    with Store(tmp_path / "b") as store:
        assert [each.state for each in store.runs.find()] == ["open"]


def test_a_sheet_keyed_in_by_stages_is_closed_and_shows_before_against_after(tmp_path):
    async def key_in(operations, clock, plc, run):
        proposed = run.settings.proposed
        at_the_panel(plc, p=round(proposed["p"], 2))
        await clock.sleep(30)
        half = operations.run(run.id)
        assert (half.state, half.outcome, half.keyed_in.extent) == ("closed", "keyed_in", "in part")
        assert half.keyed_in.robustness.ms > run.robustness.ms + 0.2
        at_the_panel(plc, i=round(proposed["i"]), b=round(proposed["b"], 2))
        await clock.sleep(300)
        plc.operate(sp=50)
        await clock.sleep(WINDOW)
        assert operations.loop("oven")["findings"] == []

    run, written = run_in_virtual_time(after_a_move(ringing_oven(read_only=True), tmp_path, key_in))
    keyed = run.keyed_in
    assert (keyed.extent, keyed.complete, keyed.objections, written) == ("rounded", True, [], [])
    assert run.settings.after["i"] == round(run.settings.proposed["i"])
    assert (keyed.before.move.step, keyed.after.move.step) == (5, -5)
    assert keyed.before.move.overshoot > 0.4 > 0.15 > keyed.after.move.overshoot
    assert keyed.before.travel > keyed.after.travel > 0
    assert keyed.after.error_rms < 0.05, "the move is left out"
    run.settings.unconfirmed = ["the filter is a guess"]
    report = render_report(run)
    assert report.count("the filter is a guess") == 1
    assert "Before and after" in report
    assert "When the run ended" not in report, "that was before the settings were keyed in"


def test_other_settings_end_a_sheet_but_a_slip_that_is_put_right_does_not(tmp_path):
    async def mistype(operations, clock, plc, run):
        for p, wait, state in ((0.01, 30, "open"), (0.9, 250, "open"), (0.01, 250, "expired")):
            at_the_panel(plc, p=p)
            await clock.sleep(wait)
            assert operations.run(run.id).state == state

    run, _ = run_in_virtual_time(after_a_move(ringing_oven(read_only=True), tmp_path, mistype))
    assert (run.cause, run.keyed_in) == ("overtaken", None)


@pytest.mark.parametrize(
    ("p", "i", "d", "extent"),
    [
        (0.2637, 12.35, 0, "as proposed"),
        (0.26, 12, 0, "rounded"),
        (0.3, 12, 0, "rounded"),
        (0.2637, 4, 0, "in part"),
        (0.6, 8, 0, "in part"),
        (2.637, 12.35, 0, "in part"),
        (0.2637, 12.35, 1, "in part"),
        (0, 4, 0, None),
        (0.9, 4, 0, None),
        (1.2, 3, 0, None),
    ],
)
def test_how_much_of_a_sheet_was_keyed_in(p, i, d, extent):
    sheet = BlockSettings(
        before={"p": 0.9, "i": 4, "d": 0}, proposed={"p": 0.263712, "i": 12.3456, "d": 0}
    )
    assert extent_keyed_in(sheet, {"p": p, "i": i, "d": d}) == extent


SERVED = {"plant": "2 exp(-3s)/(12s+1)", "noise": 0.02, "cycle_time": 1, **RINGING}


def store_a_watched_move(data, start):
    """Samples of the test's own, which no load on this computer can make late."""
    plc, rows = served_loop("TIC", **SERVED)[0], []
    for second in range(400):
        plc.advance_to(second + 0.5)
        rows.append((start + second, *map(plc.read, ("PV", "SP", "OP")), 0))
        if second == 150:
            plc.operate(sp=80)
    with Store(data) as store:
        store.trends.save([("TIC", np.array(rows))])


async def test_a_server_that_refuses_writes_gives_the_same_proposal_and_is_asked_for_none(
    tmp_path, monkeypatch
):
    asked, start = [], float(int(time.time()) - 420)
    monkeypatch.setattr(
        "simulators.tag_service.TagService._write", lambda *call: asked.append(call)
    )
    plc, table = served_loop("TIC", **SERVED)
    table["sample_time"] = 1
    store_a_watched_move(tmp_path / "a", start)
    async with (
        PlcServer([plc]) as server,
        served(configuration(server.url, {"TIC": table}, timeout=60), tmp_path / "a") as api,
    ):
        await eventually(lambda: api.store.models.history("TIC"))
        usual = await api.service.plant.tuner.tune("TIC", Caller(), from_operating_data=True)

    plc, _ = served_loop("TIC", **SERVED)
    for tag in plc.tags.values():
        tag.writable = False
    del table["limits"]
    for role in ("manual_op", "mode", "heartbeat"):
        del table["block"]["nodes"][role]
    store_a_watched_move(tmp_path / "b", start)
    async with PlcServer([plc]) as server:
        config = load_config(configuration(server.url, {"TIC": table}, read_only=True, timeout=60))
        async with served(config, tmp_path / "b") as api:
            operations = api.service.operations
            run = operations.run(await eventually(lambda: operations.loop("TIC")["proposal"]))
            assert run.settings.proposed == usual.settings.proposed != {}
            assert "Key in" in (await api.client.get(f"/runs/{run.id}")).text
            refused = await api.client.post(f"/api/v1/runs/{run.id}/approve")
            assert (refused.is_client_error, "by hand" in refused.text) == (True, True)
            at_the_panel(plc, **{role: run.settings.proposed[role] for role in "pib"})
            keyed = await eventually(lambda: operations.run(run.id).keyed_in)
            assert keyed.extent == "as proposed"
            assert "Before and after" in (await api.client.get(f"/runs/{run.id}")).text
    assert asked == []
