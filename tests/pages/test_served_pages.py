"""What the server puts in the pages, and what it refuses from them."""

import html
import json
import re

import pytest

from autotuner.runs import RunRecord, State
from autotuner.service.pages.drift import drift_series
from tests.support.browser import proposal
from tests.support.service import ended, eventually, oven, served

REFRESH = {"X-Shown": "-"}
BROWSER = {"Accept": "text/html"}


def attribute(page, element, name):
    return html.unescape(re.search(rf'id="{element}"[^>]*\s{name}="([^"]*)"', page.text)[1])


def buttons(page):
    return set(re.findall(r'<button id="([a-z-]+?)(?:-\d[^"]*)?"', page.text))


async def approval_on(service, run, **parameters):
    """What the Approve button would send."""
    page = await service.client.get(f"/runs/{run}", params=parameters, headers=REFRESH)
    return json.loads(attribute(page, "approve", "data-body"))


@pytest.fixture
async def service(tmp_path):
    loops = {"oven": oven(), "capped": oven(write={"max_change": 1.5, "max_change_for": "all"})}
    async with served({"loops": loops}, tmp_path) as running:
        yield running


async def test_a_viewer_sees_every_page_and_has_no_button(service):
    applied = await proposal(service, "capped")
    await service.client.post(f"/api/v1/runs/{applied['run']}/approve")
    await ended(service.client, applied["run"])
    waiting = await proposal(service, "oven")
    going = waiting | {"run": "1-going", "loop": "gone", "state": State.QUEUED}
    service.store.runs.save(RunRecord.from_json(going))
    for path, offered in {
        "/": {"abort"},
        "/audit": {"abort"},
        "/loops/capped": {"start", "rollback"},
        f"/runs/{waiting['run']}": {"approve", "decline"},
        f"/runs/{applied['run']}": {"rollback", "redesign"},
        "/runs/1-going": {"abort"},
    }.items():
        engineers = await service.client.get(path, headers=REFRESH)
        viewers = await service.anonymous.get(path, headers=REFRESH | service.viewer)
        assert buttons(engineers) == offered | {"sign-out", "cancel", "proceed"}
        assert viewers.text.count("<button") == 1
        assert buttons(viewers) == {"sign-out"}
        for part in ("<section", "data-plot", "<a "):
            assert viewers.text.count(part) == engineers.text.count(part)

    body = await approval_on(service, waiting["run"])
    for path in (f"/runs/{waiting['run']}/approve-shown", f"/runs/{applied['run']}/roll-back"):
        refused = await service.anonymous.post(path, json=body, headers=service.viewer)
        assert refused.status_code == 403
        assert (await service.anonymous.post(path, json=body)).status_code == 401


async def test_settings_other_than_those_shown_are_not_approved(service):
    run = (await proposal(service, "oven"))["run"]
    stored, calmer = await approval_on(service, run), await approval_on(service, run, ms=1.25)
    for mixed in (stored | {"ms": 1.25}, {"settings": calmer["settings"]}):
        refused = await service.client.post(f"/runs/{run}/approve-shown", json=mixed)
        assert refused.status_code == 409
        assert "no longer those shown" in refused.json()["error"]
    assert [(each.id, each.state) for each in service.store.runs.find()] == [(run, State.OPEN)]

    await service.client.post(f"/api/v1/runs/{run}/decline")
    late = await service.client.post(f"/runs/{run}/approve-shown", json=calmer)
    assert "erin declined it at" in late.json()["error"]
    assert len(service.store.runs.find()) == 1


async def test_a_capped_write_is_shown_as_it_will_be_written(service):
    run = await proposal(service, "capped")
    shown = await approval_on(service, run["run"])
    assert shown["settings"] != pytest.approx(run["settings"]["proposed"], rel=0.05)
    await service.client.post(f"/runs/{run['run']}/approve-shown", json=shown)
    written = (await ended(service.client, run["run"]))["settings"]["after"]
    assert written == pytest.approx(shown["settings"], rel=1e-6)


async def test_settings_outside_the_policy_get_a_reason_and_no_approve_button(service):
    run = (await proposal(service, "oven"))["run"]
    page = await service.client.get(f"/runs/{run}?ms=3", headers=REFRESH)
    assert "These settings cannot be approved" in page.text
    assert "approve" not in buttons(page)


async def test_a_rollback_undoes_only_the_write_that_was_shown(service):
    first = (await proposal(service, "oven"))["run"]
    await service.client.post(f"/api/v1/runs/{first}/approve")
    await ended(service.client, first)
    again = await service.client.post(f"/api/v1/runs/{first}/redesign", json={"ms": 1.2})
    second = again.json()["run"]
    await service.client.post(f"/api/v1/runs/{second}/approve")
    await ended(service.client, second)
    refused = await service.client.post(f"/runs/{first}/roll-back", json={})
    assert refused.status_code == 409
    assert len(service.store.runs.find(outcome="applied")) == 2


async def test_no_proposal_is_made_against_settings_that_the_block_has_lost(service):
    old = (await proposal(service, "oven"))["run"]
    # A simulated loop's clock runs ahead of the reviews'.
    service.store.runs.change(
        old, lambda run: setattr(run, "finished", "2020-01-01T00:00:00+00:00")
    )
    new = (await service.client.post(f"/api/v1/runs/{old}/redesign")).json()["run"]
    assert "held in manual" in (await service.client.get(f"/runs/{new}", headers=REFRESH)).text
    await service.client.post(f"/api/v1/runs/{new}/approve")
    await ended(service.client, new)
    operations = service.service.operations
    await eventually(lambda: operations.is_outdated(operations.run(old)))

    refused = await service.client.post(f"/api/v1/runs/{old}/redesign")
    assert (refused.status_code, len(service.store.runs.find())) == (409, 2)
    page = await service.client.get(f"/runs/{old}", headers=REFRESH)
    assert "settings have changed since this run" in page.text
    assert "redesign" not in buttons(page)
    assert (await service.client.post(f"/api/v1/runs/{new}/redesign")).status_code == 201


