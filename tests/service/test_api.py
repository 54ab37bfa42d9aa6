import asyncio
import csv
import io
import json
import re
import shutil
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

import autotuner
from autotuner.analysis import margins
from autotuner.errors import InputError
from autotuner.model import Controller, parse_model
from autotuner.service.http.server import listening
from autotuner.store.sqlite import SQLITE_FILE
from autotuner.tuning.caller import Caller
from autotuner.tuning.tuner import open_tuner
from tests.support.cli import autotuner as command
from tests.support.service import ended, eventually, oven, served

NAME = '=1+1/<img src=x onerror="alert(1)">'
LOOP = f"/api/v1/loops/{quote(NAME, safe='')}"
CONFIG = {"loops": {NAME: oven(group="g"), "other": oven(group="g")}}


@pytest.fixture(scope="module")
def proposal(tmp_path_factory):
    """A store in which the command line has left a proposal."""
    folder = tmp_path_factory.mktemp("proposal")
    return folder, asyncio.run(autotuner.tune(NAME, config=CONFIG, data=folder)).id


@pytest.fixture
async def api(proposal, tmp_path):
    shutil.copy(proposal[0] / SQLITE_FILE, tmp_path)
    async with served(CONFIG, tmp_path) as running:
        running.id, running.run = proposal[1], f"/api/v1/runs/{proposal[1]}"
        yield running


def routes(api, recording="none"):
    for path, methods in api.app.openapi()["paths"].items():
        filled = path.replace("{name}", "other").replace("{id}", api.id).replace("{trace}", "test")
        filled = filled.replace("{recording}", recording).replace("{kind}", "tags")
        yield from ((method.upper(), filled) for method in methods)


async def test_every_route_but_healthz_refuses_a_missing_or_wrong_token(api):
    every = [*routes(api), ("GET", "/openapi.json"), ("GET", "/api/v1/unknown")]
    assert len(every) > 20
    for method, path in every:
        for headers in ({}, {"Authorization": "Bearer lat_x"}, {"Cookie": "autotuner_session=x"}):
            answer = await api.anonymous.request(method, path, headers=headers)
            assert answer.status_code == (200 if path == "/healthz" else 401), (method, path)
    assert (await api.anonymous.head("/healthz")).status_code == 200
    page = await api.anonymous.get("/loops/other?tab=2")
    assert page.headers["location"] == "/sign-in?next=%2Floops%2Fother%3Ftab%3D2"


async def test_a_viewer_reads_everything_and_changes_nothing(api):
    before = api.store.runs.get(api.id).document
    samples = await api.client.get(f"{api.run}/traces/test.csv")
    upload = await api.client.post("/api/v1/recordings?fit=false", content=samples.content)
    for method, path in routes(api, upload.json()["id"]):
        if not path.endswith("/session"):
            answer = await api.anonymous.request(method, path, headers=api.viewer)
            assert answer.status_code == (200 if method == "GET" else 403), (path, answer.text)
    assert [run.document for run in api.store.runs.find()] == [before]
    assert not api.store.actions.find()


async def test_approvals_at_once_write_once_and_the_audit_names_who(api):
    approve = [api.client.post(f"{api.run}/approve", json={"comment": "ok"}) for _ in range(5)]
    answers = await asyncio.gather(*approve)
    assert sorted(answer.status_code for answer in answers) == [202, 409, 409, 409, 409]
    run = await ended(api.client, api.id)
    assert (run["outcome"], run["applied_by"]) == ("applied", "erin")
    assert [(a["action"], a["actor"], a["comment"]) for a in run["actions"]] == [
        ("approve", "erin", "ok")
    ]
    writes = (await api.client.get("/api/v1/audit", params={"run": api.id})).json()["writes"]
    assert [write["actor"] for write in writes if write["role"] == "p"] == ["erin"]
    assert (await api.client.post(f"{api.run}/approve")).status_code == 409

    assert (await api.client.get(LOOP)).json()["last_write"] == api.id
    undone = await api.client.post(f"{LOOP}/rollback")
    assert (undone.status_code, undone.json()["rolled_back_by"]) == (200, "erin")
    kp, ti, *_ = api.service.plant.connections.plc(NAME).block.true_controller()
    assert (kp, ti) == pytest.approx((0.3, 25))
    assert (await api.client.post(f"{LOOP}/rollback")).status_code == 409


