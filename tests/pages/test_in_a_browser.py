"""The pages in Chromium, on loops of the built-in simulator."""

import asyncio
from urllib.parse import quote

import pytest
from playwright.async_api import expect

from tests.support.browser import chromium, proposal, secret, site
from tests.support.service import oven

MARKUP = '<img src=x onerror="window.ran=1">/\'%{x}`&amp;?#'

_LAYOUT_FAULTS = """() => {
  const shown = (which) => [...document.querySelectorAll(which)].filter((e) => e.offsetParent);
  const wide = [document.documentElement, ...shown(".panel, .scroll, .pair, dialog")];
  const targets = shown("button, .button, input, summary, nav a, .links a, tbody th a");
  const fields = shown("input, textarea");
  return [
    ...wide.filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => ["overflows", e]),
    ...targets.filter((e) => e.offsetHeight < 44).map((e) => ["is small", e]),
    ...fields.filter((e) => !e.labels.length).map((e) => ["has no label", e]),
  ].map(([fault, element]) => `${element.outerHTML.slice(0, 120)} ${fault}`);
}"""


async def test_everything_can_be_done_by_keyboard(tmp_path):
    config = {"loops": {"kiln": oven(), "oven": oven()}}
    async with site(config, tmp_path) as (service, url), chromium(url, plots=False) as tab:
        page, keys = tab.page, tab.page.keyboard

        async def press(selector):
            await tab.tab_to(selector)
            await keys.press("Enter")

        await page.goto("/")
        await expect(page.get_by_label("Token")).to_be_focused()
        await keys.type(secret(service.engineer) + "\n")
        await tab.tab_to("#wanted")
        await keys.type("OVE")
        await expect(page.locator("#loops tbody tr")).to_have_count(1)
        await expect(page.locator("#wanted")).to_be_focused()
        await expect(page.locator("#news")).to_contain_text("1 loop found")
        await press("#loop-oven a")

        await press("#start")
        await keys.press("Escape")
        await expect(page.locator("#start")).to_be_focused()
        assert service.store.runs.find() == []
        await keys.press("Enter")
        await press("#proceed")

        await page.locator("#approve").wait_for()
        await tab.tab_to("#ms")
        for _ in range(2):
            await keys.press("ArrowRight")
        await expect(page.locator("body:not(.outdated) #settings")).to_contain_text("within Ms 1.5")
        await expect(page.locator("#ms")).to_be_focused()
        shown = await tab.settings_in("#settings")
        await press("#approve")
        assert await tab.settings_in("dialog") == shown
        await tab.tab_to("#comment")
        await keys.type("by keyboard")
        await press("#proceed")
        await tab.heading_says("written and verified")
        (applied,) = service.store.runs.find(outcome="applied")
        written = applied.settings.after
        assert list(written.values()) == pytest.approx(shown, rel=1e-4)

        await press("#rollback")
        await press("#proceed")
        await tab.heading_says("Earlier settings put back")
        await press("#undoes")
        await tab.heading_says("written, and later rolled back")
        await expect(page.locator("#reasons")).to_contain_text("erin put the earlier settings back")
        await press("#sign-out")
        await expect(page.locator("main")).to_contain_text("You are signed out")
        await page.goto("/runs")
        await expect(page.get_by_label("Token")).to_be_visible()


