"""How each way of ending a run is recorded and stored."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from autotuner.errors import (
    AutotunerError,
    HandBackError,
    InfeasibleError,
    PoorDataError,
    StoreError,
)
from autotuner.runs import Cause, Outcome, Reason, RunRecord
from autotuner.store import in_store
from autotuner.tuning.context import (
    Context,
    RejectedError,
    SettingsReplacedError,
    StoppedError,
    VerificationError,
)
from autotuner.tuning.safety.handback import despite_cancellation
from autotuner.tuning.safety.statements import read_left

_CAUSES: dict[type[AutotunerError], Cause] = {
    RejectedError: Cause.REFUSED,
    InfeasibleError: Cause.REFUSED,
    PoorDataError: Cause.REFUSED,
    StoppedError: Cause.STOPPED,
    VerificationError: Cause.VERIFICATION_FAILED,
    SettingsReplacedError: Cause.SETTINGS_REPLACED,
    HandBackError: Cause.NEEDS_PERSON,
}


def reason_of(error: AutotunerError) -> Reason:
    causes = (cause for kind, cause in _CAUSES.items() if isinstance(error, kind))
    return Reason(next(causes, Cause.FAULT), str(error))


@asynccontextmanager
async def storing_the_end(context: Context) -> AsyncIterator[None]:
    """The run ends with this block, and is stored. Only a cancellation is raised."""
    try:
        with recording_the_end(context):
            yield
    finally:
        await despite_cancellation(store_result(context))


@contextmanager
def recording_the_end(context: Context) -> Iterator[None]:
    """The run ends with this block, with any failure in its record."""
    record = context.record
    record.exit_status = 0
    try:
        yield
    except AutotunerError as error:
        record_failure(record, error)
    except asyncio.CancelledError:
        record_failure(record, StoppedError("the run was cancelled"))
        raise
    except Exception as error:
        context.log.exception("unexpected error")
        record_failure(record, AutotunerError(f"unexpected {type(error).__name__}: {error}"))
    finally:
        record.end(context.timestamp())


def record_failure(record: RunRecord, error: AutotunerError) -> None:
    reason, outcome = reason_of(error), record.outcome
    refused = reason.cause is Cause.REFUSED
    record.exit_status = error.exit_status
    if isinstance(error, HandBackError):
        record.ask_for_a_person(error)
        if first := _failure_before(error):
            record.first_failure, reason = first, Reason(reason.cause, f"{first}. {error}")
        if not (record.stands or (record.undoes and outcome is Outcome.ROLLED_BACK)):
            record.outcome = Outcome.ABORTED
    elif outcome is None or (refused and outcome is Outcome.PROPOSED):
        record.outcome = Outcome.REJECTED if refused else Outcome.ABORTED
    elif outcome is Outcome.PROPOSED:
        reason = Reason(Cause.NOT_WRITTEN, str(error))  # it can still be applied
    record.explain(reason)


def _failure_before(error: BaseException) -> str | None:
    """What had ended the run, before the hand-back failed too."""
    earlier = error.__context__
    while isinstance(earlier, HandBackError):
        earlier = earlier.__context__
    return str(earlier).rstrip(".") if isinstance(earlier, AutotunerError) else None


async def store_result(context: Context) -> None:
    record = context.record
    await read_left(context)
    try:
        if context.store.shared is None:
            await context.save()
            await context.clear_journal()
        else:
            await _deliver(context)
    except StoreError as error:
        record.warn(f"this result is not stored: {error}")
        record.exit_status = record.exit_status or error.exit_status
    log = context.log.error if record.needs_person else context.log.info
    log("run ended", outcome=record.outcome, reason=record.reason)


async def _deliver(context: Context) -> None:
    """To a database that may be out of reach. Raises StoreError if the result is lost."""
    from autotuner.store.postgres.results import Delivery

    assert context.store.shared is not None
    results = context.store.shared.results
    parts = context.record, context.traces, context.unaudited, context.claim
    delivery = await asyncio.to_thread(Delivery.of, *parts, handed_back=context.handed_back)
    try:
        await in_store(results.send, delivery)
    except StoreError as error:
        await asyncio.to_thread(results.set_aside, delivery, context.claim)
        context.warn(
            f"this result is not stored yet: {error}. It waits in {results.folder} for a "
            "worker or the next command with the same --data"
        )
        context.log.warning("the result waits for the database", cause=str(error))
