"""Holds the outer loop in manual while the inner one is out of cascade, so it cannot wind up."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from autotuner.errors import AutotunerError, HandBackError
from autotuner.loops.interface import Mode, Reading
from autotuner.loops.plausible_values import ROUNDED
from autotuner.loops.reader import LoopReader
from autotuner.tuning.cascade.lookout import RECENT, check_signals, looking_out
from autotuner.tuning.cascade.pair import Pair
from autotuner.tuning.cascade.recheck import outer_is_in_control
from autotuner.tuning.cascade.wiring import Wiring
from autotuner.tuning.context import AbortError, RejectedError
from autotuner.tuning.safety.as_found import among
from autotuner.tuning.safety.handback import holding_loop
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.operator_changes import OperatorChanges
from autotuner.tuning.steps.survey import survey_loop

_BRIEF_SURVEY = 4  # samples: enough to see a state in which no run may start
_TRACKED_KEPT = 4


@asynccontextmanager
async def outer_waiting(pair: Pair, *, going_back: bool = False) -> AsyncIterator[None]:
    """The inner loop is handed back inside this, and then the outer one.

    `going_back` to earlier settings must stay possible whatever the signals show.
    """
    outer, inner = pair.outer, pair.inner
    start, below = await outer.loop.read(), await inner.loop.read()
    closed = below.mode is Mode.CASCADE and start.mode is not Mode.OTHER
    forbids = "read_only" if outer.config.read_only else "never_manual"
    may_hold = not getattr(outer.config, forbids)
    if closed and not going_back:
        if not may_hold and start.mode is not Mode.MANUAL:
            raise RejectedError(
                f"the outer loop {outer.loop.name} must wait in manual while {inner.loop.name} is "
                f"out of cascade, which its {forbids} forbids: have an operator put it in manual"
                + ("" if outer.config.read_only else ", or tune the outer loop, which tunes both")
            ).about(outer.loop.name)
        await survey_loop(inner, _BRIEF_SURVEY)
        start = await _survey_outer(pair)
    watch = _OuterWatch(pair, start, below)
    async with AsyncExitStack() as stack:
        if closed and may_hold:
            settings = await outer.loop.read_settings()
            await watch.hold(await stack.enter_async_context(holding_loop(outer, start, settings)))
        look = watch.look_without_objecting if going_back else watch.look
        periods = (outer.config.sample_time, inner.config.sample_time)
        period = min(*periods, outer.config.safety.heartbeat_period)
        try:
            async with looking_out(inner, "outer", outer.loop.name, look, period):
                yield
        except HandBackError as error:
            if start.mode is not Mode.MANUAL and not await is_in_cascade(inner.loop):
                await watch.leave_waiting(error)
            raise
        finally:
            await watch.look_without_objecting()  # the hand-back must know where it tracked to
    await outer.save()
    await outer.clear_journal()


async def must_stay_closed(pair: Pair) -> bool:
    """An outer loop that may not wait in manual needs its inner loop all the time."""
    return pair.outer.config.never_manual and await outer_is_in_control(pair)


async def is_in_cascade(loop: LoopReader) -> bool:
    """False if it cannot be read."""
    with suppress(AutotunerError):
        return (await loop.read()).mode is Mode.CASCADE
    return False


def left_waiting(outer: str, inner: str) -> str:
    return (
        f"{outer} waits in manual until {inner} is back in cascade; `autotuner recover` then hands "
        "it back too"
    )


async def _survey_outer(pair: Pair) -> Reading:
    try:
        return (await survey_loop(pair.outer, _BRIEF_SURVEY)).last
    except AutotunerError as error:
        name = pair.outer.loop.name
        error.about(name).args = (f"outer loop {name}: {error}",)
        raise


class _OuterWatch:
    def __init__(self, pair: Pair, start: Reading, below: Reading) -> None:
        self._outer, self._inner, self._start = pair.outer, pair.inner, start
        self._wiring = Wiring.seen(pair.outer.config, pair.inner.config, op=start.op, sp=below.sp)
        self._readings: list[Reading] = []
        self._held: tuple[JournalledWriter, OperatorChanges] | None = None
        self._setpoints = (below.sp, below.sp)
        """The lowest and highest that the inner loop has had of its own."""

    async def hold(self, writer: JournalledWriter) -> None:
        found = writer.as_found
        if found.mode is not Mode.MANUAL:
            await writer.switch(Mode.MANUAL)
        self._held = writer, OperatorChanges(writer)
        if found.outputs:
            found.op = found.outputs[-1]  # the inner loop settles there, so automatic resumes there
        await writer.record()

    async def leave_waiting(self, error: HandBackError) -> None:
        """Above an open inner loop it would wind up. Its entry in the journal stays for later."""
        if self._held and (writer := self._held[0]).as_found.mode is not Mode.MANUAL:
            self._held, writer.journalled = None, False
            await writer.close_audit()
            error.args = (f"{error}. {left_waiting(self._outer.loop.name, self._inner.loop.name)}",)

    async def look(self) -> None:
        if self._held:
            await self._held[0].beat()
        reading = await self._outer.loop.read()
        self._readings = [*self._readings[1 - RECENT :], reading]
        self._outer.report("waiting", reading)
        if self._held:
            writer, changes = self._held
            await self._accept_tracking(writer, reading)
            if not reading.fault and (change := changes.check(reading)):
                raise AbortError(change)
        elif reading.mode is not self._start.mode:
            raise AbortError(f"someone else changed the mode to {reading.mode}")
        check_signals(self._outer, self._readings)

    async def look_without_objecting(self) -> None:
        with suppress(AutotunerError):
            await self.look()

    async def _accept_tracking(self, writer: JournalledWriter, reading: Reading) -> None:
        """Many programs copy an open inner loop's set point to the outer output."""
        below, found = await self._inner.loop.read(), writer.as_found
        if below.mode is not Mode.CASCADE:
            self._setpoints = min(*self._setpoints, below.sp), max(*self._setpoints, below.sp)
        if not found.outputs or among(reading.manual_op, found.outputs, 0.0):
            return
        low, high = map(self._wiring.output, self._setpoints)
        near = ROUNDED * self._outer.config.op_span
        if reading.mode is Mode.MANUAL and low - near <= reading.manual_op <= high + near:
            found.outputs = [found.op, *found.outputs[1:][-_TRACKED_KEPT:], reading.manual_op]
            await writer.record()
