"""One loop's model and settings from an upload. Run in a worker; each fit is made once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from autotuner.errors import InputError
from autotuner.model import FloatArray
from autotuner.monitoring.findings import Finding
from autotuner.report import render_report
from autotuner.runs import Result
from autotuner.runs.fit_parts import FindingPart, ValvePart
from autotuner.service.workbench import plants
from autotuner.service.workbench.options import Options
from autotuner.service.workbench.source import Source
from autotuner.store import Traces
from autotuner.tuning.offline import FittedRecording, design_on, fit_recording


@dataclass(frozen=True)
class Tuned:
    """`stretches` are the traces that were fitted. The rest is for a loop of a ranked plant."""

    result: Result
    traces: Traces
    stretches: list[dict[str, FloatArray]]
    loop: str | None = None
    findings: list[Finding] = field(default_factory=list)
    today_estimated: bool = False

    def to_json(self) -> dict[str, Any]:
        """The document of `identify`."""
        ranked = {"loop": self.loop, "today_estimated": self.today_estimated} if self.loop else {}
        return self.result.to_json() | ranked

    def with_warnings(self, findings: Sequence[Finding] = ()) -> Result:
        """For a reader, who sees no key of the document: what they say is among the warnings."""
        told = [f"{finding.text}: {finding.advice}" for finding in findings]
        if self.today_estimated:
            told.append("today's settings were estimated from the record: give the real ones")
        return self.result.model_copy(update={"warnings": [*told, *self.result.warnings]})


def reading_of(source: Source, options: Options) -> dict[str, Any]:
    """Keywords for `read_recording`. A loop's tags stand in for the columns that are not named."""
    tags = plants.tags_of(source, options) if options.loop else {}
    return options.layout() | tags | options.signals()


def tuned(source: Source, options: Options) -> Tuned:
    name = f"{options.loop} in {source.name}" if options.loop else source.name
    if options.loop and not (options.signals() or options.fitting()):
        assessed = plants.assessed_loop(source, options)
        found = plants.loop_settings(source, options)
        result, findings = found.result, assessed.findings
        result.source, result.findings = name, [FindingPart.of(each) for each in findings]
        if assessed.valve.fault:
            result.valve = ValvePart.of(assessed.valve)
        return Tuned(
            result, found.traces, found.stretches, assessed.loop, findings, found.today_estimated
        )
    reading = reading_of(source, options) | options.fitting()

    def fit() -> FittedRecording:
        try:
            return fit_recording(source.file, **reading)
        except InputError as error:
            raise InputError(source.named(str(error))) from None

    fitted = source.remembered(("fit", reading), fit)
    designed = design_on(fitted, options.specification(), options.system(), options.cycle_time)
    designed.result.source = name
    return Tuned(designed.result, designed.traces, [fitted.trace])


def untraced(source: Source, options: Options) -> Tuned:
    """Without the samples, which are most of its size."""
    return replace(tuned(source, options), traces={}, stretches=[])


def report_of(source: Source, options: Options) -> str:
    found = tuned(source, options)
    return render_report(found.with_warnings(found.findings), found.traces)
