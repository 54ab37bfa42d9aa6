"""A model from a loop's informative stretches, and settings against today's."""

import math
from dataclasses import dataclass, field, replace

from autotuner.assess.gridding import Gridded
from autotuner.assess.request import Request
from autotuner.assess.stretches import informative_stretches, samples_for_fit
from autotuner.blocks.units import Units
from autotuner.design import design_controller
from autotuner.errors import InfeasibleError, InputError, PoorDataError
from autotuner.identify import Identification, fit_stretches
from autotuner.identify.control_law import infer_controller
from autotuner.identify.faults.fault import worn_valve_behind
from autotuner.model import Controller, Samples
from autotuner.monitoring.diagnosis import Diagnosis
from autotuner.monitoring.tuning_check import TuningCheck, check_tuning
from autotuner.robust_design.common_sense import check_common_sense
from autotuner.robust_design.goal import Goal
from autotuner.robust_design.judgement import judge
from autotuner.robust_design.proposal import propose
from autotuner.runs import Result
from autotuner.runs.design_parts import Judged
from autotuner.tuning.offline_settings import offer_settings, offline_goal, require_times_within

_LEAST_FIT = 80.0  # per cent; nobody chose these stretches, so the model must speak for itself
_ROUGH_FIT = 60.0  # enough to show that a loop is slow
_HIDDEN_DELAY = 0.25  # of the lag and the dead time together
_OPEN_DELAY = 1.5  # the upper end of the dead time's interval, over its best value
_CLEAREST = 2  # stretches
_SAMPLES_PER_CYCLE = 7  # of the ultimate period; with fewer, Ms is off by 10 % and more


@dataclass(eq=False)
class SettingsStudy:
    """`refusal` says why `result` has no settings."""

    stretches: list[Samples] = field(default_factory=list)
    identification: Identification | None = None
    check: TuningCheck | None = None
    result: Result = field(default_factory=Result)
    today_estimated: bool = False
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None
    suspects_valve: bool = False


def study_settings(gridded: Gridded, diagnosis: Diagnosis, request: Request) -> SettingsStudy:
    study = SettingsStudy()
    try:
        _fit(gridded, diagnosis, study)
    except (PoorDataError, InfeasibleError, InputError) as refusal:
        study.refusal = str(refusal)
        study.suspects_valve = worn_valve_behind(refusal) is not None
    return redesigned(study, gridded.history.step, request)


def redesigned(fitted: SettingsStudy, step: float, request: Request) -> SettingsStudy:
    """Settings for this request on the study's model, if it has one."""
    if fitted.identification is None:
        return fitted
    study = SettingsStudy(fitted.stretches, fitted.identification)
    try:
        first, last = fitted.stretches[0], fitted.stretches[-1]
        duration = float(last.time[-1] - first.time[0])
        require_times_within(duration, request.cycle_time, request.specification.named_pv_filter)
        # An output that is held between samples has lost half a sample of its dead time.
        cycle_time = max(request.cycle_time or 0.0, step)
        goal = offline_goal(request.specification, request.units, cycle_time)
        _design(fitted.identification, goal, request.units, step, study)
    except (PoorDataError, InfeasibleError, InputError) as refusal:
        study.refusal = str(refusal)
    return study


def _fit(gridded: Gridded, diagnosis: Diagnosis, study: SettingsStudy) -> None:
    history = gridded.history
    if diagnosis.valve.fault:
        raise PoorDataError("the valve must be put right first, since it would bend any model")
    study.stretches = [
        samples_for_fit(history, diagnosis, rows, gridded.pv_deadband)
        for rows in informative_stretches(history, diagnosis)
    ]
    if not study.stretches:
        raise PoorDataError(
            "the record has no clear move of the set point in automatic, or of the output in "
            "manual. Have one made, and export that time"
        )
    try:
        found = fit_stretches(study.stretches)
    except PoorDataError:
        if len(study.stretches) <= _CLEAREST:
            raise
        # An upset during one small move can spoil the fit of them all.
        clearest = sorted(study.stretches, key=lambda samples: float(samples.pv.std()))[-_CLEAREST:]
        study.stretches = sorted(clearest, key=lambda samples: float(samples.time[0]))
        found = fit_stretches(study.stretches)
    if found.design_fit_percent < _ROUGH_FIT:
        raise PoorDataError(_poor_fit(found))
    study.identification = found


