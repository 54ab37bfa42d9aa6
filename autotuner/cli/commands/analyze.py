"""The `analyze` command."""

import math
from typing import Annotated

import typer

from autotuner.cli.design_options import (
    CycleTime,
    PvFilter,
    PvNoise,
    named_pv_filter,
    with_design_options,
)
from autotuner.cli.model_argument import Model, ModelCommand
from autotuner.cli.options import Json, Report
from autotuner.cli.unit_options import UnitOptions
from autotuner.errors import InputError

COMMAND_CLASS = ModelCommand


@with_design_options
def analyze(
    *,
    model: Model,
    kp: Annotated[
        float | None, typer.Option(metavar="X", help="The gain, of the process gain's sign.")
    ] = None,
    ti: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Integral time; none if left out.")
    ] = None,
    td: Annotated[float, typer.Option(metavar="SECONDS", help="Derivative time.")] = 0.0,
    tf: Annotated[float, typer.Option(metavar="SECONDS", help="The derivative's filter.")] = 0.0,
    b: Annotated[float, typer.Option("--b", metavar="X", help="Set-point weight.")] = 1.0,
    pv_filter: PvFilter = None,
    pv_noise: PvNoise = None,
    cycle_time: CycleTime = None,
    units: UnitOptions,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Stability, margins and responses of given settings.

    The settings are in the ideal form: kp (1 + 1/(ti s) + td s/(1 + tf s)).
    Or give them in your system's own units, with --units and --current.
    """
    from autotuner.analysis import controller_sign
    from autotuner.cli.loop_result import ModelLoop, show_loop
    from autotuner.design import BlockAbilities, Specification
    from autotuner.design.specification import require
    from autotuner.model import Controller, parse_model
    from autotuner.runs.design_parts import Judged

    process, system, filter_time = parse_model(model), units.read(), named_pv_filter(pv_filter)
    require("--pv-noise", pv_noise, 0, 1e12, "it is a standard deviation, in PV units")
    cycle = BlockAbilities(cycle_time=cycle_time or 0.0).cycle_time
    loop = ModelLoop(process, cycle, system, pv_noise)
    today = system.today(process, cycle, filter_time)
    if kp is not None:
        given = Controller(kp, math.inf if ti is None else ti, td, tf, b, pv_filter=filter_time)
        result = loop.describe_change(today, given, Specification())
        held = system.held(given, cycle)
        if (tf and not math.isclose(held.tf, tf, rel_tol=0.01)) or b not in (1, held.b):
            result.warn(
                "the system has its own derivative filter and set-point weight, so the figures "
                "are for those and not for --tf and --b"
            )
    elif today is None or (ti, td, tf, b) != (None, 0, 0, 1):
        raise InputError("give the settings as --kp (with --ti and --td), or as --current P,I[,D]")
    else:
        kp, result = today.kp, loop.describe(today)
        result.settings = loop.in_its_units(None, today)
        if as_json:
            result.current = Judged.from_json(result.to_json(only=Judged.model_fields))
    if kp * controller_sign(process) < 0:
        result.warn(
            f"kp has the wrong sign for this process, so the feedback is positive: try {-kp:g}"
        )
    show_loop(result, process, as_json=as_json, report=report)
