"""A simulated loop whose link, store and host fail on cue, in virtual time."""

import pickle
import random
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from autotuner.errors import LinkError, StoreError
from autotuner.links.clock import VirtualClock
from autotuner.links.link import NodeInfo, Snapshot
from autotuner.links.simulated import SimulatedLink
from autotuner.tuning.context import Stop
from autotuner.tuning.turns import RunWork
from simulators import PlcLoop

LINK_DEADLINE = 3.0
_ENDLESS = 20_000  # steps; a run takes a few hundred
FAULTS = (
    "error",
    "timeout",
    "late write",
    "partial write",
    "clamp",
    "cut link",
    "server restart",
    "full disk",
    "crash",
    "operator",
    "signal",
    "forced PV",
)
_ON_WRITES_ONLY = ("late write", "partial write", "clamp")


def can_strike(fault: str, step: str) -> bool:
    if step == "store":
        return fault in ("full disk", "crash")
    return fault != "full disk" and (step == "write" or fault not in _ON_WRITES_ONLY)


class Crash(BaseException):
    """The host has died: nothing that the tuner does after this has any effect."""


class EndlessError(BaseException):
    """A run that never ends. The tuner must not be able to catch this."""


class RememberingExecutor(Executor):
    """Runs up to a fault are identical, so each distinct fit is computed once."""

    def __init__(self) -> None:
        self._results: dict[bytes, bytes] = {}

    def submit(self, call: Any, /) -> Future[Any]:  # type: ignore[override]
        future: Future[Any] = Future()
        key = pickle.dumps(call.work if isinstance(call, RunWork) else call)
        try:
            if key not in self._results:
                self._results[key] = pickle.dumps(call())
            future.set_result(pickle.loads(self._results[key]))
        except Exception as error:
            future.set_exception(error)
        return future


@dataclass(frozen=True)
class Move:
    """What an operator did, and when."""

    time: float
    asked: Mapping[str, Any]
    op: float
    """The output that goes with it, should the loop be in manual."""
    tuner_was_running: bool


