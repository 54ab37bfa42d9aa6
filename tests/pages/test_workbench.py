"""The workbench in a browser. One service, with no loops, and one browser serve every test."""

import gzip
import json
import re
from urllib.parse import parse_qs, urljoin, urlsplit

import pytest
import pytest_asyncio
from playwright.async_api import expect

from tests.support.browser import chromium, secret, site
from tests.support.uploads import GAIN, step_signals, step_test, table, two_loops

pytestmark = pytest.mark.asyncio(loop_scope="module")

PLOTLY = "**/plotly.min.js"
PUBLIC_FILES = (
    "tclab_three_steps.csv",
    "dc_motor_speed_step.csv",
    "thermal_kit_closed_loop_cycling.csv",
    "chamber_relay_autotune.csv",
    "heated_box_coarse_step.csv",
    "daisy_halogen_plate_steps.dat",
    "plant_level_sp_step.txt",
    "plant_flow_sticky_valve.txt",
)
_DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  drop.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tab(tmp_path_factory):
    """Plotly is slow to load, so only the test that looks at its drawing lets it arrive."""
    config = {"service": {"max_upload_bytes": 200_000, "requests_per_minute": 100_000}}
    refusals = "status of 4(13|22)|ERR_FAILED"
    async with (
        site(config, tmp_path_factory.mktemp("data")) as (service, address),
        chromium(address, expected_errors=refusals, has_touch=True) as tab,
    ):
        await tab.page.route(PLOTLY, lambda route: route.abort())
        await tab.sign_in(secret(service.engineer))
        tab.service = service
        yield tab


async def choose(tab, name, content):
    await tab.page.goto("/workbench")
    await tab.is_ready()
    await tab.page.evaluate("localStorage.clear()")
    file = {"name": name, "mimeType": "text/plain", "buffer": content}
    await tab.page.get_by_label("Choose a file").set_input_files(file)


async def settled(tab):
    await tab.page.wait_for_url(re.compile(r"/workbench/\w+"))
    await tab.is_ready()
    await tab.page.locator("body:not(.outdated):not(:has(#working))").wait_for()


async def enter(tab, label, text):
    box = tab.page.get_by_label(label, exact=True)
    await box.fill(text)
    await box.press("Enter")
    await settled(tab)


async def along_the_plot(page, *shares):
    await page.locator("#brush").scroll_into_view_if_needed()
    box = await page.locator("#brush").bounding_box()
    return [{"x": box["x"] + each * box["width"], "y": box["y"] + 60} for each in shares]


async def drag(tab, *shares):
    start, end = await along_the_plot(tab.page, *shares)
    await tab.page.mouse.move(**start)
    await tab.page.mouse.down()
    await tab.page.mouse.move(**end, steps=3)
    await tab.page.mouse.up()
    await settled(tab)


async def stretch(page):
    return [float(await page.locator("#chosen").get_attribute(f"data-{e}")) for e in ("from", "to")]


async def test_from_a_dropped_file_to_a_saved_report(tab):
    page = tab.page
    await page.goto("/")
    await tab.is_ready()
    await expect(page.locator("#drop")).to_contain_text("Up to 200 kB")
    await page.unroute(PLOTLY)
    await page.evaluate(_DROP, ["Ofen <b>Süd.csv", step_test().decode()])
    await settled(tab)
    await tab.heading_says("Ofen <b>Süd.csv")
    await expect(page.locator("#plot-record .legendtext")).to_have_text(["PV", "Model"])
    await page.route(PLOTLY, lambda route: route.abort())
    assert float(await page.inner_text("#gain")) == pytest.approx(GAIN, rel=0.02)
    axes, brush = [await page.locator(s).first.bounding_box() for s in (".nsewdrag", "#brush")]
    assert (axes["x"], axes["width"]) == pytest.approx((brush["x"], brush["width"]), abs=1)
    await page.reload()
    await settled(tab)

    await drag(tab, 0.1, 0.8)
    assert await stretch(page) == pytest.approx([30, 239], abs=2)
    kp = (await tab.settings_in("#settings"))[0]
    await page.get_by_label("Robustness").fill("1.8")
    await settled(tab)
    faster = (await tab.settings_in("#settings"))[0]
    assert faster > 1.2 * kp

    await page.locator("[name=units]").select_option("ideal,band,min")
    await enter(tab, "PV range: High", "200")
    await enter(tab, "Today's settings: P", "300")
    await enter(tab, "Today's settings: I", "0,5")
    await expect(page.locator("#settings thead").first).to_contain_text("Today")
    assert parse_qs(urlsplit(page.url).query)["current"] == ["300,0.5,0"]
    band = (await tab.settings_in("#settings"))[0]
    assert band == pytest.approx(100 / (2 * faster), rel=0.1)

    async with page.expect_download() as saving:
        await page.get_by_role("link", name="Save the report").click()
    download = await saving.value
    assert re.fullmatch(r"Ofen-b-Süd_[\d-]+_report\.html", download.suggested_filename)
    assert f">{band:g}<" in (await download.path()).read_text(encoding="utf-8")

    await page.get_by_label("Objective").and_(page.locator("select")).select_option("level")
    await expect(page.locator("#incomplete")).to_contain_text("“Largest upset”")
    await expect(page.locator("#settings, #report")).to_have_count(0)
    await page.locator("#objective").select_option("lambda")
    await expect(page.locator("#settings")).to_contain_text(re.compile("lambda", re.IGNORECASE))

    page.once("dialog", lambda dialog: dialog.accept())
    await page.get_by_role("button", name="Delete the file").click()
    await page.wait_for_url("/workbench")
    await expect(page.get_by_role("link", name="Ofen")).to_have_count(0)


