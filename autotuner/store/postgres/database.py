"""The connection to PostgreSQL. Nothing here waits for long, whatever the network does."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict
from psycopg.types.string import StrDumperUnknown

from autotuner.config.store import StoreConfig
from autotuner.errors import InputError, StoreError
from autotuner.store.database import Transaction, migrate, strict_json
from autotuner.store.deadline import require_still_wanted

CONNECT_TIMEOUT = 3  # seconds
_CONNECTIONS = 8
_UNLESS_GIVEN = {
    "application_name": "loop-autotuner",
    "client_encoding": "utf8",
    "connect_timeout": CONNECT_TIMEOUT,
    # A pulled cable gives no error by itself.
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}
# A process that freezes inside a transaction must let go of its locks.
_LIMITS = {
    "idle_in_transaction_session_timeout": "10s",
    "lock_timeout": "4s",
    "statement_timeout": "30s",
}


def _seconds(moment: sa.ColumnElement[Any]) -> sa.ColumnElement[float]:
    return sa.cast(sa.extract("epoch", moment), sa.Double)


NOW = _seconds(sa.func.clock_timestamp())
STARTED = _seconds(sa.func.pg_postmaster_start_time())


def connection_options(settings: StoreConfig) -> dict[str, Any]:
    """For psycopg. The password is fetched afresh, so it can be changed without a restart."""
    try:
        given = conninfo_to_dict(settings.url)
    except psycopg.ProgrammingError as error:
        raise InputError(f"store.url: {_one_line(error)}. Correct the address") from None
    password = settings.read_password()
    return _UNLESS_GIVEN | given | ({"password": password} if password else {})


def take_turn(connection: sa.Connection, turn: str) -> None:
    """Wait until no other transaction has taken `turn`."""
    key = sa.literal(zlib.crc32(f"autotuner {turn}".encode()), sa.BigInteger)
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


class _TextWithoutNul(StrDumperUnknown):
    """PostgreSQL's text cannot hold U+0000, which a name or a comment may."""

    def dump(self, obj: str) -> Any:
        return super().dump(obj.replace("\0", "\ufffd"))


class PostgresDatabase:
    def __init__(self, settings: StoreConfig, connections: int = _CONNECTIONS) -> None:
        """It connects when it is first used."""
        self.description = settings.url.partition("?")[0]
        self._settings = settings
        self._closed = False
        self.engine = sa.create_engine(
            "postgresql+psycopg://",
            json_serializer=strict_json,
            hide_parameters=True,
            use_native_hstore=False,
            isolation_level="READ COMMITTED",
            pool_size=connections,
            max_overflow=0,
            pool_timeout=CONNECT_TIMEOUT,
            pool_use_lifo=True,
            pool_pre_ping=True,  # the first call after a restart must not fail
        )
        sa.event.listen(self.engine, "do_connect", self._connect)

    def migrate(self) -> None:
        with self.at_length() as connection:
            take_turn(connection, "migration")
            migrate(connection, self.description)

    def reading(self) -> Transaction:
        return self.writing()

    @contextmanager
    def writing(self, turn: str | None = None) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                try:
                    with connection.begin():
                        if turn is not None:
                            take_turn(connection, turn)
                        yield connection
                        require_still_wanted()
                finally:
                    if self._closed:  # a thread that outlived its task must not stay connected
                        connection.invalidate()
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, psycopg.Error) as error:
            cause = _one_line(getattr(error, "orig", error))
            if isinstance(error, sa.exc.TimeoutError):
                cause = "every connection is waiting for an answer"
            raise StoreError(
                f"the store {self.description} failed: {cause}. Check the database server, and "
                "the address and password under [store]"
            ) from None

    @contextmanager
    def at_length(self) -> Iterator[sa.Connection]:
        """A transaction without the usual time limits."""
        with self.writing() as connection:
            for limit in _LIMITS:
                connection.exec_driver_sql(f"SET LOCAL {limit} = 0")
            yield connection

    def close(self) -> None:
        self._closed = True
        self.engine.dispose()

    def _connect(
        self, _dialect: Any, _record: Any, _arguments: Any, adapters: dict[str, Any]
    ) -> psycopg.Connection[Any]:
        try:
            options = connection_options(self._settings)
        except InputError as error:  # in mid-run, only a StoreError lets the hand-back go on
            raise psycopg.OperationalError(str(error)) from None
        connection = psycopg.connect(**adapters, **options)
        try:
            connection.adapters.register_dumper(str, _TextWithoutNul)
            connection.execute("; ".join(f"SET {k} = '{v}'" for k, v in _LIMITS.items()))
            connection.commit()
        except BaseException:
            connection.close()
            raise
        return connection


def _one_line(error: object) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
