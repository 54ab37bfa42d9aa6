"""What the store's parts need of a database, and its migrations."""

import json
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

import sqlalchemy as sa

from autotuner.errors import InputError

MIGRATIONS = Path(__file__).with_name("migrations")

Transaction = AbstractContextManager[sa.Connection]

_encode_finite = json.JSONEncoder(allow_nan=False, check_circular=False).encode


class Database(Protocol):
    """Safe to use from several threads and processes. Its failures are StoreErrors."""

    description: str

    def reading(self) -> Transaction: ...

    def writing(self, turn: str | None = None) -> Transaction:
        """Writers that name the same `turn` go one at a time, as one that looks first must."""

    def close(self) -> None: ...


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")


def strict_json(value: Any) -> str:
    """JSON with null for every infinity and NaN."""
    try:
        return _encode_finite(value)
    except ValueError:
        return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def migrate(connection: sa.Connection, description: str) -> None:
    """Bring the tables up to date, within the caller's transaction."""
    known = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
    found = None
    if sa.inspect(connection).has_table("alembic_version"):
        found = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found == known[-1]:
        return
    if found is not None and found not in known:
        raise InputError(
            f"the store {description} was written by a newer release "
            f"(format {found}): upgrade loop-autotuner. The store is unchanged"
        )
    from alembic import command, config  # slow to import, and seldom needed

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")