async def test_html_and_formulas_stay_text(api):
    comment = '@SUM(A1) <script>alert("x")</script>\n=2+2'
    declined = (await api.client.post(f"{api.run}/decline", json={"comment": comment})).json()
    assert (declined["state"], declined["actions"][0]["comment"]) == ("declined", comment)
    assert (await api.client.post(f"{api.run}/approve")).status_code == 409
    loop = await api.client.get(LOOP)
    assert (loop.json()["name"], loop.headers["x-content-type-options"]) == (NAME, "nosniff")
    for table in ("audit", "actions"):
        text = (await api.client.get(f"/api/v1/{table}?format=csv")).content.decode("utf-8-sig")
        row = next(csv.DictReader(io.StringIO(text)))
        assert (row["loop"], row.get("comment", f"'{comment}")) == (f"'{NAME}", f"'{comment}")
    report = (await api.client.get(f"{api.run}/report")).text
    assert "<img src=x" not in report
    assert "&lt;img src=x" in report
    families = text_string_to_metric_families((await api.client.get("/metrics")).text)
    found = next(family for family in families if family.name == "autotuner_loop_finding")
    assert {sample.labels["loop"] for sample in found.samples} <= {NAME}


async def test_the_slider_previews_what_a_redesign_then_proposes(api):
    gentle, firm = [
        (await api.client.get(f"{api.run}/preview?ms={ms}")).json() for ms in (1.3, 1.7)
    ]
    assert gentle["controller"]["kp"] < firm["controller"]["kp"]
    assert firm["robustness"]["ms"] == pytest.approx(1.7, abs=0.02)
    assert (await api.client.get(f"{api.run}/preview?ms=3")).json()["objections"]
    assert (await api.client.get(f"{api.run}/preview?ms=0.5")).status_code == 422
    assert len(api.store.runs.find()) == 1
    new = (await api.client.post(f"{api.run}/redesign", json={"ms": 1.7})).json()
    assert new["settings"]["proposed"] == firm["settings"]["proposed"]
    assert (await api.client.get(LOOP)).json()["proposal"] == new["run"]
    assert "superseded" in (await api.client.post(f"{api.run}/approve")).json()["error"]


async def test_a_run_is_followed_live_and_joins_the_models(api):
    started = await api.client.post("/api/v1/loops/other/runs")
    assert started.status_code == 202
    stream = (await api.client.get(f"{started.headers['location']}/events")).text
    events = [
        (kind, json.loads(data)) for kind, data in re.findall(r"event: (.*)\ndata: (.*)", stream)
    ]
    outputs = [op for kind, data in events if kind == "samples" for op in data["op"]]
    assert max(outputs) - min(outputs) > 5
    assert (events[-1][0], events[-1][1]["outcome"]) == ("end", "proposed")
    last = {"Last-Event-ID": re.findall(r"^id: (\d+)", stream, re.M)[-1]}
    again = await api.client.get(f"{started.headers['location']}/events", headers=last)
    assert "event: samples" not in again.text

    async def checked():
        return ((await api.client.get("/api/v1/loops/other")).json()["health"] or {}).get(
            "robustness"
        )

    true = margins(parse_model("2 exp(-3s)/(12s+1)"), Controller(0.3, 25), cycle_time=1)
    assert (await eventually(checked))["ms"] == pytest.approx(true.ms, abs=0.02)
    (model,) = (await api.client.get("/api/v1/loops/other/models")).json()["models"]
    assert model["model"]["gain"] == pytest.approx(2, rel=0.05)
    first = (await api.client.get("/api/v1/runs?limit=1")).json()
    second = (await api.client.get(f"/api/v1/runs?limit=1&offset={first['next_offset']}")).json()
    assert (second["runs"][0]["run"], second["next_offset"]) == (api.id, None)


async def test_the_command_line_and_the_service_never_hold_a_loop_or_group_at_once(api, tmp_path):
    async with open_tuner(CONFIG, tmp_path) as tuner, tuner.owning("other", Caller()):
        for path in ("/api/v1/loops/other/runs", f"{LOOP}/runs", f"{api.run}/approve"):
            assert (await api.client.post(path)).status_code == 409
    assert [run.state for run in api.store.runs.find()] == ["open"]


