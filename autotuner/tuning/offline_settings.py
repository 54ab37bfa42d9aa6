"""A proposal for a loop that the tuner is not connected to, in its control system's units."""

from autotuner.blocks.units import Units
from autotuner.design import Specification
from autotuner.errors import InputError
from autotuner.identify import Identification
from autotuner.robust_design.goal import Goal
from autotuner.robust_design.judgement import cautions, judge
from autotuner.robust_design.proposal import Proposal
from autotuner.runs import Result
from autotuner.runs.design_parts import Acceptance, BlockSettings, Judged


def offline_goal(specification: Specification, units: Units, cycle_time: float) -> Goal:
    return Goal(specification, units.abilities(cycle_time), op_span=units.op_span)


def offer_settings(
    identification: Identification, proposal: Proposal, goal: Goal, units: Units
) -> Result:
    """The parts of a result that tell of settings, judged as the system will hold them.

    A PV filter that the specification names is taken to be today's as well.
    """
    model, cycle_time = identification.design_model, goal.block.cycle_time
    current = units.today(model, cycle_time, goal.specification.named_pv_filter)
    today = judge(identification, current, goal) if current else None
    new = judge(identification, units.held(proposal.controller, cycle_time), goal)
    offer = Result.of(new)
    offer.method = proposal.method
    offer.acceptance = Acceptance(accepted=not new.objections, objections=new.objections)
    offer.warn(
        *proposal.warnings,
        *cautions(identification, today, new, goal),
        *units.range_warnings(*identification.operating_point.pv_range),
    )
    if settings := units.settings_json(model, cycle_time, proposal.controller, current):
        offer.settings = BlockSettings.from_json(settings)
    if today:
        offer.current = Judged.of(today)
    return offer


def require_times_within(duration: float, cycle_time: float | None, pv_filter: float) -> None:
    """A record says nothing of a block that is slower than the whole of it."""
    for option, seconds, meaning in (
        ("--cycle-time", cycle_time or 0.0, "the block's period"),
        ("--pv-filter", pv_filter, "the filter's time constant"),
    ):
        if seconds > duration:
            raise InputError(
                f"{option} is {seconds:g} s, longer than the stretch that was fitted "
                f"({duration:g} s): give {meaning} in seconds"
            )
