"""What a recording of a loop in automatic shows without a model: a cycle, a worn valve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from autotuner.analysis import controller_sign
from autotuner.blocks.units import Units
from autotuner.errors import InfeasibleError, PoorDataError
from autotuner.identify import Identification
from autotuner.identify.faults.fault import worn_valve_behind
from autotuner.model import Samples
from autotuner.robust_design.goal import Goal
from autotuner.runs import Result
from autotuner.runs.fit_parts import FindingPart, ValvePart

if TYPE_CHECKING:
    from autotuner.monitoring.diagnosis import Diagnosis
    from autotuner.monitoring.findings import Finding

_FEWEST_LEVELS = 20  # an output with fewer was moved by hand or by a relay
_VALVE_FAULTS = ("stiction", "backlash")


@dataclass(frozen=True)
class RecordFindings:
    """The gravest first. Empty for a test in manual, where the fit judges the valve."""

    findings: tuple[Finding, ...] = ()
    valve: ValvePart | None = None
    unexplained_cycle: Diagnosis | None = None
    """Kept, since today's settings may explain it once there is a model."""

    @classmethod
    def of(cls, samples: Samples) -> Self:
        if samples.deliberate or len(np.unique(samples.op)) < _FEWEST_LEVELS:
            return cls()
        # These take longer to import than a test in manual takes to fit.
        from autotuner.monitoring.diagnosis import diagnose
        from autotuner.monitoring.findings import findings_of
        from autotuner.monitoring.history import History

        diagnosis = diagnose(History.of_samples(samples))
        findings = tuple(found for found in findings_of(diagnosis) if found.kind != "unknown")
        valve = ValvePart.of(diagnosis.valve) if diagnosis.valve.fault else None
        is_unexplained = any(found.kind == "oscillation" for found in findings)
        return cls(findings, valve, diagnosis if is_unexplained else None)

    def given_today(self, identification: Identification, units: Units, goal: Goal) -> Self:
        """With the cause of a cycle, where today's settings on the model show it."""
        if self.unexplained_cycle is None:
            return self
        from autotuner.monitoring.findings import findings_of
        from autotuner.monitoring.tuning_check import check_tuning

        model, pv_filter = identification.design_model, goal.specification.named_pv_filter
        if (today := units.today(model, goal.block.cycle_time, pv_filter)) is None:
            return self
        if today.kp * controller_sign(model) < 0:  # no loop ran on these, so they explain nothing
            return self
        tuning = check_tuning(identification, today, None, goal)
        findings = findings_of(self.unexplained_cycle, tuning)
        return replace(self, findings=tuple(each for each in findings if each.kind != "unknown"))

    def require_modelled_valve(self, identification: Identification) -> None:
        """A model that was fitted through a sticking valve, unawares, is not of the process."""
        sticks = next((found for found in self.findings if found.kind == "stiction"), None)
        if sticks and not set(identification.faults) & set(_VALVE_FAULTS):
            raise PoorDataError(f"{_sentence(sticks)}. No model fitted through it can be trusted")

    def explain(self, refusal: PoorDataError | InfeasibleError) -> PoorDataError | InfeasibleError:
        """A worn valve is the headline, whatever else kept a model from being found."""
        worn = next((found for found in self.findings if found.kind in _VALVE_FAULTS), None)
        return (
            PoorDataError(f"{_sentence(worn)}. There is no model: {refusal}") if worn else refusal
        )

    def with_valve_of(self, refusal: PoorDataError | InfeasibleError) -> Self:
        """A fit that was refused for a worn valve has measured it all the same."""
        if self.valve or (worn := worn_valve_behind(refusal)) is None:
            return self
        from autotuner.monitoring.findings import Finding

        found = Finding(worn.name, worn.text, "have the valve serviced")
        valve = {kind: worn.band if kind == worn.name else None for kind in _VALVE_FAULTS}
        return type(self)((found, *self.findings), ValvePart.from_json(valve))

    def add_to(self, result: Result) -> None:
        result.findings = [FindingPart.of(found) for found in self.findings]
        faults = result.identification.faults if result.identification else ()
        is_modelled = bool(set(faults) & set(_VALVE_FAULTS))
        if self.valve and not is_modelled:
            fitted = result.valve or ValvePart()
            result.valve = ValvePart(
                backlash=self.valve.backlash or fitted.backlash,
                stiction=self.valve.stiction or fitted.stiction,
            )
        told = [
            _sentence(found)
            for found in self.findings
            if found.kind not in _VALVE_FAULTS or (result.controller and not is_modelled)
        ]
        result.warnings = [*told, *result.warnings]


def _sentence(finding: Finding) -> str:
    return f"{finding.text}: {finding.advice}"
