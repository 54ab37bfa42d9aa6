"""Watched samples, in compressed chunks. A chunk is saved again and again while it grows."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import sqlalchemy as sa

from autotuner.model import FloatArray
from autotuner.pacing import unhurried
from autotuner.store.database import Database
from autotuner.store.schema import trends

COLUMNS = ("time", "pv", "sp", "op", "state")
"""`time` is POSIX seconds."""

Chunk = tuple[float, bytes]


class Trends:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, chunks: Sequence[tuple[str, FloatArray]]) -> None:
        """Add or replace chunks: each a loop's name and its rows of COLUMNS."""
        if not chunks:
            return
        rows = [
            {"loop": loop, "first": float(c[0, 0]), "last": float(c[-1, 0]), "packed": _pack(c)}
            for loop, c in unhurried(chunks)
        ]
        same = (trends.c.loop == sa.bindparam("loop")) & (trends.c.first == sa.bindparam("first"))
        with self._database.writing() as connection:
            connection.execute(trends.delete().where(same), rows)
            connection.execute(trends.insert(), rows)

    def chunks(self, loop: str, start: float, end: float) -> list[Chunk]:
        """What `unpack` needs for this stretch, small enough to send to another process."""
        own = trends.c.loop == loop
        before = sa.select(sa.func.max(trends.c.first)).where(own, trends.c.first <= start)
        with self._database.reading() as connection:
            first = connection.scalar(before)
            within = trends.c.first.between(start if first is None else first, end)
            query = sa.select(trends.c.first, trends.c.packed).where(own, within)
            return [(r.first, r.packed) for r in connection.execute(query.order_by(trends.c.first))]

    def prune(self, loop: str, before: float) -> None:
        old = (trends.c.loop == loop) & (trends.c.first < before) & (trends.c.last < before)
        with self._database.writing() as connection:
            connection.execute(trends.delete().where(old))


def _pack(rows: FloatArray) -> bytes:
    columns = rows.T.copy()
    columns[0] = np.diff(np.round(1000 * (rows[:, 0] - rows[0, 0])), prepend=0.0)
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(columns, dtype="<f4")
    # The high bytes of neighbouring values are alike, so they compress well side by side.
    return zlib.compress(values.view(np.uint8).reshape(-1, 4).T.tobytes(), 1)


def unpack(chunks: Sequence[Chunk], start: float, end: float) -> Mapping[str, FloatArray]:
    """COLUMNS from `start` to `end`, with time rising even if the clock was put back."""
    parts = [np.empty((len(COLUMNS), 0))]
    for first, packed in chunks:
        planes = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(4, -1)
        columns = planes.T.copy().view("<f4").reshape(len(COLUMNS), -1).astype(float)
        columns[0] = first + np.cumsum(columns[0]) / 1000
        parts.append(columns)
    table = np.hstack(parts)
    time = table[0]
    rising = time > np.maximum.accumulate(np.append(-np.inf, time))[:-1]
    return dict(zip(COLUMNS, table[:, rising & (time >= start) & (time <= end)], strict=True))
