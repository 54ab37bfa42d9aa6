import numpy as np
import pytest

from autotuner.config import LoopConfig
from autotuner.errors import BusyError, InputError
from autotuner.model import Controller
from autotuner.report import render_report
from autotuner.robust_design.cascade import InnerLoop, through_inner
from autotuner.runs.record import StateError
from autotuner.tuning.caller import Caller
from autotuner.tuning.cascade.wiring import Wiring
from autotuner.tuning.commissioning import tune_loops
from autotuner.tuning.tuner import Tuner
from benchmarks.cascade_faults import run_campaign
from tests.support.cascades import cascade, laws, modes, peaks, plcs, tables


def when(loop, phase, act):
    """A caller who acts once, at the fifth sample of a loop's phase."""
    seen = []

    def on_progress(progress):
        if progress.loop == loop and phase in (None, progress.phase):
            seen.append(progress)
            if len(seen) == 5:
                act()

    return Caller(on_progress=on_progress)


async def test_one_proposal_covers_both_loops_and_one_rollback_undoes_it(tmp_path):
    async with cascade(tmp_path) as tuner:
        old, seen = laws(tuner), set()
        run = await tuner.tune("heat", Caller(on_progress=lambda _: seen.add(tuple(modes(tuner)))))
        assert (run.state, run.inner.outcome, laws(tuner)) == ("open", "proposed", old)
        assert ("manual", "auto") not in seen
        assert modes(tuner) == ["cascade", "auto"]
        assert run.current.robustness.ms == pytest.approx(peaks(tuner)[1], abs=0.02)
        assert run.cascade.process.model.tau == pytest.approx(20, rel=0.1)
        with pytest.raises(StateError, match=f"decide on both in run {run.id}"):
            await tuner.apply(run.inner.id, Caller())

        again = await tuner.redesign("last", Caller(), refit=True)
        assert again.controller.kp == pytest.approx(run.controller.kp, rel=0.02)
        applied = await tuner.apply(again.id, Caller())
        assert (applied.outcome, applied.inner.outcome) == ("applied", "applied")
        assert applied.verification.passed
        assert applied.inner.verification.passed
        assert peaks(tuner) == pytest.approx([1.4, 1.4], abs=0.05)
        report = render_report(applied, tuner.store.runs.traces(applied.id))
        assert "flow: New settings written and verified" in report

        new = laws(tuner)
        refused = await tuner.rollback("flow", Caller())
        assert (refused.outcome, laws(tuner)) == ("rejected", new)
        assert "autotuner rollback heat" in refused.reason
        assert refused.outer.ms_after > 2

        undone = await tuner.rollback("heat", Caller())
        assert (undone.outcome, laws(tuner)) == ("rolled_back", old)
        assert undone.cascade.write_order == ["heat", "flow"]
        assert tuner.store.runs.get(applied.id).inner.rollback == undone.inner.id
        assert (modes(tuner), tuner.store.journal.entries()) == (["cascade", "auto"], {})


async def test_the_first_write_is_put_back_when_the_second_fails(tmp_path):
    async with cascade(tmp_path) as tuner:
        old = laws(tuner)
        caller = when("heat", "verify", lambda: caller.stop.request("enough"))
        run = await tuner.tune("heat", caller, apply=True)
        assert (run.outcome, run.inner.outcome) == ("rolled_back", "rolled_back")
        assert (laws(tuner), modes(tuner)) == (old, ["cascade", "auto"])


async def test_a_new_plant_is_closed_for_the_outer_test_and_left_in_manual(tmp_path):
    untuned = {"simulate": {"controller": None}}
    async with cascade(tmp_path, inner=untuned, outer=untuned) as tuner:
        old = laws(tuner)
        run = await tuner.tune("heat", Caller())
        assert (run.outcome, run.inner.outcome, laws(tuner)) == ("proposed", "proposed", old)
        assert (await tuner.apply(run.id, Caller())).outcome == "applied"
        assert peaks(tuner) == pytest.approx([1.4, 1.4], abs=0.05)
        assert modes(tuner) == ["manual", "manual"]


@pytest.mark.parametrize(
    ("phase", "loop", "upset", "words", "left"),
    [
        ("following", 0, {"mode": "auto"}, "inner loop flow: someone else", ["auto", "auto"]),
        ("waiting", 1, {"op": 44.0}, "outer loop heat: someone else", ["cascade", "manual"]),
        ("following", 0, 60.0, "inner loop flow: the PV is", ["cascade", "auto"]),
    ],
)
async def test_the_other_loop_is_guarded(tmp_path, phase, loop, upset, words, left):
    async with cascade(tmp_path) as tuner:
        plc = plcs(tuner)[loop]

        def act():
            plc.operate(**upset) if isinstance(upset, dict) else plc.plant.add_load(upset)

        run = await tuner.tune("heat", when(plc.name, phase, act))
        assert (run.outcome, modes(tuner)) == ("aborted", left)
        assert run.reason.startswith(words)


