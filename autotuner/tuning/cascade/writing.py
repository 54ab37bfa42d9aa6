"""The two writes of a cascade, in an order that is safe between them."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext

from autotuner.errors import AutotunerError, HandBackError
from autotuner.identify import Identification
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.robust_design.cascade import OuterMargins, through_inner
from autotuner.robust_design.judgement import capped, judge
from autotuner.runs import Outcome
from autotuner.runs.cascade_parts import CascadePart
from autotuner.tuning.cascade.following_inner import inner_following
from autotuner.tuning.cascade.pair import Pair, on_the_inner_loop
from autotuner.tuning.cascade.recheck import does_harm, margins_with, ms_words, outer_is_in_control
from autotuner.tuning.cascade.waiting_outer import must_stay_closed, outer_waiting
from autotuner.tuning.context import Context, RejectedError, Stop
from autotuner.tuning.safety.as_found import same_settings
from autotuner.tuning.safety.handback import despite_cancellation
from autotuner.tuning.steps.verify import require_room_for_noise
from autotuner.tuning.steps.write import apply_proposal, still_held, undo_write

Fits = tuple[Identification, Identification]
Step = tuple[Context, Callable[[], Awaitable[None]]]


def as_it_will_be_written(context: Context) -> Settings:
    """A proposal's settings, after `write.max_change`."""
    record, write, block = context.record, context.config.write, context.loop.block
    assert record.controller is not None  # a proposal has one
    controller, old = record.controller.controller(), record.block_settings.before
    if context.unattended or write.max_change_for == "all":
        controller, _ = capped(block.to_controller(old), controller, write.max_change)
    return block.to_settings(controller, old)


async def write_pair(pair: Pair, *, since: Reading | None = None) -> None:
    """Write both loops' settings, or leave both as they were. `since` is of the outer loop."""
    outer, inner = pair.outer, pair.inner
    part, old = _cascade_part(pair), outer.record.block_settings.before
    fits = part.process.fit(), inner.record.fit()
    await still_held(outer, old)
    inner_old = await inner.loop.read_settings()
    if same_settings(inner_old, part.inner_settings):
        if inner.record.outcome is Outcome.PROPOSED:
            inner.record.outcome = Outcome.KEPT
        return await _write_outer(pair, fits, inner_old, since)
    with on_the_inner_loop(inner.loop.name):
        await still_held(inner, inner.record.block_settings.before)
        inner_new = as_it_will_be_written(inner)
    new = as_it_will_be_written(outer)
    if objections := (await margins_with(pair, fits, new, inner_new)).objections:
        raise RejectedError(f"the settings fail the acceptance policy: {'; '.join(objections)}")
    if outer.config.write.verify:  # before the inner loop is written for nothing
        await require_room_for_noise(outer, outer.record.fit(), outer.loop.block.to_controller(new))
    inner_first, between, harmful = await safest_order(
        pair, fits, (old, inner_old), (new, inner_new)
    )
    if harmful:
        raise AutotunerError(
            f"whichever loop is written first, {outer.loop.name} would run at "
            f"{ms_words(between.ms)} until the other is: put it in manual, and apply this run again"
        )

    async def write_inner() -> None:
        inner.record.begin_writing()
        await inner.save()
        if closed := await must_stay_closed(pair):
            _stay_in_cascade(pair)
        async with nullcontext() if closed else outer_waiting(pair):
            with on_the_inner_loop(inner.loop.name):
                await apply_proposal(inner)

    async def write_outer() -> None:
        await _write_outer(pair, fits, inner_new if inner_first else inner_old, since)

    steps = [(inner, write_inner), (outer, write_outer)][:: 1 if inner_first else -1]
    part.write_order = [context.loop.name for context, _ in steps]
    part.ms_between_writes = between.ms if between.ms < float("inf") else None
    await _both_or_neither(pair, steps, between)
    if not inner_first:
        await _judge_with(pair, fits, inner_new)


