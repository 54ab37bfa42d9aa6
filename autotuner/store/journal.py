"""The hand-back journal: one entry for each loop that the tuner holds."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from autotuner.store.database import Database
from autotuner.store.schema import journal

# Built once: every move of every test passes through here.
_DELETE = journal.delete().where(journal.c.loop == sa.bindparam("loop"))
_INSERT = journal.insert()


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, loop: str, entry: Mapping[str, Any]) -> None:
        with self._database.writing() as connection:
            connection.execute(_DELETE, {"loop": loop})
            connection.execute(_INSERT, {"loop": loop, "entry": entry})

    def clear(self, loop: str) -> None:
        with self._database.writing() as connection:
            connection.execute(_DELETE, {"loop": loop})

    def entries(self) -> dict[str, dict[str, Any]]:
        with self._database.reading() as connection:
            return {row.loop: row.entry for row in connection.execute(sa.select(journal))}