async def test_on_a_tablet_nothing_overflows_and_text_stays_text(tmp_path):
    config = {"loops": {MARKUP: oven(description=MARKUP, schedule={"cron": "0 2 * * sun"})}}
    async with site(config, tmp_path) as (service, url), chromium(url, has_touch=True) as tab:
        page, name = tab.page, quote(MARKUP, safe="")
        for _ in range(2):
            run = await proposal(service, name, comment=MARKUP + "x" * 300)
        await tab.sign_in(secret(service.engineer))

        async def look(plots=0):
            await expect(page.locator(".plot.js-plotly-plot")).to_have_count(plots)
            await expect(page.locator("main")).to_contain_text(MARKUP)
            for width, height in ((768, 1024), (1024, 768)):
                await page.set_viewport_size({"width": width, "height": height})
                assert await page.evaluate(_LAYOUT_FAULTS) == [], f"{page.url} at {width}"
            assert await page.locator("img[src=x]").count() == 0
            assert await page.evaluate("window.ran") is None

        await look()
        await page.locator("#loops th a").tap()
        await look(plots=5)  # the trend, and four of drift
        await page.get_by_role("link", name="Earlier").tap()
        await expect(page.locator("#trend-remark")).to_contain_text("Held")
        await page.get_by_role("link", name="Review the proposal").tap()
        await look(plots=5)
        await page.set_viewport_size({"width": 768, "height": 1024})
        assert (await page.locator("#margins table").first.bounding_box())["width"] >= 400
        await page.locator("#ms").fill("1.8")
        await page.locator("body:not(.outdated) #decline").tap()
        await expect(page.locator("#question")).to_contain_text(MARKUP)
        await page.get_by_label("Comment").fill(f"</td>{MARKUP}")
        await page.locator("#proceed").tap()
        await tab.heading_says("Proposal declined")
        await expect(page.locator("#ms")).to_have_value("1.4")
        await expect(page.locator("#record")).to_contain_text(f"</td>{MARKUP}")
        await look(plots=5)
        assert service.store.runs.get(run["run"]).state == "declined"
        for path in ("/runs", "/audit", "/audit?show=writes", f"/?search={name}+none"):
            await page.goto(path)
            await look()


async def test_a_page_says_when_it_is_cut_off_or_signed_out(tmp_path):
    refusals = "401|ERR_INTERNET_DISCONNECTED"
    async with (
        site({"loops": {"oven": oven()}}, tmp_path) as (service, url),
        chromium(url, expected_errors=refusals, timezone_id="Asia/Kolkata") as tab,
    ):
        page, operations = tab.page, service.service.operations
        await page.goto("/loops/oven")
        await page.get_by_label("Token").fill("lat_wrong")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("alert")).to_contain_text("This token is not known")
        await tab.sign_in(secret(service.engineer), "/loops/oven")
        await expect(page.locator("#updated")).to_contain_text("+5:30")
        await page.locator("#trend .main-svg").first.wait_for()

        await page.context.set_offline(True)
        await expect(page.locator("#link")).to_contain_text("The connection to the service is lost")
        await page.locator("#start").click()
        await expect(page.get_by_role("dialog")).to_be_hidden()
        await page.context.set_offline(False)
        await expect(page.locator("#link")).to_be_empty()

        operations.store.tokens.revoke("erin", operations.clock.utc())
        await expect(page.locator("#link")).to_contain_text("You are signed out")
        await page.get_by_role("link", name="Sign in again").click()
        await page.get_by_label("Token").fill(secret(service.viewer))
        await page.keyboard.press("Enter")
        await tab.heading_says("oven")
        await expect(page.locator("#top")).to_contain_text("read-only")
        await page.locator("#trend .main-svg").first.wait_for()
        await expect(page.get_by_role("button")).to_have_text(["Sign out"])


async def test_a_page_of_another_origin_cannot_act_for_the_engineer(tmp_path):
    async def blank_page(reader, writer):
        await reader.read(65536)
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<form method=post></form>")
        writer.close()

    async with (
        site({"loops": {"oven": oven()}}, tmp_path) as (service, url),
        await asyncio.start_server(blank_page, "127.0.0.1", 0) as other,
        chromium(url, expected_errors="403") as tab,
    ):
        await tab.sign_in(secret(service.engineer))
        # Another port of the same host is the hardest case: the browser sends the cookie along.
        await tab.page.goto(f"http://127.0.0.1:{other.sockets[0].getsockname()[1]}")
        address = f"{url}/api/v1/loops/oven/runs"
        for request in (
            "to => { fetch(to, {method: 'POST', mode: 'no-cors', credentials: 'include'}) }",
            "to => { document.forms[0].action = to; document.forms[0].submit() }",
        ):
            async with tab.page.expect_response(address) as answer:
                await tab.page.evaluate(request, address)
            assert (await answer.value).status == 403
        assert service.store.runs.find() == []
