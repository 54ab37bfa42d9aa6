"""The pages never show a stale or invented picture. One PLC, service and browser serve them all."""

import asyncio
import csv
import io
import re
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import expect

from autotuner.config import load_config
from autotuner.links.served_plc import build_server, served_configuration
from autotuner.store import AuditEntry, timestamp
from tests.support.browser import chromium, proposal, secret, site
from tests.support.live_plant import Cable
from tests.support.service import eventually, oven

pytestmark = pytest.mark.asyncio(loop_scope="module")

ON_THE_PLC = ("FIC1", "FIC2", "FIC3")
UNWATCHED = {"enabled": False}
_CURVE = "() => { const [, pv] = trend.data; return { y: pv.y, range: trend.layout.xaxis.range } }"


@dataclass
class Plant:
    server: object
    cable: Cable
    service: object
    tab: object

    @property
    def operations(self):
        return self.service.service.operations

    def kinds(self, name):
        return [finding["kind"] for finding in self.operations.loop(name)["findings"]]

    async def open(self, path):
        await self.tab.page.goto(path)
        await self.tab.is_ready()
        return self.tab.page


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plant(tmp_path_factory):
    simulation = load_config({"loops": dict.fromkeys(ON_THE_PLC, oven())})
    async with build_server(simulation) as server:
        cable = Cable(server.port)
        async with await asyncio.start_server(cable.serve, "127.0.0.1", 0) as near_end:
            config = served_configuration(simulation, server)
            url = f"opc.tcp://127.0.0.1:{near_end.sockets[0].getsockname()[1]}"
            config["servers"]["simulator"] |= {"url": url, "timeout": 1, "connect_timeout": 2}
            for loop in config["loops"].values():
                loop["watch"] = {"period": 0.25, "window": 25}
            frozen = {"sensor_failure": {"kind": "frozen", "at": 3}}
            nightly = {"cron": "0 12 * * *", "windows": ["01:00-05:00"]}
            config["loops"] |= {
                "21-FIC-1001/A": oven(watch=UNWATCHED, schedule=nightly),
                "TIC 7.1": oven(watch=UNWATCHED, description="Kessel Süd"),
                "kiln": oven(),
                "paused": oven(),
                "stuck": oven(
                    simulate=frozen, sample_time=0.05, watch={"period": 0.05, "window": 10}
                ),
                "kiln/trend": oven(watch=UNWATCHED),
                "oven": oven(watch=UNWATCHED, schedule={"cron": "0 0 1 1 *"}),
            }
            async with (
                site(config, tmp_path_factory.mktemp("data")) as (service, address),
                chromium(address, expected_errors="409", timezone_id="Asia/Kolkata") as tab,
            ):
                await tab.sign_in(secret(service.engineer))
                yield Plant(server, cable, service, tab)
            cable.mend()
            await asyncio.sleep(0.05)


async def test_a_zoom_stays_and_brings_the_detail_that_thinning_hid(plant):
    end = round(time.time()) - 3600
    seconds = np.arange(end - 80_000.0, end)
    sine = 50 + np.sin(2 * np.pi * seconds / 30)
    rows = np.column_stack([seconds, sine, 50 + 0 * sine, sine - 10, 0 * sine])
    plant.operations.store.trends.save([("kiln", chunk) for chunk in np.split(rows, 20)])
    page = await plant.open("/loops/kiln?span=86400")
    await expect(page.locator("#trend-remark")).to_contain_text("Thinned")

    box = await page.locator("#trend .nsewdrag").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    await page.mouse.move(x, y)
    await page.mouse.down()
    await page.mouse.move(x + 14, y, steps=3)
    await page.mouse.up()
    await expect(page.locator("#trend-remark")).to_have_text(re.compile("^Held[^T]*$"))
    await page.wait_for_function("() => trend.data[1].line.width > 1")
    zoomed = await page.evaluate(_CURVE)
    assert 1000 < len(zoomed["y"]) < 2000
    assert np.abs(np.diff(zoomed["y"])).max() < 2 * np.pi / 30

    async with page.expect_response(re.compile(r"/loops/kiln\?span=\d+&end=")):
        pass  # the page's next refresh
    await page.reload()
    await page.wait_for_function("() => document.getElementById('trend').data")
    assert await page.evaluate(_CURVE) == zoomed

    await page.get_by_label("Up to").fill("2020-02-03T04:05:06")
    await page.wait_for_function("() => trend.layout.xaxis.range[1].startsWith('2020-02-03 04:05')")
    await page.get_by_role("link", name="Now").click()
    await expect(page.locator("#trend-now")).to_have_attribute("aria-current", "true")


