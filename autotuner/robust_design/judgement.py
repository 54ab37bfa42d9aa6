"""Judges settings as the block will hold them. Pure, so it runs in a worker."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from autotuner.analysis import Robustness, analyze
from autotuner.design.objective import change_cautions, missed_limit
from autotuner.design.performance import Performance, performance_of
from autotuner.errors import AutotunerError, InputError
from autotuner.identify import Identification
from autotuner.model import Controller
from autotuner.robust_design.candidates import ms_bounds
from autotuner.robust_design.goal import Goal
from autotuner.robust_design.output_noise import noise_caution

_MS_SLACK = 1.07  # today's Ms may be this far over the proposal's or the specification's
_SAME_GAIN = 1.03


@dataclass(frozen=True)
class Judgement:
    controller: Controller
    robustness: Robustness
    worst_ms: float
    objections: list[str]
    performance: Performance | None = None
    """None for an unstable loop."""

    def to_json(self) -> dict[str, Any]:
        worst = self.worst_ms if math.isfinite(self.worst_ms) else None
        return {
            "controller": self.controller.to_json(),
            "robustness": {**self.robustness.to_json(), "worst_ms": worst},
            "performance": self.performance and self.performance.to_json(),
        }


def judge(identification: Identification, controller: Controller, goal: Goal) -> Judgement:
    model, cycle_time = identification.design_model, goal.block.cycle_time
    # With several operating points, the margins are those of the hardest.
    robustness = max(
        (
            analyze(fit.design_model, controller, cycle_time=cycle_time)
            for fit in identification.fits
        ),
        key=lambda each: (not each.stable, each.ms),
    )
    worst = max(ms_bounds(controller, identification.fits, goal))
    performance = None
    if robustness.stable and controller.kp:
        with suppress(InputError):  # settings so extreme that their responses cannot be followed
            performance = performance_of(
                model, controller, cycle_time=cycle_time, pv_noise=identification.noise
            )
    objections = goal.policy.objections(robustness, worst)
    return Judgement(controller, robustness, worst, objections, performance)


def missed_objective(judged: Judgement, goal: Goal) -> str | None:
    """Why settings do not suit the loop's objective: its allowance, overshoot or noise limit."""
    if judged.performance is None:
        return None
    return missed_limit(judged.performance, goal.objective, goal.op_span)


def cautions(
    identification: Identification, today: Judgement | None, new: Judgement, goal: Goal
) -> list[str]:
    """What someone should know about a change of settings before it is written."""
    missed = missed_objective(new, goal)
    found = [f"the new settings miss the objective: {missed}"] if missed else []
    if new.performance and (noisy := noise_caution(new.performance.noise, goal)):
        found.append(noisy)
    if today is None:
        return found
    return found + change_cautions(
        (today.controller, today.performance),
        (new.controller, new.performance),
        goal.objective,
        integrates=any(map(_may_integrate, identification.fits)),
        op_span=goal.op_span,
    )


def _may_integrate(fit: Identification) -> bool:
    """A short test of a level often gives a lag that is far longer than the test could show."""
    model = fit.model
    is_endless = model.kind == "folpd" and fit.intervals.get("tau", (0, 0))[1] is None
    return is_endless or model.kind == "integrating" or fit.design_model.integrators > 0


def is_as_good(
    identification: Identification, today: Judgement, new: Judgement, goal: Goal, enough: float
) -> bool:
    """Whether today's settings are as robust, and less than `enough` worse at the objective.

    That is the output's peak rate for averaging level, and otherwise the IAE after a load.
    """
    asked, before, after = goal.specification, today.performance, new.performance
    if today.objections or before is None or after is None:
        return False
    if missed_objective(today, goal) and not missed_objective(new, goal):
        return False
    filters = today.controller.pv_filter, new.controller.pv_filter
    same_filter = math.isclose(*filters, rel_tol=_SAME_GAIN - 1)
    if same_filter and _are_alike(today.controller, new.controller):
        return True
    # Someone who names a rule, a margin or a filter wants those settings, not their equal.
    if not asked.limits_ms or asked.controller == "pd":
        return False
    if not (same_filter or asked.pv_filter == "auto") or math.isinf(today.controller.ti):
        return False
    if today.robustness.ms > _MS_SLACK * max(asked.ms or 0.0, new.robustness.ms):
        return False
    if asked.mp and today.robustness.mp > _MS_SLACK * asked.mp:
        return False
    if asked.method == "level":
        return after.peak_rate > (1 - enough) * before.peak_rate
    return after.load_iae > (1 - enough) * before.load_iae


def _are_alike(one: Controller, other: Controller) -> bool:
    same_terms = bool(one.td) == bool(other.td) and math.isinf(one.ti) == math.isinf(other.ti)
    return same_terms and change_factor(one, other) <= _SAME_GAIN


def _gains(controller: Controller) -> tuple[float, float, float]:
    return controller.kp, controller.kp / controller.ti, controller.kp * controller.td


def change_factor(old: Controller, new: Controller) -> float:
    """The largest factor between the P, I and D gains. An action that comes or goes has none."""
    if old.kp * new.kp <= 0:
        return math.inf
    ratios = [b / a for a, b in zip(_gains(old), _gains(new), strict=True) if a and b]
    return max(max(ratio, 1 / ratio) for ratio in ratios)


def capped(old: Controller, new: Controller, limit: float) -> tuple[Controller, list[str]]:
    """`new`, or the part of the way to it that `write.max_change` allows, with a warning."""
    factor = change_factor(old, new)
    if factor <= limit:
        return new, []
    if old.kp * new.kp <= 0:
        raise AutotunerError("write.max_change lets no gain change sign or start from 0")
    return _part_way(old, new, limit), [
        f"the design changes a gain {factor:.3g} times over, and write.max_change is {limit:g}: "
        "the settings go only part of the way"
    ]


def _part_way(old: Controller, new: Controller, factor: float) -> Controller:
    """The step from `old` towards `new` that changes no gain by more than `factor`."""
    share = math.log(factor) / math.log(change_factor(old, new))
    kp, ki, kd = (
        a * (b / a) ** share if a and b else b * min(1.0, _reached(old.kp, new.kp, share))
        for a, b in zip(_gains(old), _gains(new), strict=True)
    )
    td = kd / kp
    tf = new.tf * td / new.td if new.td else new.tf
    pv_filter = old.pv_filter + share * (new.pv_filter - old.pv_filter)
    return replace(new, kp=kp, ti=kp / ki if ki else math.inf, td=td, tf=tf, pv_filter=pv_filter)


def _reached(old: float, new: float, share: float) -> float:
    """The fraction of `new` at which a gain stands after `share` of the way from `old`."""
    return float((old / new) ** (1 - share))