def _design(
    identification: Identification, goal: Goal, units: Units, step: float, study: SettingsStudy
) -> None:
    model, cycle_time = identification.design_model, goal.block.cycle_time
    given = units.today(model, cycle_time)
    liveliest = max(study.stretches, key=lambda samples: float(samples.op.std()))
    today = given or _inferred(liveliest, identification)
    doubt = _doubt(identification, step)
    if today:
        check = check_tuning(identification, today, _likely_design(identification, goal), goal)
        study.check = check if doubt is None or check.is_sluggish else None
    if doubt:
        raise PoorDataError(doubt)
    study.result.take(replace(identification, plausible=()))  # they would be most of the document
    study.warnings += identification.warnings
    identification = _with_longest_delay(identification, step)
    if today:
        study.result.current = Judged.of(judge(identification, today, goal))
        study.today_estimated = given is None
    proposal = propose(identification, goal)
    offer = offer_settings(identification, proposal, goal, units)
    sense = check_common_sense(
        identification,
        proposal.controller,
        samples=liveliest,
        current=given,
        cycle_time=cycle_time,
        goal=goal,
    )
    if sense.refusal:
        raise PoorDataError(sense.refusal)
    if offer.acceptance and (objections := offer.acceptance.objections):
        raise InfeasibleError(f"no settings pass the acceptance policy: {'; '.join(objections)}")
    study.warnings += [*offer.warnings, *sense.doubts]
    study.result.take(offer)


def _doubt(identification: Identification, step: float) -> str | None:
    """Why the model is too rough for margins."""
    if identification.design_fit_percent < _LEAST_FIT:
        return _poor_fit(identification)
    # The sampling itself adds two samples to the period.
    if (identification.ultimate_period or math.inf) / step + 2 < _SAMPLES_PER_CYCLE:
        return (
            f"a sample every {step:g} s does not show the dead time: the process is too quick for "
            "that, or the moves too gentle. Record a step of the output, at a faster rate"
        )
    return None


def _poor_fit(identification: Identification) -> str:
    return (
        f"the best model explains only {max(identification.design_fit_percent, 0):.0f} % of the "
        "answers to the moves. Have a larger move made at a quiet time"
    )


def _with_longest_delay(identification: Identification, step: float) -> Identification:
    """Gentle moves show the sum of the lag and the dead time, but hardly how it divides.

    The plausible models all lie near the best one, so the worst division that is left joins them.
    """
    model = identification.model
    longest = identification.intervals.get("delay", (None, None))[1] or math.inf
    if model.kind == "unstable" or longest < _OPEN_DELAY * model.delay + step:
        return identification
    total = model.tau + model.delay
    delay = min(longest, total if model.kind == "folpd" else 2 * total + step)
    worst = replace(model, tau=max(total - delay, 0.1 * total), delay=delay).transfer_function()
    # Enough of them to set the 95 % bound.
    copies = (worst,) * (len(identification.plausible) // 10 + 1)
    return replace(identification, plausible=(*identification.plausible, *copies))


def _likely_design(identification: Identification, goal: Goal) -> Controller | None:
    """What a proper test would probably give.

    A slow loop's answers are too gentle to vouch for much faster settings, but show that it is
    slow. Where they leave the dead time open, a fair part of the lag is counted as such.
    """
    model = identification.model
    longest = identification.intervals.get("delay", (None, None))[1] or math.inf
    hidden = min(longest / 2, _HIDDEN_DELAY * (model.tau + model.delay))
    model = replace(model, delay=max(model.delay, hidden, goal.block.cycle_time))
    try:
        process = model.transfer_function()
        return design_controller(process, goal.specification, block=goal.block).controller
    except (InfeasibleError, InputError):
        return None


def _inferred(samples: Samples, identification: Identification) -> Controller | None:
    found = infer_controller(samples)
    return found if found and found.kp * identification.model.gain > 0 else None
