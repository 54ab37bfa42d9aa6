"""The front end and its workers, which share only the database."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager

from autotuner.service.workers.opening import open_worker
from autotuner.store.claims import Wanted
from tests.support.live_plant import live_plant
from tests.support.service import eventually, oven, served


@asynccontextmanager
async def working(config, folder, queue="default"):
    with ThreadPoolExecutor(1) as pool:
        async with open_worker(config, folder / "worker", [queue], pool=pool) as worker:
            yield worker


async def start(api, loop):
    answer = await api.client.post(f"/api/v1/loops/{loop}/runs")
    assert answer.status_code == 202, answer.text
    return answer.json()["run"]


def until(api, run, *states):
    async def document():
        found = (await api.client.get(f"/api/v1/runs/{run}")).json()
        return found["state"] in states and found

    return eventually(document)


def sql(api, statement):
    with api.store.database.writing() as connection:
        found = connection.exec_driver_sql(statement)
        return found.all() if found.returns_rows else found.rowcount


async def test_a_live_loop_is_followed_aborted_tuned_written_and_rolled_back(tmp_path, postgres):
    async with live_plant(tmp_path) as plant, AsyncExitStack() as stack:
        config = plant.config | {"store": postgres.new_store()}
        config["servers"]["demo"] |= {"queue": "north", "timeout": 3}
        api = await stack.enter_async_context(served(config, tmp_path))
        await stack.enter_async_context(working(config, tmp_path, "north"))
        post = api.client.post

        run = await start(api, "heater")
        events = asyncio.create_task(api.client.get(f"/api/v1/runs/{run}/events"))
        await plant.until(lambda: plant.block.mode == "manual")
        assert (await post("/api/v1/loops/heater/runs")).status_code == 409
        assert (await post(f"/api/v1/runs/{run}/abort")).status_code == 202
        assert (await until(api, run, "closed"))["reason"] == "aborted by erin"
        assert '"survey"' in (await events).text
        plant.assert_as_found()

        run = await start(api, "heater")
        assert (await until(api, run, "open", "closed"))["outcome"] == "proposed"
        approvals = await asyncio.gather(*(post(f"/api/v1/runs/{run}/approve") for _ in range(3)))
        assert sorted(answer.status_code for answer in approvals) == [202, 409, 409]
        applied = await until(api, run, "closed", "open")
        assert applied["outcome"] == "applied", applied["reason"]
        assert [each["action"] for each in applied["actions"]] == ["start", "approve"]
        assert plant.block.true_controller() != plant.old
        assert (await post("/api/v1/loops/heater/rollback")).json()["outcome"] == "rolled_back"
        plant.assert_as_found()
        assert "left to undo" in (await post("/api/v1/loops/heater/rollback")).json()["error"]


async def test_a_queued_run_waits_and_is_never_lost(tmp_path, postgres):
    names = "withdrawn", "stale", "dropped", "grouped"
    config = {"loops": {name: oven() for name in names}, "store": postgres.new_store(patience=3)}
    config["loops"]["grouped"]["group"] = "boiler"
    async with served(config, tmp_path) as api:
        withdrawn, stale, dropped, grouped = [await start(api, name) for name in names]
        assert "worker --queue default" in (await until(api, stale, "queued"))["reason"]
        assert "has no worker" in (await api.client.get(f"/runs/{stale}")).text
        assert "no worker" in api.service.operations.loop("stale")["findings"][0]["text"]
        assert "no worker" in (await api.client.post("/api/v1/loops/stale/rollback")).text
        assert (await api.client.post(f"/api/v1/runs/{withdrawn}/abort")).status_code == 202
        sql(api, "UPDATE orders SET expires = 0 WHERE loop = 'stale'")
        assert "no worker began it in time" in (await until(api, stale, "closed"))["reason"]
        # As a worker leaves it that dies between taking a job and beginning its run.
        job = "(SELECT job FROM orders WHERE loop = 'dropped')"
        assert sql(api, f"UPDATE procrastinate_jobs SET status = 'doing' WHERE id = {job}") == 1

        async with AsyncExitStack() as stack:
            async with api.store.claims.hold(Wanted(loop="x", group="boiler", to_hand_back=60)):
                await stack.enter_async_context(working(config, tmp_path))
                await eventually(lambda: "boiler" in api.store.runs.get(grouped).reason)
            for run in (dropped, grouped):
                assert (await until(api, run, "open", "closed"))["outcome"] == "proposed"
        assert {entry.loop for entry in api.store.audit.find()} == {"dropped", "grouped"}
        assert len(api.store.runs.find()) == 4
        api.store.shared.orders.prune()
        assert sql(api, "SELECT id FROM procrastinate_jobs") == []


async def test_workers_share_a_queue_and_take_up_what_one_leaves(tmp_path, postgres):
    loops = {f"loop{k}": oven() for k in range(24)}
    config = {"loops": loops, "store": postgres.new_store()}
    async with working(config, tmp_path) as first:
        await eventually(lambda: first.plant.watcher.latest.keys() == loops.keys())
        async with working(config, tmp_path) as second:

            def shared_out():
                one, other = (worker.plant.watcher.latest.keys() for worker in (first, second))
                assert not one & other
                return other and one | other == loops.keys()

            await eventually(shared_out)
        await eventually(lambda: first.plant.watcher.latest.keys() == loops.keys())


async def test_healthz_fails_for_a_missing_worker_and_for_one_that_reads_no_more(
    tmp_path, postgres, monkeypatch
):
    monkeypatch.setattr("autotuner.service.http.health._RECOUNT_AFTER", 0)
    config = {"loops": {"oven": oven()}, "store": postgres.new_store()}
    async with served(config, tmp_path) as api:
        get = api.anonymous.get
        alone = await get("/healthz")
        assert (alone.status_code, "no worker watches 1 of" in alone.text) == (503, True)
        assert (await get("/healthz?workers=false")).status_code == 200
        async with working(config, tmp_path) as worker:
            reading = await eventually(lambda: api.store.statuses.get("oven").reading)
            assert (await get("/healthz")).status_code == 200
            await worker.plant.watcher.close()
            long_ago = reading | {"time": "2020-01-01T00:00:00+00:00"}
            api.store.statuses.save("reading", {"oven": long_ago})
            assert (await get("/healthz")).status_code == 503


async def test_a_slot_is_used_by_one_worker_of_the_loops_queue(tmp_path, postgres):
    schedule = {"cron": "0 3 1 1 *", "test": "always", "max_delay": "400 d"}
    config = {"loops": {"oven": oven(schedule=schedule)}, "store": postgres.new_store()}
    config["servers"] = {"far": {"url": "opc.tcp://127.0.0.1", "security": "none", "queue": "far"}}
    async with served(config, tmp_path) as api, working(config, tmp_path, "far") as far:
        line = api.service.operations.config.loops["oven"].schedule
        missed = {"line": f"{line.cron} {line.timezone}", "since": "2000-01-01T00:00:00+00:00"}
        api.store.statuses.save("schedule", {"oven": missed | {"note": None, "last_run": None}})
        async with working(config, tmp_path), working(config, tmp_path):
            await eventually(lambda: api.store.runs.find(outcome="proposed"))
        assert [run.document["actor"] for run in api.store.runs.find()] == ["schedule"]
        assert not far.plant.watcher.latest


async def test_a_loop_is_recovered_only_by_a_worker_of_its_queue(tmp_path, postgres):
    async with live_plant(tmp_path) as plant:
        plant.config["store"] = postgres.new_store(patience=3)
        plant.config["servers"]["demo"]["queue"] = "north"
        plant.config["loops"]["oven"] = oven()
        killed = await plant.in_mid_test()
        killed.kill()
        await killed.communicate()
        async with working(plant.config, tmp_path, "default") as stranger:
            store = stranger.plant.tuner.store
            with store.database.writing() as connection:
                connection.exec_driver_sql("DELETE FROM leases")
            await asyncio.sleep(3)  # longer than between its rounds
            assert plant.block.mode == "manual"
            async with working(plant.config, tmp_path, "north"):
                await eventually(lambda: not store.journal.entries())
        plant.assert_as_found()
