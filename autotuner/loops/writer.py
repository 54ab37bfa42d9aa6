"""Writes to a declared block. A LoopWriter exists only while its loop is held."""

import math
from collections.abc import Callable, Collection

from autotuner.config.loop import LoopConfig
from autotuner.errors import InputError, LinkError
from autotuner.links.link import NotSent
from autotuner.loops.gained_output import GainedOutput
from autotuner.loops.interface import (
    Delivery,
    Holder,
    Mode,
    NotHeldError,
    NotShownError,
    Reading,
    Settings,
    Write,
)
from autotuner.loops.nodes import Nodes, Numbers
from autotuner.loops.plausible_values import ROUNDED, is_wild, within_reach
from autotuner.loops.reader import LoopReader, setpoint_role, setting_targets
from autotuner.loops.sequencer import Sequencer

SLOWED_DOWN = "the link has slowed down since the run began"
_SCANS_TO_RUN = 1.2  # a write may just miss a scan, and the next may be a little late
_COPY_TIME = 0.03  # seconds; a real server copies values from the PLC a little after the scan
_QUICKEST_POLL = 0.02  # seconds
_LONGEST_POLL = 0.25  # seconds, or half a cycle; an operator's move must be seen between writes


class LoopWriter:
    """Get one from `Connections.writer`.

    No call repeats a write by itself. After a failed write the plant's state is unknown until it
    is read.
    """

    def __init__(self, reader: LoopReader, table: LoopConfig, nodes: Nodes, holder: Holder) -> None:
        self.reader = reader
        self.table = table
        self.nodes = nodes
        self.delay = 0.0
        """The longest that a write takes to show in a read."""
        self.was_prompt = False
        """The last change of mode showed in the first read after the block's scan."""
        self.gained_output = GainedOutput(self)
        self._holder: Holder | None = holder
        self._sequencer = Sequencer(self)
        self._config = reader.config
        self.one_output_node = self._config.nodes["op"] == self._config.nodes["manual_op"]

    def close(self) -> None:
        self._holder = None

    def _held_by(self) -> Holder:
        if self._holder is None:
            raise RuntimeError(f"{self.reader.name} is no longer held, so it cannot be written")
        return self._holder

    async def send(self, values: Numbers) -> None:
        """Every write goes out here, in one request. The audit's old values are the last seen."""
        nodes, ids, holder = self.nodes, self.reader.config.nodes, self._held_by()
        request = {ids[role]: nodes.raw(role, value) for role, value in values.items()}
        old = {role: nodes.seen.get(role, math.nan) for role in values}
        time = self.reader.clock.utc()

        def report(role: str, delivery: Delivery, cause: str = "") -> None:
            was = old[role] if math.isfinite(old[role]) else None
            new = nodes.held(role, values[role])
            holder.on_write(Write(time, role, ids[role], was, new, delivery, cause))

        holder.before_write()
        try:
            answers = await nodes.link.write(request)
        except BaseException as error:
            cause = str(error) if isinstance(error, LinkError) else "interrupted"
            for role in values:
                report(role, Delivery.UNKNOWN, cause)
            raise
        refusals = []
        for role, refusal in zip(values, answers, strict=True):
            if refusal is None:
                nodes.seen[role] = nodes.held(role, values[role])
                report(role, Delivery.TAKEN)
                continue
            refusals.append(f"{nodes.name(role)}: {refusal}")
            if not isinstance(refusal, NotSent):
                report(role, Delivery.REFUSED, str(refusal))
        if refusals:
            raise LinkError(f"loop {self.reader.name}: could not write {'; '.join(refusals)}")

    @property
    def scan_time(self) -> float:
        """The seconds after which the block has run, and the server shows it."""
        copying = 0.0 if self.reader.clock.virtual else _COPY_TIME
        return _SCANS_TO_RUN * self.reader.block.cycle_time + copying

    @property
    def timeout(self) -> float:
        usual = 2 + 5 * self.reader.block.cycle_time
        return (self.reader.config.confirm_timeout or usual) + self.delay

    async def wait(self, seconds: float) -> None:
        await self._held_by().wait(seconds)

    async def let_scan(self) -> None:
        await self.wait(self.delay + self.scan_time)

    async def settle(
        self, roles: Collection[str], done: Callable[[Numbers], bool], *, is_news: bool = False
    ) -> Numbers:
        """Let the block scan, then read until `done` or the deadline. Returns the last values.

        `is_news`: values from before the write cannot be `done`, so the link need not be outwaited.
        """
        clock = self.reader.clock
        deadline = clock.now() + self.timeout
        await self.wait(self.scan_time + (0.0 if is_news else self.delay))
        pause = max(self.reader.block.cycle_time / 2, min(self.delay / 10, _LONGEST_POLL))
        self.was_prompt = is_news
        while True:
            # Judged before the read, so that a stalled computer cannot use up the block's time.
            overdue = clock.now() >= deadline
            numbers = await self.nodes.read(roles)
            if done(numbers) or overdue:
                return numbers
            self.was_prompt = False
            await self.wait(max(pause, _QUICKEST_POLL))

    async def _read_mode(self) -> Mode:
        return self.reader.mode_in(await self.nodes.read(self._config.status_roles))

    async def write_output(self, op: float) -> float:
        """Set the manual output; in automatic this preloads it. Returns it as the node holds it."""
        await self.reader.ensure_open()
        if self.one_output_node and await self._read_mode() != Mode.MANUAL:
            return op  # the node is the running block's output, which needs no preload
        self.gained_output.to_keep = None
        gain = await self.gained_output.gain()
        value = self.gained_output.manual_value(op, gain)
        await self.send({"manual_op": value})
        return self.nodes.held("manual_op", value) * gain

    async def write_setpoint(self, sp: float) -> float:
        """Returns the set point as the node holds it."""
        await self.reader.ensure_open()
        role = setpoint_role(self._config)
        if role != "sp":
            await self.nodes.read([role])  # for the audit's old value
        await self.send({role: sp})
        return self.nodes.held(role, sp)

    async def write_heartbeat(self, count: int) -> int:
        """Returns the count as written: one too large for its node starts again at 1."""
        if not self.reader.has_heartbeat:
            return count
        await self.reader.ensure_open()
        # Not at 0, which means released.
        largest = int(min(self.nodes.types["heartbeat"].high, 2**24))
        count = (count - 1) % largest + 1 if count else 0
        await self.send({"heartbeat": count})
        return count

    async def preload(self) -> Reading:
        """Make the manual output the present one, and see that it stays so once the block has run.

        Gives the last reading, whose mode is manual only if someone else has selected that.
        Raises NotHeldError if manual would move the output.
        """
        await self.reader.ensure_open()
        reading, clock = await self.reader.read(), self.reader.clock
        if self.one_output_node or reading.mode is Mode.MANUAL:
            return reading
        if not math.isfinite(reading.op):
            raise LinkError(f"loop {self.reader.name}: {reading.fault}")
        written = await self.write_output(within_reach(reading.op, self.table.op_range))
        deadline = clock.now() + self.timeout
        await self.let_scan()
        while True:
            overdue = clock.now() >= deadline
            reading = await self.reader.read()
            # A manual output that follows the output in automatic is as good as one that holds.
            gap = min(abs(reading.manual_op - written), abs(reading.manual_op - reading.op))
            if gap <= ROUNDED * self.table.op_span or reading.mode is Mode.MANUAL:
                return reading
            if overdue:
                raise self.not_held("manual_op", written, reading.manual_op)
            await self.wait(self.scan_time)

    def not_held(self, role: str, written: float, seen: float) -> NotHeldError:
        bounds = self.table.op_range if role == "manual_op" else self.table.pv_range
        if is_wild(seen, bounds):
            cause = (
                "The server changes the numbers that it is sent: check the node's data type, and "
                "correct its value before anyone changes the mode"
            )
        else:
            cause = "The PLC's program overwrites or limits it: name a node that keeps its value"
        return NotHeldError(
            f"loop {self.reader.name}: {self.nodes.name(role)} reads {seen:.6g} after "
            f"{written:.6g} was written, so the loop's mode was not changed. {cause}"
        )

    async def set_mode(self, mode: Mode, *, preloaded: bool = False) -> None:
        """Run the block's sequence for `mode` and wait until its status confirms it.

        Going to manual preloads the present output, so there is no bump. Safe to call again after
        a failure at any point, a half-finished pulse included.
        """
        await self.reader.ensure_open()
        name, rules = self.reader.name, self._config.modes.rules
        if mode not in rules:
            raise LinkError(f"loop {name}: its block declares no way into {mode} mode")
        if mode is Mode.MANUAL and self.table.never_manual:
            raise LinkError(f"loop {name} is never_manual, so the tuner does not put it in manual")
        if mode is Mode.MANUAL and not preloaded:
            await self.preload()
        await self._sequencer.run(
            rules[mode].enter,
            goal=rules[mode].when,
            what=f"go to {mode}",
            rivals=[step for rule in rules.values() for step in rule.enter],
        )

    async def write_settings(self, settings: Settings, *, needs_manual: bool = False) -> None:
        """Write every value, run the apply step, let the block scan and read back.

        Raises LinkError naming any value that the block does not hold; the caller puts the old
        set back by calling this again. A manual output stays where it is.
        """
        await self.reader.ensure_open()
        targets = setting_targets(self._config)
        if missing := [role for role in targets if role not in settings]:
            raise LinkError(
                f"loop {self.reader.name}: these settings lack {', '.join(missing)}, so they "
                "belong to another declaration of the block; nothing was written"
            )
        values = {target: settings[role] for role, target in targets.items()}
        values |= await self.nodes.carried()
        roles = [role for role in self._config.setting_roles if role in settings]
        expected = {role: self.nodes.held(role, settings[role]) for role in roles}
        before = dict(await self._read_anyhow([*values, *expected]))
        if self._config.manual_op_times_gain:
            values |= await self.gained_output.manual_for(expected["p"])
        mode = await self._read_mode() if needs_manual or "manual_op" in values else None
        if needs_manual and mode in (Mode.AUTO, Mode.CASCADE):
            self.gained_output.to_keep = None
            raise LinkError(f"loop {self.reader.name} is in {mode}, so no setting was written")
        in_manual = mode is Mode.MANUAL
        ours = [before.get("manual_op", math.nan), values.get("manual_op", math.nan)]
        try:
            if "manual_op" in values and in_manual:
                before |= await self.gained_output.walk_gain(expected["p"], values["manual_op"])
            await self.send(values)
            await self._load(values, expected, before)
            if in_manual and self._config.settings_only_in_manual:
                await self.require_manual()
        except LinkError:
            await self.gained_output.put_back(min(ours), max(ours))
            raise
        self.gained_output.to_keep = None

    async def require_manual(self) -> None:
        if await self._read_mode() is not Mode.MANUAL:
            self.gained_output.to_keep = None
            raise LinkError(f"loop {self.reader.name} left manual while its settings were written")

    async def _read_anyhow(self, roles: list[str]) -> Numbers:
        """NaN for a value that has gone bad, which is no reason not to replace it."""
        roles = list(dict.fromkeys(roles))
        _, values = await self.nodes.link.read([self._config.nodes[role] for role in roles])
        return self.nodes.scaled(roles, values)

    async def _load(self, written: Numbers, expected: Numbers, before: Numbers) -> None:
        if self._config.apply:
            # A staged value that was clamped must never be loaded.
            staged = {role: self.nodes.held(role, value) for role, value in written.items()}
            await self.read_back(staged, before)
            await self._sequencer.run(self._config.apply, goal={}, what="take up its settings")
        self.reader.settings_in(await self.read_back(expected, before))

    async def read_back(
        self, expected: Numbers, before: Numbers, wanted: Numbers | None = None
    ) -> Numbers:
        """`wanted` are the values to name, where `expected` is only a step towards them."""
        wanted = {**expected, **(wanted or {})}

        def wrong(numbers: Numbers) -> list[str]:
            # A server may show a REAL as a Double, so the last digits are not compared.
            return [r for r in expected if not math.isclose(numbers[r], expected[r], rel_tol=1e-6)]

        def decided(numbers: Numbers) -> bool:
            """An old value may yet give way to the new one. A third value is the PLC's answer."""
            roles = wrong(numbers)
            return not roles or any(numbers[role] != before.get(role) for role in roles)

        numbers = await self.settle(expected, decided)
        if problems := [
            f"{self.nodes.name(role)} holds {numbers[role]:.7g}, not {wanted[role]:.7g}"
            for role in wrong(numbers)
        ]:
            text = (
                f"loop {self.reader.name}: {'; '.join(problems)}. The PLC limits or overwrites "
                "the value; declare any limits under `bounds`"
            )
            if decided(numbers):
                raise NotHeldError(text)
            raise NotShownError(f"{text}. Or else {SLOWED_DOWN}")
        return numbers


_INSTEAD = {
    "test": "`autotuner serve` watches it, and proposes settings from operators' set-point moves",
    "apply": "Key the settings in by hand, from the change sheet that `autotuner show RUN` prints",
    "rollback": "Key the earlier settings back in by hand: `autotuner show RUN` lists them",
}


def require_writable(name: str, table: LoopConfig, asked: str = "test") -> None:
    if table.read_only:
        raise InputError(
            f"{name} is read-only, so nothing is tested or written. {_INSTEAD[asked]}. To let the "
            "tuner write, remove read_only from the loop and its server, and give it limits"
        )