async def test_a_change_of_the_inner_loop_alone_rechecks_the_outer(tmp_path):
    async with cascade(tmp_path) as tuner:
        unknown = await tuner.tune("flow", Caller())
        assert "the outer loop heat has no model" in unknown.cautions[0]
        pair = await tuner.tune("heat", Caller())
        alone = await tuner.apply(unknown.id, Caller())
        assert alone.outcome == "applied"
        assert alone.outer.ms_after == pytest.approx(peaks(tuner)[1], abs=0.02)
        assert any("takes the outer loop heat from" in text for text in alone.warnings)
        stale = await tuner.apply(pair.id, Caller())
        assert stale.outcome == "rejected"
        assert stale.reason.startswith("inner loop flow: the block now holds")


async def test_an_inner_loop_that_is_too_slow_is_named(tmp_path):
    quick = {"simulate": {"plant": "1.5 exp(-0.5s)/(2s+1)"}}
    async with cascade(tmp_path, outer=quick) as tuner:
        inner, outer = await tune_loops(tuner, ["flow", "heat"], Caller(), apply=False, at_once=2)
        assert inner.part_of == outer.id
        assert any("the inner loop flow is too slow" in text for text in outer.warnings)


async def test_the_closed_inner_loop_matches_its_exact_response(tmp_path):
    async with cascade(tmp_path) as tuner:
        run = await tuner.tune("heat", Caller())
    process, fit = run.cascade.process.fit(), run.inner.fit()
    law = Controller(0.9, 1.5, 0.2, 0.05, b=0.6, pv_filter=0.2)
    omega = np.geomspace(0.01, 10, 200)
    path = fit.design_model.response(omega) * np.exp(-0.25j * omega)
    exact = path * law.response(omega, setpoint=True) / (1 + path * law.response(omega))
    seen = through_inner(process, InnerLoop(fit, law, 0.5)).design_model.response(omega)
    assert np.abs(seen / process.design_model.response(omega) - exact).max() < 0.005


async def test_the_locks_are_taken_as_a_set(tmp_path):
    grouped = {"group": "boiler"}
    async with cascade(tmp_path, inner=grouped, outer=grouped) as tuner:
        other = Tuner(tuner.config, tuner.store, tuner.connections, tuner.executor)
        async with tuner.owning("flow", Caller()):
            with pytest.raises(BusyError):
                await other.tune("heat", Caller())
        async with other.owning("heat", Caller()):
            assert tuner.store.runs.find() == []


async def test_an_outer_loop_that_may_not_wait_in_manual_is_never_left_open(tmp_path):
    async with cascade(tmp_path, outer={"never_manual": True}) as tuner:
        run = await tuner.tune("flow", Caller())
        assert (run.outcome, tuner.store.audit.find()) == ("rejected", [])
        assert "never_manual" in run.reason
        seen = set()
        caller = Caller(on_progress=lambda _: seen.add(tuple(modes(tuner))))
        run = await tuner.tune("heat", caller, apply=True)
        assert (run.outcome, run.inner.outcome) == ("applied", "applied"), run.reason
        assert seen == {("cascade", "auto")}
        assert max(peaks(tuner)) < 1.5


async def test_a_read_only_inner_loop_is_refused(tmp_path):
    async with cascade(tmp_path, inner={"read_only": True}) as tuner:
        with pytest.raises(InputError, match="flow is read-only"):
            await tuner.tune("heat", Caller())


def test_an_output_in_percent_stands_for_the_inner_range():
    inner, outer = map(LoopConfig.model_validate, tables(inner={"pv_range": [0, 400]}).values())
    assert Wiring.seen(outer, inner, op=12.5, sp=50).output(200) == 50
    assert Wiring.seen(outer, inner, op=50, sp=50).output(60) == 60


def test_faults_over_opc_ua_break_no_rule():
    trials = list(run_campaign(range(2), seed=1, opcua=True))
    assert all(struck for _, struck, _, _ in trials)
    assert [text for *_, broken in trials for text in broken] == []


async def test_neither_loop_is_written_when_the_outer_settings_are_too_noisy(tmp_path):
    design = {"controller": "pid", "max_output_noise": 20}
    outer = {"design": design, "simulate": {"plant": "0.6 exp(-2s)/(30s+1)", "noise": 0.12}}
    async with cascade(tmp_path, outer=outer) as tuner:
        run = await tuner.tune("heat", Caller(), apply=True)
        assert "noise shakes the output" in run.reason
        assert run.outcome == "proposed"
        assert not [entry for entry in tuner.store.audit.find() if entry.role == "p"]