async def test_settings_and_alarms_are_right_through_an_outage_that_gets_one_banner(plant):
    store, address = plant.operations.store, plant.operations.config.address("FIC1")
    await proposal(plant.service, "oven")
    fit = await eventually(lambda: store.models.latest_fit("oven"))
    store.models.add("FIC1", store.models.history("oven")[0] | {"address": address}, fit)
    page = await plant.open("/loops/FIC1")
    plant.server.loops["FIC1"].write("P", 2.5)
    await expect(page.locator("#settings")).to_contain_text(re.compile(r"Today.*2\.5", re.DOTALL))
    await expect(page.locator("#findings")).to_contain_text("fail the acceptance policy")

    plant.cable.is_cut = True
    await expect(page.locator("#settings")).to_contain_text("Last seen")
    await expect(page.locator("#settings-time")).to_contain_text("may have changed since")
    cut = timestamp(datetime.now(UTC))
    plant.service.service.plant._reviewer.review_soon("FIC1")
    await page.goto("/")
    await expect(page.locator("#outages")).to_contain_text("out of reach, with 3 loops")
    await expect(page.locator("#loops")).not_to_contain_text("opc.tcp")
    await eventually(lambda: plant.operations.loop("FIC1")["health"]["time"] > cut)

    plant.cable.mend()
    await eventually(lambda: "unreachable" not in plant.kinds("FIC1"))
    assert plant.kinds("FIC1")[0] == "fails_policy"
    assert "misconfigured" not in plant.kinds("FIC1")
    await expect(page.locator("#outages")).to_have_text("")
    await page.goto("/loops/FIC1")
    await expect(page.locator("#findings p.alarm")).to_have_text([re.compile("acceptance policy")])
    await expect(page.locator("#settings thead")).to_contain_text("Today")


async def test_a_loop_that_nothing_has_judged_is_unknown(plant):
    page = await plant.open("/?attention=unknown")
    for name in ("kiln", "TIC 7.1"):
        await expect(page.locator(f'[id="loop-{quote(name)}"]')).to_contain_text("Unknown")
    await eventually(lambda: plant.operations.loop("kiln")["health"])
    await page.goto("/loops/kiln")
    await expect(page.locator("#health")).to_contain_text(re.compile(r"Oscillation\s*Unknown"))


async def test_a_verdict_from_before_a_long_outage_is_unknown(plant):
    statuses = plant.operations.store.statuses
    health = await eventually(lambda: statuses.get("paused").health)
    well = health | {"closed_for": 3600, "unknown": None, "findings": []}
    statuses.save("health", {"paused": well})
    page = await plant.open("/loops/paused")
    await expect(page.locator("#health")).to_contain_text(re.compile(r"Oscillation\s*None seen"))
    statuses.save("health", {"paused": well | {"time": "2020-01-01T00:00:00+00:00"}})
    await expect(page.locator("#health")).to_contain_text(re.compile(r"Oscillation\s*Unknown"))
    await page.goto("/")
    await expect(page.locator("#loop-paused")).to_contain_text("Unknown")


async def test_a_frozen_transmitter_is_called_frozen(plant):
    page = await plant.open("/loops/stuck")
    await expect(page.locator("#findings")).to_contain_text("The PV is frozen")


async def test_the_loser_of_two_decisions_is_told_who_won_and_the_report_says_so(plant):
    run = (await proposal(plant.service, "oven"))["run"]
    page = await plant.open(f"/runs/{run}?ms=1.6")
    await page.locator("body:not(.outdated) #approve").click()
    await plant.service.client.post(f"/api/v1/runs/{run}/decline", json={"comment": "not today"})
    await page.locator("#proceed").click()
    await expect(page.locator("#refusal")).to_contain_text(
        re.compile(r"erin declined it at 20\d\d")
    )
    assert plant.operations.store.runs.find("oven", limit=1)[0].id == run
    await page.locator("#cancel").click()
    async with page.expect_download() as download:
        await page.locator("#save-report").click()
    file = await download.value
    assert re.fullmatch(r"oven_\d{4}-\d\d-\d\d_\d{6}_report\.html", file.suggested_filename)
    text = (await file.path()).read_text(encoding="utf-8")
    assert "Proposal declined" in text
    assert "not today" in text


