"""Waits for a block that is slower than its nodes let on.

A node that is read back shows the request at once. The block may act some scans later, and its
scan may be slower than the declared or assumed `cycle_time`. A gateway adds a delay of its own.
"""

import math
from collections.abc import Awaitable, Callable

from autotuner.errors import LinkError
from autotuner.loops.interface import Mode, Reading
from autotuner.loops.plausible_values import ROUNDED
from autotuner.tuning.context import Context

Wait = Callable[[float], Awaitable[None]]

_SCANS = 5
_SAMPLES, _SECONDS = 25, 1.0  # whichever is shorter: a scan that nobody declared
_SLACK = 0.02  # of the output's span: rounding, and a PV that the block sees more finely


def reaction_time(context: Context) -> float:
    """The seconds within which the block is taken to have acted on a write."""
    cycle = context.loop.block.cycle_time
    return max(_SCANS * cycle, _undeclared_scan(context)) + context.link_delay


def time_to_show(context: Context) -> float:
    """The seconds that a write may take to show in a sample, and a PLC to clamp it."""
    scans = 2 * context.loop.block.cycle_time
    if scan_is_assumed(context):
        scans = max(scans, _undeclared_scan(context))
    return scans + context.config.sample_time + context.link_delay


def scan_is_assumed(context: Context) -> bool:
    block = context.config.block
    return block is not None and block.cycle_time is None and "cycle" not in block.nodes


def _undeclared_scan(context: Context) -> float:
    return min(_SAMPLES * context.config.sample_time, _SECONDS)


async def output_taken_over(
    context: Context, wait: Wait, before: Reading, *, any_move: bool
) -> float:
    """The output that manual mode holds, once the block has let go of it.

    Until then a block may keep copying its output to the manual one, which must not pass for an
    operator's move. One that its own law cannot explain is left for `OperatorChanges` to find,
    unless `any_move` is to be taken for the block's. `before` is the last reading in automatic.
    """
    loop, quiet = context.loop, reaction_time(context) - context.link_delay
    last = await loop.read()
    jump = abs(last.manual_op - before.manual_op)
    if not any_move and jump > await _largest_jump(context, before, last):
        return before.manual_op
    if loop.confirms_mode:
        return last.manual_op
    deadline = last.time + 3 * quiet
    while loop.clock.now() < last.time + quiet:
        await wait(quiet / _SCANS)
        reading = await loop.read()
        if reading.mode is not Mode.MANUAL or not math.isfinite(reading.manual_op):
            break
        if reading.manual_op == last.manual_op:
            continue
        if abs(reading.manual_op - last.manual_op) > await _largest_move(context, last, reading):
            break
        if reading.time > deadline:
            raise LinkError(
                f"loop {loop.name}: the block still moves its manual output {3 * quiet:.3g} s "
                "after it was asked for manual. Check block.modes and block.cycle_time, or name "
                "a mode_status node"
            )
        last = reading
    return last.manual_op


async def _largest_jump(context: Context, before: Reading, last: Reading) -> float:
    """How far the block itself may have moved its manual output on the way to manual."""
    if before.manual_op == last.manual_op:
        return 0.0
    if context.link and context.link.manual_output == "holds":
        return ROUNDED * context.config.op_span
    # A noisy derivative moves further between two readings than the two of them show.
    return max(await _largest_move(context, before, last), context.config.limits.op_step)


async def _largest_move(context: Context, first: Reading, second: Reading) -> float:
    """Twice what the block's settings could make of two readings in automatic."""
    block = context.loop.block
    law = block.to_controller(await context.loop.read_settings())
    error = max(abs(reading.sp - reading.pv) for reading in (first, second))
    quick = abs(second.pv - first.pv) * (1 + (law.td / law.tf if law.tf else 0.0))
    slow = error * (second.time - first.time) / law.ti
    return 2 * abs(law.kp) * (quick + slow) + _SLACK * context.config.op_span
