"""Holds a loop, and hands it back after a test, a write or a crash alike."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from autotuner.config.safety import SafetyConfig
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.runs import Cause, Outcome, Reason
from autotuner.tuning.context import AbortError, Context
from autotuner.tuning.safety.as_found import AsFound, same_settings, same_value
from autotuner.tuning.safety.corrections import CYCLES_TO_HAND_BACK, Corrections
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.link_learning import learn_link
from autotuner.tuning.safety.statements import describe_settings, unexplained_change


@asynccontextmanager
async def holding_loop(
    context: Context, reading: Reading, settings: Settings
) -> AsyncIterator[JournalledWriter]:
    """Hold a loop. Every way out of the block hands it back, or raises HandBackError."""
    context.handed_back = False
    context.found_mode = context.found_mode or reading.mode
    await context.lock_block()
    with JournalledWriter(context, AsFound.found(context, reading, settings)).open() as writer:
        context.holds_loop = True
        try:
            await learn_link(writer)
            yield writer
        finally:
            context.holds_loop = False
            if writer.journalled:
                await despite_cancellation(hand_back(writer))


async def despite_cancellation(work: Coroutine[Any, Any, None]) -> None:
    """Finish `work`; a cancellation that arrives meanwhile is raised afterwards."""
    task = asyncio.ensure_future(work)
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    task.result()
    if cancelled:
        raise asyncio.CancelledError


def longest_hand_back(safety: SafetyConfig, cycle_time: float) -> float:
    """The seconds for which a hand-back keeps trying."""
    return safety.late_write_window + safety.hand_back_timeout + CYCLES_TO_HAND_BACK * cycle_time


async def hand_back(
    writer: JournalledWriter, patience: float | None = None, *, recovering: bool = False
) -> None:
    """The journal's entry is the caller's to clear, once it has stored what happened."""
    context = writer.context
    writer.returning = True
    found, corrections = writer.as_found, Corrections(writer)
    try:
        await corrections.run(patience or context.config.safety.hand_back_timeout)
        _record_outcome(context, found, corrections.held)
        if found.unexplained and not _is_as_first_found(context, found):
            # The entry stays, so that a person is asked until one answers.
            found.new_settings, found.keep, found.stale = None, False, True
            await writer.record()
            raise unexplained_change(context.loop.name, found)
        context.claim.doubt_journal()  # an entry that outlives this moment is out of date
        context.handed_back = True
        context.log.info("handed back", mode=str(found.mode))
    finally:
        await writer.close_audit()
    if corrections.true_cause and not recovering:
        raise AbortError(corrections.true_cause)


def _is_as_first_found(context: Context, found: AsFound) -> bool:
    moved = not same_value(found.op, found.first_op)
    if found.mode is not found.first_mode or (found.mode is Mode.MANUAL and moved):
        return False
    follows = found.mode is Mode.CASCADE or context.config.safety.sp_tracks_pv
    return follows or same_value(found.sp, found.first_sp)


def _record_outcome(context: Context, found: AsFound, held: Settings) -> None:
    """What a change of settings came to, going by what the block holds in the end."""
    if found.new_settings is None:
        return
    record, outcome = context.record, found.outcome_if_kept
    settings, applying = record.block_settings, outcome is Outcome.APPLIED
    settings.after = dict(held)
    if found.keep and same_settings(held, found.new_settings):
        return record.keep_write(outcome, found.actor, context.timestamp())
    # Not `found.settings`, which an operator's change replaces.
    before = settings.before if applying else settings.proposed
    if same_settings(held, before):
        ending = Outcome.ROLLED_BACK
        reason = "the PLC's watchdog or someone else replaced the new settings"
    else:
        ending = Outcome.ABORTED
        reason = (
            "someone else changed the settings, so the block was left with "
            f"{describe_settings(context, held)}, which the tuner has not checked. "
            f"Before the run it held {describe_settings(context, before)}"
        )
        context.warn(reason)  # the run may have a reason of its own for ending
    if applying:
        record.outcome = ending
    record.explain(Reason(Cause.SETTINGS_REPLACED, reason) if found.keep else None)