async def test_a_refused_stretch_keeps_its_plot_and_a_finger_mends_it(tab):
    page = tab.page
    await choose(tab, "step.csv", step_test())
    await settled(tab)
    await enter(tab, "To", "50")
    await expect(page.locator("#refused")).to_contain_text(re.compile("No model.*output"))
    await expect(page.locator("#plot-record")).to_be_visible()
    await expect(page.locator("#design")).to_be_hidden()

    await page.set_viewport_size({"width": 768, "height": 1024})
    touch = await page.context.new_cdp_session(page)
    edge, *way = await along_the_plot(page, 50 / 299, 0.4, 0.6, 0.8)
    for kind, points in (("Start", [edge]), *(("Move", [at]) for at in way), ("End", [])):
        await touch.send(
            "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
        )
    await expect(page.locator("#settings")).to_be_visible()
    assert await stretch(page) == pytest.approx([0, 239], abs=2)
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    await enter(tab, "From", "soon")
    await expect(page.locator("#refused")).to_contain_text("“From” 'soon' is not a time")
    await expect(page.get_by_label("From", exact=True)).to_have_attribute("aria-invalid", "true")
    await expect(page.locator("#plot-record")).to_be_visible()
    await page.get_by_role("button", name="Use it all").click()
    await expect(page.locator("#settings")).to_be_visible()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,2\n" * 60_000, "limit of 200 kB"),
        (gzip.compress(b"1,2\n" * 60_000), "unpacks to more than the limit"),
        (b"", "is empty"),
        (b"A letter.", "no rows of data"),
    ],
    ids=["large", "packed", "empty", "prose"],
)
async def test_a_file_that_is_not_taken_says_why(tab, content, cause):
    await choose(tab, "bad.csv", content)
    await expect(tab.page.locator("#not-taken")).to_contain_text(cause)
    assert "bad.csv" not in (await tab.service.client.get("/api/v1/recordings")).text


async def test_a_plant_is_ranked_and_each_loop_opens(tab):
    page, frozen = tab.page, "<i>FIC2&x"
    await choose(tab, "plant.csv", two_loops(frozen))
    await settled(tab)
    await expect(page.locator("#ranking tbody th")).to_have_text([frozen, "TIC1"])
    await page.get_by_role("link", name=frozen).click()
    await expect(page.locator("#verdict")).to_contain_text("frozen")
    await tab.heading_says(frozen)
    await page.get_by_role("link", name="All loops of plant.csv").click()
    await page.get_by_role("link", name="TIC1").click()
    await expect(page.locator("#settings")).to_be_visible()
    await settled(tab)
    await drag(tab, 0.1, 0.8)
    assert float(await page.inner_text("#gain")) == pytest.approx(GAIN, rel=0.02)


async def add_table(tab, kind, text):
    file = {"name": f"my {kind}.csv", "mimeType": "text/plain", "buffer": text.encode()}
    await tab.page.get_by_label(f"Add a table of {kind}").set_input_files(file)


