"""A run on a cascade is two runs: the one that was asked for, and its part on the other loop."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

from autotuner.config.goal import goal_of
from autotuner.errors import AutotunerError, HandBackError
from autotuner.identify import Identification
from autotuner.links.identity import Identity
from autotuner.loops.interface import Settings
from autotuner.robust_design.cascade import InnerLoop
from autotuner.robust_design.proposal import Goal
from autotuner.runs import Cause, Outcome, Reason, RunRecord
from autotuner.tuning.context import Context
from autotuner.tuning.ending import record_failure, store_result
from autotuner.tuning.safety.handback import despite_cancellation


@dataclass(frozen=True)
class Pair:
    outer: Context
    inner: Context

    def inner_loop(self, fit: Identification, settings: Settings) -> InnerLoop:
        block = self.inner.loop.block.having(settings)
        return InnerLoop(fit, block.to_controller(settings), block.abilities.cycle_time)

    @property
    def outer_goal(self) -> Goal:
        return goal_of(self.outer.config, self.outer.loop.block.abilities)


@dataclass(frozen=True)
class Partner:
    """The other loop of a run's cascade."""

    name: str
    new_run: Callable[[], RunRecord]
    context: Callable[[RunRecord], Context]
    identity: Callable[[], Identity | None]

    @asynccontextmanager
    async def taking_part(
        self, whole: Context, record: RunRecord | None = None
    ) -> AsyncIterator[Context]:
        """Its own stored run, which the journal and the audit trail can name."""
        record = record or self.new_run()
        record.part_of, record.exit_status = whole.run, 0
        context = self.context(record)
        record.begin(context.timestamp())
        await context.save()
        try:
            await context.loop.open()
            yield context
        except AutotunerError as error:
            _note_failure(context, error)
            raise
        except asyncio.CancelledError:
            record.explain(Reason(Cause.STOPPED, "the run was cancelled"))
            raise
        finally:
            record.end(context.timestamp())
            if whole.record.inner is record:  # one report shows both loops
                whole.traces |= {f"inner_{name}": each for name, each in context.traces.items()}
            await despite_cancellation(store_result(context))


def _note_failure(context: Context, error: AutotunerError) -> None:
    """Either loop's hand-back may have failed, or both."""
    record, each = context.record, error
    while isinstance(each, HandBackError):
        if each.loop == record.loop:
            return record_failure(record, each)
        if not isinstance(each.__context__, AutotunerError):
            break
        each = each.__context__
    if record.outcome in (None, Outcome.REJECTED, Outcome.ABORTED, Outcome.ROLLED_BACK):
        is_others = isinstance(error, HandBackError)
        record_failure(record, AutotunerError(str(error)) if is_others else error)
    return None


@contextmanager
def on_the_inner_loop(name: str) -> Iterator[None]:
    """Errors say which loop they are about."""
    try:
        yield
    except AutotunerError as error:
        if error.loop is None:
            error.about(name).args = (f"inner loop {name}: {error}",)
        raise
