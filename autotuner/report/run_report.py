"""The report of a run, a recording, a design or an analysis: whatever its result holds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING

from autotuner.report import loop_tables, margin_tables, plain_words
from autotuner.report.cascade_sections import inner_loop
from autotuner.report.change_sheet import change_sheet
from autotuner.report.closed_loops import ClosedLoop, Traces, closed_loops
from autotuner.report.decisions import decisions_of
from autotuner.report.figures import load_figure, run_figures
from autotuner.report.model_tables import between, described, model_parts
from autotuner.report.page import (
    Facts,
    Note,
    Part,
    Plot,
    Section,
    Signatures,
    Table,
    duration,
    number,
    render_page,
)
from autotuner.report.plotting import Figure
from autotuner.report.range_tables import range_parts
from autotuner.report.reading import Document, as_result
from autotuner.report.status import was_stopped
from autotuner.report.verdict import sentence, verdict
from autotuner.runs import Cause, Result, RunRecord

if TYPE_CHECKING:
    from autotuner.store.actions import Action

_TESTS = {"relay": "Relay test", "step": "Step test", "setpoint": "Set-point test", "bump": "Bump"}
_CAPTIONS = {
    "nyquist": "The Nyquist curve. Ms is one over its least distance from the cross, at −1.",
    "sensitivity": "How much the loop magnifies a disturbance of each frequency. The peak is Ms.",
    "setpoint": "The set point is raised by one PV unit.",
    "load": "An upset: a load step of one output unit, at the process's input.",
}
_COLUMNS = {"time": "Time", "op": "Output", "pv": "PV", "sp": "Set point"}
_CUT_SHORT = (Cause.INTERRUPTED, Cause.RECOVERED)


def render_report(
    document: Document,
    traces: Traces | None = None,
    *,
    extra: Sequence[Section] = (),
    actions: Sequence[Action] = (),
) -> str:
    """One HTML file that needs no network: the verdict first, `extra` before the record.

    `actions` add people's comments to the decisions that a run's document holds.
    """
    result = as_result(document)
    own = report_sections(result, traces)
    if isinstance(result, RunRecord) and (sheet := change_sheet(result)):
        # One table of settings is enough, and a second has other digits to mistype.
        own["settings"] = Section("", [])
        own["responses"] = Section("What to expect", [*_aim(result), *own["responses"].parts])
    else:
        sheet = []
    head, *rest = own.values()
    sections = [head, *sheet, *rest, *_on_inner(result, traces), *extra]
    if isinstance(result, RunRecord):
        title = f"{'Rollback' if result.undoes else 'Tuning'} report: {result.loop}"
        about = [result.run and f"Run {result.run}", _when(result.started)]
        sections.append(Section("Decisions", _decisions(result, actions)))
    elif result.source:
        title, about = f"Tuning report: {result.source}", []
    else:
        title, about = "Design" if result.method else "Loop analysis", [result.process]
    sections.append(Section("Record", [_record(result), Signatures(("Prepared", "Approved"))]))
    return render_page(title, sections, subtitle=" · ".join(filter(None, about)))


def report_sections(
    result: Result, traces: Traces | None = None, loops: Sequence[ClosedLoop] | None = None
) -> dict[str, Section]:
    """In the report's order. The web pages lay the same sections out in their own."""
    in_block = loop_tables.block_settings(result)
    inner = Section("The inner loop", inner_loop(result))
    if isinstance(result, RunRecord) and result.undoes:  # the rest repeats the run that it undoes
        own = result.model_copy(
            update={"warnings": [], "identification": None, "common_sense": None}
        )
        head = verdict(own, [])
        return {
            "verdict": Section("", head),
            "settings": Section("Settings", in_block),
            "inner": inner,
        }
    loops = closed_loops(result) if loops is None else loops
    figures = run_figures(result, traces, loops)
    has_new = bool(loops) and loops[-1].is_new
    ideal = loop_tables.ideal_settings(loops, emphasis=has_new and not in_block)
    margins = [*margin_tables.margins(result, loops), *_pair(figures, "nyquist", "sensitivity")]
    responses = [*_pair(figures, "setpoint", "load"), *loop_tables.response_figures(loops)]
    aim = _aim(result) if has_new else []
    return {
        "verdict": Section("", verdict(result, loops)),
        "settings": Section("Settings", [*(in_block or ideal), *aim]),
        "inner": inner,
        "responses": Section(
            f"What to expect{' of the outer loop' if inner.parts else ''}", responses
        ),
        "range": Section("Across the operating range", range_parts(result)),
        "feedforward": Section("Feedforward", _feedforward(result, traces or {})),
        "verification": Section("Verification on the loop", _verification(result, figures)),
        "test": Section("The recording" if result.source else "The test", _test(result, figures)),
        "model": Section("Process model", model_parts(result)),
        "margins": Section("Margins", margins),
        "ideal": Section("Settings in the ideal form", ideal if in_block else []),
    }


def _aim(result: Result) -> list[str]:
    asked = result.specification
    return [f"Objective: {plain_words.objective(asked)}."] if asked else []


