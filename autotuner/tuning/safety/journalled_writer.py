"""Every write of a run: journalled first, sent, then audited."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Self

from autotuner.errors import LinkError, StoreError
from autotuner.loops.interface import Delivery, Mode, NotShownError, Reading, Settings, Write
from autotuner.loops.reader import setpoint_role
from autotuner.loops.writer import LoopWriter
from autotuner.pacing import lull
from autotuner.store import in_store
from autotuner.tuning.context import AbortError, Context, RejectedError, Result
from autotuner.tuning.safety.as_found import AsFound, same_value
from autotuner.tuning.safety.audit_buffer import AuditBuffer
from autotuner.tuning.safety.scan_timing import output_taken_over, reaction_time, time_to_show

_BEATS_AROUND = 30000  # the count stays within a 16-bit integer
_LONGEST_GIVING_WAY = 0.015  # seconds
_STARVED = 2.5  # beats' periods; a watchdog is to allow at least three


class JournalledWriter:
    """The tuner's hold on one loop. `handback.holding_loop` begins and ends it."""

    plant: LoopWriter

    def __init__(self, context: Context, as_found: AsFound, *, journalled: bool = False) -> None:
        self.context = context
        self.as_found = as_found
        self.journalled = journalled
        """Until this is true, nothing has been written to the plant."""
        self.doubts: set[str] = set()
        """Kinds of write that failed in a way that may still take effect."""
        self.doubt_ends = -math.inf
        self.sent_at: dict[str, float] = {}
        """On the readings' time scale, in which a gateway makes every write later."""
        self.written_at: dict[str, float] = {}
        self.shown_by = -math.inf
        """When a read will show every write that was answered, a heartbeat aside."""
        self.looked_at = -math.inf if journalled else context.loop.clock.now()
        """When the loop was last checked for an operator's change."""
        self.returning = False
        """On the way back, a failing store no longer stops a write."""
        self.beating = context.loop.has_heartbeat and context.config.needs_heartbeat
        self.beats = 0
        self._loop = context.loop
        self._store_works = True
        self._next_beat = -math.inf
        self._fed_at = -math.inf if journalled else math.inf
        self._fed_too_late = False
        self._unanswered = 0
        self._outputs_sent: deque[tuple[float, float]] = deque(maxlen=16)
        self._moved_at: dict[str, list[float]] = {"op": [], "sp": []}
        self._audit = AuditBuffer(context)

    @contextmanager
    def open(self) -> Iterator[Self]:
        with self.context.connections.writer(self._loop.name, self) as self.plant:
            self.allow_for_delay(self.as_found.delay)
            yield self

    def allow_for_delay(self, seconds: float) -> None:
        self.plant.delay = self.as_found.delay = self.context.link_delay = seconds

    @property
    def returned_at(self) -> float:
        """When the loop was last moved."""
        return max(self.written_at.get(kind, -math.inf) for kind in ("mode", "op", "sp"))

    def outputs_on_their_way(self, time: float) -> list[float]:
        """Manual outputs, preloads among them, that may land after a reading of that time."""
        return [op for lands_by, op in self._outputs_sent if time < lands_by]

    def moves_since(self, kind: str, time: float) -> int:
        return len(self._moved_at[kind]) - bisect_left(self._moved_at[kind], time)

    def doubt(self, kind: str) -> None:
        """The last write of this kind may yet take effect, so the hand-back watches for it."""
        self.doubts.add(kind)
        window = self.context.config.safety.late_write_window + self.as_found.delay
        self.doubt_ends = self._loop.clock.now() + window

    def watchdog_may_have_tripped(self, reading: Reading) -> bool:
        """A trip clears the heartbeat, but the next beat hides that."""
        if not (self._loop.has_heartbeat and self.context.config.needs_heartbeat):
            return False
        cleared = reading.heartbeat == 0 or "heartbeat" in self.doubts
        return self._fed_too_late or (self._is_starved() and cleared)

    def _is_starved(self) -> bool:
        period = self.context.config.safety.heartbeat_period
        return self._loop.clock.now() - self._fed_at > _STARVED * period

    def before_write(self) -> None:
        self.context.claim.check_may_write()

    def on_write(self, write: Write) -> None:
        self._audit.add(write)
        self._unanswered += write.delivery is Delivery.UNKNOWN
        if write.role == "heartbeat" and write.delivery is not Delivery.REFUSED:
            self._fed_too_late |= self._is_starved()
            if write.delivery is Delivery.TAKEN or self._fed_at == math.inf:
                self._fed_at = self._loop.clock.now()
        if write.role == "heartbeat" or write.delivery is Delivery.REFUSED:
            return
        lands_by = self._loop.clock.now()
        if self.as_found.delay:  # a cache may show a value from before the block has limited it
            lands_by += self.as_found.delay + self.plant.scan_time
        self.shown_by = lands_by
        if write.delivery is Delivery.UNKNOWN:
            lands_by += self.context.config.safety.late_write_window
        if write.role == "manual_op":
            gain = self.plant.nodes.seen["p"] if self._loop.config.manual_op_times_gain else 1.0
            self._outputs_sent.append((lands_by, write.new * gain))

    async def switch(self, mode: Mode) -> None:
        found = self.as_found
        if found.mode is Mode.MANUAL is not mode and self.context.config.never_manual:
            raise RejectedError(
                "the loop is in manual, where never_manual would keep the tuner from returning "
                "it: put it in automatic first"
            )
        before = None
        if mode is Mode.MANUAL and found.modes != [Mode.MANUAL]:
            before = await self._write("preload", self.plant.preload)
            if before.mode not in found.modes:  # the next look will yield to whoever did that
                return
            found.outputs = None
        found.modes = [*found.modes, mode]
        await self._write("mode", partial(self.plant.set_mode, mode, preloaded=True))
        if "mode" in self.doubts:
            return
        link = self.context.link
        if link and link.delay is None and self.plant.was_prompt:  # so no gateway need be assumed
            self.allow_for_delay(min(found.delay, self.plant.scan_time))
        if mode is not Mode.MANUAL and self.context.config.safety.sp_tracks_pv:
            await self._note_tracked_setpoint()
        if Mode.CASCADE in found.modes and Mode.CASCADE not in (mode, found.mode):
            found.setpoints = [(await self._loop.read()).sp]  # the last that its master gave
        found.modes = [mode]
        if before is not None:
            await self._note_output_taken_over(before)
        await self.record()
        if before is not None and self.plant.one_output_node and not self.returning:
            await self._try_a_number()

    async def _try_a_number(self) -> None:
        """Such a block has no idle node until it is in manual. Then its set point is one.

        It gets its own value, so that a server which changes numbers shows before the first move.
        """
        found, config, types = self.as_found, self.context.config, self.plant.nodes.types
        if types["manual_op"].whole or types[setpoint_role(self._loop.config)].whole:
            return
        if found.mode is not Mode.AUTO or config.safety.sp_tracks_pv:
            return  # something else writes the set point
        reading = await self._loop.read()
        if reading.mode is not Mode.MANUAL or not same_value(reading.sp, found.sp):
            return  # the next look will yield to whoever did that
        await self.move_setpoint(found.sp)
        await self.wait(time_to_show(self.context))
        seen, (low, high) = (await self._loop.read()).sp, config.limits.pv
        if (seen < low or seen > high) and not same_value(seen, found.sp):
            found.spoilt_sp = seen
            found.setpoints.append(seen)
            await self.record()
            raise AbortError(
                f"the set point reads {seen:.6g} after {found.sp:.6g} was written: the server "
                "changes the numbers that it is sent, unless an operator entered that just then. "
                "Check the node's data type"
            )

    async def _note_output_taken_over(self, before: Reading) -> None:
        op = await output_taken_over(self.context, self.wait, before, any_move=self.returning)
        if math.isfinite(op):
            self.as_found.outputs = [*self.outputs_on_their_way(self._loop.clock.now()), op]

    async def _note_tracked_setpoint(self) -> None:
        """The set point followed the PV up to the block's last scan in manual."""
        if Mode.MANUAL in self.as_found.modes:
            if not self._loop.confirms_mode:
                await self.wait(reaction_time(self.context))
            if math.isfinite(sp := (await self._loop.read()).sp):
                self.as_found.setpoints = [sp]

    async def move_output(self, op: float) -> float:
        """Gives the value as the node holds it, as does `move_setpoint`."""
        if self.as_found.outputs is not None:
            self.as_found.outputs.append(op)
        return await self._write("op", partial(self.plant.write_output, op))

    async def move_setpoint(self, sp: float) -> float:
        self.as_found.setpoints.append(sp)
        return await self._write("sp", partial(self.plant.write_setpoint, sp))

    async def change_settings(self, settings: Settings) -> None:
        needs_manual = self.context.config.writes_in_manual
        write = partial(self.plant.write_settings, settings, needs_manual=needs_manual)
        await self._write("settings", write)

    async def beat(self) -> None:
        """Feed the PLC's watchdog, when that is due."""
        if self.beating and self.journalled and self._loop.clock.now() >= self._next_beat:
            await self._let_samples_pass()
            await self.beat_now()

    async def beat_now(self) -> int:
        self._next_beat = self._loop.clock.now() + self.context.config.safety.heartbeat_period
        count = 2 + (self.beats - 1) % _BEATS_AROUND if self.beats else 1  # 1 arms the watchdog
        self.beats += 1
        return await self.send("heartbeat", partial(self.plant.write_heartbeat, count))

    async def wait(self, seconds: float) -> None:
        """Sleep without starving the watchdog, however slow the block's scan."""
        clock, period = self._loop.clock, self.context.config.safety.heartbeat_period
        end = clock.now() + seconds
        while self.beating:
            with suppress(LinkError):  # a lost beat must not break off a write or a hand-back
                await self.beat()
            if end - clock.now() <= period:
                break
            await clock.sleep(period)
        await clock.sleep(end - clock.now())

    async def release_watchdog(self) -> None:
        self.beating = False
        await self.send("heartbeat", partial(self.plant.write_heartbeat, 0))
        self.beats, self.shown_by = 0, self._loop.clock.now() + self.as_found.delay

    async def record(self) -> None:
        """Bring the journal up to date."""
        context, found = self.context, self.as_found
        if not self.journalled:
            found.vouched = context.claim.vouch_for_journal()
        found.updated = context.timestamp()
        entry = found.to_json()
        await self._keep(partial(in_store, context.store.journal.save, self._loop.name, entry))
        self.journalled = True

    async def close_audit(self) -> None:
        self.beating = False
        await self._audit.close()

    async def _write(self, kind: str, send: Callable[[], Awaitable[Result]]) -> Result:
        await self.record()
        await self.beat()
        result = await self.send(kind, send)
        await self._keep(self._audit.flush)
        return result

    async def send(self, kind: str, send: Callable[[], Awaitable[Result]]) -> Result:
        """For a write that the journal already covers."""
        unanswered = self._unanswered
        link = self.context.link
        self.sent_at[kind] = self._loop.clock.now() + (link.least_delay if link else 0.0)
        try:
            return await send()
        except BaseException as error:
            # A mode that was asked for but not confirmed may still come.
            settled = isinstance(error, LinkError | AbortError) and kind != "mode"
            may_be_late = isinstance(error, NotShownError) and link is not None
            if not settled or may_be_late or self._unanswered > unanswered:
                self.doubt(kind)
            raise
        finally:
            self.written_at[kind] = self._loop.clock.now()
            if kind in self._moved_at:
                self._moved_at[kind].append(self.written_at[kind])

    async def _let_samples_pass(self) -> None:
        """Those of other loops, which were read together with this one."""
        await lull(min(_LONGEST_GIVING_WAY, self.context.config.sample_time / 8))

    async def _keep(self, save: Callable[[], Awaitable[None]]) -> None:
        if self.returning and not self._store_works:
            return
        await self._let_samples_pass()
        try:
            await save()
        except StoreError:
            self._store_works = False
            self.context.claim.doubt_journal()
            if not self.returning:
                raise
