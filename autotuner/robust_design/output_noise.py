"""Whether the PV's noise, passed on by new settings, leaves the output inside `limits.op_step`."""

from collections.abc import Sequence

from autotuner.analysis import load_response
from autotuner.design.noise import noise_gain
from autotuner.identify import Identification
from autotuner.model import Controller
from autotuner.robust_design.goal import Goal

# Standard deviations of the output, as shares of op_step.
_CEILING = 0.25  # noise passes four deviations about once in 16,000 samples
_ROUNDING_ROOM = 1.1  # a design on the ceiling may be a little over it as the block holds it
_TOO_NOISY = 0.4  # one sample in 80 is then outside, and a verification takes hundreds


def noise_ceiling(goal: Goal) -> float | None:
    """The loop's own bound on the output's noise, where the user has set none."""
    if goal.allowed_noise or not goal.op_step:
        return None
    return _CEILING * goal.op_step


def output_noise(fits: Sequence[Identification], controller: Controller, goal: Goal) -> float:
    """Of a stable loop at its noisiest point. 0 without a cycle time to count it by."""
    if not (cycle_time := goal.block.cycle_time):
        return 0.0
    return max(
        fit.noise * noise_gain(fit.design_model, controller, cycle_time=cycle_time) for fit in fits
    )


def describe_bound(
    fits: Sequence[Identification], free: Controller, bounded: Controller, goal: Goal
) -> str:
    """Why the settings are `bounded` and not `free`, what that costs, and how to change it."""
    before, after = (_percent(output_noise(fits, each, goal), goal) for each in (free, bounded))
    text = (
        "the PV's noise bounds these settings: tighter ones would shake the output by "
        f"{before} of its range (standard deviation), too much to stay within limits.op_step, "
        f"so these keep to {after}"
    )
    if free.ki and bounded.ki:
        least, ours = (
            load_response(fits[0].design_model, each, cycle_time=goal.block.cycle_time).iae
            for each in (free, bounded)
        )
        text += f" and leave {ours / least:.1f} times the error after a load"
    text += ". Set design.max_output_noise to choose the bound yourself"
    if not goal.block.pv_filter_is_fixed and goal.specification.pv_filter is None:
        text += ', or design.pv_filter = "auto", which may win some of that back'
    return text


def noise_caution(noise: float | None, goal: Goal) -> str | None:
    """For settings that the ceiling did not bound: a rule's, or those of a higher limit."""
    if not (noise and goal.op_step) or noise <= _ROUNDING_ROOM * _CEILING * goal.op_step:
        return None
    return _describe_excess(noise, goal, "may")


def noise_refusal(noise: float | None, goal: Goal) -> str | None:
    """Why settings cannot be verified inside the limits."""
    if not (noise and goal.op_step) or noise <= _TOO_NOISY * goal.op_step:
        return None
    return _describe_excess(noise, goal, "would")


def _describe_excess(noise: float, goal: Goal, verb: str) -> str:
    remedy = "design by ms"
    if goal.allowed_noise:
        remedy = "lower design.max_output_noise"
    elif goal.specification.method == "ms":
        remedy = "filter the PV"
    return (
        f"with these settings the PV's noise shakes the output by {_percent(noise, goal)} of its "
        f"range (standard deviation), so it {verb} pass limits.op_step during the verification: "
        f"{remedy}, or raise limits.op_step"
    )


def _percent(noise: float, goal: Goal) -> str:
    return f"{100 * noise / goal.op_span:.2g} %"
