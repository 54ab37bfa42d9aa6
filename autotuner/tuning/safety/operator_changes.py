"""Tells an operator's change from the tuner's own.

A change by someone else becomes the state to hand back, so it is never undone. It counts as an
operator's unless the PLC could have made it by itself. Then it is marked as unexplained.
"""

import math

from autotuner.loops.interface import Mode, Reading
from autotuner.loops.plausible_values import ROUNDED, is_wild, within_reach
from autotuner.loops.writer import SLOWED_DOWN
from autotuner.tuning.safety.as_found import among, same_value
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.scan_timing import reaction_time, scan_is_assumed, time_to_show

# Fractions of the range.
_STILL = 1e-4  # a value that nobody touched
_OUTPUT_WANDER = 0.02  # an output node that shows the valve's position

_FOREIGN = "is not the tuner's"
_MAY_BE_CLAMP = "a limit in the PLC would have cut the tuner's last write to such a value too"
_SP_WRITES = {"sp", "probe"}
_CHANGES_NUMBERS = "the server changes the numbers that it is sent. Check the node's data type"


class OperatorChanges:
    def __init__(self, writer: JournalledWriter) -> None:
        self._writer = writer
        self._config = writer.context.config
        self._nearest = math.inf
        self._aim: tuple[float, float] | None = None
        self._aimed_at = 0.0
        self._blind = self._may_be_clamp = False
        self._last_look = writer.looked_at
        self._kept_up: dict[str, bool] = {}

    @property
    def _grace(self) -> float:
        return time_to_show(self._writer.context)

    @property
    def _first_look(self) -> float:
        """The tuner looks within this time of a write, unless the link is down."""
        return self._grace + reaction_time(self._writer.context) + self._config.max_lateness

    def check(self, reading: Reading) -> str | None:
        """Why the tuner must stop, if the loop is not as it left it."""
        writer = self._writer
        self._blind = reading.time - writer.looked_at > self._first_look
        self._last_look, writer.looked_at = writer.looked_at, reading.time
        self._may_be_clamp = False
        changes = [self._mode(reading) or self._output(reading), self._setpoint(reading)]
        return "; ".join(change for change in changes if change) or None

    def _mode(self, reading: Reading) -> str | None:
        found = self._writer.as_found
        if reading.mode in found.modes:
            return None
        self._yield_to(reading)
        if reading.mode is Mode.OTHER:
            return "the block has left its declared modes; it was left so"
        if self._writer.watchdog_may_have_tripped(reading):
            return f"the PLC's watchdog or an operator put the loop in {reading.mode}"
        if found.unexplained and reading.mode is not found.first_mode:
            return f"the mode changed to {reading.mode}; it was left so"
        return f"someone else changed the mode to {reading.mode}; it was left so"

    def _output(self, reading: Reading) -> str | None:
        writer, found = self._writer, self._writer.as_found
        if reading.mode is not Mode.MANUAL or found.outputs is None:
            return None
        seen, span = reading.manual_op, self._config.op_span
        *earlier, latest = found.outputs
        trouble = self._compare("op", found.outputs, seen, reading.time, span)
        if trouble is _FOREIGN and among(seen, writer.outputs_on_their_way(self._last_look), 0):
            found.outputs.append(seen)
            return None
        if trouble is _FOREIGN and self._gain_may_explain(seen) and not self._blind:
            found.outputs.append(seen)
            return None
        if trouble is _FOREIGN and is_wild(seen, self._config.op_range):
            found.outputs.append(seen)
            return f"the manual output reads {seen:.6g}: {_CHANGES_NUMBERS}"
        if trouble is _FOREIGN or self._output_strays(reading):
            by_the_tuner, by_the_gain = found.mode is not Mode.MANUAL, self._gain_may_explain(seen)
            self._yield_to(reading)
            if by_the_gain:
                found.unexplained = "an unfinished change of this block's gain moves its output too"
            suspect = by_the_tuner and trouble is _FOREIGN and not by_the_gain
            found.suspect_program = suspect and self._may_be_a_programs(seen)
            moved_to = seen if trouble is _FOREIGN else reading.op
            if found.unexplained:
                return f"the output went to {moved_to:.4g}; it was left there, in manual"
            return f"someone else moved the output to {moved_to:.4g}; it was left there, in manual"
        since_switch = reading.time - writer.written_at.get("mode", math.inf)
        found.manual_settled = found.manual_settled or since_switch > reaction_time(writer.context)
        if earlier and found.outputs == [seen] and "op" in writer.written_at:
            found.output_holds |= same_value(seen, latest)
        return trouble and f"the manual output {trouble}"

    def _may_be_a_programs(self, op: float) -> bool:
        """An output that comes with the switch, or at its end in answer to the first move."""
        found = self._writer.as_found
        thrown = op in self._config.op_range and not self._blind
        return not found.output_holds and (thrown or not found.manual_settled)

    def _gain_may_explain(self, op: float) -> bool:
        """Where the gain multiplies the manual output, half of a write of both moves it."""
        found, block = self._writer.as_found, self._writer.context.loop.config
        changing = found.new_settings is not None and not found.confirmed
        near = abs(op - found.op) <= self._config.limits.op_step
        return block.manual_op_times_gain and changing and near

    def _output_strays(self, reading: Reading) -> bool:
        """Whether the real output moves away from the manual one: another handle is in use."""
        aim = reading.manual_op, self._writer.returned_at
        if aim != self._aim:
            self._aim, self._aimed_at, self._nearest = aim, reading.time, math.inf
        distance = abs(reading.op - reading.manual_op)
        if reading.time - self._aimed_at <= self._grace or not math.isfinite(distance):
            return False
        self._nearest = min(self._nearest, distance)
        return distance > self._nearest + _OUTPUT_WANDER * self._config.op_span

    def _setpoint(self, reading: Reading) -> str | None:
        found = self._writer.as_found
        self._may_be_clamp = False
        if not math.isfinite(reading.sp):
            return None
        if Mode.CASCADE in found.modes and found.mode is not Mode.CASCADE:
            found.setpoints = [reading.sp]  # the tuner has closed the cascade
            return None
        follows_master = found.mode is Mode.CASCADE and Mode.AUTO not in found.modes
        follows_pv = self._config.safety.sp_tracks_pv and Mode.MANUAL in found.modes
        if follows_master or follows_pv:
            found.setpoints = [reading.sp]
            if follows_master or found.mode is Mode.MANUAL:
                found.sp = reading.sp
            return None
        span = self._config.pv_span
        trouble = self._compare("sp", found.setpoints, reading.sp, reading.time, span)
        if trouble is not _FOREIGN:
            return trouble and f"the set point {trouble}"
        wrote = self._writer.written_at.keys() & _SP_WRITES or len(set(found.setpoints)) > 1
        if wrote and is_wild(reading.sp, self._config.pv_range):
            found.setpoints.append(reading.sp)
            return f"the set point reads {reading.sp:.6g}: {_CHANGES_NUMBERS}"
        # As with the mode: a value that is still on its way is not the operator's next.
        writer = self._writer
        in_doubt = bool(writer.doubts & _SP_WRITES) and reading.time < writer.doubt_ends
        own = found.setpoints if in_doubt or reading.time < writer.shown_by else []
        is_back = same_value(reading.sp, found.first_sp)
        found.sp, found.setpoints = reading.sp, [*own, reading.sp]
        if is_back and writer.watchdog_may_have_tripped(reading):
            return f"the PLC's watchdog or an operator put the set point back to {reading.sp:.4g}"
        if self._may_be_clamp:
            found.unexplained = _MAY_BE_CLAMP
            return f"the set point went to {reading.sp:.4g}; it was left there"
        message = f"someone else moved the set point to {reading.sp:.4g}; it was left there"
        if reading.mode is Mode.MANUAL and abs(reading.sp - reading.pv) <= ROUNDED * span:
            message += " (if the set point tracks the PV in manual, set safety.sp_tracks_pv)"
        return message

    def _compare(
        self, kind: str, ours: list[float], seen: float, time: float, span: float
    ) -> str | None:
        """None while `seen` is the tuner's doing, _FOREIGN, or what the PLC did to a write."""
        writer = self._writer
        pending = len(ours) > 1
        # After a crash or a doubt, any of the journalled values may be the one that landed.
        settled = kind in writer.written_at and kind not in writer.doubts
        overdue = settled and time - writer.written_at[kind] > self._grace
        if settled and not writer.returning:
            self._forget_passed(kind, ours, seen, time, span)
        if among(seen, ours[-1:], span * (ROUNDED if pending else _STILL)):
            # A small move that has not shown may be late, and not rounded away.
            if overdue and (same_value(seen, ours[-1]) or not among(seen, ours, 0.0)):
                ours[:] = [seen]
            elif overdue:
                ours[:] = [seen, ours[-1]]
            return None
        if among(seen, ours, span * (ROUNDED if pending else _STILL)):
            may_be_late = overdue and writer.context.link is not None
            if may_be_late and (kind == "sp" or writer.as_found.mode is Mode.MANUAL):
                writer.doubt(kind)  # automatic would take no notice of a late manual output
            if overdue and not writer.returning:
                cause = "the PLC clamps or overwrites it"
                if may_be_late:
                    cause += f", or {SLOWED_DOWN}"
                if scan_is_assumed(writer.context):
                    cause += ", or scans slowly and needs block.cycle_time"
                return f"stays at {seen:.4g}, not {ours[-1]:.4g}: {cause}"
            return None
        # After a time out of sight, an operator is likelier than a clamp, and outranks the tuner.
        recent = settled and time - writer.written_at[kind] <= self._first_look
        if pending and recent and min(ours[-2:]) < seen < max(ours[-2:]):
            asked = ours[-1]
            ours.append(seen)  # and `asked` stays, since it may yet land on an operator's value
            return (
                f"went to {seen:.4g} when {asked:.4g} was written: the PLC clamps it, unless an "
                "operator entered that just then"
            )
        self._may_be_clamp = pending and min(ours) < seen < max(ours)
        return _FOREIGN

    def _forget_passed(
        self, kind: str, ours: list[float], seen: float, time: float, span: float
    ) -> None:
        """A walk never rests, and an operator may choose a value that it has passed."""
        may_show = max(self._writer.moves_since(kind, time - self._grace), 1) + 1
        keeps_up = among(seen, ours[-may_show:], span * ROUNDED)
        # One look is no proof: a value can show for a moment before the PLC clamps it.
        if keeps_up and self._kept_up.get(kind):
            del ours[:-may_show]
        self._kept_up[kind] = keeps_up

    def _yield_to(self, reading: Reading) -> None:
        writer, found = self._writer, self._writer.as_found
        manual = reading.mode is Mode.MANUAL
        # The tuner's own writes that are still on their way must not pass for a further change.
        in_doubt = "mode" in writer.doubts and reading.time < writer.doubt_ends
        found.mode, found.modes = reading.mode, [*found.modes[-1:] * in_doubt, reading.mode]
        found.op = reading.manual_op if manual else within_reach(reading.op, self._config.op_range)
        found.outputs = [found.op] if manual else None
        self._nearest = math.inf
        found.unexplained, found.suspect_program = self._other_explanation(reading), False

    def _other_explanation(self, reading: Reading) -> str | None:
        """How the loop could have come to this without an operator."""
        if reading.mode is Mode.OTHER:
            return "a block leaves its modes on an error, or when the program takes it over"
        if reading.interlock or reading.fault:
            trouble = reading.fault or f"the interlock {reading.interlock} has tripped"
            return f"{trouble}, and the PLC may have acted on that"
        if self._writer.watchdog_may_have_tripped(reading):
            return "the heartbeat had stopped, so the PLC's watchdog may have acted"
        if reading.mode is Mode.MANUAL and is_wild(reading.manual_op, self._config.op_range):
            return _CHANGES_NUMBERS
        # A block may cut a mangled value down to its range, where it looks like anyone's.
        probe_failed = "probe" in self._writer.written_at and self._writer.context.link is None
        if probe_failed and reading.mode is Mode.MANUAL and reading.op in self._config.op_range:
            return "the tuner's probe had just failed, and may have driven the output there"
        if self._may_be_clamp:
            return _MAY_BE_CLAMP
        at_zero = reading.manual_op in (0.0, self._config.op_range[0])
        if self._blind and reading.mode is Mode.MANUAL and at_zero:
            return "it was out of the tuner's sight, and a PLC that restarts can look the same"
        return None
