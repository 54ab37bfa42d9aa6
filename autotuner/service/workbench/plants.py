"""A file with many loops: their ranking, and each loop's settings. Run in a worker."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autotuner.assess.loop_study import settings_study_of
from autotuner.assess.plant import assess_signals, signals_in
from autotuner.assess.request import Defaults, Request
from autotuner.assess.result import LoopAssessment, PlantAssessment
from autotuner.assess.settings_study import redesigned
from autotuner.assess.signals import LoopSignals, PlantSignals
from autotuner.errors import InputError, PoorDataError
from autotuner.model import FloatArray
from autotuner.report.plant_report import render_plant_report
from autotuner.runs import Outcome, Result
from autotuner.service.workbench.options import LAYOUT_NAMES, Options
from autotuner.service.workbench.source import Source
from autotuner.store import Traces


@dataclass(frozen=True)
class LoopSettings:
    """`stretches` are the moves that the model was fitted to, on the axis that `from` takes."""

    result: Result
    today_estimated: bool = False
    traces: Traces = field(default_factory=dict)
    stretches: list[dict[str, FloatArray]] = field(default_factory=list)


def assessment_of(source: Source, options: Options) -> PlantAssessment:
    """A row of settings is read in its table's units, whatever the options name."""

    def assess() -> PlantAssessment:
        plant = _signals(source, options)
        plant.requests.update({loop.name: request for loop in plant.loops})
        table = source.tables.get("settings")
        units, file = (table.units, source.file_of(table)) if table else (None, None)
        defaults = Defaults(
            request.specification,
            units,
            options.pv_range,
            options.op_range,
            options.cycle_time,
            filter_ratio=options.filter_ratio,
        )
        found = assess_signals(lambda: plant, defaults, file, 1, source.report_progress)
        found.warnings[:] = map(source.named, found.warnings)
        return found

    if options.current:
        raise InputError("today's settings are one loop's, and the file has many: give `loop` too")
    request = _request(options)
    try:
        return source.remembered(("assess", options.layout(), source.tables, request), assess)
    finally:
        source.report_progress("")


def ranking_document(source: Source, options: Options) -> dict[str, Any]:
    found = assessment_of(source, options)
    return found.to_json() | {"summary": found.summary}


def plant_report(source: Source, options: Options) -> str:
    return render_plant_report(assessment_of(source, options), [source.name])


def assessed_loop(source: Source, options: Options) -> LoopAssessment:
    """As the ranking has it, whatever is now asked of its settings."""
    plain = Options(**{name: value for name, value in options if name in LAYOUT_NAMES})
    name = _loop(source, options).name
    return source.remembered(
        ("assessed", options.layout(), source.tables, name),
        lambda: next(loop for loop in assessment_of(source, plain).loops if loop.loop == name),
    )


def tags_of(source: Source, options: Options) -> dict[str, str]:
    signals = _loop(source, options).signals
    return {role: stored.tag.name for role, stored in signals.items() if role != "mode"}


def loop_settings(source: Source, options: Options) -> LoopSettings:
    """From all the clear moves in the record together, as `assess` finds them."""
    loop, request = _loop(source, options), _request(options)
    try:
        study, history = source.remembered(
            ("study", _grouping(source, options), loop.name),
            lambda: settings_study_of(loop, _request(Options())),
        )
    except PoorDataError as error:
        return LoopSettings(Result(outcome=Outcome.REJECTED, reason=str(error), warnings=[]))
    study = redesigned(study, history.step, request)
    result = study.result.model_copy(update={"warnings": list(dict.fromkeys(study.warnings))})
    if study.refusal:
        result.outcome, result.reason = Outcome.REJECTED, study.refusal
    pv = loop.signals["pv"]
    origin = history.start - (0.0 if pv.axis else pv.tag.time[0])
    fitted = study.identification.fitted if study.identification else np.empty(0)
    stretches = []
    for samples in study.stretches:
        own, fitted = fitted[: len(samples)], fitted[len(samples) :]
        signals = {"time": samples.time + origin, "pv": samples.pv, "op": samples.op}
        signals |= {"fitted": own} if len(own) else {}
        stretches.append(signals | ({} if samples.sp is None else {"sp": samples.sp}))
    clearest = max(stretches, key=lambda each: float(each["pv"].std()), default=None)
    return LoopSettings(
        result, study.today_estimated, {"test": clearest} if clearest else {}, stretches
    )


def _request(options: Options) -> Request:
    span = options.pv_range[1] - options.pv_range[0] if options.pv_range else None
    return Request(
        options.specification(), options.system(), options.cycle_time, options.op_range, span
    )


def _grouping(source: Source, options: Options) -> object:
    """All that decides which loops the file holds."""
    return options.layout(), source.tables.get("tags")


def _signals(source: Source, options: Options) -> PlantSignals:
    tags = source.file_of(table) if (table := source.tables.get("tags")) else None
    return source.remembered(
        ("signals", _grouping(source, options)),
        lambda: signals_in([source.file], tags, options.layout(), lambda line: None),
    )


def _loop(source: Source, options: Options) -> LoopSignals:
    def find() -> LoopSignals:
        for loop in _signals(source, options).loops:
            if loop.name.casefold() == (options.loop or "").casefold():
                return loop
        raise InputError(f"the file has no loop {options.loop!r}: choose one from its ranking")

    return source.remembered(("loop", _grouping(source, options), options.loop), find)
