"""What is read from a control loop, and what is known of each write to it."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum, StrEnum, auto
from typing import Protocol

from autotuner.blocks.interface import Block as Block
from autotuner.blocks.interface import Settings as Settings
from autotuner.errors import LinkError


class NotHeldError(LinkError):
    """The PLC does not keep a value as it was written."""


class NotShownError(NotHeldError):
    """The old value stays, so the write may only be late."""


class Mode(StrEnum):
    MANUAL = "manual"
    AUTO = "auto"
    CASCADE = "cascade"
    OTHER = "other"


@dataclass(frozen=True, slots=True)
class Reading:
    """One batched read, in engineering units. `time` is on the loop's clock."""

    time: float
    pv: float
    sp: float
    op: float
    mode: Mode
    manual_op: float
    """The output that manual mode is asked to hold, in the units of `op`."""
    fault: str | None = None
    """Why a value cannot be trusted: a Bad or Uncertain status, NaN, a stale timestamp."""
    interlock: str | None = None
    """The name of a configured interlock node that has tripped."""
    heartbeat: int | None = None


class Delivery(Enum):
    TAKEN = auto()
    REFUSED = auto()
    UNKNOWN = auto()
    """No answer came, so the write may yet take effect."""


@dataclass(frozen=True, slots=True)
class Write:
    """One write to one node, for the audit trail."""

    time: datetime
    role: str
    node: str
    old: float | None
    new: float
    delivery: Delivery
    cause: str = ""
    """The server's refusal, or why no answer came."""

    @property
    def result(self) -> str:
        """In words."""
        if self.delivery is Delivery.UNKNOWN:
            return f"unknown: {self.cause}"
        return self.cause or "ok"


class Holder(Protocol):
    """Whoever holds a loop, as its LoopWriter needs to know them."""

    def before_write(self) -> None:
        """Called just before each request that writes. It raises to keep that from being sent."""

    def on_write(self, write: Write) -> None:
        """Called for every write that was sent, whatever came of it."""

    async def wait(self, seconds: float) -> None:
        """Spends the seconds that a write waits for the block, and feeds the watchdog in them."""
