"""Runs and their traces."""

import io
from collections.abc import Callable, Collection, Mapping

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from autotuner.errors import InputError, StoreError
from autotuner.pacing import unhurried
from autotuner.runs import UNDER_WAY, Outcome, RunRecord, State
from autotuner.runs.states import owner_may_save
from autotuner.store.actions import settle_actions
from autotuner.store.database import Database
from autotuner.store.schema import runs, traces

Change = Callable[[RunRecord], None]
Traces = Mapping[str, Mapping[str, NDArray[np.float64]]]


class Runs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, run: RunRecord, new_traces: Traces | None = None) -> None:
        """Add a run, or as its owner replace it, with any traces, in one transaction."""
        packed = {name: pack_trace(columns) for name, columns in (new_traces or {}).items()}
        with self._database.writing() as connection:
            save_run(connection, run, packed)

    def change(self, run_id: str, change: Change) -> RunRecord:
        """Apply `change` to the run as it is stored now, while nobody else can.

        So of two changes that leave one state, the second raises StateError.
        """
        with self._database.writing() as connection:
            return change_run(connection, run_id, change)

    def replace_proposal(self, run_id: str, by: RunRecord, new_traces: Traces) -> None:
        """Store a redesign and supersede the proposal that it was made from, or do neither."""
        packed = {name: pack_trace(columns) for name, columns in new_traces.items()}
        with self._database.writing() as connection:
            change_run(connection, run_id, lambda run: run.give_way_to(by))
            write_run(connection, by, packed)

    def get(self, run_id: str) -> RunRecord:
        """The run with this id, or with this unique start or end of one, or the `last`."""
        query = sa.select(runs.c.document).order_by(runs.c.number.desc()).limit(2)
        with self._database.reading() as connection:
            whole = runs.c.document["part_of"].as_string().is_(None)
            exact = (
                query.where(whole).limit(1)
                if run_id == "last"
                else query.where(runs.c.id == run_id)
            )
            found = connection.scalars(exact).all()
            if not found and len(run_id) >= 4:
                partly = runs.c.id.startswith(run_id, autoescape=True) | runs.c.id.endswith(
                    run_id, autoescape=True
                )
                found = connection.scalars(query.where(partly)).all()
        if len(found) != 1:
            problem = "several runs match" if found else "there is no run"
            raise InputError(
                f"{problem} {run_id!r} in {self._database.description}: "
                "`autotuner history` lists the ids"
            )
        return RunRecord.from_json(found[0])

    def find(
        self,
        loop: str | None = None,
        *,
        states: Collection[State] = (),
        outcome: str | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[RunRecord]:
        """Runs, newest first."""
        query = sa.select(runs.c.document).order_by(runs.c.number.desc())
        if loop is not None:
            query = query.where(runs.c.loop == loop)
        if states:
            query = query.where(runs.c.state.in_(states))
        if outcome is not None:
            query = query.where(runs.c.outcome == outcome)
        with self._database.reading() as connection:
            documents = connection.scalars(query.limit(limit).offset(offset)).all()
        return [RunRecord.from_json(document) for document in unhurried(documents)]

    def traces(self, run_id: str) -> Traces:
        query = sa.select(traces.c.name, traces.c.npz).where(traces.c.run == run_id)
        with self._database.reading() as connection:
            return {name: _unpack(npz) for name, npz in connection.execute(query)}


def save_run(connection: sa.Connection, run: RunRecord, packed: Mapping[str, bytes]) -> None:
    query = sa.select(runs.c.state).where(runs.c.id == run.id).with_for_update(key_share=True)
    stored = connection.scalar(query)
    if stored is not None and not owner_may_save(State(stored), run.state):
        raise StoreError(f"run {run.id} is {stored} in the store, so it cannot become {run.state}")
    write_run(connection, run, packed)


def change_run(connection: sa.Connection, run_id: str, change: Change) -> RunRecord:
    if (run := locked_run(connection, run_id)) is None:
        raise InputError(f"there is no run {run_id!r}: `autotuner history` lists the ids")
    change(run)
    write_run(connection, run, {})
    return run


def locked_run(connection: sa.Connection, run_id: str) -> RunRecord | None:
    """Nobody else can change it until the transaction ends."""
    query = sa.select(runs.c.document).where(runs.c.id == run_id).with_for_update(key_share=True)
    document = connection.scalar(query)
    return None if document is None else RunRecord.from_json(document)


def write_run(connection: sa.Connection, run: RunRecord, packed: Mapping[str, bytes]) -> None:
    """For a run that is new, or locked."""
    document = run.to_json()
    row = {key: document.get(key) for key in ("loop", "state", "outcome", "started")}
    row["document"] = document
    if not connection.execute(runs.update().where(runs.c.id == run.id), row).rowcount:
        connection.execute(runs.insert(), {"id": run.id, **row})
    for name, npz in packed.items():
        connection.execute(traces.delete().where(traces.c.run == run.id, traces.c.name == name))
        connection.execute(traces.insert(), {"run": run.id, "name": name, "npz": npz})
    if run.state not in UNDER_WAY:
        settle_actions(connection, run)
    if run.undoes and run.outcome is Outcome.ROLLED_BACK:
        change_run(connection, run.undoes, lambda applied: applied.link_rollback(run))
    if run.part_of and (whole := locked_run(connection, run.part_of)):
        whole.follow_part(run)
        connection.execute(
            runs.update().where(runs.c.id == whole.id), {"document": whole.to_json()}
        )


def pack_trace(columns: Mapping[str, NDArray[np.float64]]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **columns)
    return buffer.getvalue()


def _unpack(npz: bytes) -> dict[str, NDArray[np.float64]]:
    with np.load(io.BytesIO(npz), allow_pickle=False) as columns:
        return dict(columns)
