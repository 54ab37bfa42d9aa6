"""What the side that touches the plant tells the front end about each loop."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from autotuner.pacing import unhurried
from autotuner.store.database import Database
from autotuner.store.schema import statuses


@dataclass(frozen=True)
class Status:
    reading: dict[str, Any] | None = None
    """The watcher's latest."""
    health: dict[str, Any] | None = None
    """The latest review."""
    schedule: dict[str, Any] | None = None
    slot: str | None = None
    """Every slot of the schedule up to this time has been used or given up."""


class Statuses:
    def __init__(self, database: Database) -> None:
        self._database = database

    def enrol(self, loops: Collection[str]) -> None:
        """Give each loop its row."""
        with self._database.writing("statuses") as connection:
            if new := set(loops) - set(connection.scalars(sa.select(statuses.c.loop))):
                connection.execute(statuses.insert(), [{"loop": loop} for loop in sorted(new)])

    def save(
        self, part: Literal["reading", "health", "schedule"], by_loop: Mapping[str, Any]
    ) -> None:
        rows = [{"name": loop, part: value} for loop, value in by_loop.items()]
        if rows:
            with self._database.writing() as connection:
                change = statuses.update().where(statuses.c.loop == sa.bindparam("name"))
                connection.execute(change, rows)

    def take_slot(self, loop: str, slot: str) -> bool:
        """True once for each slot, whoever asks and whatever the clock does."""
        unused = statuses.c.slot.is_(None) | (statuses.c.slot < slot)
        change = statuses.update().where(statuses.c.loop == loop, unused).values(slot=slot)
        with self._database.writing() as connection:
            return bool(connection.execute(change).rowcount)

    def get(self, loop: str) -> Status:
        with self._database.reading() as connection:
            row = connection.execute(sa.select(statuses).where(statuses.c.loop == loop)).first()
            return Status(*row[1:]) if row else Status()

    def loops(self) -> list[str]:
        """Every loop that was ever enrolled."""
        with self._database.reading() as connection:
            return list(connection.scalars(sa.select(statuses.c.loop)))

    def all(self) -> dict[str, Status]:
        with self._database.reading() as connection:
            rows = connection.execute(sa.select(statuses))
            return {loop: Status(*parts) for loop, *parts in unhurried(rows)}