async def test_a_loop_that_is_no_longer_watched_or_configured_keeps_its_pages(tmp_path):
    async with served({"loops": {"oven": oven(), "gone": oven()}}, tmp_path) as service:
        applied, left = [(await proposal(service, name))["run"] for name in ("oven", "gone")]
        await service.client.post(f"/api/v1/runs/{applied}/approve")
        await ended(service.client, applied)
        await eventually(lambda: service.service.operations.loop("oven")["settings"])
        for name in ("erin", "victor"):  # the next start makes them again
            service.store.tokens.revoke(name, service.service.operations.clock.utc())
    async with served({"loops": {"oven": oven(watch={"enabled": False})}}, tmp_path) as service:
        assert "rollback" in buttons(await service.client.get("/loops/oven"))
        assert (await service.client.get("/api/v1/loops/oven")).json()["settings"] is None
        assert "decline" in buttons(await service.client.get(f"/runs/{left}"))


async def test_an_unchanged_run_is_not_worked_out_again(service):
    run = (await proposal(service, "oven"))["run"]
    assert "Working out" in (await service.client.get(f"/runs/{run}")).text
    page = await service.client.get(f"/runs/{run}", headers=REFRESH)
    shown = {"X-Shown": attribute(page, "main", "data-edition")}
    assert (await service.client.get(f"/runs/{run}", headers=shown)).status_code == 204
    await service.client.post(f"/api/v1/runs/{run}/decline")
    assert "Proposal declined" in (await service.client.get(f"/runs/{run}", headers=shown)).text


async def test_many_loops_come_in_pages_with_the_worst_first(tmp_path):
    loops = {f"L{index:03}": oven(watch={"enabled": False}) for index in range(120)}
    async with served({"loops": loops}, tmp_path) as service:
        await proposal(service, "L077")

        async def listed(**parameters):
            page = await service.client.get("/", params=parameters)
            return re.findall(r'<tr id="loop-(\w+)"', page.text)

        pages = [await listed(page=number) for number in (1, 2, 3, 4)]
        assert [len(page) for page in pages] == [50, 50, 20, 0]
        assert pages[0][0] == "L077"
        assert sorted(name for page in pages for name in page) == list(loops)
        assert await listed(search=" l11") == list(loops)[110:]
        assert await listed(attention="notice") == ["L077"]


async def test_a_page_warns_of_a_loop_in_manual_and_of_one_that_left_its_tested_range(tmp_path):
    loop = oven(watch={"period": 0.05, "window": 5})
    async with served({"loops": {"oven": loop}}, tmp_path) as service:
        run, operations = (await proposal(service, "oven"))["run"], service.service.operations
        plc = service.service.plant.connections.plc("oven")
        plc.plant.add_load(-25)

        def kinds():
            return [finding["kind"] for finding in operations.loop("oven")["findings"]]

        await eventually(lambda: "outside_tested_range" in kinds())
        assert "test the loop where it runs now" in (await service.client.get("/loops/oven")).text
        plc.operate(mode="manual")
        await eventually(lambda: operations.loop("oven")["reading"]["mode"] == "manual")
        page = await service.client.get(f"/runs/{run}", headers=REFRESH)
        assert "The loop rests in manual" in page.text


async def test_signing_in_leads_only_to_this_site(service):
    elsewhere = (
        "//x.invalid",
        "/\\x.invalid",
        "/\t/x.invalid",
        "https://x.invalid",
        "javascript:1",
    )
    for wanted, reached in {
        "/runs?page=2": "/runs?page=2",
        **dict.fromkeys(elsewhere, "/"),
    }.items():
        page = await service.anonymous.get("/sign-in", params={"next": wanted})
        assert attribute(page, "sign-in", "data-destination") == reached


async def test_a_wrong_address_gets_a_page_that_says_so(service):
    for path, status, text in (
        ("/loops/<b>", 404, "There is no loop &#39;&lt;b&gt;&#39;."),
        ("/runs/1", 404, "There is no run"),
        ("/nowhere", 404, "There is no page at this address"),
        ("/static/1/..%2Fsite.py", 404, "There is no page at this address"),
        ("/?page=0", 422, "This address is not valid"),
    ):
        page = await service.client.get(path, headers=BROWSER)
        assert (page.status_code, text in page.text) == (status, True), path
    assert "error" in (await service.client.get("/api/v1/runs/1", headers=BROWSER)).json()


def test_drift_compares_only_models_of_one_kind():
    def model(day, kind, gain, robustness):
        return {
            "time": f"2026-01-0{day}T00:00:00.000+00:00",
            "source": "test",
            "model": {"kind": kind, "gain": gain, "tau": 10.0, "delay": 0.0},
            "intervals": {},
            "current": robustness and {"robustness": robustness},
        }

    newest_first = [
        model(3, "folpd", -3.0, {"stable": False, "ms": 1.1}),
        model(2, "integrating", -0.01, None),
        model(1, "folpd", -2.0, {"stable": True, "ms": 1.4}),
    ]
    gain, _, delay, ms = drift_series(newest_first, 2.0)
    assert (gain["value"], gain["summary"]) == ([-2.0, -3.0], "-2 → -3 (+50 %)")
    assert delay["summary"] == "0 → 0"
    assert (ms["value"], ms["summary"]) == ([1.4, None, None], "1.40 → unstable")
