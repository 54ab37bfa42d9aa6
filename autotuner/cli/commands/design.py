"""The `design` command."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotuner.cli.design_options import DesignOptions, PvNoise, with_design_options
from autotuner.cli.model_argument import ModelCommand, OptionalModel
from autotuner.cli.options import Json, Report
from autotuner.cli.unit_options import UnitOptions
from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.design import BlockAbilities, NoiseLimit, Specification
    from autotuner.model import Process, SimpleModel
    from autotuner.runs import Result

COMMAND_CLASS = ModelCommand


@with_design_options
def design(
    *,
    model: OptionalModel = None,
    options: DesignOptions,
    pv_noise: PvNoise = None,
    units: UnitOptions,
    ultimate_gain: Annotated[
        float | None, typer.Option(metavar="X", help="With the next two, in place of MODEL.")
    ] = None,
    ultimate_period: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The period at the ultimate gain.")
    ] = None,
    normalised_dead_time: Annotated[
        float | None, typer.Option(metavar="X", help="Dead time / lag; inf if there is no lag.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(metavar="integrating|folpd", help="That process's kind; integrating."),
    ] = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Settings for a model.

    Choose one method: --ms (with --mp), or --pm and/or --gm, or --rule, or --max-upset with
    --max-deviation for a surge tank. The default is a PI at Ms 1.4.
    `autotuner compare MODEL` lists the rules.
    """
    from autotuner.cli.loop_result import ModelLoop, show_loop
    from autotuner.design import design_controller
    from autotuner.design.solutions import solution_space
    from autotuner.model.filtered import filtered, filtered_simple
    from autotuner.runs.design_parts import Solutions, SpecificationPart

    specification, system = options.specification(), units.read(options.filter_ratio)
    block = system.abilities(options.block().cycle_time)
    noise = _noise_limit(specification, pv_noise, system.op_span)
    process, simple = _process(model, (ultimate_gain, ultimate_period, normalised_dead_time), kind)
    found = design_controller(process, specification, block=block, noise=noise, simple=simple)
    today = system.today(process, block.cycle_time, specification.named_pv_filter)
    loop = ModelLoop(process, block.cycle_time, system, pv_noise)
    result = loop.describe_change(today, found.controller, specification)
    block = replace(block, pv_filter=found.controller.pv_filter)
    result.warnings = [*found.warnings, *result.warnings]
    result.method, result.specification = found.method, SpecificationPart.of(specification)
    space = None
    if specification.method == "margins" and (margins := result.robustness):
        space = solution_space(process, specification, block=block)
        result.solutions = Solutions.of(space)
        result.solutions.design_frequency = (
            margins.phase_crossover if specification.pm is None else margins.gain_crossover
        )
    elif specification.method == "rule":
        seen = (
            filtered(process, block.pv_filter),
            simple and filtered_simple(simple, block.pv_filter),
        )
        _describe_rule(result, seen[0], specification, block, seen[1])
    show_loop(result, process, as_json=as_json, report=report, space=space)


def _noise_limit(
    specification: "Specification", pv_noise: float | None, op_span: float
) -> "NoiseLimit | None":
    from autotuner.design import NoiseLimit
    from autotuner.design.specification import require

    require("--pv-noise", pv_noise, 0, 1e12, "it is a standard deviation, in PV units")
    if specification.max_output_noise is None:
        return None
    if pv_noise is None:
        raise InputError("--max-output-noise needs --pv-noise, the PV's standard deviation")
    return NoiseLimit(pv_noise, specification.max_output_noise / 100 * op_span)


def _process(
    model: str | None, ultimate: tuple[float | None, float | None, float | None], kind: Any
) -> tuple["Process", "SimpleModel | None"]:
    from autotuner.design.ho import model_from_ultimate
    from autotuner.model import SimpleModel, parse_model

    gain, period, theta = ultimate
    if model is not None and ultimate == (None, None, None) and kind is None:
        return parse_model(model), None
    if model is not None or gain is None or period is None or theta is None:
        raise InputError(
            'give either a MODEL, such as "2 exp(-5s)/(30s+1)", or all of --ultimate-gain, '
            "--ultimate-period and --normalised-dead-time (with --kind)"
        )
    kind = (kind or "integrating").lower()
    simple = model_from_ultimate(gain, period, theta, kind=kind)
    rounded = (float(f"{value:.7g}") for value in (simple.gain, simple.tau, simple.delay))
    simple = SimpleModel(simple.kind, *rounded)
    return simple.transfer_function(), simple


def _describe_rule(
    result: "Result",
    process: "Process",
    specification: "Specification",
    block: "BlockAbilities",
    simple: "SimpleModel | None",
) -> None:
    from autotuner.design.by_rule import ho_for_model
    from autotuner.design.reduction import reduce_process
    from autotuner.design.rules import find_rule
    from autotuner.runs.design_parts import HoPart, RulePart
    from autotuner.runs.fit_parts import SimpleModelPart

    name = (specification.rule or "").lower()
    if name == "ho":
        ho = ho_for_model(process, specification, block, simple)
        if not isinstance(ho, str):
            result.ho = HoPart.of(ho)
        return
    rule, reduction = find_rule(name, specification.controller), reduce_process(process)
    result.rule = RulePart.of(rule)
    if not reduction.exact and rule.reads != "ultimate point":
        result.rule_model = SimpleModelPart.of(reduction.model)