@dataclass
class Saboteur:
    """Counts every read, write and store transaction, and injects the `faults` in turn.

    Each strikes at the first step that it can, once its number of steps has passed since the last.
    """

    link: SimulatedLink
    plc: PlcLoop
    clock: VirtualClock
    stop: Stop
    chance: random.Random
    faults: list[tuple[str, int]] = field(default_factory=list)
    struck: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    last_manual_op: float | None = None
    dead: bool = False
    disk_full: bool = False
    down_until: float = 0.0
    since: int = 0
    tell: bool = False
    """Print each write, fault and move."""
    _late: list[tuple[float, Mapping[str, float]]] = field(default_factory=list)

    async def describe(self, nodes: Sequence[str]) -> Sequence[NodeInfo]:
        return await self.link.describe(nodes)

    async def read(self, nodes: Sequence[str]) -> Snapshot:
        match await self._begin("read"):
            case "error":
                raise LinkError("BadInternalError")
            case "timeout":
                await self._time_out()
        return await self.link.read(nodes)

    async def write(self, values: Mapping[str, float]) -> Sequence[str | None]:
        if self.tell and not all("Heartbeat" in node and v > 1 for node, v in values.items()):
            self._say({node.rpartition(".")[2]: value for node, value in values.items()})
        match await self._begin("write", values):
            case "error":
                return ["BadInternalError"] * len(values)
            case "timeout":
                await self._maybe_deliver(values)
                await self._time_out()
            case "late write":
                self._late.append((self.clock.now() + self.chance.uniform(3, 12), dict(values)))
                await self._time_out()
            case "partial write":
                lost = self.chance.choice(list(values))
                await self.link.write({node: v for node, v in values.items() if node != lost})
                return ["BadOutOfRange" if node == lost else None for node in values]
            case "clamp":
                self._clamp(values)
        return await self.link.write(values)

    def before_store_write(self) -> None:
        fault = self._count("store")
        self.disk_full |= fault == "full disk"
        self.dead |= fault == "crash"
        if self.dead:
            raise Crash
        if self.disk_full:
            raise StoreError("database or disk is full")

    async def wait(self, seconds: float) -> None:
        """Let the plant run on its own."""
        for _ in range(int(seconds)):
            await self.clock.sleep(1)
            await self._catch_up()

    @property
    def has_late_write(self) -> bool:
        return bool(self._late)

    async def wait_for_link(self) -> None:
        while True:
            with suppress(LinkError):
                await self.link.read([])
                return
            await self.wait(1)

    def operate_if_due(self) -> None:
        """An operator whose turn has not come during a run acts after it."""
        if self.faults and self.faults[0][0] == "operator":
            self.struck.append(self.faults.pop(0)[0])
            self._operate(tuner_is_running=False)

    def _count(self, step: str) -> str | None:
        self.steps.append(step)
        self.since += 1
        if len(self.steps) > _ENDLESS:
            raise EndlessError(self.struck)
        if not self.faults:
            return None
        fault, after = self.faults[0]
        if self.since <= after or not can_strike(fault, step):
            return None
        self.since = 0
        self._say(f"FAULT {fault} at a {step}")
        self.struck.append(self.faults.pop(0)[0])
        return fault

    async def _begin(self, step: str, values: Mapping[str, float] | None = None) -> str | None:
        if self.dead:
            raise Crash
        await self._catch_up()
        fault = self._count(step)
        if fault in ("crash", "cut link", "server restart") and values:
            await self._maybe_deliver(values)
        match fault:
            case "crash":
                self.dead = True
                raise Crash
            case "cut link":
                self._drop(self.chance.uniform(1, 70))
            case "server restart":
                self._drop(self.chance.uniform(4, 20))
                raise LinkError("BadConnectionClosed")
            case "operator":
                self._operate(tuner_is_running=True)
            case "signal":
                self.stop.request("interrupted")
            case "forced PV":
                self.plc.plant.sensor.fault = "forced"
        if self.clock.now() < self.down_until:
            await self._time_out()
        return fault

    def _drop(self, seconds: float) -> None:
        self.down_until = max(self.down_until, self.clock.now() + seconds)
        self.link.drop(seconds)

    async def _catch_up(self) -> None:
        now = self.link.catch_up()
        while self._late and now >= self._late[0][0]:
            await self.link.write(self._late.pop(0)[1])

    async def _maybe_deliver(self, values: Mapping[str, float]) -> None:
        if self.chance.random() < 0.5:
            await self.link.write(values)

    async def _time_out(self) -> None:
        await self.wait(LINK_DEADLINE)
        raise LinkError("no answer within the deadline")

    def _clamp(self, values: Mapping[str, float]) -> None:
        """From now on the PLC lets one of these values go only half as far."""
        tags = {self.plc.node_id(tag): tag for tag in self.plc.tags}
        moves = [
            (tags[node], self.plc.read(tags[node]), new)
            for node, new in values.items()
            if self.plc.tags[tags[node]].type.endswith("REAL") and self.plc.read(tags[node]) != new
        ]
        if moves:
            tag, old, new = self.chance.choice(moves)
            half = (old + new) / 2
            self.plc.clamps[tag] = (-1e30, half) if new > old else (half, 1e30)

    def _operate(self, *, tuner_is_running: bool) -> None:
        block = self.plc.block
        choices: list[dict[str, Any]] = [{"mode": "manual", "op": 17.0}, {"sp": 58.0}]
        choices.append({"mode": "auto" if block.mode == "manual" else "manual"})
        if not tuner_is_running and block.mode != "manual" and self.last_manual_op is not None:
            # A panel that does not preload gets the output that manual last had.
            choices.append({"mode": "manual", "op": self.last_manual_op})
        asked = self.chance.choice(choices)
        self.moves.append(
            Move(self.clock.now(), asked, asked.get("op", block.op), tuner_is_running)
        )
        self.plc.operate(**asked)
        self._say(f"OPERATOR {asked}")

    def _say(self, what: object) -> None:
        if self.tell:
            block = self.plc.block
            print(
                f"{self.clock.now():7.2f} [{block.mode}, op {block.op:.6g}, sp {block.sp:.6g}]",
                what,
            )
