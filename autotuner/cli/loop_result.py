"""The result that `design` and `analyze` share: one controller on one model."""

from dataclasses import dataclass, replace
from pathlib import Path

from autotuner.analysis import analyze, load_response, margins, setpoint_response
from autotuner.analysis.closed_forms import closed_form_margins
from autotuner.analysis.parametric import parametric_margin
from autotuner.analysis.sampled import sampled_ms, sampling_warnings
from autotuner.blocks.units import Units
from autotuner.cli.output import print_json, save_text
from autotuner.cli.summary import print_summary
from autotuner.design import AcceptancePolicy, Specification
from autotuner.design.objective import change_cautions
from autotuner.design.performance import Performance, performance_of, runaway_warnings
from autotuner.design.solutions import SolutionSpace
from autotuner.errors import AutotunerError
from autotuner.model import Controller, Process
from autotuner.runs import Result
from autotuner.runs import design_parts as parts


@dataclass(frozen=True)
class ModelLoop:
    """A model under a block, with what is known of its units and its noise."""

    process: Process
    cycle_time: float
    units: Units
    pv_noise: float | None = None

    def describe(self, controller: Controller) -> Result:
        process, cycle_time, policy = self.process, self.cycle_time, AcceptancePolicy()
        parametric = parametric_margin(process, controller, cycle_time=cycle_time)
        robustness = margins(process, controller, cycle_time=cycle_time)
        robustness = replace(robustness, parametric_margin=parametric.margin)
        stable = robustness.stable
        sampled = sampled_ms(process, controller, cycle_time=cycle_time) if stable else 0.0
        objections = policy.objections(robustness, sampled_ms=sampled)
        estimates = closed_form_margins(process, controller, cycle_time=cycle_time)
        result = Result(
            controller=parts.ControllerPart.of(controller),
            robustness=parts.RobustnessPart.of(robustness),
            process=str(process),
            cycle_time=cycle_time,
            parametric=parts.ParametricPart.of(parametric),
            closed_forms=parts.ClosedFormsPart.of(estimates) if estimates and stable else None,
            responses=None,
            performance=None,
            policy=parts.PolicyPart.of(policy),
            accepted=not objections,
            objections=objections,
            warnings=runaway_warnings(process, robustness),
        )
        if stable:
            result.warn(
                *sampling_warnings(process, controller, robustness.ms, cycle_time=cycle_time)
            )
            try:
                setpoint, load = (
                    parts.StepFigures.of(respond(process, controller, cycle_time=cycle_time))
                    for respond in (setpoint_response, load_response)
                )
                result.responses = parts.Responses(setpoint=setpoint, load=load)
                result.performance = parts.Performance.of(self._performance(controller))
            except AutotunerError as error:
                result.warn(f"the responses could not be computed: {error}")
        return result

    def describe_change(
        self, today: Controller | None, proposed: Controller, specification: Specification
    ) -> Result:
        """`proposed` as the system will hold it, beside today's settings if they are known."""
        new = self.units.held(proposed, self.cycle_time)
        result = self.describe(new)
        if settings := self.in_its_units(proposed, today):
            result.settings = settings
        if today is None:
            return result
        robustness = analyze(self.process, today, cycle_time=self.cycle_time)
        before = self._performance(today) if robustness.stable else None
        after = self._performance(new) if result.performance else None
        result.current = parts.Judged(
            controller=parts.ControllerPart.of(today),
            robustness=parts.RobustnessPart.of(robustness),
            performance=parts.Performance.of(before) if before else None,
        )
        cautions = change_cautions(
            (today, before),
            (new, after),
            specification,
            integrates=self.process.integrators > 0,
            op_span=self.units.op_span,
        )
        result.warn(*cautions)
        return result

    def in_its_units(
        self, proposed: Controller | None, today: Controller | None = None
    ) -> parts.BlockSettings | None:
        """None unless a control system was named."""
        settings = self.units.settings_json(self.process, self.cycle_time, proposed, today)
        return parts.BlockSettings.from_json(settings) if settings else None

    def _performance(self, controller: Controller) -> Performance:
        cycle_time, noise = self.cycle_time, self.pv_noise
        return performance_of(self.process, controller, cycle_time=cycle_time, pv_noise=noise)


def show_loop(
    result: Result,
    process: Process,
    *,
    as_json: bool,
    report: Path | None,
    space: SolutionSpace | None = None,
) -> None:
    # The report comes first: if it cannot be saved, stdout holds the error's document alone.
    if report is not None:
        from autotuner.report import render_report
        from autotuner.report.method_sections import method_sections

        save_text(report, render_report(result, extra=method_sections(result, process, space)))
    if as_json:
        print_json(result.to_json())
    else:
        print_summary(result)
