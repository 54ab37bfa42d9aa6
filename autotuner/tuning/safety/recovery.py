"""Finishes what a process that died left undone on a loop.

A journal's entry can outlive its hand-back, as when the disk fills. An operator may since have
chosen the very mode that the tuner had used, so an entry moves a loop only on evidence that the
loop is still as the tuner left it. Without that, a person is asked.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from autotuner.errors import InputError, LinkError
from autotuner.loops.interface import Mode, Reading
from autotuner.loops.plausible_values import ROUNDED
from autotuner.runs import Cause, Outcome, Reason, RunRecord
from autotuner.runs.states import OWNED
from autotuner.store import Store
from autotuner.tuning.context import Context
from autotuner.tuning.safety.as_found import AsFound, among, same_settings
from autotuner.tuning.safety.handback import despite_cancellation, hand_back
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.statements import describe_settings, needs_person, read_left

_INTERRUPTED = Reason(Cause.INTERRUPTED)
# Shares of the output's range.
_WANDER = 0.02  # what a block in automatic may do while the tuner asks for manual
_LEAST_MOVE = 0.002  # less is the output that manual took over
_DEADLINE = 3.0  # seconds; the window opens when a write times out, which usually takes this long
_OLD = 3600.0  # seconds; by then operators have seen a loop in manual, and may have made it theirs


async def recover_loop(
    context: Context, entry: Mapping[str, Any], patience: float | None = None
) -> None:
    """Hand a loop back from its journal entry. `context` is that of the interrupted run."""
    found, record = AsFound.from_json(entry), context.record
    died = record.state in OWNED
    lived_to_ask = record.needs_person and not died
    why = record.first_failure or ("the first hand-back failed" if lived_to_ask else _INTERRUPTED)
    # An earlier version rolled back within the applied run, which stayed closed meanwhile.
    undid_itself = found.outcome_if_kept is Outcome.ROLLED_BACK and not record.undoes
    is_complete = not (died or record.needs_person or undid_itself)
    if is_complete:  # only the entry was left over, and what has happened since is not the run's
        context.record = record = record.model_copy(deep=True)
    context.found_mode = found.first_mode
    try:
        await context.loop.open()
        await context.lock_block()
        with JournalledWriter(context, found, journalled=True).open() as writer:
            _doubt_last_write(writer)
            await _weigh_entry(writer)
            await despite_cancellation(hand_back(writer, patience, recovering=True))
    except (LinkError, InputError) as error:
        raise needs_person(context.loop.name, found, str(error), context) from error
    finally:
        await read_left(context)
    record.needs_person = None
    record.end(context.timestamp())
    if record.outcome is not found.outcome_if_kept:
        record.explain(Reason(Cause.RECOVERED, str(why)))
    record.exit_status = int(record.outcome is not found.outcome_if_kept)
    if not is_complete:
        await context.save()
    await context.clear_journal()


async def _weigh_entry(writer: JournalledWriter) -> None:
    """Mark the entry as stale unless the loop is still as the tuner left it."""
    context, found = writer.context, writer.as_found
    await context.loop.clock.sleep(found.delay)  # for the dead process's last write to show
    reading = await context.loop.read()
    whole = found.vouched and context.claim.vouches_for_journal()
    # A hand-back that could not be journalled has written these.
    found.setpoints.insert(0, found.sp)
    if found.outputs is not None and not whole:
        found.outputs.insert(0, found.op)
    if found.unexplained and found.stale:
        return
    found.stale = not _is_at_a_test_move(writer, reading) and (
        found.stale or not await _is_recent(writer, reading, whole=whole)
    )
    unkept = found.new_settings is not None and not found.keep
    if unkept and found.confirmed and not whole:
        await _refuse_half_restored_settings(writer)
    may_have_left_auto = found.mode is Mode.MANUAL or (unkept and context.config.writes_in_manual)
    if reading.mode is Mode.MANUAL not in found.modes and may_have_left_auto and not whole:
        found.mode, found.modes = Mode.MANUAL, [Mode.MANUAL]
        found.op, found.outputs = reading.manual_op, [reading.manual_op]
        found.unexplained = "its own hand-back goes through manual, and may not be in the journal"
    # A beat would be taken for a sign of life by the next recovery.
    writer.beating = writer.beating and not found.stale


async def _refuse_half_restored_settings(writer: JournalledWriter) -> None:
    """A hand-back that the journal missed may have met a clamp, which is no operator's choice."""
    context, found = writer.context, writer.as_found
    held = await context.loop.read_settings()
    for role, new in (found.new_settings or {}).items():
        low, high = sorted((found.settings[role], new))
        if low < held[role] < high and not among(held[role], (low, high), 0.0):
            found.stale = True
            strange = describe_settings(context, held)
            cause = f"it holds {strange}, which a limit in the PLC or an operator may have left"
            raise needs_person(context.loop.name, found, cause, context)


