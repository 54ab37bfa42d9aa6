"""The audit trail: every write to a plant. Entries are only ever added."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import sqlalchemy as sa

from autotuner.store.database import Database
from autotuner.store.schema import audit


@dataclass(frozen=True)
class AuditEntry:
    time: str
    actor: str
    loop: str
    run: str
    role: str
    node: str
    old: float | None
    new: float | None
    result: str


# Built once: every move of every test passes through here.
_ENTRIES = sa.select(*(audit.c[field.name] for field in fields(AuditEntry)))
_ENTRIES_OF_RUNS = _ENTRIES.where(
    audit.c.run.in_(sa.bindparam("runs", expanding=True)), audit.c.time >= sa.bindparam("since")
)
_INSERT = audit.insert()


def audit_turn(run: str) -> str:
    return f"audit {run}"


def add_new(connection: sa.Connection, rows: list[dict[str, Any]]) -> None:
    """Leaves out what is there already: a save that timed out may have landed after all."""
    span = {"runs": list({row["run"] for row in rows}), "since": min(row["time"] for row in rows)}
    known = connection.execute(_ENTRIES_OF_RUNS, span).mappings().all()
    if new := [row for row in rows if row not in known]:
        connection.execute(_INSERT, new)


class Audit:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, entries: Sequence[AuditEntry]) -> None:
        with self._database.writing(audit_turn(entries[0].run)) as connection:
            add_new(connection, [asdict(entry) for entry in entries])

    def find(
        self,
        *,
        loop: str | None = None,
        run: str | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[AuditEntry]:
        """Entries, newest first."""
        query = _ENTRIES
        if loop is not None:
            query = query.where(audit.c.loop == loop)
        if run is not None:
            query = query.where(audit.c.run == run)
        query = query.order_by(audit.c.number.desc()).limit(limit).offset(offset)
        with self._database.reading() as connection:
            return [AuditEntry(*row) for row in connection.execute(query)]
