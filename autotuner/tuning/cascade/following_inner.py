"""Keeps the inner loop in cascade and inside its limits while the outer one is moved."""

import math
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from statistics import median

from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.robust_design.cascade import InnerLoop
from autotuner.tuning.cascade.lookout import RECENT, check_signals, looking_out
from autotuner.tuning.cascade.pair import Pair, on_the_inner_loop
from autotuner.tuning.cascade.wiring import Wiring
from autotuner.tuning.context import AbortError, Context, RejectedError
from autotuner.tuning.safety.as_found import same_settings
from autotuner.tuning.safety.handback import holding_loop
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.operator_changes import OperatorChanges
from autotuner.tuning.safety.scan_timing import reaction_time
from autotuner.tuning.steps.survey import survey_loop

_BRIEF_SURVEY = 10  # samples
_LAGS_TO_REST = 5
_ROOM_USED = 0.8  # the rest is for noise, a load and an error in the inner model
_ASTRAY = 0.05  # of the outer output's span: more than a scan's delay explains


class InnerWatch:
    def __init__(self, inner: Context, start: Reading, wiring: Wiring) -> None:
        self.wiring = wiring
        self.readings: list[Reading] = []
        self.held: tuple[JournalledWriter, OperatorChanges] | None = None
        self._inner, self._start = inner, start

    async def look(self) -> None:
        if self.held:
            await self.held[0].beat()
        reading = await self._inner.loop.read()
        self.readings.append(reading)
        self._inner.report("following", reading)
        if self.held and not reading.fault and (change := self.held[1].check(reading)):
            raise AbortError(change)
        check_signals(self._inner, self.readings)
        if reading.mode is not Mode.CASCADE:
            raise AbortError(f"someone else changed the mode to {reading.mode}; it was left so")
        op = median(each.op for each in self.readings[-RECENT:])
        if abs(op - self._start.op) > self._inner.config.limits.op_step:
            raise AbortError(
                f"the output went to {op:.4g}, more than its limits.op_step from its start"
            )


@asynccontextmanager
async def inner_following(
    pair: Pair, model: InnerLoop | None, trial: Settings | None = None
) -> AsyncIterator[InnerWatch]:
    """An inner loop that is open is closed, on any `trial` settings, and handed back afterwards.

    With its `model`, the outer loop's moves are kept to what the inner limits allow.
    """
    outer, inner = pair.outer, pair.inner
    with on_the_inner_loop(inner.loop.name):
        survey = await survey_loop(inner, await _samples_to_rest(inner, model))
    resting = float(median(survey.samples.pv[-_BRIEF_SURVEY:]))
    start, held = replace(survey.last, pv=resting), None
    async with AsyncExitStack() as stack:
        if start.mode is not Mode.CASCADE or trial is not None:
            if trial is not None:
                stack.enter_context(_leaving_no_mark(inner, survey.settings))
            writer = await stack.enter_async_context(holding_loop(inner, start, survey.settings))
            with on_the_inner_loop(inner.loop.name):
                await _close(pair, writer, start, trial)
            held = writer, OperatorChanges(writer)
        watch = InnerWatch(inner, start, await _wiring(pair))
        watch.held = held
        if model is not None:
            stack.enter_context(await _within_inner_limits(pair, model, start, watch.wiring))
        periods = (outer.config.sample_time, inner.config.sample_time)
        period = min(*periods, inner.config.safety.heartbeat_period)
        async with looking_out(outer, "inner", inner.loop.name, watch.look, period):
            yield watch
    await inner.save()
    await inner.clear_journal()


async def _samples_to_rest(inner: Context, model: InnerLoop | None) -> int:
    """A loop in manual is closed at its PV. What its test left there would ramp an outer level."""
    if model is None or (await inner.loop.read()).mode is not Mode.MANUAL:
        return _BRIEF_SURVEY
    simple, config = model.fit.model, inner.config
    wait = min(simple.delay + _LAGS_TO_REST * simple.tau, config.limits.duration / 2)
    return _BRIEF_SURVEY + math.ceil(wait / config.sample_time)


async def _close(
    pair: Pair, writer: JournalledWriter, start: Reading, trial: Settings | None
) -> None:
    outer, inner, found = pair.outer, pair.inner, writer.as_found
    changes = OperatorChanges(writer)

    async def untouched() -> Reading:
        inner.check_may_go_on()
        if change := changes.check(reading := await inner.loop.read()):
            raise AbortError(change)
        return reading

    if trial is not None:
        if start.mode is not Mode.MANUAL and inner.config.writes_in_manual:
            await writer.switch(Mode.MANUAL)
            await untouched()
        found.new_settings = dict(trial)
        await writer.change_settings(trial)
        found.confirmed = True
        await writer.record()
    if start.mode is not Mode.CASCADE:
        await untouched()
        if start.mode is Mode.MANUAL:  # it may rest at any set point
            await writer.move_setpoint(start.pv)
        await writer.wait(reaction_time(outer) + reaction_time(inner))
        sp, op = (await untouched()).sp, (await outer.loop.read()).op
        wiring = Wiring.seen(outer.config, inner.config, op=op, sp=sp)
        if abs(wiring.output(sp) - op) > outer.config.limits.op_step / 2:
            raise RejectedError(
                f"closing the cascade would move its set point from {sp:.4g} to where the output "
                f"of {outer.loop.name} is, at {op:.4g}: put it in cascade by hand first"
            )
    if (await untouched()).mode is not Mode.CASCADE:
        await writer.switch(Mode.CASCADE)


async def _wiring(pair: Pair) -> Wiring:
    outer, inner = pair.outer, pair.inner
    op, sp = (await outer.loop.read()).op, (await inner.loop.read()).sp
    wiring = Wiring.seen(outer.config, inner.config, op=op, sp=sp)
    slack = max(_ASTRAY * outer.config.op_span, outer.config.limits.op_step)
    if abs(wiring.output(sp) - op) > slack:
        raise RejectedError(
            f"the set point of {inner.loop.name} is {sp:.4g} while the output of {outer.loop.name} "
            f"is {op:.4g}. The output must be that set point, or its op_range must stand for the "
            "inner pv_range: check `inner` and both ranges"
        )
    return wiring


async def _within_inner_limits(
    pair: Pair, model: InnerLoop, start: Reading, wiring: Wiring
) -> AbstractContextManager[None]:
    limits, (low, high) = pair.inner.config.limits, pair.inner.config.op_range
    pv_room = min(start.pv - limits.pv[0], limits.pv[1] - start.pv)
    op_room = min(limits.op_step, max(start.op - low, high - start.op))
    move = await pair.outer.compute(model.largest_setpoint_move, pv_room, op_room)
    return _with_op_step(pair.outer, _ROOM_USED * move * wiring.scale)


@contextmanager
def _with_op_step(context: Context, most: float) -> Iterator[None]:
    config = context.config
    limits = config.limits.model_copy(update={"op_step": min(config.limits.op_step, most)})
    context.config = config.model_copy(update={"limits": limits})
    try:
        yield
    finally:
        context.config = config


@contextmanager
def _leaving_no_mark(inner: Context, before: Settings) -> Iterator[None]:
    """Settings that were only tried for the outer test are no write of the run's."""
    record, outcome = inner.record, inner.record.outcome
    try:
        yield
    finally:
        after = record.block_settings.after
        if after is not None and same_settings(after, before):
            record.outcome, record.block_settings.after = outcome, None