def _on_inner(result: Result, traces: Traces | None) -> list[Section]:
    if not isinstance(result, RunRecord) or result.inner is None or result.undoes:
        return []
    own = {
        name.removeprefix("inner_"): each
        for name, each in (traces or {}).items()
        if name.startswith("inner_")
    }
    figures = run_figures(result.inner, own, [])
    return [
        Section("The inner loop's test", _test(result.inner, figures)),
        Section("The inner loop's verification", _verification(result.inner, figures)),
    ]


def _pair(figures: Mapping[str, Figure], *names: str) -> list[Part]:
    return [Plot(figures[name], _CAPTIONS[name], half=True) for name in names if name in figures]


def _test(result: Result, figures: Mapping[str, Figure]) -> list[Part]:
    test, limits = result.test, result.limits
    parts: list[Part] = [Plot(figures["test"])] if "test" in figures else []
    facts = []
    if test and math.isfinite(test.duration):
        allowed = f", of {duration(limits.duration)} allowed" if limits else ""
        facts.append((_TESTS.get(test.kind, "Test"), duration(test.duration) + allowed))
    if test and math.isfinite(test.pv_min):
        allowed = f"; limits {between(limits.pv)}" if limits else ""
        facts.append(("PV", between((test.pv_min, test.pv_max)) + allowed))
    if test and math.isfinite(test.op_min):
        start = "each operating point's" if result.operating_points else "its start"
        allowed = f"; at most {number(limits.op_step)} from {start}" if limits else ""
        facts.append(("Output", between((test.op_min, test.op_max)) + allowed))
    if recording := result.recording:
        size = (
            f"{recording.samples:,} over {duration(recording.duration)}, "
            f"{number(recording.sample_time, 3, 's')} apart"
        )
        facts += [("File", f"{result.source}, {recording.format}"), ("Samples", size)]
        columns = recording.columns.items()
        facts += [(_COLUMNS.get(role, role.capitalize()), at) for role, at in columns if at]
    return [*parts, Facts(facts)] if facts else parts


def _feedforward(result: Result, traces: Traces) -> list[Part]:
    parts: list[Part] = []
    if advice := result.feedforward:
        times = {"Lead": advice.lead, "Lag": advice.lag, "Delay": advice.delay}
        facts = [("Gain", f"{number(advice.gain)} output units for each unit of load")]
        facts += [(name, number(time, 3, "s")) for name, time in times.items()]
        parts += [plain_words.feedforward(advice), Facts(facts)]
    if model := result.load_model:
        parts.append(Facts([("From the load to the PV", described(model))]))
    if parts and "load" in (test := traces.get("test", {})):
        parts.append(Plot(load_figure(test), "The measured load during the recording."))
    return parts


def _verification(result: Result, figures: Mapping[str, Figure]) -> list[Part]:
    plots: list[Part] = [Plot(figures["verification"])] if "verification" in figures else []
    if (check := result.verification) is None:
        return plots
    sentences = [sentence(check.reason)]
    if check.sp_step:
        sentences.append(f"The set point was moved by {number(check.sp_step, 3)}.")
    if check.passed and check.mismatch is not None:
        strayed = round(100 * check.mismatch)
        sentences.append(
            f"The PV strayed from the prediction by {strayed} % of that step."
            if strayed
            else "The PV followed the prediction, within what noise and timing explain."
        )
    text = " ".join(filter(None, sentences))
    if check.passed:
        note = Note(text, "good", "Passed.")
    elif isinstance(result, RunRecord) and (was_stopped(result) or result.cause in _CUT_SHORT):
        note = Note(text, "plain", "Stopped before its end.")
    elif check.inconclusive:
        note = Note(text, "warning", "Not verified.")
    else:
        note = Note(text, "bad", "Failed.")
    return [note, *plots]


def _decisions(run: RunRecord, actions: Sequence[Action]) -> list[Part]:
    rows = [[_when(time), *rest] for time, *rest in decisions_of(run, actions)]
    return [Table(["Time", "Who", "What", "Comment"], rows, words=True)] if rows else []


def _record(result: Result) -> Facts:
    facts: list[tuple[str, str | None]] = []
    if isinstance(result, RunRecord):
        facts += [
            ("Loop", result.loop),
            ("Block", result.address),
            ("Run", result.run),
            ("Made from run", None if result.undoes else result.derived_from),
            ("Superseded by run", result.superseded_by),
            ("Undoes run", result.undoes),
            ("Undone by run", result.rollback),
            ("Finished", _when(result.finished)),
        ]
    made = _when(datetime.now(UTC).isoformat())
    is_rollback = isinstance(result, RunRecord) and result.undoes  # its method is the undone run's
    facts.append(("Method", None if is_rollback else result.method))
    facts += [("Report made", f"{made}, by {_software()}")]
    return Facts([(name, value) for name, value in facts if value])


def _when(stamp: str | None) -> str:
    try:
        return f"{datetime.fromisoformat(stamp or '').astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    except ValueError:
        return stamp or ""


def _software() -> str:
    try:
        return f"loop-autotuner {version('loop-autotuner')}"
    except PackageNotFoundError:
        return "loop-autotuner"
