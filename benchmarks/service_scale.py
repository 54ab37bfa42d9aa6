"""The service under load, over OPC UA: python -m benchmarks.service_scale

`autotuner simulate` and `autotuner serve` run as processes of their own. Every loop is watched at
1 Hz. Some are tested at 10 Hz without pause, through the HTTP API, while a display polls the loop
list and the metrics are scraped. Lateness is from a sample's due time until its values are in hand.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import httpx
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from autotuner.config import load_config
from autotuner.config.toml_text import toml_text
from autotuner.loops import Connections
from autotuner.monitoring import performance
from autotuner.monitoring.states import LoopState
from autotuner.store import Store, timestamp
from autotuner.store.trends import COLUMNS

RESTART_PERIOD = 2.0
DISPLAY_PERIOD = 5.0
SCRAPE_PERIOD = 15.0
QUIET_HOST = 0.02  # cores that the host of a virtual machine may keep from it
SIMULATE = {
    "plant": "2 exp(-1.5s)/((8s+1)(1s+1))",
    "noise": 0.03,
    "controller": {"kp": 0.3, "ti": 12},
}
HOUR, BETWEEN_REVIEWS = 3600, 900
CHUNK = 256  # samples
HISTORIES = 10


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--tests", type=int, help="at once; default: one for every 20 loops")
    parser.add_argument("--seconds", type=float, default=120, help="3600 or more for a soak")
    parser.add_argument("--warm-up", type=float, default=20)
    parser.add_argument(
        "--history", action="store_true", help="begin with an hour of samples, for the reviews"
    )
    parser.add_argument("--fitting-priority", choices=["auto", "low", "idle"], default="auto")
    options = parser.parse_args()
    for loops in options.loops:
        tests = loops // 20 if options.tests is None else options.tests
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), loops, tests, options)


def plc_configuration(loops, tests):
    tables = {}
    for index in range(loops):
        tables[f"L{index:04}"] = {
            "sample_time": 0.1 if index < tests else 1.0,
            "limits": {"pv": [30, 70], "op_step": 10, "duration": "3 min"},
            "simulate": SIMULATE | {"seed": index},
        }
    return {"loops": tables}


async def simulate_an_hour(seed):
    """Rows of a trend, from one of the plant's loops under a wandering load."""
    tables = plc_configuration(1, 0)
    tables["loops"]["L0000"]["simulate"] |= {"seed": seed, "load_noise": 0.2}
    async with Connections(load_config(tables)) as connections:
        loop, rows = connections.reader("L0000"), []
        for second in range(HOUR):
            await loop.clock.sleep(1)
            reading = await loop.read()
            rows.append((second, reading.pv, reading.sp, reading.op, LoopState.AUTO))
        return np.array(rows, dtype=float)


def store_history(data, config):
    """What an hour of watching leaves: each loop's samples, and its last review."""
    hours = [asyncio.run(simulate_an_hour(seed)) for seed in range(HISTORIES)]
    loop, now = next(iter(config.loops.values())), time.time()
    reviews = [performance.measure(dict(zip(COLUMNS, h.T, strict=True)), loop) for h in hours]
    with Store(data) as store:
        store.statuses.enrol(config.loops)
        for index, name in enumerate(config.loops):
            rows = hours[index % HISTORIES] + [now - HOUR, 0, 0, 0, 0]
            chunks = np.split(rows, range(CHUNK, HOUR, CHUNK))
            store.trends.save([(name, chunk) for chunk in chunks])
            last = now - BETWEEN_REVIEWS + index % BETWEEN_REVIEWS
            when = {"time": timestamp(datetime.fromtimestamp(now, UTC)), "valve_time": last}
            store.statuses.save("health", {name: reviews[index % HISTORIES] | when})


@contextmanager
def command(folder, *arguments):
    with (folder / f"{arguments[0]}.log").open("wb") as log:
        line = [sys.executable, "-m", "autotuner", *map(str, arguments), "--port", "0"]
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=log, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()