async def test_a_schedule_shows_what_can_really_run(plant):
    page = await plant.open(f"/loops/{quote('21-FIC-1001/A', safe='')}")
    await expect(page.locator("#next-slot")).to_contain_text("Never")
    await expect(page.locator("#findings")).to_contain_text("No slot falls in a window")
    old, soon = (timestamp(datetime.now(UTC) + timedelta(hours=hours)) for hours in (-1, 1))
    skips = [{"first": old, "last": old, "count": n, "reason": f"cause {n}"} for n in (1, 2)]
    waiting = {"slot": old, "until": soon, "reason": "the loop is in manual"}
    left = {"start": old, "skips": skips, "waiting": waiting}
    plant.operations.store.statuses.save("schedule", {"21-FIC-1001/A": left})
    await page.reload()
    await expect(page.locator("#next-slot")).to_have_text("Not known yet")
    await expect(page.locator("#slot-waiting")).to_contain_text("the loop is in manual")
    await expect(page.locator("#skips")).to_contain_text(re.compile("Cause 1.*Cause 2", re.DOTALL))


async def test_search_finds_loops_as_people_type_them(plant):
    stiction = {"band": 2.0, "period": 30.0, "since": "", "clean_reviews": 0}
    health = await eventually(lambda: plant.operations.store.statuses.get("kiln").health)
    plant.operations.store.statuses.save("health", {"kiln": health | {"stiction": stiction}})
    page = await plant.open("/")
    for typed, name in {
        "FIC 1001": "21-FIC-1001/A",
        "TIC7.1": "TIC 7.1",
        "stiction": "kiln",
        "Kessel Sud": "TIC 7.1",
        "1001 fic": "21-FIC-1001/A",
        "kessel sued": "TIC 7.1",
    }.items():
        await page.locator("#wanted").fill(typed)
        await expect(page.locator("#loops th strong")).to_have_text([name])


async def test_the_whole_audit_trail_of_a_removed_loop_is_filtered_and_exported(plant):
    def write(day, role, count):
        when = f"2024-03-0{day}T20:00:00.000+00:00"  # the next day in the browser's zone
        return [AuditEntry(when, "erin", "gone", "r", role, "n", 0, k, "ok") for k in range(count)]

    plant.operations.store.audit.add(
        write(1, "p", 1) + write(1, "sp", 3) + write(2, "heartbeat", 1200)
    )
    page = await plant.open("/audit?show=writes")

    async def exported():
        async with page.expect_download() as download:
            await page.locator("#export").click()
        file = await download.value
        assert re.fullmatch(r"gone_writes_\d{4}-\d\d-\d\d\.csv", file.suggested_filename)
        text = (await file.path()).read_text(encoding="utf-8-sig")
        return [row["kind"] for row in csv.DictReader(io.StringIO(text))]

    await page.get_by_label("Loop").fill("gone")
    await expect(page.locator("#heading")).to_contain_text("gone")
    assert await exported() == ["settings"] + ["heartbeat"] * 1200 + ["setpoint"] * 3
    for end in ("From", "To"):
        await page.get_by_label(end, exact=True).fill("2024-03-02")
    await expect(page.locator("tbody tr")).to_have_count(4)
    await page.get_by_label("Kind").select_option("setpoint")
    await expect(page.locator("tbody tr")).to_have_count(3)
    assert await exported() == ["setpoint"] * 3

    await page.get_by_role("link", name="gone").first.click()
    await expect(page.locator("main")).to_contain_text("no longer in the configuration")
    await expect(page.locator("#writes tbody tr .text").first).to_have_text("p n")


async def test_a_name_that_ends_like_a_route_opens(plant):
    page = await plant.open("/")
    await page.get_by_role("link", name="kiln/trend").click()
    await plant.tab.heading_says("kiln/trend")
    get = plant.service.client.get
    assert (await get("/api/v1/loops/kiln%2Ftrend")).json()["name"] == "kiln/trend"
    assert "pv" in (await get("/api/v1/loops/kiln/trend")).json()


async def test_every_answer_is_as_the_description_says(plant):
    from jsonschema import validate

    get = plant.service.client.get
    description = (await get("/openapi.json")).json()
    for path in (
        "loops",
        "loops/{name}",
        "loops/{name}/trend",
        "loops/{name}/models",
        "audit",
        "actions",
        "session",
    ):
        answers = description["paths"][f"/api/v1/{path}"]["get"]["responses"]
        schema = answers["200"]["content"]["application/json"]["schema"]
        assert "$ref" in schema
        answer = await get(f"/api/v1/{path.format(name='FIC1')}")
        validate(answer.json(), schema | {"components": description["components"]})
