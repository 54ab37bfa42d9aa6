"""Samples a loop on schedule, and ends the run on anything that makes a test unsafe."""

import math
import zlib
from dataclasses import replace

import numpy as np

from autotuner.loops.interface import Reading
from autotuner.model import Samples
from autotuner.tuning.context import AbortError, Context
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.operator_changes import OperatorChanges

_LONGEST_NAP = 0.25  # seconds between looks at a stop request
_SAME_INSTANT = 1e-6  # of a sample time
# Loops of one phase share a request; were there only one, the last of 50 would wait for them all.
_PHASES = 5


class Sampler:
    def __init__(self, context: Context, writer: JournalledWriter | None = None) -> None:
        self._context = context
        self._writer = writer
        self._changes = writer and OperatorChanges(writer)
        self._slot: int | None = None
        group = zlib.crc32(context.loop.name.encode(errors="replace")) % _PHASES
        self._phase = 0.0 if context.loop.clock.virtual else group / _PHASES

    async def next(self, phase: str) -> Reading:
        """The next sample. Raises AbortError or LinkError."""
        clock, period = self._context.loop.clock, self._context.config.sample_time
        # Samples fall on multiples of the period, so that a pause does not shift them against the
        # block's scans. Slots that were missed are skipped, not made up in a burst.
        if self._slot is None:
            self._slot = math.ceil(clock.now() / period - self._phase - _SAME_INSTANT)
        due = (self._slot + self._phase) * period
        await self._wait_until(due)
        reading = await self._read(phase, due)
        self._slot = max(self._slot, math.floor(reading.time / period - self._phase)) + 1
        return reading

    async def at_once(self, phase: str) -> Reading:
        """A checked reading that does not wait for its turn."""
        self._context.check_may_go_on()
        return await self._read(phase, self._context.loop.clock.now())

    async def _read(self, phase: str, due: float) -> Reading:
        context = self._context
        reading = await context.loop.read()
        late = context.loop.clock.now() - due
        if reading.fault:
            raise AbortError(reading.fault)
        if reading.interlock:
            raise AbortError(f"the interlock {reading.interlock} has tripped")
        if self._changes and (change := self._changes.check(reading)):
            raise AbortError(change)
        if self._writer and late > context.config.max_lateness:
            raise AbortError(
                f"a sample missed its deadline by {late:.3g} s: check the link and this "
                "computer's load, or raise safety.max_lateness"
            )
        context.report(phase, reading, late)
        return reading

    async def _wait_until(self, due: float) -> None:
        context, writer = self._context, self._writer
        clock = context.loop.clock
        nap = context.config.sample_time if clock.virtual else _LONGEST_NAP
        if writer and writer.beating:
            nap = min(nap, context.config.safety.heartbeat_period)
        while True:
            context.check_may_go_on()
            if writer:
                await writer.beat()
            remaining = due - clock.now()
            if remaining <= nap * 1.001:
                await clock.sleep(remaining)
                return context.check_may_go_on()
            await clock.sleep(nap)


def as_samples(readings: list[Reading], origin: float) -> Samples:
    """The readings as they were seen, with time counted from `origin`."""
    time, op, pv, sp = np.array([(r.time - origin, r.op, r.pv, r.sp) for r in readings]).T
    return Samples(time, op, pv, sp, live=True)


def with_late_moves(samples: Samples, late: list[tuple[float, float]]) -> Samples:
    """Start each move when it was sent, not at the reading that called for it.

    `late` holds those two times for moves that a slow disk, a busy computer or a gateway held up.
    Each gets a row of its own, with an interpolated PV.
    """
    time, op = samples.time, samples.op.copy()
    rows, times, moves = [], [], []
    for seen, sent in late:
        row = int(np.searchsorted(time, sent)) - 1
        shows_there = 0 < row < len(time) - 1 and op[row] != op[row - 1]
        if shows_there and seen <= time[row] and sent < time[row + 1]:
            rows.append(row + 1)
            times.append(sent)
            moves.append(op[row])
            op[row] = samples.op[row - 1]
    if not rows:
        return samples
    pv = np.insert(samples.pv, rows, np.interp(times, time, samples.pv))
    sp = None if samples.sp is None else np.insert(samples.sp, rows, samples.sp[rows])
    time, op = np.insert(time, rows, times), np.insert(op, rows, moves)
    return replace(samples, time=time, op=op, pv=pv, sp=sp)
