"""The processor time that the service spends on each web page, in a plant of 1,000 loops.

python -m benchmarks.web_pages
"""

import asyncio
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from autotuner.loops import RealClock
from autotuner.service.configuration import Configuration
from autotuner.service.http.app import build_app
from autotuner.service.operations import Operations
from autotuner.store import Store
from autotuner.store.tokens import Role
from tests.support.browser import proposal
from tests.support.service import bearer, eventually, oven, served

LOOPS = 1000
REPEATS = 15


async def prepare(data):
    """One loop's real status and proposal, with the status copied to all the others."""
    async with served(
        {"loops": {"L0": oven(watch={"period": 0.1, "window": 10})}}, data
    ) as service:
        run = await proposal(service, "L0")
        statuses = service.store.statuses
        await eventually(lambda: (statuses.get("L0").health or {}).get("check"))
        status, names = statuses.get("L0"), [f"L{index}" for index in range(LOOPS)]
        statuses.enrol(names)
        for part in ("reading", "health"):
            statuses.save(part, dict.fromkeys(names, getattr(status, part)))
    return run["run"], {"loops": {name: oven() for name in names}}


async def measure(client, name, path, shown="-"):
    costs = []
    for _ in range(REPEATS):
        began = time.process_time()
        page = await client.get(path, headers={"X-Shown": shown})
        costs.append(time.process_time() - began)
        page.raise_for_status()
    print(f"{name:<32}{1000 * median(costs):6.0f} ms{len(page.content) / 1000:7.0f} kB")
    return page


async def main(data):
    run, config = await prepare(data)
    # Nothing watches the loops here, so the process's time is the pages' alone.
    with Store(data) as store, ThreadPoolExecutor(1) as pool:
        operations = Operations(Configuration(config), store, None, pool, RealClock())
        token = bearer(store.tokens.add("benchmark", Role.ENGINEER, operations.clock.utc()))
        options = {"transport": httpx.ASGITransport(build_app(operations)), "headers": token}
        async with httpx.AsyncClient(base_url="http://127.0.0.1", **options) as client:
            await measure(client, f"The list of {LOOPS} loops", "/")
            await measure(client, "A search", "/?search=L99")
            await measure(client, "One loop", "/loops/L0")
            page = await measure(client, "A proposal", f"/runs/{run}")
            edition = re.search(r'data-edition="(\w+)"', page.text)[1]
            await measure(client, "The same, unchanged", f"/runs/{run}", edition)
            for kind in ("pi", "pid"):
                path = f"/runs/{run}?ms=1.6&controller={kind}"
                await measure(client, f"A move of the slider, {kind.upper()}", path)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder)))