def _is_at_a_test_move(writer: JournalledWriter, reading: Reading) -> bool:
    """A hand-back begins by taking the output back, so one that is still out has had none."""
    found = writer.as_found
    near = _LEAST_MOVE * writer.context.config.op_span
    moved = not among(reading.manual_op, [found.op], near) and Mode.MANUAL in found.modes
    return reading.mode is Mode.MANUAL and moved and _is_journalled_output(writer, reading)


def _is_journalled_output(writer: JournalledWriter, reading: Reading) -> bool:
    """To the last digit: an output that is only near one may be where automatic had taken it."""
    outputs, nodes = writer.as_found.outputs or [], writer.plant.nodes
    if nodes.types["manual_op"].whole and not writer.context.loop.config.manual_op_times_gain:
        outputs = [nodes.held("manual_op", op) for op in outputs]
    return among(reading.manual_op, outputs, 0.0)


async def _is_recent(writer: JournalledWriter, reading: Reading, *, whole: bool) -> bool:
    context, found = writer.context, writer.as_found
    if _age(writer) > _OLD:
        return False
    if reading.mode is Mode.MANUAL and found.outputs is None and Mode.MANUAL in found.modes:
        # The tuner died as it switched, when the output was still near its start.
        near = among(reading.manual_op, [found.op], _WANDER * context.config.op_span)
        return near and (whole or bool(reading.heartbeat))
    if writer.beating:  # a hand-back ends by clearing the heartbeat, as the watchdog does
        return bool(reading.heartbeat)
    if found.vouched and not whole:
        return False
    if reading.mode is Mode.MANUAL and Mode.MANUAL in found.modes and found.outputs:
        near = among(reading.manual_op, found.outputs, ROUNDED * context.config.op_span)
        if near and not _is_journalled_output(writer, reading):
            return False
    if whole or not found.confirmed or found.keep:
        return True
    return not same_settings(await context.loop.read_settings(), found.settings)


def _age(writer: JournalledWriter) -> float:
    updated = datetime.fromisoformat(writer.as_found.updated)
    return (writer.context.loop.clock.utc() - updated).total_seconds()


def _doubt_last_write(writer: JournalledWriter) -> None:
    """The dead process's last write may still be on its way."""
    context, found = writer.context, writer.as_found
    clock, window = context.loop.clock, context.config.safety.late_write_window + found.delay
    if (age := _age(writer) - _DEADLINE) < window:
        writer.doubt_ends = clock.now() + window - max(age, -_DEADLINE)
        writer.doubts |= {"op", "sp"}
        if len(found.modes) > 1:
            writer.doubts.add("mode")
        if found.new_settings is not None and not found.confirmed:
            writer.doubts.add("settings")


def close_interrupted_runs(store: Store, loop: str) -> None:
    """For runs that died while they did not hold the loop. Call it as the loop's owner."""
    for run in store.overview.heads(OWNED, loop):
        store.runs.change(run.id, _end_interrupted)


def _end_interrupted(run: RunRecord) -> None:
    if run.outcome is None:
        run.conclude(Outcome.ABORTED, _INTERRUPTED)
        run.exit_status = 1
    run.end(None)
