"""From an identification to settings that hold on every model the data cannot rule out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from autotuner.analysis import Robustness, analyze, controller_sign
from autotuner.analysis.sampled import sampling_warnings
from autotuner.design.by_sensitivity import NOISE_BINDS
from autotuner.design.performance import runaway_warnings
from autotuner.errors import InfeasibleError, InputError
from autotuner.identify import Identification
from autotuner.model import Controller
from autotuner.robust_design.attainable import Attained, attainable, first_designs, may_run_away
from autotuner.robust_design.back_off import backed_off
from autotuner.robust_design.candidates import Candidate, assessed, cautious_model, design_on
from autotuner.robust_design.goal import Goal
from autotuner.robust_design.output_noise import describe_bound, noise_ceiling, output_noise

__all__ = ["Candidate", "Goal", "Proposal", "first_design", "propose", "propose_for_all"]

_NOTABLY_WEAKER = 0.8


@dataclass(frozen=True)
class Proposal:
    """`robustness` is on the design model.

    `worst_ms` is the 95 % bound over the plausible ones, or Ms as the block samples, if higher.
    """

    controller: Controller
    robustness: Robustness
    worst_ms: float
    method: str
    warnings: tuple[str, ...] = ()


def propose(identification: Identification, goal: Goal) -> Proposal:
    """Design on the design model; for an Ms limit, back off until the plausible models pass.

    A rule or a margin specification keeps its method's result, and the policy judges its worst Ms.
    So it does where a process that runs away needs a higher Ms than was asked for.
    Raises InfeasibleError where no controller meets the specification.
    """
    if identification.points:
        return propose_for_all(identification.fits, goal)
    return _proposal([identification], goal)


def propose_for_all(identifications: Sequence[Identification], goal: Goal) -> Proposal:
    """One setting for several operating points: the best that keeps to the goal at every one.

    A rule or a margin gives the point's setting that has the lowest Ms over all points.
    `robustness` is that of the point with the highest Ms, and `worst_ms` covers them all.
    """
    fits = list(identifications)
    if not fits:
        raise InputError("there is no operating point to design for")
    if len({controller_sign(fit.design_model) for fit in fits}) > 1:
        raise InfeasibleError(
            "the process's gain changes sign between the operating points, so no one setting "
            "controls them all: tune for the points on one side"
        )

    def ease(fit: Identification) -> float:
        own = first_design(fit, goal)
        if goal.specification.limits_ms:
            return own.strength
        return assessed(own.design, fits, goal).worst_ms

    return _proposal(sorted(fits, key=ease), goal)


def first_design(identification: Identification, goal: Goal) -> Candidate:
    """The design that takes the fit at its word, unless nothing in the fit would limit the gain."""
    fits = [identification]
    if goal.specification.method == "ms" and may_run_away(fits):
        return next(first_designs(fits, goal))[1]
    return assessed(design_on(fits, goal, explain=True), fits, goal)


def _proposal(fits: Sequence[Identification], goal: Goal) -> Proposal:
    """Designed again if it is too noisy for the loop's limits, but never at a cost in margins."""
    free, ceiling = _as_asked(fits, goal), noise_ceiling(goal)
    if not (ceiling and free.robustness.stable):
        return free
    if output_noise(fits, free.controller, goal) <= ceiling:
        return free
    try:
        bounded = _as_asked(fits, replace(goal, max_op_noise=ceiling))
    except InfeasibleError:  # a rule leaves no freedom, and a process that runs away needs its gain
        return free
    if bounded.worst_ms > max(free.worst_ms, goal.allowed_worst_ms):
        return free
    why = describe_bound(fits, free.controller, bounded.controller, goal)
    others = (warning for warning in bounded.warnings if warning != NOISE_BINDS)
    return replace(bounded, warnings=(why, *others))


def _as_asked(fits: Sequence[Identification], goal: Goal) -> Proposal:
    attained, cycle_time = _attained(fits, goal), goal.block.cycle_time
    first, chosen = attained.first, attained.chosen
    controller, models = chosen.design.controller, [fit.design_model for fit in fits]
    process, robustness = max(
        ((model, analyze(model, controller, cycle_time=cycle_time)) for model in models),
        key=lambda each: (not each[1].stable, each[1].ms),
    )
    notes = [*chosen.design.warnings, *runaway_warnings(process, robustness)]
    if attained.goal.specification.ms_limit > goal.specification.ms_limit:
        notes.append(_describe_higher_ms(goal, attained.goal, known=bool(process.unstable_poles)))
    notes += _describe_back_off(attained)
    delay = cautious_model(fits[0], goal).delay
    if delay > models[0].delay:
        notes.append(
            f"the data show next to no dead time, so the design allows for {delay:.3g} s "
            "of it to keep the gain moderate; faster sampling may allow tighter settings"
        )
    if chosen is first and robustness.stable:
        notes += sampling_warnings(process, controller, robustness.ms, cycle_time=cycle_time)
    return Proposal(controller, robustness, chosen.worst_ms, first.design.method, tuple(notes))


def _attained(fits: Sequence[Identification], goal: Goal) -> Attained:
    if goal.specification.method == "ms" and may_run_away(fits):
        return attainable(fits, goal)
    first = assessed(design_on(fits, goal, explain=True), fits, goal)
    if goal.specification.limits_ms:
        return Attained(goal, first, *backed_off(first, fits, goal))
    return Attained(goal, first, first, holds=True)


def _describe_higher_ms(goal: Goal, met: Goal, *, known: bool) -> str:
    cause = f"the process {'runs' if known else 'may run'} away without control"
    pid = "; a PID may need less" if goal.specification.controller == "pi" else ""
    return (
        f"Ms {goal.specification.ms_limit:g} is out of reach, because {cause}: these settings "
        f"need a higher Ms, of {met.specification.ms_limit:g}{pid}"
    )


def _describe_back_off(attained: Attained) -> list[str]:
    goal, first, chosen, holds = attained
    asked = goal.specification
    cases = "on all the models that the data cannot rule out"
    advice = "a longer test, or one with larger moves, would"
    if first.sampled_ms > max(first.plausible_ms, goal.allowed_worst_ms):
        cases = f"on a block that scans only every {goal.block.cycle_time:g} s"
        advice = "a shorter cycle would"
    if not holds:
        aim = f"Ms near {asked.ms_limit:g}"
        if chosen.worst_ms <= goal.allowed_worst_ms and asked.max_deviation:
            aim = f"the deviation within {asked.max_deviation:g}"
        elif chosen.worst_ms <= goal.allowed_worst_ms and asked.max_overshoot is not None:
            aim = f"the overshoot within {asked.max_overshoot:g} %"
        return [f"no settings keep {aim} {cases}; {advice} help"]
    kept = chosen.strength / first.strength
    if kept > _NOTABLY_WEAKER:
        return []
    return [
        f"the settings are backed off to {kept:.0%} of the best fit's strength, to hold {cases}; "
        f"{advice} allow tighter ones"
    ]
