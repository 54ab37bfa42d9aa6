"""`autotuner check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotuner.cli.options import DEFAULT_CONFIG, DEFAULT_DATA, ConfigFile, DataFolder, Json
from autotuner.cli.output import number, print_json, print_table
from autotuner.errors import AutotunerError, InputError

if TYPE_CHECKING:
    from autotuner.config import Config
    from autotuner.loops.checkup import Checkup

LoopName = Annotated[str | None, typer.Argument(metavar="[LOOP]", help="Default: every loop.")]
Watch = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help='Compare the moves in automatic with the declaration for, say, "2 min".',
    ),
]
ProbeLink = Annotated[
    bool,
    typer.Option(
        "--probe-link",
        help="Find how long a write takes to show and whether it holds, with writes that change "
        "nothing in the plant.",
    ),
]

_MOST_IN_FULL = 10  # with more loops than this, a sound one gets a single line
_MANUAL_OUTPUT = {
    "holds": "The manual output keeps a preload",
    "follows": "The manual output follows the output in automatic",
    "overwritten": "The PLC overwrites the manual output, which this loop's test does not need",
}
_IDEAL = {"kp": "OP/PV", "ti": "s", "td": "s", "tf": "s", "b": "", "c": "", "pv_filter": "s"}


def check(
    loop: LoopName = None,
    watch: Watch = None,
    probe_link: ProbeLink = False,
    config: ConfigFile = DEFAULT_CONFIG,
    data: DataFolder = DEFAULT_DATA,
    as_json: Json = False,
) -> None:
    """Connect, read every node, show the settings and name each problem.

    Writes nothing, unless --probe-link is given.
    """
    import asyncio

    from autotuner.config import load_config
    from autotuner.config.fields import parse_duration
    from autotuner.loops.checkup import check_loops

    try:
        seconds = parse_duration(watch or 0)
    except ValueError as error:
        raise InputError(f"--watch: {error}") from None
    if seconds > 86400:
        raise InputError("--watch: a day is the most; a few minutes are usually enough")
    plant = load_config(config)
    if not plant.loops:
        raise InputError(f"{config} has no loops: `autotuner browse URL` prints some")
    names = list(plant.loops) if loop is None else [loop]
    checkups = asyncio.run(check_loops(plant, names, watch=seconds))
    probed = probe_link and asyncio.run(_probe_links(plant, data, checkups))
    status = max(checkup.exit_status for checkup in checkups)
    if as_json:
        documents = [checkup.to_json() for checkup in checkups]
        print_json({"ok": not status, "exit_status": status, "loops": documents})
    else:
        for checkup in checkups:
            _print_loop(checkup, in_full=len(checkups) <= _MOST_IN_FULL)
        written = "The probe's writes are in the audit trail" if probed else "Nothing was written"
        print(f"{_count_ready(checkups)}. {written}.")
    raise typer.Exit(status)


async def _probe_links(plant: "Config", data: Path, checkups: "list[Checkup]") -> bool:
    """Only loops that are otherwise ready to tune. False if there is none."""
    from autotuner.tuning.caller import Caller
    from autotuner.tuning.tuner import open_tuner

    ready = [each for each in checkups if not (each.problems or plant.loop(each.loop).read_only)]
    if ready:
        async with open_tuner(plant, data) as tuner:
            for checkup in ready:
                try:
                    timing = await tuner.probe_link(checkup.loop, Caller())
                    checkup.note_probe(timing, plant.loop(checkup.loop))
                except AutotunerError as error:
                    checkup.fail(error)
    return bool(ready)


def _count_ready(checkups: "list[Checkup]") -> str:
    counts = []
    for read_only, purpose in ((False, "to tune"), (True, "for watching")):
        if verdicts := [not c.problems for c in checkups if c.facts["read_only"] == read_only]:
            counts.append(f"{sum(verdicts)} of {len(verdicts)} ready {purpose}")
    return ", and ".join(counts)


def _print_loop(checkup: "Checkup", *, in_full: bool) -> None:
    facts = checkup.facts
    ready = "ready for watching" if facts["read_only"] else "ready"
    print(f"{checkup.loop}: {'NOT READY' if checkup.problems else ready}")
    for problem in checkup.problems:
        print(f"  Problem: {problem}")
    if not in_full:
        return
    if settings := facts.get("settings"):
        print(f"  Block: {settings['block']}")
    if reading := facts.get("reading"):
        values = ", ".join(f"{key.upper()} {number(reading[key], 5)}" for key in ("pv", "sp", "op"))
        print(f"  Now: {reading['mode']}, {values}")
    if "latency" in (link := facts.get("link", {})):
        latency, jitter = (number(1000 * link[key], 2) for key in ("latency", "jitter"))
        print(f"  Link: {latency} ms a read, jitter {jitter} ms")
    if "write_delay" in link:
        print(f"  Writes: {_describe_writes(link['write_delay'], link['manual_output'])}")
    if count := facts.get("watched_samples"):
        clean = "" if checkup.problems else " and found no clear mismatch"
        print(f"  Watched {count} samples in automatic{clean}")
    for warning in checkup.warnings:
        print(f"  Warning: {warning}")
    if settings:
        print()
        _print_settings(settings, facts.get("controller"))
    if facts["unconfirmed"] and settings:
        print("\n  Assumed, and to be confirmed against your PLC:")
        for fact in facts["unconfirmed"]:
            print(f"  - {fact}")
    print()


def _describe_writes(delay: float | None, manual_output: str | None) -> str:
    if delay is None:
        text = "none could be timed, so a slow link is assumed; a heartbeat node would tell"
    else:
        text = f"they show after {number(delay, 2)} s" if delay else "they show at once"
    return f"{text}. {_MANUAL_OUTPUT[manual_output]}" if manual_output else text


def _print_settings(settings: dict[str, Any], controller: dict[str, Any] | None) -> None:
    from itertools import zip_longest

    own = []
    for role, value in settings["current"].items():
        label, unit = settings["fields"][role]["label"], settings["fields"][role]["unit"]
        shown = ("on" if value else "off") if unit == "on/off" else f"{number(value, 6)} {unit}"
        own.append((label, shown.strip()))
    ideal = [
        (name, "off" if value is None else f"{number(value)} {_IDEAL[name]}".strip())
        for name, value in (controller or {}).items()
        if value or name != "pv_filter"
    ]
    rows = [(*left, *right) for left, right in zip_longest(own, ideal, fillvalue=("", ""))]
    print_table(["In the block", "", "Ideal form", ""], rows)
