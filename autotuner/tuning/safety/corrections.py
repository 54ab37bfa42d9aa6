"""Corrects a loop until it is in the state to hand back.

Each pass reads the loop and writes only what differs from that state, so it can be repeated after
any failure. Settings come first, so that automatic never resumes on a mixed set.
"""

import math
from itertools import count

from autotuner.errors import LinkError
from autotuner.links.link import ServerFullError
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.loops.plausible_values import ROUNDED, is_wild
from autotuner.tuning.safety.as_found import among, same_settings, same_value
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.operator_changes import OperatorChanges
from autotuner.tuning.safety.scan_timing import reaction_time, time_to_show
from autotuner.tuning.safety.statements import describe_settings, needs_person

_RETRY = 0.5  # seconds between passes
_INSTANT = 1e-6  # seconds; a wait that is only a rounding error would not move a virtual clock
_BRISK_PASSES = 40  # a loop that needs more is not following, and must not be flooded
CYCLES_TO_HAND_BACK = 30  # each correction waits for the block, which may scan slowly
_DELAYS_TO_HAND_BACK = 15  # and for the link
_LONGEST_SESSION = 300.0  # seconds; a person is sooner than a place that takes longer to come free
_TRIAL_MOVE = 1.2 * ROUNDED  # of the output's range: the least that no PLC rounds away


