"""One summary of several runs, as HTML, CSV and JUnit XML."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from autotuner.errors import HandBackError
from autotuner.report.page import Note, Section, Table, number, render_page
from autotuner.report.verdict import valve_trouble
from autotuner.runs import RunRecord
from autotuner.runs.design_parts import BlockSettings, RobustnessPart

Runs = Sequence[RunRecord]

_NOTHING = number(None)
_UNSTABLE = Note("unstable", "bad")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _outcome(run: RunRecord) -> str:
    return str(run.outcome or run.state)


def _row(run: RunRecord) -> dict[str, Any]:
    """By the headings of the CSV file."""
    model, settings = run.model, run.settings or BlockSettings()
    new, old = run.robustness, run.current and run.current.robustness
    margins = new if new and new.stable else None  # an unstable loop's can look excellent
    row = {
        "loop": run.loop,
        "outcome": _outcome(run),
        "reason": run.reason,
        "model": model and model.kind,
        "gain": model and model.gain,
        "tau": model and model.tau,
        "delay": model and model.delay,
        "fit_percent": run.design_model and run.design_model.fit_percent,
        **{key: getattr(run.controller, key, None) for key in ("kp", "ti", "td", "tf", "b")},
        "stable_before": old and old.stable,
        "ms_before": old.ms if old and old.stable else None,
        "stable": new and new.stable,
        "ms": margins and margins.ms,
        "worst_ms": margins and margins.worst_ms,
        "gain_margin": margins and margins.gain_margin,
        "phase_margin": margins and margins.phase_margin,
        **{f"old_{role}": settings.before.get(role) for role in "pid"},
        **{f"new_{role}": settings.proposed.get(role) for role in "pid"},
        "block": settings.block or None,
        "test_duration": run.test and run.test.duration,
        "started": run.started or None,
        "run": run.run,
        "new_others": _others(settings),
        "warnings": "; ".join(run.warnings),
    }
    return {
        heading: None if isinstance(value, float) and not math.isfinite(value) else value
        for heading, value in row.items()
    }


def _others(settings: BlockSettings) -> str:
    """What changes beside P, I and D, such as a filter that the margins depend on."""
    return ", ".join(
        f"{role} {number(value)}"
        for role, value in settings.proposed.items()
        if role not in ("p", "i", "d") and value != settings.before.get(role)
    )


def spreadsheet_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in "\t\r")
    return f"'{value}" if risky and value else value


def summary_csv(runs: Runs) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    rows = [_row(run) for run in runs]
    writer.writerow(rows[0])
    writer.writerows(map(spreadsheet_text, row.values()) for row in rows)
    return text.getvalue()


def summary_junit(runs: Runs) -> str:
    failures = sum(bool(run.exit_status) for run in runs)
    counts = {"tests": str(len(runs)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="autotuner")
    for run in runs:
        is_timed = run.test and math.isfinite(run.test.duration)
        seconds = f"{run.test.duration if run.test and is_timed else 0:.3f}"
        case = ElementTree.SubElement(
            suite, "testcase", classname="autotuner.tune", name=run.loop, time=seconds
        )
        if run.exit_status:
            ElementTree.SubElement(case, "failure", type=_outcome(run), message=run.reason)
        lines = (f"{key}: {value}" for key, value in _row(run).items() if value not in (None, ""))
        ElementTree.SubElement(case, "system-out").text = "\n".join(lines)
    ElementTree.indent(root)
    return _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode", xml_declaration=False))


def summary_html(runs: Runs) -> str:
    outcomes = Counter(_outcome(run).replace("_", " ") for run in runs)
    verdict = f"{', '.join(f'{count} {outcome}' for outcome, count in outcomes.items())}."
    verdict += (
        " Only an applied loop has its new settings; `autotuner apply RUN` writes a proposal."
    )
    if simulated := [run.loop for run in runs if run.simulated]:
        verdict += f" Simulated: {', '.join(simulated)}."
    failures = [
        Note(
            run.reason,
            "bad" if run.exit_status == HandBackError.exit_status else "warning",
            f"{run.loop}: {str(run.outcome).replace('_', ' ')}.",
        )
        for run in sorted(runs, key=lambda run: -run.exit_status)
        if run.exit_status
    ]
    valves = [
        Note("No settings cure that: have it serviced.", note.tone, f"{run.loop}: {note.title}")
        for run in runs
        if (note := valve_trouble(run))
    ]
    warnings = [
        Note(warning, "warning", f"{run.loop}:") for run in runs for warning in run.warnings
    ]
    settings = Table(
        ["Loop", "Outcome", "Old P / I / D", "New P / I / D", "Old Ms", "New Ms", "New worst Ms"],
        [_settings_cells(run) for run in runs],
        "Settings are in each block's own units. The new ones include any others that change.",
    )
    models = Table(
        ["Loop", "Model", "Gain", "Lag, s", "Dead time, s", "Fit, %", "Test, s", "Run"],
        [_model_cells(run) for run in runs],
        "`autotuner show RUN --report FILE.html` gives a loop's full report.",
    )
    sections = [
        Section("Verdict", [verdict, *failures, *valves]),
        Section("Settings", [settings]),
        Section("Warnings", warnings),
        Section("Models", [models]),
    ]
    return render_page("Commissioning summary", sections)


def _settings_cells(run: RunRecord) -> list[str | Note]:
    settings, new = run.settings or BlockSettings(), run.robustness
    return [
        run.loop,
        _outcome(run).replace("_", " "),
        _terms(settings.before),
        ", ".join(filter(None, (_terms(settings.proposed), _others(settings)))),
        _ms(run.current.robustness if run.current else None),
        _ms(new),
        number(new.worst_ms if new and new.stable else None, 3),
    ]


def _model_cells(run: RunRecord) -> list[str | Note]:
    model = run.model
    figures = (model.gain, model.tau, model.delay) if model else (None, None, None)
    return [
        run.loop,
        model.kind if model else _NOTHING,
        *(number(figure, 3) for figure in figures),
        number(run.design_model.fit_percent if run.design_model else None, 3),
        number(run.test.duration if run.test else None),
        run.run or _NOTHING,
    ]


def _terms(settings: Mapping[str, float]) -> str:
    return " / ".join(number(settings.get(role)) for role in "pid") if settings else _NOTHING


def _ms(robustness: RobustnessPart | None) -> str | Note:
    if robustness is None:
        return _NOTHING
    return number(robustness.ms, 3) if robustness.stable else _UNSTABLE
