"""Tune, write and verify loops with worn valves and wandering loads; judge on the true process.

    python -m benchmarks.field_batch --seed 1 --count 120
    python -m benchmarks.field_batch LOOPS.json --controller pid --test setpoint --slice ::3

Without a file, the loops are drawn by `field_loops`, which describes the file's format too.
The exit status is 1 if a target is missed. Targets that count loops scale with their number.
"""

import argparse
import asyncio
import json
import math
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import autotuner
from autotuner.analysis import load_response, margins
from autotuner.model import Controller, TransferFunction
from benchmarks.field_loops import best_controller, best_quiet_controller, draw_loop


@dataclass(frozen=True)
class Result:
    """`ms`, `worst_ms` and the IAE ratios are NaN where the run reached no settings."""

    name: str
    valve: str
    outcome: str
    reason: str
    ms: float
    worst_ms: float
    iae_ratio: float
    quiet_iae_ratio: float
    """Over the best settings whose noise the loop's limits allow."""
    periods: float
    room_used: float
    """How far the PV went towards a limit, in the test or the verification; 1 is on it."""
    verified: bool
    backlash_error: float
    cpu: float

    @property
    def sound(self):
        return self.ms <= 1.55 and self.iae_ratio <= 1.5

    @property
    def good(self):
        return self.sound and self.outcome == "applied"


def judge(entry, kind, controller):
    """True Ms, and load IAE over that of the best controller of this kind at Ms 1.4."""
    process = TransferFunction(tuple(entry["num"]), tuple(entry["den"]), entry["delay"])
    cycle = entry["loop"]["sample_time"]
    found = margins(process, controller, cycle_time=cycle)
    if not found.stable:
        return math.inf, math.inf
    best = Controller(*entry["best_pi"]) if kind == "pi" else best_controller(process, kind, cycle)
    ours, least = (load_response(process, c, cycle_time=cycle).iae for c in (controller, best))
    return found.ms, ours / least


def over_best_quiet(entry, kind, controller):
    """The load IAE of stable settings over that of the best whose noise the limits allow."""
    process = TransferFunction(tuple(entry["num"]), tuple(entry["den"]), entry["delay"])
    best, cycle = best_quiet_controller(process, kind, entry["loop"]), entry["loop"]["sample_time"]
    ours, least = (load_response(process, c, cycle_time=cycle).iae for c in (controller, best))
    return ours / least


def run_loop(entry, kind="pi", test="relay", keep=None):
    loop = entry["loop"] | {"test": {"kind": test}, "design": {"controller": kind, "ms": 1.4}}
    name, pvs, started = entry["name"], [], time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        tuning = autotuner.tune(
            name,
            config={"loops": {name: loop}},
            data=keep or scratch,
            apply=True,
            on_progress=lambda progress: pvs.append(progress.pv),
        )
        document = asyncio.run(tuning).document
    ms = worst_ms = iae_ratio = quiet_iae_ratio = math.nan
    if document.get("controller"):
        controller = Controller.from_json(document["controller"])
        ms, iae_ratio = judge(entry, kind, controller)
        quiet_iae_ratio = over_best_quiet(entry, kind, controller) if ms < math.inf else math.inf
        worst_ms = document["robustness"]["worst_ms"] or math.inf
    (low, high), start = loop["limits"]["pv"], loop["simulate"]["pv"]
    pvs = [start, *(pv for pv in pvs if pv is not None)]
    backlash = (document.get("valve") or {}).get("backlash") or 0.0
    return Result(
        name,
        entry["valve"],
        document["outcome"],
        document["reason"],
        ms,
        worst_ms,
        iae_ratio,
        quiet_iae_ratio,
        periods=(document.get("test") or {}).get("duration", 0.0) / entry["tu"],
        room_used=max((max(pvs) - start) / (high - start), (start - min(pvs)) / (start - low)),
        verified=bool((document.get("verification") or {}).get("passed")),
        backlash_error=backlash - loop["simulate"]["backlash"],
        cpu=time.process_time() - started,
    )