def measure(folder, loops, tests, options):
    plc_file, plant_file = folder / "plc.toml", folder / "plant.toml"
    plc_file.write_text(toml_text(plc_configuration(loops, tests)), encoding="utf-8")
    with ExitStack() as stack:
        plc = stack.enter_context(command(folder, "simulate", "--config", plc_file, "--json"))
        document = "".join(iter(plc.stdout.readline, "}\n")) + "}"
        plant = json.loads(document)["configuration"]
        plant["service"] = {"fitting_priority": options.fitting_priority, "max_runs": tests or 1}
        plant_file.write_text(toml_text(plant), encoding="utf-8")
        if options.history:
            store_history(folder / "data", load_config(plant_file))
        serve = command(folder, "serve", "--config", plant_file, "--data", folder / "data")
        service = stack.enter_context(serve)
        token, url = (service.stdout.readline().split()[-1] for _ in range(2))
        headers = {"Authorization": f"Bearer {token}"}
        client = httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)
        load = Load(stack.enter_context(client), tests, psutil.Process(service.pid))
        load.keep_up(options.warm_up)
        snapshots, memory, active = [snapshot(load, plc)], [], []
        while snapshots[-1]["time"] < snapshots[0]["time"] + options.seconds:
            active += load.keep_up(SCRAPE_PERIOD)
            memory.append(load.service.memory_info().rss / 1e6)
            snapshots.append(snapshot(load, plc))
        workers = sum(child.memory_info().rss for child in load.service.children()) / 1e6
    with Store(folder / "data") as store:
        reviewed = sum("window" in (each.health or {}) for each in store.statuses.all().values())
    windows = [
        Counter({key: after[key] - before.get(key, 0) for key in after})
        for before, after in pairwise(snapshots)
    ]
    print(f"{loops} loops, {tests} tests ({np.mean(active):.1f} going on, on average)")
    print(f"  loops reviewed: {reviewed} in {options.warm_up + options.seconds:.0f} s")
    report(windows, np.array(memory), workers)


class Load:
    def __init__(self, client, tests, service):
        self.client, self.service = client, service
        self._names = [f"L{index:04}" for index in range(tests)]
        self._shown = 0.0

    def keep_up(self, seconds):
        """Restart tests as they end. Gives the number going on, time and again."""
        active, end = [], time.monotonic() + seconds
        while time.monotonic() < end:
            next_round = time.monotonic() + RESTART_PERIOD
            runs = self.client.get("/api/v1/runs?state=running&limit=1000").json()["runs"]
            busy = {run["loop"] for run in runs}
            for name in [name for name in self._names if name not in busy][:10]:
                self.client.post(f"/api/v1/loops/{name}/runs")
            if time.monotonic() > self._shown + DISPLAY_PERIOD:
                self._shown = time.monotonic()
                self.client.get("/api/v1/loops").raise_for_status()
            active.append(len(busy))
            time.sleep(max(next_round - time.monotonic(), 0))
        return active


def snapshot(load, plc):
    found = {"time": time.monotonic(), "stolen": getattr(psutil.cpu_times(), "steal", 0.0)}
    for key, processes in {
        "service": [load.service],
        "workers": load.service.children(),
        "plc": [psutil.Process(plc.pid)],
    }.items():
        found[key] = sum(sum(process.cpu_times()[:2]) for process in processes)
    for family in text_string_to_metric_families(load.client.get("/metrics").text):
        for sample in family.samples:
            if not sample.name.startswith("autotuner_loop"):
                found[(sample.name.removeprefix("autotuner_"), *sample.labels.values())] = (
                    sample.value
                )
    return found


def report(windows, memory, workers):
    spent = sum(windows, Counter())
    seconds = spent["time"]
    cores = ", ".join(
        f"{key} {spent[key] / seconds:.2f}" for key in ("service", "workers", "plc", "stolen")
    )
    outcomes = {key[1]: int(count) for key, count in spent.items() if key[0] == "runs"}
    parts = " ".join(f"{part.mean():.0f}" for part in np.array_split(memory, min(len(memory), 12)))
    print(f"  cores: {cores}")
    print(f"  MB: service at most {memory.max():.0f}, over time {parts}; workers {workers:.0f}")
    print(f"  readings a second: {spent['watch_readings_total', 'ok'] / seconds:.0f}; {outcomes}")
    report_lateness("all", spent)
    quiet = [window for window in windows if window["stolen"] < QUIET_HOST * window["time"]]
    if len(quiet) < len(windows):
        report_lateness("with nothing stolen by the host", sum(quiet, Counter()))


def report_lateness(label, spent):
    if samples := spent["sample_lateness_seconds_count",]:
        within = {
            ms: spent["sample_lateness_seconds_bucket", str(ms / 1000)] / samples
            for ms in (5, 10, 25, 50, 100)
        }
        shares = ", ".join(f"{100 * share:.2f} % within {ms} ms" for ms, share in within.items())
        rate = samples / spent["time"]
        print(
            f"  {label}, {spent['time']:.0f} s: {rate:.0f} samples a second, {shares}", flush=True
        )


if __name__ == "__main__":
    main()
