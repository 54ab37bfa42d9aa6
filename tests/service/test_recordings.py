"""Uploads through the API."""

import asyncio
import gzip
import io
import os
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import BrokenExecutor
from pathlib import Path

import httpx
import pytest
import typer.main

from autotuner.cli.commands.identify import identify
from autotuner.errors import InputError
from autotuner.service.configuration import Configuration
from autotuner.service.pool import SidePool
from autotuner.service.workbench import scratch, tuning
from tests.support.cli import autotuner as command
from tests.support.service import PATIENCE, bearer, oven, served, service_process
from tests.support.uploads import GAIN, step_test, two_loops

ROUTE = "/api/v1/recordings"
LIMIT = 50_000


@pytest.fixture
async def api(tmp_path):
    limits = {"max_upload_bytes": LIMIT, "max_kept_upload_bytes": 2 * LIMIT}
    async with served({"service": limits}, tmp_path / "data") as running:
        running.files = lambda: [*(tmp_path / "data").glob("recordings/*")]
        yield running


async def post(api, content, **query):
    return await api.client.post(ROUTE, params=query, content=content)


async def test_an_upload_gives_what_identify_gives_and_is_fitted_once(api, tmp_path, monkeypatch):
    threads, fit = [], tuning.fit_recording

    def counted(*arguments, **options):
        threads.append(threading.current_thread())
        return fit(*arguments, **options)

    monkeypatch.setattr(tuning, "fit_recording", counted)
    (file := tmp_path / "step.csv").write_bytes(step_test())
    options = {"units": "series,band,min", "current": "400,0.5", "from": "30", "ms": "1.6"}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    expected = command("identify", file, *flags, "--pv-range", 0, 200, "--json").json
    answer = await post(api, step_test(), name="step.csv", **options, **{"pv-range": "0,200"})
    document = answer.json()
    one = f"{ROUTE}/{document.pop('id')}"
    assert (answer.status_code, document) == (201, expected)
    assert document["model"]["gain"] == pytest.approx(GAIN, rel=0.02)

    calm = (await api.client.get(one, params={"from": "30", "ms": 1.2})).json()
    assert calm["robustness"]["ms"] == pytest.approx(1.2, abs=0.02)
    assert calm["warnings"] == list(dict.fromkeys(calm["warnings"]))
    assert len(threads) == 1
    assert threads[0] is not threading.current_thread()


async def test_every_option_of_identify_is_a_typed_parameter(api):
    (line := typer.Typer(add_completion=False)).command()(identify)
    parameters = typer.main.get_command(line).params[1:]
    flags = {each.opts[0][2:].replace("-", "_") for each in parameters}
    route = api.app.openapi()["paths"][ROUTE]["post"]
    types = {each["name"]: each["schema"]["type"] for each in route["parameters"]}
    assert flags - {"json", "report"} == types.keys() - {"name", "fit", "loop"}
    assert [types[name] for name in ("ms", "pv", "pv_range")] == ["number", "string", "array"]


async def test_a_name_stays_text_and_a_deleted_file_is_gone(api, tmp_path):
    name = '../../<img src=x>"\\{{7*7}}.csv'
    kept = (await post(api, step_test("<b>a</b>", "<i>b"), name=name, fit=False)).json()
    listed = (await api.anonymous.get(ROUTE, headers=api.viewer)).json()
    assert (listed["recordings"], listed["max_upload_bytes"]) == ([kept], LIMIT)
    assert (kept["name"], kept["uploaded_by"]) == (name, "erin")
    assert not [*tmp_path.rglob("*.csv")]
    one = f"{ROUTE}/{kept['id']}"
    report = await api.client.get(f"{one}/report?to=50")
    assert not set(report.headers["content-disposition"].split('"')[1]) & set("/\\<")
    page = await api.client.get(f"/workbench/{kept['id']}?to=50&pv=<u>", headers={"X-Shown": "-"})
    for text in (report.text, page.text, (await api.client.get("/workbench")).text):
        assert "&lt;img src=x" in text
        assert not any(mark in text for mark in ("<img src=x", "<b>a", "<i>b", "<u>"))
    assert (await api.client.delete(one)).status_code == 200
    assert api.files() == []
    for gone in (one, f"{one}/report", f"/workbench/{kept['id']}", f"{ROUTE}/%2E%2E"):
        assert (await api.client.get(gone)).status_code == 404


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


