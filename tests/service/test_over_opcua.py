"""The service in real time, on the demo's PLC."""

import asyncio
import copy
import signal
import ssl
import sys

import httpx
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from autotuner.cli.examples import example_path
from autotuner.config import load_config
from autotuner.config.toml_text import toml_text
from autotuner.errors import BusyError
from autotuner.links.served_plc import build_server
from autotuner.loops import Connections
from autotuner.service.core import open_service
from autotuner.service.http.server import listening, serving
from autotuner.store import Store
from simulators.security import ServerSecurity
from tests.support.cli import autotuner
from tests.support.live_plant import live_plant
from tests.support.service import bearer, ended, eventually, oven, served, service_process

RUNS = "/api/v1/loops/heater/runs"


def in_mid_test(plant):
    return plant.until(lambda: plant.block.mode == "manual" and abs(plant.block.op - 40) > 0.5)


def findings(api, name):
    return [finding["kind"] for finding in api.service.operations.loop(name)["findings"]]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
async def test_a_killed_service_hands_back_at_its_next_start_and_a_stopped_one_at_once(tmp_path):
    async with live_plant(tmp_path) as plant:
        path, data = tmp_path / "plant.toml", tmp_path / "data"
        path.write_text(toml_text(plant.config), encoding="utf-8")
        serve = tmp_path / "log", "serve", "--config", path, "--data", data
        async with service_process(*serve) as first, httpx.AsyncClient(trust_env=False) as client:
            client.base_url, client.headers, client.timeout = first.url, bearer(first.token), 60
            aborted = (await client.post(RUNS)).json()["run"]
            await in_mid_test(plant)
            assert (await client.post(f"/api/v1/runs/{aborted}/abort")).status_code == 202
            stored = await ended(client, aborted)
            assert stored["reason"] == "aborted by admin"
            plant.assert_as_found()

            killed = (await client.post(RUNS)).json()["run"]
            await in_mid_test(plant)
            workers = psutil.Process(first.process.pid).children()
            first.process.kill()
            await first.process.wait()
            assert plant.block.mode == "manual"

        async with service_process(*serve) as second, httpx.AsyncClient(trust_env=False) as client:
            client.base_url, client.headers, client.timeout = second.url, bearer(first.token), 60
            assert second.token is None
            assert "handed back from the journal" in (await ended(client, killed))["reason"]
            plant.assert_as_found()
            assert await ended(client, aborted) == stored

            async def started():
                return (await client.post(RUNS)).json().get("run")

            stopped = await eventually(started)
            await in_mid_test(plant)
            second.process.send_signal(signal.SIGTERM)
            assert await second.process.wait() == 0
            plant.assert_as_found()

    assert not [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE]
    lines = {(line["event"], line.get("loop"), line.get("run")) for line in second.logs()}
    assert {("loop recovered", "heater", killed), ("handed back", "heater", stopped)} <= lines
    with Store(data) as store:
        assert [run.id for run in store.runs.find()] == [stopped, killed, aborted]
        assert not store.journal.entries()


async def test_a_dead_server_holds_up_no_other_and_its_loop_is_recovered_when_it_returns(tmp_path):
    async with live_plant(tmp_path / "a") as plant, live_plant(tmp_path / "b") as sound:
        config = plant.config
        plant.loop["safety"]["hand_back_timeout"] = 0.5
        plant.loop["watch"] = {"period": 0.1}
        config["servers"]["sound"] = sound.config["servers"]["demo"] | {"timeout": 10}
        config["loops"]["sound"] = copy.deepcopy(plant.loop) | {"server": "sound"}
        async with served(config, tmp_path) as api:
            run = (await api.client.post(RUNS)).json()["run"]
            await in_mid_test(plant)
            plant.cable.is_cut = True
            readings = api.service.plant.watcher.latest
            seen = set()
            async with asyncio.timeout(60):
                while not api.store.overview.held_loops()["heater"]:
                    seen.add(readings["sound"][0])
                    await asyncio.sleep(0.02)
            assert len(seen) > 10
            await eventually(lambda: findings(api, "heater") == ["needs_person", "unreachable"])
            listed = (await api.client.get("/api/v1/loops")).json()["loops"]
            assert [loop["attention"] for loop in listed] == ["alarm", "unknown"]

            plant.cable.mend()
            await eventually(lambda: not findings(api, "heater"))
            plant.assert_as_found()
            assert (await ended(api.client, run))["needs_person"] is None


async def test_a_changed_file_is_taken_without_disturbing_a_run_and_a_bad_one_is_refused(tmp_path):
    async with live_plant(tmp_path) as plant:
        path = tmp_path / "plant.toml"
        path.write_text(toml_text(plant.config), encoding="utf-8")
        async with served(path, tmp_path) as api:
            operations = api.service.operations
            path.write_text("[loops.heater]\nsample_tme = 1\n", encoding="utf-8")
            assert "sample_time" in await eventually(lambda: operations.configuration.problem)
            assert "autotuner_config_refused 1" in (await api.client.get("/metrics")).text
            run = (await api.client.post(RUNS)).json()["run"]

            plant.config["servers"]["demo"]["timeout"] = 5
            plant.config["loops"]["oven"] = oven()
            plant.loop["limits"]["op_step"] = 2
            path.write_text(toml_text(plant.config), encoding="utf-8")
            await eventually(
                lambda: "oven" in operations.config.loops and operations.loop("oven")["reading"]
            )
            assert operations.configuration.problem is None
            document = await ended(api.client, run)
            assert (document["outcome"], document["limits"]["op_step"]) == ("proposed", 10)
            assert operations.loop("heater")["limits"]["op_step"] == 2
            plant.assert_as_found()


async def test_tls_and_one_service_for_each_folder(tmp_path):
    identity, pem = ServerSecurity.self_signed(), tmp_path / "tls.pem"
    certificate = x509.load_der_x509_certificate(identity.certificate)
    pem.write_bytes(certificate.public_bytes(serialization.Encoding.PEM) + identity.private_key)
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.check_hostname, trust.verify_mode = False, ssl.CERT_NONE
    config = {"loops": {"oven": oven()}}
    with listening("127.0.0.1", 0, certificate=pem) as listener:
        async with served(config, tmp_path) as api, serving(api.app, listener):
            async with httpx.AsyncClient(verify=trust, trust_env=False) as client:
                answer = await client.post(f"{listener.url}/api/v1/session", headers=api.viewer)
            assert answer.url.scheme == "https"
            assert "Secure" in answer.headers["set-cookie"]
            with pytest.raises(BusyError, match="already uses"):
                await open_service(config, tmp_path).__aenter__()
        taken = autotuner("serve", "--port", listener.socket.getsockname()[1])
    assert (taken.status, "--port" in taken.stderr) == (1, True)
    assert autotuner("serve", "--port", 0, "--tls-certificate", tmp_path / "none").status == 2


async def test_the_example_plant_fits_its_plc():
    async with build_server(load_config(example_path("plant-plc.toml"))) as server:
        config = load_config(example_path("plant.toml"))
        servers = {"plant": config.servers["plant"].model_copy(update={"url": server.url})}
        async with Connections(config.model_copy(update={"servers": servers})) as connections:
            for name, plc in server.loops.items():
                loop = connections.reader(name)
                found = loop.block.to_controller(await loop.read_settings())
                assert (found.kp, found.ti) == pytest.approx(plc.block.true_controller()[:2])
    assert config.loops.keys() == server.loops.keys()
