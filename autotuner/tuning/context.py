"""What every stage of one run shares."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import Any, ParamSpec, TypeVar

from autotuner.config import LoopConfig
from autotuner.errors import AutotunerError, StoreError
from autotuner.links.timing import WriteTiming
from autotuner.logs import Logger, get_logger
from autotuner.loops.connections import Connections
from autotuner.loops.interface import Mode, Reading
from autotuner.loops.reader import LoopReader
from autotuner.runs import RunRecord, State
from autotuner.store import AuditEntry, Store, in_store, timestamp
from autotuner.store.claims import Claim, ClaimLostError
from autotuner.tuning.turns import RunWork, Urgency

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class AbortError(AutotunerError):
    """The run must stop here."""


class StoppedError(AbortError):
    """Someone asked for the run to stop."""


class VerificationError(AbortError):
    """The loop did not behave well on the new settings."""


class SettingsReplacedError(AbortError):
    """The block ended on other settings than the run had written and checked."""


class RejectedError(AutotunerError):
    """The settings may not be written."""


@dataclass
class Stop:
    """A request to end a run at its next sample and hand the loop back."""

    reason: str | None = None
    parent: "Stop | None" = None
    """A wider request, such as a shutdown, that stops this run too."""

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason

    def check(self) -> None:
        if self.reason:
            raise StoppedError(self.reason)
        if self.parent:
            self.parent.check()


@dataclass(frozen=True, slots=True)
class Progress:
    """One sample of a run. `time` is plant seconds since the run began."""

    loop: str
    run: str
    phase: str
    time: float
    pv: float
    sp: float
    op: float
    late: float
    """Seconds by which the sample missed its schedule."""


@dataclass(kw_only=True)
class Context:
    loop: LoopReader
    connections: Connections
    """Gives the loop's writer, while the loop is held."""
    lock_block: Callable[[], Awaitable[None]]
    """Keeps out tuners that know the block by another address, and notes its identity."""
    config: LoopConfig
    address: str | None
    """Identifies the block on its server; None on the built-in simulator."""
    store: Store
    executor: Executor
    actor: str
    unattended: bool = False
    """Nobody looks at the settings before they are written."""
    record: RunRecord
    claim: Claim = field(default_factory=Claim)
    stop: Stop = field(default_factory=Stop)
    on_progress: Callable[[Progress], None] | None = None
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    link: WriteTiming | None = None
    """None until the run has learnt its link."""
    link_delay: float = 0.0
    """The seconds that are allowed for a write to show."""
    found_mode: Mode | None = None
    holds_loop: bool = False
    handed_back: bool = False
    """The loop is back, and the journal's entry is waiting to be cleared."""
    unaudited: list[AuditEntry] = field(default_factory=list)
    """Writes that the store did not take at the time."""

    def __post_init__(self) -> None:
        self.run: str = self.record.id
        self.log: Logger = get_logger(loop=self.loop.name, run=self.run)
        self.began = self.loop.clock.now()

    def check_may_go_on(self) -> None:
        self.stop.check()
        self.claim.check_renewed()

    def timestamp(self) -> str:
        return timestamp(self.loop.clock.utc())

    def warn(self, *warnings: str) -> None:
        self.record.warn(*warnings)

    def keep_trace(self, name: str, columns: dict[str, Any], origin: float | None = None) -> None:
        """`origin` is the trace's time 0 on the loop's clock."""
        self.traces[name] = {key: value for key, value in columns.items() if value is not None}
        if origin is not None:
            clock = self.loop.clock
            start = timestamp(clock.utc() - timedelta(seconds=clock.now() - origin))
            self.record.trace_starts = self.record.trace_starts | {name: start}

    def report(self, phase: str, reading: Reading, late: float = 0.0) -> None:
        if self.on_progress is not None:
            time = reading.time - self.began
            name = self.loop.name
            self.on_progress(
                Progress(name, self.run, phase, time, reading.pv, reading.sp, reading.op, late)
            )

    def compute(
        self,
        function: Callable[Arguments, Result],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> asyncio.Future[Result]:
        """Start numerical work off the event loop."""
        call = partial(function, *arguments, **options)
        record = self.record
        # One loop of a cascade is held while the other's model is fitted.
        plant_waits = self.holds_loop or record.part_of or self.config.inner
        urgency = Urgency.LOOP_IS_BACK if record.test and record.is_test else Urgency.ORDINARY
        if plant_waits or record.state is State.WRITING:
            urgency = Urgency.PLANT_WAITS
        work = RunWork(call, urgency, self.began)
        return asyncio.get_running_loop().run_in_executor(self.executor, work)

    async def save(self) -> None:
        await in_store(self.store.runs.save, self.record.model_copy(), dict(self.traces))

    async def save_after_test(self) -> None:
        """The loop is back, so the fit can go on without a distant database."""
        excused = (StoreError, ClaimLostError) if self.store.shared else ()
        with suppress(*excused):
            await self.clear_journal()
            await self.save()

    async def clear_journal(self) -> None:
        if self.handed_back:
            await in_store(self.store.journal.clear, self.loop.name)
            self.handed_back = False
