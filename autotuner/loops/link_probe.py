"""Learns how a link treats writes, from writes that change nothing in the plant.

Each mode leaves one node idle: the manual output in automatic, the set point in manual. A value
just beside the present one goes there, and a count goes to the heartbeat if there is one. The time
until either shows is the link's delay. What the idle node holds once the block has run tells
whether the server keeps numbers whole, and whether manual would move the output.
"""

import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from autotuner.errors import LinkError
from autotuner.links.timing import LONGEST_DELAY, NOTABLE_DELAY, WriteTiming
from autotuner.loops.interface import Mode, Reading
from autotuner.loops.plausible_values import ROUNDED, is_wild
from autotuner.loops.reader import setpoint_role, setting_targets
from autotuner.loops.writer import LoopWriter

# Shares of the range. The first could reach the valve if someone chose manual just then.
_OUTPUT_NUDGE = 1e-3
_SETPOINT_NUDGE = 2e-5
_FAR = 0.05  # more than a moving output and its follower differ within one read
_TRIALS = 3  # a gateway's delay varies with the phase of its own polling; one fewer without any
_GLIMPSES = 5  # tries to see a value before a block that follows its output replaces it
_POLL = 0.05  # seconds
_POLL_SHARE = 0.1  # of the time waited so far, where that is longer
_LATE_PHASE = 0.8


