"""Carries a loop's writes to the audit trail."""

from contextlib import suppress
from dataclasses import replace

from autotuner.errors import StoreError
from autotuner.loops.interface import Delivery, Write
from autotuner.store import AuditEntry, in_store, timestamp
from autotuner.tuning.context import Context


class AuditBuffer:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._unsaved: list[AuditEntry] = []
        self._last_beat: AuditEntry | None = None
        self._beats = 0

    def add(self, write: Write) -> None:
        context = self._context
        entry = audit_entry(write, context.actor, context.loop.name, context.run)
        if write.role == "heartbeat":
            # The beats between the first and the last are counted in one entry.
            if write.new > 1 and write.delivery is Delivery.TAKEN:
                self._last_beat, self._beats = entry, self._beats + 1
                return
            self._close_beats()
        self._unsaved.append(entry)

    def _close_beats(self) -> None:
        if self._last_beat is not None:
            self._unsaved.append(replace(self._last_beat, result=f"ok ({self._beats} beats)"))
        self._last_beat, self._beats = None, 0

    async def flush(self) -> None:
        """Entries that the store refuses are kept for the next call."""
        if entries := list(self._unsaved):
            await in_store(self._context.store.audit.add, entries)
            del self._unsaved[: len(entries)]

    async def close(self) -> None:
        self._close_beats()
        with suppress(StoreError):
            await self.flush()
        self._context.unaudited += self._unsaved
        for entry in self._unsaved:
            self._context.log.error("write missing from the audit trail", entry=entry)


def audit_entry(write: Write, actor: str, loop: str, run: str) -> AuditEntry:
    return AuditEntry(
        time=timestamp(write.time),
        actor=actor,
        loop=loop,
        run=run,
        role=write.role,
        node=write.node,
        old=write.old,
        new=write.new,
        result=write.result,
    )
