"""Writes the store of today's format: python -m tests.store.released.record

Run it once for each release that changes the format, and never again for that format.
"""

import asyncio
import hashlib
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from autotuner.store import Store
from autotuner.store.actions import Action
from autotuner.store.tokens import Role
from autotuner.store.trends import unpack
from autotuner.tuning.caller import Caller
from tests.support.month import live, plant
from tests.support.tuning import open_oven
from tests.support.virtual_time import run_in_virtual_time

FOLDER = Path(__file__).parent


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array, "<f8").tobytes()).hexdigest()[:16]


def contents(store):
    """All that a store holds, as the product reads it."""
    runs = store.runs.find()
    trend = unpack(store.trends.chunks("exchanger", 0, 1e12), 0, 1e12)
    seen = {
        "runs": {run.id: run.document for run in runs},
        "traces": {
            f"{run.id} {name} {column}": digest(values)
            for run in runs
            for name, trace in store.runs.traces(run.id).items()
            for column, values in trace.items()
        },
        "audit": [asdict(entry) for entry in store.audit.find()],
        "journal": store.journal.entries(),
        "actions": [asdict(action) for action in store.actions.find()],
        "tokens": [asdict(token) for token in store.tokens.in_force()],
        "models": {loop: store.models.history(loop) for loop in ("exchanger", "oven")},
        "trend": {name: [len(values), digest(values)] for name, values in trend.items()},
        "messages": store.outbox.waiting(),
    }
    return json.loads(json.dumps(seen))


async def _use(data):
    """A write that stands, an open proposal, and a test whose tuner died."""
    async with open_oven(data) as used:
        store, now = used.tuner.store, datetime.now(UTC)
        proposal = await used.tune()
        applied = await used.tuner.redesign(proposal.id, Caller(actor="engineer"))
        await used.tuner.apply(applied.id, Caller(actor="approver"))
        store.tokens.add("approver", Role.ENGINEER, now)
        store.actions.add(Action(now.isoformat(), "approver", "oven", applied.id, "approve", "Ö"))
        store.outbox.add("message", {"event": "proposal"}, now.isoformat())
        held = {}
        await used.tune(at="relay", do=lambda caller: _interrupt(caller, store, held))
        store.journal.save("oven", held["oven"])


def _interrupt(caller, store, held):
    held.update(store.journal.entries())
    caller.stop.request("interrupted")


def main():
    with tempfile.TemporaryDirectory() as data:
        config = plant(30, 1, names=("exchanger",))
        run_in_virtual_time(live(config, data, 0.25, moves_per_day=12))
        asyncio.run(_use(data))
        with Store(data) as store:
            seen = contents(store)
        with closing(sqlite3.connect(Path(data, "autotuner.sqlite"))) as database:
            (version,) = database.execute("SELECT version_num FROM alembic_version").fetchone()
            database.execute("VACUUM")
        (FOLDER / version).mkdir()
        shutil.copy(Path(data, "autotuner.sqlite"), FOLDER / version)
    text = json.dumps(seen, separators=(",", ":"))
    (FOLDER / version / "contents.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
