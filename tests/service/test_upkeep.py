"""Old records are pruned, dead background work shows, and watching waits for runs."""

import asyncio

import numpy as np
import pytest
import sqlalchemy as sa

from autotuner.service.core import open_service
from autotuner.store import Store
from autotuner.store.runs import pack_trace
from autotuner.store.schema import runs, traces
from tests.support.service import oven, served
from tests.support.virtual_time import NO_POOL, SharedClock, run_in_virtual_time

OLD, OLDER, NEW = (
    f"{day}T00:00:00.000+00:00" for day in ("2020-01-02", "2020-01-01", "2027-02-28")
)
UNWATCHED = {"loops": {"oven": oven(watch={"enabled": False})}}


def test_old_samples_models_and_sent_messages_go_and_evidence_stays(tmp_path):
    stored = {
        "replaced": (OLDER, "closed", "applied"),
        "standing": (OLD, "closed", "applied"),
        "declined": (OLD, "declined", "proposed"),
        "open": (OLD, "open", "proposed"),
        "recent": (NEW, "closed", "kept"),
    }
    with Store(tmp_path) as store:
        with store.database.writing() as connection:
            for run, (started, state, outcome) in stored.items():
                row = {"id": run, "loop": "a", "state": state, "outcome": outcome, "document": {}}
                connection.execute(runs.insert(), row | {"started": started})
                npz = pack_trace({"time": np.arange(3.0)})
                connection.execute(traces.insert(), {"run": run, "name": "test", "npz": npz})
        for time in (OLDER, OLD):
            store.models.add("a", {"time": time}, {"model": 1})
        for key in ("sent", "waiting"):
            store.outbox.add(key, {}, OLD)
        store.outbox.tried("sent", again_at=None)

    async def run_for_a_minute():
        clock = SharedClock()
        async with open_service(UNWATCHED, tmp_path, clock=clock, pool=NO_POOL, pace=60):
            await clock.sleep(60)

    with Store(tmp_path) as store:
        for run, (_, _, outcome) in stored.items():
            store.overview.follow(run, outcome)
        assert store.pruning.traces(NEW)
        assert [run for run in stored if store.runs.traces(run)] == ["standing", "open", "recent"]
        with store.database.writing() as connection:
            connection.execute(runs.update().values(state="closed"))
    run_in_virtual_time(run_for_a_minute())
    with Store(tmp_path) as store, store.database.reading() as connection:
        assert [run for run in stored if store.runs.traces(run)] == ["standing", "recent"]
        assert store.models.history("a") == [{"time": OLD}]
        assert list(connection.scalars(sa.text("SELECT key FROM outbox"))) == ["waiting"]


async def test_healthz_fails_once_watching_has_died(tmp_path):
    async with served({"loops": {"oven": oven()}}, tmp_path) as service:
        assert (await service.anonymous.get("/healthz")).status_code == 200
        await service.service.plant.watcher._polls.cancel()
        answer = await service.anonymous.get("/healthz")
        assert answer.status_code == 503
        assert answer.json()["status"].startswith("reading the loops stopped")


def test_watching_that_hangs_counts_as_stopped(tmp_path):
    async def scenario():
        clock, config = SharedClock(), {"loops": {"oven": oven(sample_time=10)}}
        async with open_service(config, tmp_path, clock=clock, pool=NO_POOL) as running:
            await clock.sleep(100)
            assert running.plant.watcher.stopped() == []
            running.plant.connections.read_many = lambda names: asyncio.Event().wait()
            await clock.sleep(100)
            assert running.plant.watcher.stopped() == ["reading the loops"]

    run_in_virtual_time(scenario())


def test_settings_on_trial_are_never_taken_for_the_blocks_own(tmp_path):
    async def scenario():
        clock, config = SharedClock(), {"loops": {"oven": oven()}}
        async with open_service(config, tmp_path, clock=clock, pool=NO_POOL) as running:
            operations, plc = running.operations, running.plant.connections.plc("oven")
            run = await operations.start("oven", "erin", apply=True)
            while plc.read("P") == pytest.approx(0.3):
                await clock.sleep(1)
            await clock.sleep(20)
            await operations.abort(run.id, "erin")
            for _ in range(60):
                await clock.sleep(1)
                assert not operations.is_outdated(operations.run(run.id))
                assert (operations.loop("oven")["settings"] or {"p": 0.3})["p"] == pytest.approx(
                    0.3
                )
            assert operations.loop("oven")["settings_time"] > operations.run(run.id).finished

    run_in_virtual_time(scenario())