def table(results):
    """(label, figure, least, most); a row without either is for information."""
    scale = len(results) / 120
    designed = [r for r in results if not math.isnan(r.ms)]
    accepted = [r for r in designed if r.outcome != "rejected"]
    good = sum(r.good for r in results)
    quiet = sum(
        r.outcome == "applied" and r.ms <= 1.55 and r.quiet_iae_ratio <= 1.5 for r in results
    )
    undone = sum(r.sound and r.outcome == "rolled_back" for r in results)
    unverified = sum(r.outcome == "applied" and not r.verified for r in results)
    covered = 100 * sum(r.ms <= r.worst_ms for r in designed) / max(len(designed), 1)
    levels = [r.periods for r in results if r.name.startswith("level")] or [math.nan]
    return [
        ("Applied, true Ms <= 1.55, load IAE <= 1.5 x best", good, int(108 * scale), None),
        ("Such settings that were rolled back", undone, None, math.ceil(2 * scale)),
        ("True Ms over 1.6", sum(r.ms > 1.6 for r in accepted), None, math.ceil(scale)),
        ("% with true Ms within the 95 % bound", covered, 90, None),
        ("Crossed a PV limit", sum(r.room_used > 1 for r in results), None, 0),
        ("Median test, in ultimate periods", median(r.periods for r in results), None, 10),
        ("  of the levels", median(levels), None, None),
        ("Applied and sound, against the best quiet settings", quiet, None, None),
        ("Rolled back in all", sum(r.outcome == "rolled_back" for r in results), None, None),
        ("Applied but not verified", unverified, None, None),
        ("Backlash within 0.3", sum(abs(r.backlash_error) <= 0.3 for r in results), None, None),
        ("Median load IAE over the best", median(r.iae_ratio for r in designed), None, None),
        ("Median share of the PV's room used", median(r.room_used for r in results), None, None),
        ("Largest share", max(r.room_used for r in results), None, None),
        ("CPU seconds a loop", sum(r.cpu for r in results) / len(results), None, None),
    ]


def print_table(results):
    """Returns the number of targets missed."""
    missed = 0
    for label, figure, least, most in table(results):
        met = (least is None or figure >= least) and (most is None or figure <= most)
        missed += not met
        target = f">= {least}" if least is not None else f"<= {most}" if most is not None else ""
        print(f"{label:52}{target:>8}{figure:10.3g}" + ("" if met else "  MISSED"))
    return missed


def describe(r):
    return (
        f"  {r.name}, {r.valve} valve: {r.outcome}, Ms {r.ms:.2f} (bound {r.worst_ms:.2f}), IAE "
        f"x{r.iae_ratio:.2f}, {r.periods:.1f} periods, room {r.room_used:.2f} {r.reason[:130]}"
    )


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("batch", nargs="?", type=Path, help="a JSON list of loops")
    parser.add_argument("--seed", type=int, default=1, help="of the draw")
    parser.add_argument("--count", type=int, default=120, help="of the draw")
    parser.add_argument("--slice", default=":", help="of the loops, such as 2::7")
    parser.add_argument("--controller", choices=["pi", "pid"], default="pi")
    parser.add_argument("--test", choices=["relay", "step", "setpoint"], default="relay")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--all", action="store_true", help="list the good results too")
    parser.add_argument("--rows", type=Path, help="save every result here, as JSON lines")
    parser.add_argument("--keep", type=Path, help="a data folder to keep the runs in")
    return parser.parse_args()


def main():
    options = parse_arguments()
    part = slice(*(int(number) if number else None for number in options.slice.split(":")))
    if options.batch:
        entries = json.loads(options.batch.read_text(encoding="utf-8"))[part]
    else:
        entries = [draw_loop(number, options.seed) for number in range(options.count)[part]]
    print(f"{options.controller.upper()}, {options.test} test: {len(entries)} loops", flush=True)
    run = partial(run_loop, kind=options.controller, test=options.test, keep=options.keep)
    results = []
    with ProcessPoolExecutor(options.workers) as pool:
        for result in pool.map(run, entries):
            results.append(result)
            if options.all or not result.good or result.room_used > 1:
                print(describe(result), flush=True)
    if options.rows:
        rows = "".join(json.dumps(asdict(result)) + "\n" for result in results)
        options.rows.write_text(rows, encoding="utf-8")
    return int(print_table(results) > 0)


if __name__ == "__main__":
    sys.exit(main())