class Corrections:
    def __init__(self, writer: JournalledWriter) -> None:
        self._writer = writer
        self._context = writer.context
        self._loop = writer.context.loop
        self._found = writer.as_found
        self._changes = OperatorChanges(writer)
        self._restored: set[str] = set()
        self._blamed: str | None = None
        self.held: Settings = writer.as_found.settings
        self.true_cause: str | None = None
        """Why the run had to stop, where that turns out to be other than it seemed."""

    async def run(self, patience: float) -> None:
        clock = self._loop.clock
        patience += CYCLES_TO_HAND_BACK * self._loop.block.cycle_time
        patience += _DELAYS_TO_HAND_BACK * self._found.delay
        waited_for_session = False
        deadline = max(clock.now(), self._writer.doubt_ends) + patience
        problem = "it does not stay as it is put"
        for passes in count():
            try:
                if not await self._correct():
                    if clock.now() >= self._writer.doubt_ends:
                        return
                    await clock.sleep(_RETRY)  # a write that timed out may still land
                    continue
            except LinkError as error:
                if str(error) != problem:
                    self._context.log.warning("hand-back will be retried", cause=str(error))
                problem = str(error)
                if isinstance(error, ServerFullError) and not waited_for_session:
                    # The tuner's own dead session has the place, and gives it up in time.
                    free_at = clock.now() + min(error.free_in, _LONGEST_SESSION)
                    deadline, waited_for_session = max(deadline, free_at + patience), True
                await clock.sleep(_RETRY)
            else:
                waited_for_session = False
                await clock.sleep(0 if passes < _BRISK_PASSES else _RETRY)
            if clock.now() > deadline:
                raise needs_person(self._loop.name, self._found, problem, self._context)

    async def _correct(self) -> bool:
        """Make the next correction. False when the loop, freshly read, needs none."""
        writer, found = self._writer, self._found
        reading = await self._read()
        if (unseen := writer.shown_by - reading.time) > 0 and not self._test_move_is_out(reading):
            # This reading may be from before a write.
            await writer.wait(min(unseen + _INSTANT, _RETRY))
            return True
        gain_may_land = self._loop.config.manual_op_times_gain and "settings" in writer.doubts
        may_try = not (found.stale or (gain_may_land and reading.time < writer.doubt_ends))
        if found.suspect_program and reading.mode is Mode.MANUAL and may_try:
            await self._try_manual_output()
            return True
        if await self._correct_settings(reading):
            return True
        if self._output_is_off(reading) or self._test_move_is_out(reading):
            self._require_fresh_entry(reading)
            found.op = await writer.move_output(found.op)
            self._restored.add("op")
            await self._let_output_arrive()
        elif reading.mode is not Mode.MANUAL and found.mode is Mode.MANUAL:
            self._require_fresh_entry(reading)
            await writer.switch(Mode.MANUAL)
        elif self._setpoint_is_spoilt(reading):
            cause = f"automatic would throw its output, with the set point at {reading.sp:.6g}"
            raise needs_person(self._loop.name, found, cause, self._context)
        elif self._setpoint_is_off(reading):
            self._require_fresh_entry(reading)
            found.sp = await writer.move_setpoint(found.sp)
            self._restored.add("sp")
            await self._let_block_take_setpoint(reading)
        elif self._move_is_on_its_way(reading):
            await writer.wait(self._loop.block.cycle_time)
        elif reading.mode is not found.mode or self._switch_is_unfinished():
            self._require_fresh_entry(reading)
            await writer.switch(found.mode)
            self._restored.add("mode")
        elif self._loop.has_heartbeat and (reading.heartbeat or writer.beats):
            await writer.release_watchdog()
        else:
            return False
        return True

    def _require_fresh_entry(self, reading: Reading) -> None:
        if self._found.stale:
            cause = (
                f"it is in {reading.mode} with its output at {reading.op:.6g} and its set point "
                f"at {reading.sp:.6g}, and the journal is too old to tell whether the tuner left "
                "it so or an operator chose that"
            )
            raise needs_person(self._loop.name, self._found, cause, self._context)

    def _test_move_is_out(self, reading: Reading) -> bool:
        """Behind a gateway, the way back need not wait to see the test's last move arrive."""
        found, unseen = self._found, reading.time < self._writer.shown_by
        if not unseen or "op" in self._restored or found.new_settings is not None:
            return False
        moved = bool(found.outputs and not same_value(found.outputs[-1], found.op))
        return moved and reading.mode is Mode.MANUAL and found.modes == [Mode.MANUAL]

    async def _try_manual_output(self) -> None:
        """An operator's output stays where it is put. One that a program writes springs back."""
        writer, found, theirs = self._writer, self._found, self._found.op
        step = _TRIAL_MOVE * self._context.config.op_span
        tried = await writer.move_output(theirs + math.copysign(step, found.first_op - theirs))
        await writer.wait(time_to_show(self._context))
        reading = await self._read()
        if found.suspect_program and same_value(reading.manual_op, theirs):
            found.mode, found.op = found.first_mode, found.first_op
            found.outputs, found.unexplained = [theirs, tried, theirs], None
            self._restored.add("op")
            cause = "the PLC's program overwrites it: name a node that keeps its value"
            if theirs in self._context.config.op_range:  # where a block puts any wild number
                cause = f"either the server changes the numbers that it is sent, or {cause}"
            self.true_cause = (
                f"in manual the output is {theirs:.4g} whatever is written, so the loop went back "
                f"to {found.mode}. No operator did that: {cause}"
            )
            self._context.record.warnings = [
                text for text in self._context.record.warnings if text != self._blamed
            ]
            self._context.warn(self.true_cause)
        found.suspect_program = False
        await writer.record()

    def _switch_is_unfinished(self) -> bool:
        """A failed switch may have left half a pulse or a stale request behind."""
        found = self._found
        return len(set(found.modes)) > 1 and "mode" not in self._restored and not found.stale

    async def _read(self) -> Reading:
        reading = await self._loop.read()
        # A bad PV is no obstacle, but a mode or output that cannot be read is.
        if reading.fault and (
            reading.mode is Mode.OTHER
            or (reading.mode is Mode.MANUAL and not math.isfinite(reading.manual_op))
        ):
            raise LinkError(reading.fault)
        if change := self._changes.check(reading):
            self._context.warn(change)
            self._blamed = change
            # A watchdog passes through manual, and a block may take a scan to follow an operator.
            settled = reading.time + 2 * self._loop.block.cycle_time
            self._writer.shown_by = max(self._writer.shown_by, settled)
        return reading

    async def _correct_settings(self, reading: Reading) -> bool:
        writer, found = self._writer, self._found
        if found.new_settings is None:
            return False
        held = self.held = await self._loop.read_settings()
        if found.keep:
            return False
        # Some blocks show only what is staged, which a failed write may not have loaded.
        shown = self._loop.shows_settings_in_force or "settings" in self._restored
        if shown and same_settings(held, found.settings):
            # Stay in manual until a late write can no longer make a mixed set.
            waiting = "settings" in writer.doubts and self._loop.clock.now() < writer.doubt_ends
            if waiting and reading.mode is Mode.MANUAL:
                await writer.beat()
                await self._loop.clock.sleep(_RETRY)
                return True
            return False
        if self._is_someone_elses(held, found.new_settings, reading):
            found.settings = dict(held)
            self._restored.add("settings")
            return False
        in_control = reading.mode in (Mode.AUTO, Mode.CASCADE)
        if in_control:
            self._require_fresh_entry(reading)
        if in_control and self._context.config.writes_in_manual:
            await writer.switch(Mode.MANUAL)
        elif self._loop.config.manual_op_times_gain and reading.time < writer.doubt_ends:
            await writer.wait(_RETRY)  # a late manual value would meet a gain not its own
        elif self._automatic_may_come(reading) and same_settings(held, found.new_settings):
            await writer.wait(_RETRY)  # it had better meet this whole set than half of each
        else:
            found.confirmed = False  # from here on, a strange value may be a clamp
            self._restored.discard("settings")
            await writer.change_settings(found.settings)
            self._restored.add("settings")
        return True

    def _automatic_may_come(self, reading: Reading) -> bool:
        """A request to leave manual got no answer, and may still land."""
        writer = self._writer
        in_doubt = "mode" in writer.doubts and reading.time < writer.doubt_ends
        asked = Mode.AUTO in self._found.modes or Mode.CASCADE in self._found.modes
        return in_doubt and asked and reading.mode is Mode.MANUAL

    def _is_someone_elses(self, held: Settings, new: Settings, reading: Reading) -> bool:
        found = self._found
        if all(
            same_value(value, found.settings[role]) or same_value(value, new[role])
            for role, value in held.items()
        ):
            return False
        # Once a set has been read back, only a late write or a person can change it.
        restored = "settings" in self._restored and "settings" not in self._writer.doubts
        if found.confirmed or restored:
            return True
        if "settings" in self._writer.written_at or reading.mode is Mode.MANUAL:
            return False
        # After a crash, in automatic: a person's own settings, or the PLC's clamp of ours?
        strange = describe_settings(self._context, held)
        cause = f"it runs on {strange}, which are neither the old nor the checked settings"
        raise needs_person(self._loop.name, found, cause, self._context)

    def _output_is_off(self, reading: Reading) -> bool:
        if reading.mode is not Mode.MANUAL:
            return False
        if "op" in self._restored and self._found.mode is not Mode.MANUAL:
            return False  # an output that the PLC will not take is no reason to stay in manual
        # A PLC may round an output that came from automatic; a late write must not pass for that.
        rounded = "op" in self._restored and not self._writer.doubts
        tolerance = ROUNDED * self._context.config.op_span if rounded else 0.0
        return not among(reading.manual_op, [self._found.op], tolerance)

    def _setpoint_is_off(self, reading: Reading) -> bool:
        config = self._context.config
        if reading.mode is Mode.CASCADE or not math.isfinite(reading.sp):
            return False
        if reading.mode is Mode.MANUAL and config.safety.sp_tracks_pv:
            return False
        if "sp" in self._restored and self._is_resuming(reading):
            return False  # no reason to stay in manual either: it is tried again in automatic
        return not same_value(reading.sp, self._found.sp)  # the block has held this very value

    def _setpoint_is_spoilt(self, reading: Reading) -> bool:
        found, seen = self._found, reading.sp
        if found.mode is not Mode.AUTO or not self._is_resuming(reading):
            return False
        if not math.isfinite(seen) or same_value(seen, found.sp):
            return False
        stays_wild = "sp" in self._restored and is_wild(seen, self._context.config.pv_range)
        return stays_wild or seen == found.spoilt_sp

    def _move_is_on_its_way(self, reading: Reading) -> bool:
        """A request node shows the old value until the block's next scan, as a late link does."""
        found, written_at = self._found, self._writer.written_at
        moves = {"sp": (found.setpoints[-1], found.sp)}
        if found.mode is Mode.MANUAL and found.outputs:
            moves["op"] = found.outputs[-1], found.op
        return any(
            reading.time - written_at.get(kind, -math.inf) <= time_to_show(self._context)
            for kind, values in moves.items()
            if kind not in self._restored and not same_value(*values)
        )

    def _is_resuming(self, reading: Reading) -> bool:
        return reading.mode is Mode.MANUAL and self._found.mode is not Mode.MANUAL

    async def _let_output_arrive(self) -> None:
        """Automatic resumes from what the block puts out. A valve may never quite get there."""
        clock, cycle = self._loop.clock, self._loop.block.cycle_time
        deadline = clock.now() + reaction_time(self._context)
        await self._writer.wait(1.5 * cycle)
        while (left := deadline - clock.now()) > cycle / 2:
            op = (await self._read()).op
            if among(op, [self._found.op], ROUNDED * self._context.config.op_span):
                return
            await self._writer.wait(min(left, cycle))

    async def _let_block_take_setpoint(self, reading: Reading) -> None:
        # A set point that reaches the block in one scan with automatic would kick the output.
        resuming = self._is_resuming(reading)
        scan = 1.5 * self._loop.block.cycle_time
        await self._writer.wait(reaction_time(self._context) if resuming else scan)