async def test_too_much_is_refused_as_sent_as_streamed_as_packed_and_in_all(api):
    sent = []

    async def endless():
        while True:
            sent.append(1000)
            yield b"1,2\n" * 250

    large = b"1,2\n" * LIMIT
    for content in (large, endless(), gzip.compress(large), zipped(large=large)):
        answer = await post(api, content)
        assert answer.status_code == 413
        assert "limit of 50 kB" in answer.json()["error"]
    assert sum(sent) <= LIMIT + 1000
    assert api.files() == []
    padded = step_test() + b"\n" * 40_000
    answers = [await post(api, padded, fit=False) for _ in range(3)]
    assert [answer.status_code for answer in answers] == [201, 201, 413]
    assert "delete some" in answers[-1].json()["error"]
    others = await api.client.post("/api/v1/session", content=b"x" * 20_000)
    assert others.status_code == 413


async def test_bad_requests_name_their_cause_and_keep_nothing(api, tmp_path):
    (profile := tmp_path / "mine.toml").write_text('form = "ideal"')
    for content, query, cause in (
        (b"", {}, "is empty"),
        (b"Dear colleague,\nno numbers here\n", {"name": "a.txt"}, "a.txt: no rows of data"),
        (step_test(), {"ms": "high"}, "ms must be a number"),
        (step_test(), {"ms": "0.5"}, "from 1.02 to 10"),
        (step_test(), {"dt": "nan"}, "finite"),
        (step_test(), {"pv_range": "5"}, "both its ends"),
        (step_test(), {"report": "out.html"}, "'report' is not an option"),
        (step_test(), {"units": str(profile)}, "not a known system"),
        (two_loops(), {"units": str(profile)}, "not a known system"),
    ):
        answer = await post(api, content, **query)
        assert answer.status_code == 422
        assert cause in answer.json()["error"]
    assert (await api.client.post(ROUTE, files={"file": step_test()})).status_code == 422
    assert api.files() == []


async def test_a_file_that_other_options_could_save_is_kept(api):
    refused = await post(api, zipped(a=step_test(), b=step_test()), name="both.zip")
    assert refused.status_code == 422
    assert refused.json()["error"].startswith("both.zip: the archive holds several files")
    quiet = await api.client.get(f"{ROUTE}/{refused.json()['id']}?member=a.csv&to=50")
    assert (quiet.status_code, quiet.json()["outcome"]) == (422, "rejected")
    assert quiet.json()["error"] == quiet.json()["reason"]


async def test_what_a_killed_service_left_half_received_is_swept(api):
    (left := api.store.folder / "recordings" / ("0" * 16)).mkdir(parents=True)
    os.utime(left, (0, 0))
    kept = (await post(api, step_test(), fit=False)).json()
    assert [folder.name for folder in api.files()] == [kept["id"]]


