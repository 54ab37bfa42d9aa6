"""The service behind an HTTP client, in this process or in one of its own."""

import asyncio
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass

import httpx

from autotuner.service.core import Service, open_service
from autotuner.service.http.app import build_app
from autotuner.store.tokens import Role

PATIENCE = 120


def oven(**keys):
    """A simulated loop with sluggish settings."""
    plant = {"plant": "2 exp(-3s)/(12s+1)", "pv": 50, "op": 40, "noise": 0.02}
    return {
        "limits": {"pv": [30, 70], "op_step": 10, "duration": "10 min"},
        "simulate": plant | {"controller": {"kp": 0.3, "ti": 25}} | keys.pop("simulate", {}),
        **keys,
    }


async def eventually(check):
    """The first true result of `check`, which may be asynchronous."""
    async with asyncio.timeout(PATIENCE):
        while True:
            result = check()
            if result := await result if asyncio.iscoroutine(result) else result:
                return result
            await asyncio.sleep(0.05)


async def ended(client, run):
    async def document():
        found = (await client.get(f"/api/v1/runs/{run}")).json()
        return found["state"] not in ("running", "writing") and found

    return await eventually(document)


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


@dataclass
class Served:
    service: Service
    app: object
    client: httpx.AsyncClient
    """Sends the token of the engineer `erin`."""
    anonymous: httpx.AsyncClient
    engineer: dict
    viewer: dict

    @property
    def store(self):
        return self.service.operations.store


@asynccontextmanager
async def served(config, data, *, pace=0.2):
    with ThreadPoolExecutor(1) as pool:
        async with open_service(config, data, pool=pool, pace=pace) as service:
            operations = service.operations
            engineer, viewer = (
                bearer(operations.store.tokens.add(name, role, operations.clock.utc()))
                for name, role in (("erin", Role.ENGINEER), ("victor", Role.VIEWER))
            )
            stopped = service.plant.watcher.stopped if service.plant else tuple
            app = build_app(operations, service.collectors, stopped)
            options = {"transport": httpx.ASGITransport(app), "base_url": "http://127.0.0.1"}
            async with (
                httpx.AsyncClient(headers=engineer, **options) as client,
                httpx.AsyncClient(**options) as anonymous,
            ):
                yield Served(service, app, client, anonymous, engineer, viewer)


@dataclass
class ServiceProcess:
    process: asyncio.subprocess.Process
    url: str
    token: str | None
    """What it printed, if anything."""
    log: object

    def logs(self):
        return [json.loads(line) for line in self.log.read_text(encoding="utf-8").splitlines()]


@asynccontextmanager
async def service_process(log, *arguments):
    """`autotuner ARGUMENTS --port 0`, with its stderr in the file `log`."""
    with log.open("wb") as stderr:
        command = sys.executable, "-m", "autotuner", *map(str, arguments), "--port", "0"
        process = await asyncio.create_subprocess_exec(
            *command, stdout=asyncio.subprocess.PIPE, stderr=stderr
        )
    try:
        printed = ""
        async with asyncio.timeout(PATIENCE):
            while not (url := re.search(r"https?://\S+", printed)):
                line = await process.stdout.readline()
                assert line, log.read_text(encoding="utf-8")
                printed += line.decode()
        token = re.search(r"lat_\S+", printed)
        yield ServiceProcess(process, url[0], token and token[0], log)
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()