async def test_a_browser_needs_its_csrf_token_and_loses_its_session_with_the_token(api, tmp_path):
    browser = api.anonymous
    signed_in = await browser.post("/api/v1/session", headers=api.engineer)
    cookie = signed_in.headers["set-cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
    csrf = {"X-CSRF-Token": signed_in.json()["csrf"]}
    for forged in ({}, {"X-CSRF-Token": "0" * 64}, csrf | {"Sec-Fetch-Site": "same-site"}):
        assert (await browser.post(f"{api.run}/decline", headers=forged)).status_code == 403
    assert (await browser.post(f"{api.run}/decline", headers=csrf)).status_code == 200

    session = {"Cookie": cookie.split(";")[0]}
    assert (await browser.delete("/api/v1/session", headers=csrf)).status_code == 200
    assert (await browser.get("/api/v1/loops", headers=session)).status_code == 401
    await browser.post("/api/v1/session", headers=api.engineer)
    assert command("token", "revoke", "erin", "--data", tmp_path).status == 0
    for client in (browser, api.client):
        assert (await client.get("/api/v1/loops")).status_code == 401


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("GET", "/api/v1/loops/nope", None, 404),
        ("POST", "/api/v1/runs/last/approve", None, 404),
        ("GET", "/api/v1/runs?limit=0", None, 422),
        ("GET", "/api/v1/loops/other/trend?span=nan", None, 422),
        ("POST", "/api/v1/loops/other/runs", b"{", 422),
        ("POST", "/api/v1/loops/other/runs", b'{"aply": true}', 422),
        ("POST", "/api/v1/loops/other/runs", b'{"comment": "\\ud800"}', 422),
        ("POST", "/api/v1/loops/other/runs", b" " * 20_000, 413),
    ],
    ids=range(8),
)
async def test_bad_requests_are_refused_in_words(api, method, path, body, status):
    headers = {"Content-Type": "application/json"}
    answer = await api.client.request(method, path, content=body, headers=headers)
    assert (answer.status_code, list(answer.json())) == (status, ["error"])


async def test_a_body_that_is_not_json_is_told_what_to_send(api):
    for body, kind, advice in (
        ('{"comment": "ok"}', "application/x-www-form-urlencoded", "Content-Type"),
        ("{comment: ok}", "application/json", "not valid JSON: Expecting property name"),
    ):
        headers = {"Content-Type": kind}
        answer = await api.client.post(f"{api.run}/decline", content=body, headers=headers)
        assert advice in answer.json()["error"]


async def test_size_and_rate_are_limited_for_each_client(tmp_path):
    async def endless():
        while True:
            yield b" " * 1000

    async with served(CONFIG | {"service": {"requests_per_minute": 18}}, tmp_path) as api:
        too_large = await api.client.post("/api/v1/loops/other/runs", content=endless())
        assert too_large.status_code == 413
        for client, usual in ((api.anonymous, 401), (api.client, 200)):
            answers = [await client.get("/api/v1/session") for _ in range(12)]
            assert (answers[0].status_code, answers[-1].status_code) == (usual, 429)
            assert int(answers[-1].headers["retry-after"]) >= 1
        assert (await api.anonymous.get("/api/v1/session", headers=api.viewer)).status_code == 200
        assert (await api.anonymous.get("/healthz")).status_code == 200


def test_tokens_are_named_and_stored_only_as_hashes(tmp_path):
    made = command("token", "add", "erin", "--role", "engineer", "--json", "--data", tmp_path).json
    assert made["token"].encode() not in (tmp_path / SQLITE_FILE).read_bytes()
    assert command("token", "add", "erin", "--data", tmp_path).status == 2
    assert command("token", "add", "two\nlines", "--data", tmp_path).status == 2
    assert command("token", "add", "Schedule", "--data", tmp_path).status == 2
    assert command("token", "revoke", "nobody", "--data", tmp_path).status == 2
    (listed,) = command("token", "list", "--json", "--data", tmp_path).json["tokens"]
    assert (listed["name"], listed["role"], len(listed)) == ("erin", "engineer", 3)


def test_a_tls_refusal_names_the_key_too(tmp_path):
    files = {"certificate": tmp_path / "site.pem", "key": tmp_path / "lost.pem"}
    with pytest.raises(InputError, match=r"site\.pem.*lost"), listening("127.0.0.1", 0, **files):
        pass
