"""Keeps an eye on one loop of a cascade while a step works on the other."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime
from statistics import median

from autotuner.errors import AutotunerError
from autotuner.links.clock import Clock
from autotuner.loops.interface import Reading
from autotuner.tuning.context import AbortError, Context, Stop
from autotuner.tuning.safety.statements import pv_outside_limits

Look = Callable[[], Awaitable[None]]

RECENT = 3  # readings whose median counts, so that one spike decides nothing
_SAME_INSTANT = 1e-6  # of the period


@dataclass
class _Alarm(Stop):
    objection: AbortError | None = None

    def check(self) -> None:
        super().check()
        if self.objection:
            raise self.objection


@asynccontextmanager
async def looking_out(
    context: Context, role: str, name: str, look: Look, period: float
) -> AsyncIterator[None]:
    """Look at the other loop in each period. If `look` raises, the step ends at its next sample.

    The looks go on through that step's hand-back, since they also feed a watchdog.
    """
    stop, clock, alarm = context.stop, context.loop.clock, _Alarm(parent=context.stop)

    async def look_and_note() -> None:
        try:
            await look()
        except AutotunerError as error:
            objection = AbortError(f"{role} loop {name}: {error}").about(name)
            alarm.objection = alarm.objection or objection

    schedule, task = _Schedule(clock, look_and_note, period), None
    await look_and_note()
    context.stop = alarm
    if clock.virtual:
        context.loop.clock = schedule
    else:
        task = asyncio.create_task(schedule.sleep(math.inf))
    try:
        yield
        if alarm.objection:  # too late to stop anything
            context.warn(str(alarm.objection))
    finally:
        context.stop, context.loop.clock = stop, clock
        if task is not None:
            await schedule.end(task)


class _Schedule:
    """A clock whose sleep makes the looks that fall due. Virtual time has only one sleeper."""

    def __init__(self, clock: Clock, look: Look, period: float) -> None:
        self.virtual = clock.virtual
        self._clock, self._look, self._period = clock, look, period
        self._looking = asyncio.Lock()

    def now(self) -> float:
        return self._clock.now()

    def utc(self) -> datetime:
        return self._clock.utc()

    async def sleep(self, seconds: float) -> None:
        end, period = self.now() + seconds, self._period
        while True:
            due = (math.floor(self.now() / period + _SAME_INSTANT) + 1) * period
            if due > end + _SAME_INSTANT * period:
                return await self._clock.sleep(end - self.now())
            await self._clock.sleep(due - self.now())
            async with self._looking:
                await self._look()

    async def end(self, task: asyncio.Task[None]) -> None:
        """Between two looks: a heartbeat that is cut off would be a write in doubt."""
        try:
            async with self._looking:
                pass
        finally:
            task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


def check_signals(context: Context, readings: list[Reading]) -> None:
    """Raise if the latest readings are unsound, or outside the loop's limits."""
    context.claim.check_renewed()
    last = readings[-1]
    if last.fault:
        raise AbortError(last.fault)
    if last.interlock:
        raise AbortError(f"the interlock {last.interlock} has tripped")
    recent = [reading.pv for reading in readings[-RECENT:]]
    if len(recent) == RECENT and (outside := pv_outside_limits(context, median(recent))):
        raise AbortError(outside)