async def safest_order(
    pair: Pair, fits: Fits, old: tuple[Settings, Settings], new: tuple[Settings, Settings]
) -> tuple[bool, OuterMargins, bool]:
    """Whether the inner loop goes first, the outer's margins meanwhile, and whether they do harm.

    Where it may, the inner loop goes first: the outer's verification then tries the final pair.
    """
    inner_first = await margins_with(pair, fits, old[0], new[1])
    if not inner_first.objections or not await outer_is_in_control(pair):
        return True, inner_first, False
    outer_first = await margins_with(pair, fits, new[0], old[1])
    best = min(inner_first, outer_first, key=lambda each: (bool(each.objections), each.ms))
    return best is inner_first, best, does_harm(await margins_with(pair, fits, *old), best)


def _stay_in_cascade(pair: Pair) -> None:
    """For the rest of the run the inner loop is written as it runs, with no bump of its own."""
    inner, config = pair.inner, pair.inner.config
    write = config.write.model_copy(update={"in_manual": False, "verify": False})
    inner.config = config.model_copy(update={"write": write})
    inner.warn(f"its set point is not bumped, since {pair.outer.loop.name} must stay in control")


async def _write_outer(pair: Pair, fits: Fits, inner: Settings, since: Reading | None) -> None:
    outer, part = pair.outer, _cascade_part(pair)
    model = pair.inner_loop(fits[1], inner)
    meant = outer.record.fit()
    outer.record.take(await outer.compute(through_inner, fits[0], model))
    is_closed = (await pair.inner.loop.read()).mode is Mode.CASCADE
    try:
        if is_closed or outer.config.write.verify:
            async with inner_following(pair, model):
                # An output that tracks moves as the cascade closes, which is no operator's doing.
                await apply_proposal(outer, since=since if is_closed else None)
        else:
            await apply_proposal(outer)
    finally:
        if outer.record.stands:
            part.inner_settings = dict(inner)
        else:
            outer.record.take(meant)


async def _judge_with(pair: Pair, fits: Fits, inner: Settings) -> None:
    """The run's margins are those of the pair that it leaves."""
    outer = pair.outer
    fit = await outer.compute(through_inner, fits[0], pair.inner_loop(fits[1], inner))
    law = outer.loop.block.to_controller(outer.record.block_settings.last_seen)
    outer.record.take(fit)
    outer.record.take(await outer.compute(judge, fit, law, pair.outer_goal))
    _cascade_part(pair).inner_settings = dict(inner)


async def _both_or_neither(pair: Pair, steps: Sequence[Step], between: OuterMargins) -> None:
    (first, write_first), (second, write_second) = steps
    record = pair.outer.record
    half_done = (
        f"if this run ends between its two writes, {first.loop.name} keeps its new settings beside "
        f"the old ones of {second.loop.name}, which gives {record.loop} {ms_words(between.ms)}; "
        f"`autotuner rollback {first.loop.name}` then puts them back"
    )
    record.warn(half_done)  # it is stored, for whoever reads the run after a crash
    try:
        await pair.outer.save()
        await write_first()
        await first.save()
        await first.clear_journal()
        await write_second()
    except (AutotunerError, asyncio.CancelledError) as error:
        is_half_done = first.record.stands and not second.record.stands
        if is_half_done and not isinstance(error, HandBackError):
            await despite_cancellation(_put_back(pair, first, second))
        if record.outcome is Outcome.PROPOSED and pair.inner.record.outcome is Outcome.ROLLED_BACK:
            record.outcome = Outcome.ROLLED_BACK
        raise
    finally:
        record.warnings = [text for text in record.warnings if text != half_done]
        if first.record.stands and not second.record.stands:
            record.warn(half_done.split(", ", 1)[1].replace(" then ", " "))


async def _put_back(pair: Pair, first: Context, second: Context) -> None:
    """Unless someone has given the second loop other settings, which nobody has checked."""
    pair.outer.stop = pair.inner.stop = Stop()  # a request to stop must not stop the way back
    try:
        if same_settings(await second.loop.read_settings(), second.record.block_settings.before):
            await undo(pair, first)
    except HandBackError:
        raise
    except AutotunerError as error:
        pair.outer.warn(f"the settings of {first.loop.name} could not be put back: {error}")


async def undo(pair: Pair, context: Context) -> None:
    if context is pair.outer:
        await undo_write(context)
    else:
        async with outer_waiting(pair, going_back=True):
            with on_the_inner_loop(context.loop.name):
                await undo_write(context)


def _cascade_part(pair: Pair) -> CascadePart:
    assert pair.outer.record.cascade is not None  # the caller has looked
    return pair.outer.record.cascade
