"""What each kind of run does on an inner loop alone. The outer loop waits, and is rechecked."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from autotuner.loops.interface import Settings
from autotuner.runs import Outcome
from autotuner.runs.cascade_parts import OuterCheck
from autotuner.store import in_store
from autotuner.tuning import procedures
from autotuner.tuning.cascade.outer_model import latest_cascade_run
from autotuner.tuning.cascade.pair import Pair, Partner
from autotuner.tuning.cascade.recheck import does_harm, margins_with, ms_words, outer_is_in_control
from autotuner.tuning.cascade.undoing import prime_from
from autotuner.tuning.cascade.waiting_outer import outer_waiting
from autotuner.tuning.cascade.writing import as_it_will_be_written
from autotuner.tuning.context import Context, RejectedError
from autotuner.tuning.history import standing_write
from autotuner.tuning.steps.bump import BumpPlan, bump_setpoint
from autotuner.tuning.steps.write import apply_proposal, undo_write


@dataclass(frozen=True)
class InnerRuns:
    outer: Partner

    async def tune(self, context: Context, *, apply: bool) -> None:
        async with self._pair(context) as pair:
            async with outer_waiting(pair):
                await procedures.tune(context, apply=False)
            await _propose_or_write(pair, apply=apply)

    async def tune_from_operating_data(self, context: Context, *, apply: bool) -> None:
        async with self._pair(context) as pair:
            await procedures.tune_from_operating_data(context, apply=False)
            await _propose_or_write(pair, apply=apply)

    async def apply(self, context: Context) -> None:
        async with self._pair(context) as pair:
            await _write(pair)

    async def bump(self, context: Context, plan: BumpPlan) -> None:
        async with self._pair(context) as pair, outer_waiting(pair):
            await bump_setpoint(context, plan)

    async def rollback(self, context: Context) -> None:
        async with self._pair(context) as pair:
            outer, settings = pair.outer, context.record.block_settings
            await procedures.ready_to_undo(context)
            written = await in_store(standing_write, outer.store, outer.loop.name, outer.address)
            if written and outer.config.simulate is not None:
                await prime_from(outer, written)
            if harm := await _recheck(pair, settings.proposed, settings.before):
                fix = f"`autotuner rollback {outer.loop.name}` puts back both loops of its run"
                undone = await in_store(context.store.runs.get, str(context.record.undoes))
                if undone.part_of != written:
                    fix = f"roll {outer.loop.name} back or tune it"
                await _refuse_if_in_control(pair, harm, fix)
            async with outer_waiting(pair, going_back=True):
                await undo_write(context)

    @asynccontextmanager
    async def _pair(self, context: Context) -> AsyncIterator[Pair]:
        await context.loop.open()
        async with self.outer.taking_part(context) as outer:
            outer.record.stand_by(context.record)
            yield Pair(outer, context)


async def _propose_or_write(pair: Pair, *, apply: bool) -> None:
    inner = pair.inner
    if inner.record.outcome is Outcome.PROPOSED:
        settings = inner.record.block_settings
        await _recheck(pair, settings.before, settings.proposed)
    if apply and await procedures.begin_writing(inner):
        await _write(pair)


async def _write(pair: Pair) -> None:
    inner = pair.inner
    if harm := await _recheck(
        pair, inner.record.block_settings.before, as_it_will_be_written(inner)
    ):
        await _refuse_if_in_control(
            pair, harm, f"`autotuner tune {pair.outer.loop.name}` tunes both"
        )
    async with outer_waiting(pair):
        await apply_proposal(inner)


async def _refuse_if_in_control(pair: Pair, harm: str, fix: str) -> None:
    name = pair.outer.loop.name
    if await outer_is_in_control(pair):
        raise RejectedError(f"{harm}. {fix[0].upper()}{fix[1:]}; or put {name} in manual first")
    text = f"the outer loop {name} is not in control now: retune it before it is"
    pair.inner.record.remark_on_outer(text, caution=False)


async def _recheck(pair: Pair, old: Settings, new: Settings) -> str | None:
    """Note what the change does to the outer loop. Gives the words for it, if that is harm."""
    outer, record = pair.outer, pair.inner.record
    name = outer.loop.name
    record.withdraw_outer_remarks()  # an earlier look may have been at other settings
    basis = await in_store(latest_cascade_run, outer.store, name, record.loop, outer.address)
    if basis is None or basis.cascade is None:
        text = (
            f"the outer loop {name} has no model, so its margins with these settings are not "
            f"known: `autotuner tune {name}` tunes both loops"
        )
        record.remark_on_outer(text, caution=True)
        return None
    fits, held = (basis.cascade.process.fit(), record.fit()), await outer.loop.read_settings()
    before, after = [await margins_with(pair, fits, held, each) for each in (old, new)]
    record.outer = OuterCheck(
        loop=name,
        ms_before=before.ms,
        ms_after=after.ms,
        objections=after.objections,
        basis=basis.id,
    )
    text = f"this takes the outer loop {name} from {ms_words(before.ms)} to {ms_words(after.ms)}"
    if after.objections:
        text += f", which fails its acceptance policy: {'; '.join(after.objections)}"
    harms = does_harm(before, after)
    record.remark_on_outer(text, caution=harms)
    return text if harms else None
