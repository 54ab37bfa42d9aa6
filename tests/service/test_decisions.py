"""Two people decide on one proposal at once, through the API and the pages, on both stores."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import combinations_with_replacement

import pytest

from autotuner.service.workers.opening import open_worker
from autotuner.store.tokens import Role
from tests.support.service import bearer, eventually, oven, served

DECISIONS = ("approve", "approve the page", "approve the slider", "decline")


@pytest.fixture(params=["sqlite", "postgresql"])
def config(request):
    shared = request.param == "postgresql"
    store = {"store": request.getfixturevalue("postgres").new_store()} if shared else {}
    return {"loops": {"oven": oven(write={"verify": False})}, **store}


@asynccontextmanager
async def service_with_a_model(config, folder):
    async with AsyncExitStack() as stack:
        api = await stack.enter_async_context(served(config, folder))
        if "store" in config:
            pool = stack.enter_context(ThreadPoolExecutor(1))
            worker = open_worker(config, folder / "worker", ["default"], pool=pool)
            await stack.enter_async_context(worker)
        tested = (await api.client.post("/api/v1/loops/oven/runs")).json()["run"]
        await at_rest(api)
        yield api, tested


async def at_rest(api):
    def nothing_goes_on():
        going = api.store.overview.heads(["queued", "running", "writing"])
        return not going and not api.store.claims.known_held()

    await eventually(nothing_goes_on)


async def new_proposal(api, tested):
    answer = await api.client.post(f"/api/v1/runs/{tested}/redesign")
    assert answer.json().get("state") == "open", answer.text
    return answer.json()


async def test_every_pair_of_decisions_has_one_winner_who_is_named(config, tmp_path):
    async with service_with_a_model(config, tmp_path) as (api, tested):
        now = api.service.operations.clock.utc()
        people = {name: bearer(api.store.tokens.add(name, Role.ENGINEER, now)) for name in "AB"}
        preview = await api.client.get(f"/api/v1/runs/{tested}/preview", params={"ms": 1.3})
        slider = {"ms": 1.3, "settings": preview.json()["settings"]["proposed"]}

        def decide(name, decision, proposal):
            run, shown = proposal["run"], {"settings": proposal["settings"]["proposed"]}
            path, body = {
                "approve": (f"/api/v1/runs/{run}/approve", {}),
                "approve the page": (f"/runs/{run}/approve-shown", shown),
                "approve the slider": (f"/runs/{run}/approve-shown", slider),
                "decline": (f"/api/v1/runs/{run}/decline", {}),
            }[decision]
            return api.client.post(path, json=body, headers=people[name])

        for pair in combinations_with_replacement(DECISIONS, 2):
            proposal = await new_proposal(api, tested)
            runs, writes = len(api.store.runs.find()), len(written(api))
            answers = await asyncio.gather(*map(decide, "AB", pair, [proposal] * 2))
            await at_rest(api)

            won = [answer.is_success for answer in answers]
            assert sorted(won) == [False, True], (pair, [answer.text for answer in answers])
            winner, loser = won.index(True), answers[won.index(False)]
            did = {"decline": "declined it", "approve the slider": "chose other settings"}
            said = f"{'AB'[winner]} {did.get(pair[winner], 'approved it')} at 20.* UTC"
            assert loser.status_code == 409
            assert re.search(said, loser.json()["error"]), (pair, loser.text)
            assert len(written(api)) - writes == (pair[winner] != "decline")
            assert len(api.store.runs.find()) - runs == (pair[winner] == "approve the slider")
            if pair[winner] != "decline":
                assert (await api.client.post("/api/v1/loops/oven/rollback")).is_success
                await at_rest(api)


async def test_the_loser_of_two_rollbacks_hears_who_won(tmp_path):
    config = {"loops": {"oven": oven(write={"verify": False})}}
    async with service_with_a_model(config, tmp_path) as (api, tested):
        operations = api.service.operations
        await operations.approve(tested, "A")
        await at_rest(api)
        both = (operations.rollback("oven", name, of=tested) for name in "AB")
        answers = dict(zip("AB", await asyncio.gather(*both, return_exceptions=True), strict=True))
        (loser,) = (name for name, answer in answers.items() if isinstance(answer, Exception))
        assert re.search(f"[^{loser}] (is rolling|rolled it back)", str(answers[loser]))
        assert len(api.store.runs.find()) == 2


def written(api):
    return [entry for entry in api.store.audit.find() if entry.role == "p"]


async def test_the_actions_say_what_came_of_them(tmp_path):
    config = {"loops": {"oven": oven(write={"verify": False})}}
    async with service_with_a_model(config, tmp_path) as (api, tested):
        plc = api.service.plant.connections.plc("oven")

        async def result_of(path):
            await api.client.post(f"/api/v1/{path}")
            await at_rest(api)
            (latest,) = api.store.actions.find(limit=1)
            return latest.action, latest.result

        plc.plant.sensor.fault = "bad"
        assert await result_of(f"runs/{tested}/approve") == ("approve", "not_written")
        plc.plant.sensor.fault = None
        await api.service.plant.connections.reader("oven").clock.sleep(2)  # until the next scan
        assert await result_of(f"runs/{tested}/approve") == ("approve", "applied")
        applied = api.store.runs.get(tested).to_json()
        plc.write("P", 0.123)
        assert await result_of("loops/oven/rollback") == ("rollback", "not_written")
        assert api.store.runs.get(tested).to_json() == applied
        assert api.store.actions.find()[-1].result == "proposed"
