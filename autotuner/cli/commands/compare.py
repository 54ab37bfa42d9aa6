"""The `compare` command."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotuner.cli.design_options import (
    CycleTime,
    FilterRatio,
    GainMargin,
    PhaseMargin,
    PvFilter,
    named_pv_filter,
    with_design_options,
)
from autotuner.cli.model_argument import ModelCommand, OptionalModel
from autotuner.cli.options import Json, Report
from autotuner.cli.output import print_json, save_text
from autotuner.cli.unit_options import UnitOptions
from autotuner.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from autotuner.blocks.units import Units
    from autotuner.design import Specification
    from autotuner.design.comparison import Trial
    from autotuner.runs.design_parts import BlockSettings

COMMAND_CLASS = ModelCommand
_MOST_RATIOS = 100


@with_design_options
def compare(
    *,
    model: OptionalModel = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only these rules: repeat it, or use commas."),
    ] = None,
    controller: Annotated[
        str | None, typer.Option(metavar="pi|pd|pid", help="Only this kind; else PI and PID.")
    ] = None,
    ms: Annotated[float | None, typer.Option(metavar="X", help="The Ms design's limit.")] = None,
    mp: Annotated[float | None, typer.Option(metavar="X", help="Its limit on Mp.")] = None,
    pm: PhaseMargin = None,
    gm: GainMargin = None,
    filter_ratio: FilterRatio = None,
    pv_filter: PvFilter = None,
    cycle_time: CycleTime = None,
    units: UnitOptions,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also over dead time / lag; MODEL may be left out.")
    ] = False,
    ratios: Annotated[
        str | None,
        typer.Option(metavar="X,Y,...", help="The sweep's ratios; 0.1 to 2 unless given."),
    ] = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Every rule and method side by side."""
    from autotuner.cli.comparison_tables import print_comparison
    from autotuner.design import AcceptancePolicy
    from autotuner.design.comparison import compare_in_block, sweep_methods, trial_of_today
    from autotuner.design.reduction import reduce_process
    from autotuner.model import parse_model
    from autotuner.runs.design_parts import BlockSettings

    sweep = sweep or ratios is not None
    if model is None and not sweep:
        raise InputError('give a MODEL, such as "2 exp(-5s)/(30s+1)", or --sweep')
    process = None if model is None else parse_model(model)
    rules = [name.strip().lower() for names in rule or () for name in names.split(",")]
    asked = _specifications(
        rules, controller, {"ms": ms, "mp": mp}, {"pm": pm, "gm": gm}, filter_ratio
    )
    policy, cycle = AcceptancePolicy(), cycle_time or 0.0
    system, filter_time = units.read(filter_ratio), named_pv_filter(pv_filter)
    if system.law and process is None:
        raise InputError("--units and --current are for the settings of a MODEL: give one")
    if filter_time:
        asked = [replace(each, pv_filter=filter_time) for each in asked]
    swept = None
    if sweep:
        # Holding margins constant is slow, and draws flat lines: only on request.
        wanted = [each for each in asked if each.pm is None or pm or gm or rules]
        simple = None if process is None else reduce_process(process).model
        swept = sweep_methods(wanted, _ratios(ratios), model=simple, cycle_time=cycle)
    trials, today, settings = [], None, None
    if process is not None:
        held = partial(system.held, cycle_time=cycle)
        trials = compare_in_block(process, asked, system.abilities(cycle), held)
        today = system.today(process, cycle, filter_time)
        if in_its_units := system.settings_json(process, cycle, None, today):
            settings = BlockSettings.from_json(in_its_units)
    if trials and not swept and not any(trial.design for trial in trials):
        reasons = dict.fromkeys(trial.reason for trial in trials)
        raise InfeasibleError(f"no method gives settings: {'; '.join(list(reasons)[:3])}")
    text = None if process is None else str(process)
    if process is not None and today is not None:
        trials.insert(0, trial_of_today(process, today, cycle))
    keyed = [_keyed_in(trial, process, system, cycle, settings) for trial in trials]
    if report is not None:
        from autotuner.report.comparison import render_comparison

        save_text(report, render_comparison(text or "", trials, swept, policy))
    if not as_json:
        print_comparison(text, trials, swept, policy, settings, keyed)
        return
    methods = [
        trial.to_json(policy) | ({"settings": {"proposed": values}} if values else {})
        for trial, values in zip(trials, keyed, strict=True)
    ]
    more = {"settings": settings.to_json()} if settings else {}
    if today is not None:
        more["current"] = methods.pop(0) | {"settings": {"before": keyed[0]}}
    print_json(
        {
            "process": text,
            "cycle_time": cycle,
            "policy": policy.to_json(),
            "methods": methods,
            "sweep": swept and swept.to_json(),
            **more,
        }
    )


def _keyed_in(
    trial: "Trial", process: Any, system: "Units", cycle: float, settings: "BlockSettings | None"
) -> dict[str, float] | None:
    """A trial's settings in the system's units."""
    if settings is None or trial.design is None:
        return None
    if trial.is_today:
        return settings.before
    proposed = system.settings_json(process, cycle, trial.design.controller)
    return settings.from_json(proposed).proposed if proposed else None


def _specifications(
    rules: Sequence[str],
    controller: str | None,
    peaks: dict[str, Any],
    margins: dict[str, Any],
    filter_ratio: float | None,
) -> list["Specification"]:
    """Everything; or the named rules, and the other methods whose options were given."""
    from autotuner.design import Specification
    from autotuner.design.rules import RULES

    peaks, margins = ({k: v for k, v in each.items() if v is not None} for each in (peaks, margins))
    kinds = ["pi", "pid"] if controller is None else [controller.lower()]
    if not {*kinds} <= {"pi", "pd", "pid"}:
        raise InputError(f"controller must be pi, pd or pid, not {controller!r}")
    offered = [(rule.name, rule.controller) for rule in RULES] + [("ho", "pi")]
    ho_margins = {"pm": 45.0, "gm": 4.0} | margins
    chosen: list[dict[str, Any]] = []
    for kind in kinds:
        if peaks or not rules:
            chosen.append({"controller": kind, **peaks})
        if margins or not rules:
            chosen.append({"controller": kind, **(margins or {"pm": 60.0, "gm": 3.0})})
        for name in dict.fromkeys(rules or [name for name, _ in offered]):
            # A named rule that fits none of the kinds is kept, for Specification to refuse.
            if (name, kind) in offered or (rules and not any((name, k) in offered for k in kinds)):
                chosen.append(
                    {"controller": kind, "rule": name, **(ho_margins if name == "ho" else {})}
                )
    shared: dict[str, Any] = {} if filter_ratio is None else {"filter_ratio": filter_ratio}
    return [Specification(**each, **shared) for each in chosen]


def _ratios(text: str | None) -> list[float]:
    if text is None:
        return [tenths / 10 for tenths in range(1, 21)]
    try:
        ratios = sorted({float(word) for word in text.split(",")})
    except ValueError:
        ratios = [math.nan]
    if len(ratios) > _MOST_RATIOS or not all(1e-3 <= ratio <= 1e3 for ratio in ratios):
        raise InputError(
            f"--ratios takes up to {_MOST_RATIOS} numbers from 0.001 to 1000 with commas between "
            "them, such as 0.1,0.5,1"
        )
    return ratios
