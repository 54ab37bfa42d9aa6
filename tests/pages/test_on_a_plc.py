"""A browser, the service and the simulated PLC, with OPC UA between them in real time."""

import re

import httpx
import pytest
from playwright.async_api import expect

from autotuner.config.toml_text import toml_text
from tests.support.browser import chromium, secret, site
from tests.support.live_plant import live_plant
from tests.support.service import PATIENCE, bearer, ended, eventually, service_process

TABLET = {"viewport": {"width": 1024, "height": 600}}


def held_by(plant):
    return [plant.plc.read(tag) for tag in "PID"]


async def test_an_engineer_tests_watches_approves_and_rolls_back(tmp_path):
    async with live_plant(tmp_path) as plant:
        config = tmp_path / "plant.toml"
        config.write_text(toml_text(plant.config), encoding="utf-8")
        arguments = "serve", "--config", config, "--data", tmp_path / "data"
        async with (
            service_process(tmp_path / "log", *arguments) as service,
            chromium(service.url) as tab,
        ):
            page, before = tab.page, held_by(plant)
            await tab.sign_in(service.token)
            await page.get_by_role("link", name="heater").click()
            await tab.confirm("start")

            await tab.heading_says("Test under way")
            await plant.until(lambda: plant.block.mode == "manual")
            drawn = "() => document.getElementById('live')?.data?.[1].y.length"
            seen = await (await page.wait_for_function(drawn)).json_value()
            await page.wait_for_function(f"{drawn} > {seen}")
            assert 60 < float(await page.locator("#live-pv").inner_text()) < 90

            await tab.heading_says("New settings wait for approval")
            await page.locator("#responses .main-svg").first.wait_for()
            plant.assert_as_found()
            stored = await tab.settings_in("#settings")
            await page.get_by_role("slider", name="Robustness").fill("1.3")
            await expect(page.locator("#settings")).to_contain_text("within Ms 1.3")
            shown = await tab.settings_in("#settings")
            assert shown[0] < stored[0] < before[0]
            await tab.confirm("approve", "agreed with the shift")

            await tab.heading_says("Writing and verifying")
            await expect(page.locator("#live-sp")).not_to_have_text("–")
            await tab.heading_says("New settings written and verified")
            assert held_by(plant) == pytest.approx(shown, rel=1e-4)
            assert (plant.block.mode, plant.block.sp) == ("auto", 75)

            await tab.confirm("rollback", "the operators want the old ones")
            await tab.heading_says("Earlier settings put back")
            assert held_by(plant) == before
            plant.assert_as_found()

            await tab.confirm("redesign")
            await tab.confirm("approve")
            await tab.heading_says("Writing and verifying")
            await plant.until(lambda: held_by(plant) != before and plant.block.mode == "auto")
            await page.get_by_role("button", name="Abort").click()
            await tab.heading_says("Aborted, and earlier settings put back")
            await expect(page.locator("#verification")).to_contain_text("Stopped before its end")
            plant.assert_as_found()

            await page.get_by_role("link", name="Audit").click()
            approval = page.get_by_role("row").filter(has_text="agreed with the shift")
            await expect(approval).to_contain_text("admin")
            await expect(approval).to_contain_text("Approved")


async def test_a_service_killed_in_verification_restores_the_settings_and_says_so(tmp_path):
    async with live_plant(tmp_path) as plant:
        config, data, before = tmp_path / "plant.toml", tmp_path / "data", held_by(plant)
        config.write_text(toml_text(plant.config), encoding="utf-8")
        arguments = "serve", "--config", config, "--data", data
        async with service_process(tmp_path / "log", *arguments) as killed:
            async with httpx.AsyncClient(
                base_url=killed.url, headers=bearer(killed.token), timeout=PATIENCE, trust_env=False
            ) as client:
                run = (await client.post("/api/v1/loops/heater/runs")).json()["run"]
                assert (await ended(client, run))["state"] == "open"
                (await client.post(f"/api/v1/runs/{run}/approve")).raise_for_status()
            await plant.until(lambda: plant.block.sp != 75)
            # The PLC shares this event loop, so the trial cannot end before the kill.
            killed.process.kill()
        assert held_by(plant) != before

        async with (
            site(config, data) as (service, url),
            chromium(url, plots=False) as tab,
        ):
            page, operations = tab.page, service.service.operations
            finished = await eventually(lambda: operations.run(run).finished)
            await eventually(lambda: (operations.loop("heater")["settings_time"] or "") > finished)
            plant.assert_as_found()
            await tab.sign_in(killed.token, f"/runs/{run}")
            await tab.heading_says(re.compile("earlier settings put back", re.IGNORECASE))
            await expect(page.locator("#heading")).not_to_contain_text("failed")
            await expect(page.locator("#outdated")).to_have_count(0)

            plant.plc.write("P", 2 * before[0])
            await expect(page.locator("#outdated")).to_contain_text("have changed since this run")


async def test_abort_is_in_reach_and_a_lost_plc_calls_for_a_person(tmp_path):
    async with live_plant(tmp_path) as plant:
        plant.loop["safety"]["hand_back_timeout"] = 1
        async with (
            site(plant.config, tmp_path / "data") as (service, url),
            chromium(url, plots=False, **TABLET) as tab,
        ):
            page = tab.page
            await tab.sign_in(secret(service.engineer), "/loops/heater")
            await tab.confirm("start")
            await tab.heading_says("Test under way")
            abort = page.get_by_role("button", name="Abort")
            for end in ("0", "document.body.scrollHeight"):
                await page.evaluate(f"scrollTo(0, {end})")
                await expect(abort).to_be_in_viewport(ratio=1)
            await plant.until(lambda: plant.block.mode == "manual")
            await abort.click()
            await expect(page.locator("#reasons")).to_contain_text("Aborted by erin")
            plant.assert_as_found()

            await tab.confirm("start")
            await plant.until(lambda: plant.block.mode == "manual")
            plant.cable.is_cut = True
            await expect(page.locator("#alarms h2")).to_have_text("heater needs a person now")
            await expect(page.locator("#alarms li").last).to_have_text("Put the loop in auto.")
            await page.goto("/")
            await expect(page.locator("#alarms li").last).to_be_in_viewport()
            await expect(page.locator("#loops")).to_contain_text("No fresh values")
            plant.cable.mend()