async def test_tables_of_tags_and_settings_rank_a_plant_and_fill_in_its_loops(tab):
    page, (op, pv) = tab.page, step_signals(hold=160)
    await choose(tab, "codes.csv", table({"x1": op, "x2": pv, "x3": op, "x4": pv + 5}))
    await settled(tab)
    await page.get_by_text("If the file holds many loops").click()
    await add_table(tab, "tags", "loop,pv\nkiln,x2")
    await expect(page.locator("#table-refused")).to_contain_text("tags.csv has no column op")
    await add_table(tab, "tags", "loop,pv,op\nkiln,x2,x1\noven,x4,x3")
    await expect(page.locator("#ranking tbody th")).to_have_count(2)

    await page.get_by_label("Units of rows that name none").select_option("ideal,band,min")
    await add_table(tab, "settings", "loop,p,i,pv_low,pv_high\nKILN,40,0.1,0,200\noven,high,1")
    await expect(page.locator("#verdict")).to_contain_text("p is 'high', not a number")
    ranked = await tab.service.client.get(f"/api/v1/recordings/{page.url.rpartition('/')[2]}")
    kiln = next(loop for loop in ranked.json()["loops"] if loop["loop"] == "kiln")
    today = kiln["current"]["controller"]
    assert (today["kp"], today["ti"]) == pytest.approx((100 / 40 / 2, 6))
    await page.get_by_role("link", name="kiln").click()
    await expect(page.locator("#settings thead").first).to_contain_text("Today")
    await expect(page.get_by_label("Today's settings: P")).to_have_value("40")
    proposed = [kiln["settings"]["proposed"][term] for term in "pid"]
    assert (await tab.settings_in("#settings"))[:3] == pytest.approx(proposed, rel=1e-4)

    await page.get_by_role("link", name="All loops of codes.csv").click()
    await settled(tab)
    await page.get_by_role("button", name="Remove the table of settings").click()
    await expect(page.get_by_label("Add a table of settings")).to_be_attached()
    await expect(page.locator("#verdict")).not_to_contain_text("not a number")


async def test_options_that_cannot_be_met_are_refused_at_their_fields(tab):
    page = tab.page
    await choose(tab, "step.csv", step_test())
    await settled(tab)
    for label, text, cause in (
        ("Cycle time (s)", "1e9", "“Cycle time (s)”"),
        ("Today's settings: I", "-5", None),
        ("Today's settings: P", "2", "I and D must be 0 or more"),
    ):
        await enter(tab, label, text)
        if cause:
            await expect(page.locator("#incomplete")).to_contain_text(cause)
            await expect(page.locator("#settings, #report")).to_have_count(0)
            await expect(page.locator("#gain")).to_be_visible()
            await enter(tab, label, "")
        await expect(page.locator("#settings")).to_be_visible()


async def test_a_viewer_is_offered_no_upload(tab):
    kept = await tab.service.client.post("/api/v1/recordings?fit=false", content=two_loops())
    visitor = await tab.page.context.browser.new_context(
        base_url=urljoin(tab.page.url, "/"), extra_http_headers=tab.service.viewer
    )
    page = await visitor.new_page()
    await page.route(PLOTLY, lambda route: route.abort())
    for path in ("/workbench", f"/workbench/{kept.json()['id']}"):
        await page.goto(path)
        await expect(page.locator("main")).to_contain_text("needs an engineer")
        await expect(page.locator("input[type=file], [data-delete]")).to_have_count(0)
    await visitor.close()


@pytest.mark.parametrize("name", PUBLIC_FILES)
async def test_a_public_recording_gives_its_reference_model(tab, shared, name):
    page, folder = tab.page, shared / "recordings"
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    entry = next(each for each in manifest if each["file"] == name)
    options = dict(zip(entry["options"][::2], entry["options"][1::2], strict=True))
    await choose(tab, name, (folder / name).read_bytes())
    await settled(tab)
    await expect(page.locator("#trend .plot")).to_be_visible()
    # As a user would: answer what the page asks, and add what the file cannot say.
    for field in ("dt", "pv", "op", "initial_op"):
        box, value = page.locator(f"[name={field}]"), options.get(f"--{field.replace('_', '-')}")
        if value and field in ("dt", "initial_op"):
            await page.evaluate("more.open = true")
            await box.fill(value)
            await box.press("Enter")
        elif value and await page.locator("#plot-columns").count():
            await box.select_option(value)
        await settled(tab)
    await expect(page.locator("#plot-record")).to_be_visible()
    if (reference := entry["reference"]) is None:
        await expect(page.locator("main .headline").first).to_contain_text(re.compile("stick"))
        return
    fit = float((await page.inner_text("#fit-percent")).removesuffix(" %"))
    assert fit >= reference["fit_percent"] - 3.5  # the page rounds it
    await expect(page.locator("#settings, #refused")).to_be_visible()
