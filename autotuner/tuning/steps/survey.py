"""A read-only look at a loop before it is taken."""

from dataclasses import dataclass

import numpy as np

from autotuner.blocks.declaration_check import declaration_mismatch
from autotuner.config.safety import GUESSED_LIMITS
from autotuner.errors import BusyError, InputError
from autotuner.experiment import Limits
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.loops.plausible_values import ROUNDED
from autotuner.model import Samples
from autotuner.tuning.context import AbortError, Context, RejectedError
from autotuner.tuning.safety.scan_timing import reaction_time
from autotuner.tuning.steps.sampler import Sampler, as_samples

_RECENT = 3  # samples whose median is the PV, so that one spike decides nothing
_DELAYS_TO_RETURN = 2  # the mode's write and the end of its pulse, after the output's


@dataclass(frozen=True)
class Survey:
    last: Reading
    samples: Samples
    """Time is counted from the last one."""
    settings: Settings


async def survey_loop(
    context: Context, count: int | None = None, *, since: Reading | None = None
) -> Survey:
    """Raises, having written nothing, if the loop is in no state to be tested.

    That includes an operator's move during the survey, or `since` an earlier reading.
    """
    if context.config.limits.guessed:
        raise InputError(f"loop {context.loop.name}: {GUESSED_LIMITS}")
    settings = await context.loop.read_settings()
    sampler = Sampler(context)
    readings: list[Reading] = []
    while len(readings) < (count or context.config.safety.survey_samples):
        readings.append(await sampler.next("survey"))
        _check_free(context, readings[0], readings[-1])
        check_untouched(context, since or readings[0], readings[-1])
        if len(readings) >= _RECENT:
            _check_inside_limits(context, [reading.pv for reading in readings[-_RECENT:]])
    samples = as_samples(readings, readings[-1].time)
    _warn_of_slow_updates(context, samples)
    if readings[-1].mode is not Mode.MANUAL:
        check_declaration(context, samples, settings)
    return Survey(readings[-1], samples, settings)


def _check_free(context: Context, first: Reading, last: Reading) -> None:
    if last.mode is Mode.OTHER:
        raise AbortError(
            "the block is not in manual, automatic or cascade: put it in one of them, or "
            "correct block.modes"
        )
    if last.heartbeat and last.heartbeat != first.heartbeat:
        raise BusyError(f"another tuner holds {context.loop.name}: its heartbeat is counting")


def check_untouched(context: Context, first: Reading, last: Reading) -> None:
    if change := _operators_move(context, first, last):
        raise AbortError(f"someone else {change}: try again later")


def _operators_move(context: Context, first: Reading, last: Reading) -> str | None:
    config, manual = context.config, last.mode is Mode.MANUAL
    if last.mode is not first.mode:
        return f"changed the mode to {last.mode}"
    if manual and abs(last.manual_op - first.manual_op) > ROUNDED * config.op_span:
        return f"moved the output to {last.manual_op:.4g}"
    # In the other modes the set point may follow a master or the PV.
    if last.mode is Mode.AUTO and abs(last.sp - first.sp) > ROUNDED * config.pv_span:
        return f"moved the set point to {last.sp:.4g}"
    return None


def _check_inside_limits(context: Context, recent: list[float]) -> None:
    pv, (low, high) = float(np.median(recent)), context.config.limits.pv
    if not low < pv < high:
        raise AbortError(
            f"the PV is {pv:.4g}, already outside its limits {low:g} to {high:g}: bring it "
            "inside, or widen limits.pv"
        )


def _warn_of_slow_updates(context: Context, samples: Samples) -> None:
    """A PV that changes at a steady pace of its own, and not by a sensor's equal steps."""
    changes = np.diff(samples.pv)
    rows = np.flatnonzero(changes)
    gaps, sizes = np.diff(rows), np.abs(changes[rows])
    if len(gaps) < 3 or gaps.min() < 2 or np.ptp(gaps) > 1 or sizes.max() < 1.5 * sizes.min():
        return
    period = float(np.mean(np.diff(samples.time[rows])))
    context.warn(
        f"the PV changes only every {period:.2g} s, and the fit takes its steps for noise: raise "
        "sample_time to that, and set block.cycle_time if it is the block's period"
    )


def check_declaration(context: Context, samples: Samples, settings: Settings) -> None:
    """Compare what a block did in automatic with what its declaration predicts."""
    block = context.loop.block
    cause = declaration_mismatch(
        samples,
        block.to_controller(settings),
        cycle_time=block.cycle_time,
        op_range=context.config.op_range,
        pv_range=context.config.pv_range,
    )
    if cause:
        raise RejectedError(cause)


def limits_of(context: Context) -> Limits:
    config = context.config
    limits = config.limits
    # The hand-back is part of the time allowed.
    cycle_time = context.loop.block.cycle_time
    reserve = 2 * (config.sample_time + cycle_time) + reaction_time(context)
    reserve += _DELAYS_TO_RETURN * context.link_delay
    return Limits(
        pv_low=limits.pv[0],
        pv_high=limits.pv[1],
        op_low=config.op_range[0],
        op_high=config.op_range[1],
        op_step=limits.op_step,
        duration=max(limits.duration - reserve, limits.duration / 2),
        sample_time=config.sample_time,
        pv_span=config.pv_span,
        sp_step=limits.sp_step,
    )