def test_a_killed_services_temporary_folder_goes_and_a_running_ones_stays(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    dying = (
        "import os, runpy, sys, tempfile; tempfile.tempdir = sys.argv[2];"
        "runpy.run_path(sys.argv[1])['new_scratch'](os); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dying, scratch.__file__, tmp_path], check=True)
    owner = threading.Event()
    in_use = scratch.new_scratch(owner)
    assert len([*tmp_path.iterdir()]) == 2
    scratch.remove_abandoned_scratch()
    assert [*tmp_path.iterdir()] == [in_use]
    del owner
    assert not in_use.exists()


async def test_a_bad_table_is_refused_and_leaves_the_earlier_one(api, tmp_path):
    kept = (await post(api, two_loops(), fit=False)).json()
    route, good = f"{ROUTE}/{kept['id']}/tables/settings", b"loop,p,i\nTIC1,1,20"
    (profile := tmp_path / "mine.toml").write_text('form = "ideal"')
    for name in ("first.csv", "today.csv"):
        assert (await api.client.put(route, content=good, params={"name": name})).is_success
    for content, query, status, cause in (
        (b"", {"name": "a.csv"}, 422, "a.csv"),
        (b"loop,gain\nTIC1,1", {"name": "a.csv"}, 422, "a.csv has no column p, i"),
        (good, {"units": str(profile)}, 422, "not a known system"),
        (good * LIMIT, {}, 413, "50 kB at most"),
        (gzip.compress(good * LIMIT), {}, 413, "50 kB at most"),
    ):
        answer = await api.client.put(route, content=content, params=query)
        assert (answer.status_code, cause in answer.json()["error"]) == (status, True), answer.text
    (listed,) = (await api.client.get(ROUTE)).json()["recordings"]
    assert listed["tables"]["settings"]["name"] == "today.csv"
    assert (await api.client.delete(route)).json() == kept
    assert sorted(file.name for file in api.files()[0].iterdir()) == ["about.json", "recording"]


async def test_a_row_of_settings_without_ranges_takes_those_of_the_options(api):
    one = f"{ROUTE}/{(await post(api, two_loops(), fit=False)).json()['id']}"
    await api.client.put(f"{one}/tables/settings?units=ideal,span,s", content="loop,p,i\nTIC1,1,20")
    ranking = (await api.client.get(f"{one}?pv_range=0,400&op_range=0,200")).json()
    (loop,) = (each for each in ranking["loops"] if each["loop"] == "TIC1")
    assert loop["current"]["controller"]["kp"] == pytest.approx(0.5)


async def test_a_loop_of_a_plant_has_the_settings_of_its_ranking(api):
    ranking = (await post(api, two_loops())).json()
    assert [loop["loop"] for loop in ranking["loops"]] == ["FIC2", "TIC1"]
    one = f"{ROUTE}/{ranking['id']}"
    loop = (await api.client.get(one, params={"loop": "TIC1"})).json()
    assert loop["controller"] == ranking["loops"][1]["controller"]
    assert "TIC1 in recording" in (await api.client.get(f"{one}/report?loop=TIC1")).text
    assert "Plant assessment" in (await api.client.get(f"{one}/report")).text
    assert "no loop 'X'" in (await api.client.get(f"{one}?loop=X")).json()["error"]


async def test_serve_starts_without_a_configuration(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.delenv("AUTOTUNER_CONFIG", raising=False)
    monkeypatch.chdir(tmp_path)
    async with (
        service_process(tmp_path / "log", "serve") as service,
        httpx.AsyncClient(
            base_url=service.url, headers=bearer(service.token), timeout=PATIENCE, trust_env=False
        ) as client,
    ):
        assert (await client.get("/")).headers["location"] == "/workbench"
        assert (await client.post(ROUTE, content=step_test(), params={"fit": False})).is_success
        service.process.terminate()
        await service.process.wait()
    named = await asyncio.to_thread(command, "serve", "--config", "autotuner.toml", "--port", 0)
    assert (named.status, "cannot read the configuration" in named.stderr) == (2, True)


async def test_a_reload_never_empties_a_plant(tmp_path):
    with pytest.raises(InputError, match="no loops"):
        Configuration({})
    loop = oven()["limits"]
    (file := tmp_path / "plant.toml").write_text(
        f"[service]\n[loops.a]\nlimits = {{ pv = {loop['pv']}, op_step = 5, duration = 600 }}\n"
        'simulate = { plant = "1/(9s+1)", pv = 50, op = 50 }'
    )
    configuration = Configuration(file)
    file.write_text("[service]\n")
    assert [await configuration.refresh() for _ in range(2)] == [False, False]
    assert "no loops" in configuration.problem


def test_stopping_waits_for_no_work_on_an_upload():
    pool = SidePool(only_when_idle=False)
    work = pool.submit(time.sleep, 10 * PATIENCE)
    pool.shutdown()
    assert work.cancelled() or isinstance(work.exception(), BrokenExecutor)