class LinkProbe:
    def __init__(
        self,
        writer: LoopWriter,
        start: Reading,
        *,
        beat: Callable[[], Awaitable[int]] | None,
        check: Callable[[Reading], None],
    ) -> None:
        """`beat` writes a new count. `check` sees every reading, and raises to end the probe."""
        self._writer, self._start, self._beat, self._check = writer, start, beat, check
        self._clock = writer.reader.clock
        self._in_manual = start.mode is Mode.MANUAL
        self._role = setpoint_role(writer.reader.config) if self._in_manual else "manual_op"
        self._gain = 1.0
        self._least = 0.0
        self._requested: float | None = None
        self._found = start.sp if self._in_manual else start.manual_op
        self._written: list[float] = []

    @property
    def nudged_setpoint(self) -> float | None:
        """The one other set point that the probe may write."""
        return self._beside(self._found) if self._in_manual and self._has_idle_node else None

    @property
    def _has_idle_node(self) -> bool:
        writer = self._writer
        if not math.isfinite(self._found) or self._role not in writer.nodes.writable:
            return False
        return self._in_manual or (not writer.one_output_node and math.isfinite(self._start.op))

    async def run(self, *, leave_preloaded: bool) -> WriteTiming:
        """Raises NotHeldError if writes cannot be trusted, or not for manual where that is needed.

        The idle node ends as it was found, unless it is the manual output and is to be left
        preloaded: an old value would throw the output if it met an operator's switch to manual.
        """
        table = self._writer.table
        needs_manual = table.writes_in_manual or table.test.kind != "setpoint"
        if self._role == "manual_op":
            self._gain = await self._writer.gained_output.gain()
        if not self._has_idle_node or not self._gain:
            return self._usable(WriteTiming(await self._time_writes([]) if self._beat else None))
        nudged = self._beside(self._found if self._in_manual else self._start.op)
        other = self._found if self._in_manual else self._beside(nudged)
        try:
            delay = await self._time_writes([nudged, other])
            timing = self._usable(await self._judge(delay, needs_manual))
        except LinkError:
            if self._in_manual or not leave_preloaded:
                with suppress(LinkError):
                    await self._put_back()
            raise
        if self._in_manual or (timing.manual_output == "holds" and not leave_preloaded):
            await self._put_back()
            await self._writer.wait(1.5 * (timing.delay or 0.0))
        return timing

    def _usable(self, timing: WriteTiming) -> WriteTiming:
        """Writing a flag or a member rewrites its whole node, from a read that must be fresh."""
        reader = self._writer.reader
        together = setting_targets(reader.config).values()
        parts = [role for role in reader.config.shared_writes if role not in together]
        if parts and (timing.delay or 0.0) > NOTABLE_DELAY + reader.block.cycle_time:
            raise LinkError(
                f"loop {reader.name}: the nodes of {', '.join(parts)} hold other values too, and "
                f"this link shows a write only after {timing.delay:.2g} s, so writing them could "
                "undo someone's change: name a node of its own for each"
            )
        return replace(timing, least_delay=self._least)

    def _beside(self, value: float) -> float:
        """A value towards the middle of the range that the node can tell from this one."""
        table = self._writer.table
        low, high = table.pv_range if self._in_manual else table.op_range
        step = (_SETPOINT_NUDGE if self._in_manual else _OUTPUT_NUDGE) * (high - low)
        step = math.copysign(step, (low + high) / 2 - value)
        while self._as_held(value + step) in (self._as_held(value), self._as_held(self._found)):
            step *= 2
        return self._as_held(value + step)

    def _as_held(self, value: float) -> float:
        return self._writer.nodes.held(self._role, value / self._gain) * self._gain

    async def _time_writes(self, values: list[float]) -> float | None:
        """The longest of a few delays, or None if no write was seen to arrive."""
        delays: list[float] = []
        while len(delays) < (_TRIALS if any(delays) else _TRIALS - 1):
            if len(delays) == _TRIALS - 1:
                # A cache that is about to be refreshed shows this one soon; a fixed delay does not.
                await self._writer.wait(_LATE_PHASE * delays[-1])
            value = values[len(delays) % 2] if values else None
            if (delay := await self._time_one(value, waits=delays != [0.0])) is None:
                break
            delays.append(delay)
        if len(delays) == _TRIALS:  # less what polling and the block's scan add to it
            self._least = max(
                (1 - _POLL_SHARE) * min(delays) - self._writer.reader.block.cycle_time, 0
            )
        return max(delays, default=None)

    async def _time_one(self, value: float | None, *, waits: bool) -> float | None:
        count = None
        may_follow = not self._beat and self._follows(self._start)
        first_sent = math.inf
        for _ in range(_GLIMPSES if may_follow else 1):
            if value is not None:
                await self._send(value)
            first_sent = min(first_sent, self._clock.now())
            if self._beat:
                count = await self._beat()
            if self._shows(await self._look(), value, count):
                return 0.0
        if may_follow and not waits:
            return None
        while (waited := self._clock.now() - first_sent) < LONGEST_DELAY:
            await self._writer.wait(max(_POLL, _POLL_SHARE * waited))
            reading = await self._look()
            if self._shows(reading, value, count):
                return self._clock.now() - first_sent
            if may_follow and self._follows(reading) and not self._is_known(reading):
                break  # the block replaces the value on each scan, so waiting shows nothing
        return None

    async def _send(self, value: float) -> None:
        self._written.append(value)
        await self._writer.send({self._role: value / self._gain})

    def _is_known(self, reading: Reading) -> bool:
        """Whether the idle node holds what it was found with, or what the probe has written."""
        seen = self._idle_value(reading)
        return any(math.isclose(seen, each, rel_tol=3e-7) for each in (self._found, *self._written))

    def _idle_value(self, reading: Reading) -> float:
        if self._requested is not None:
            return self._requested
        return reading.sp if self._in_manual else reading.manual_op

    def _shows(self, reading: Reading, value: float | None, count: int | None) -> bool:
        # A later count may have fed the watchdog meanwhile.
        beat = reading.heartbeat or 0
        if count is not None and beat >= count and beat != self._start.heartbeat:
            return True
        return value is not None and math.isclose(self._idle_value(reading), value, rel_tol=3e-7)

    def _follows(self, reading: Reading, share: float = ROUNDED) -> bool:
        near = abs(reading.manual_op - reading.op) <= share * self._writer.table.op_span
        return near and not self._in_manual

    def _is_spoilt(self, reading: Reading) -> bool:
        table, seen = self._writer.table, self._idle_value(reading)
        if not self._written or not math.isfinite(seen) or self._is_known(reading):
            return False
        bounds = table.pv_range if self._in_manual else table.op_range
        return is_wild(seen, bounds) and not self._follows(reading, _FAR)

    async def _look(self) -> Reading:
        reading = await self._writer.reader.read()
        if self._role == "sp_request":  # which the block copies to its set point a scan later
            self._requested = (await self._writer.nodes.read([self._role]))[self._role]
        if self._is_spoilt(reading):
            raise self._writer.not_held(self._role, self._written[-1], self._idle_value(reading))
        self._check(reading)
        if not (self._in_manual or self._is_known(reading) or self._follows(reading, _FAR)):
            # A panel enters its output a scan before the mode shows as manual.
            await self._writer.wait(self._writer.scan_time)
            self._check(await self._writer.reader.read())
        return reading

    async def _judge(self, delay: float | None, needs_manual: bool) -> WriteTiming:
        await self._writer.wait(self._writer.scan_time + (delay or 0.0) / 2)
        reading = await self._look()
        if self._in_manual:
            return WriteTiming(delay)
        if math.isclose(reading.manual_op, self._written[-1], rel_tol=3e-7):
            return WriteTiming(delay, "holds")
        if self._follows(reading, _FAR):
            return WriteTiming(delay, "follows")
        if not needs_manual:
            return WriteTiming(delay, "overwritten")
        if delay is None:
            raise LinkError(
                f"{self._writer.not_held(self._role, self._written[-1], reading.manual_op)}. Or "
                f"else the link takes more than {LONGEST_DELAY:g} s to pass a write on"
            )
        raise self._writer.not_held(self._role, self._written[-1], reading.manual_op)

    async def _put_back(self) -> None:
        if not self._written or self._written[-1] == self._found:
            return
        reading = await self._writer.reader.read()
        # Where numbers are changed on the way, only a zero arrives whole.
        restorable = self._is_known(reading) or (self._is_spoilt(reading) and not self._found)
        # Once someone has changed the mode the node is idle no longer.
        if reading.mode is self._start.mode and restorable:
            await self._send(self._found)
