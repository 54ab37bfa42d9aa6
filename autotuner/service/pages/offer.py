"""What approving a run would write, which is what its page must show.

That is not always the stored proposal: the slider may have moved, `write.max_change` may take
the settings only part of the way, and the policy may have changed since the test.
"""

from autotuner.config.goal import goal_of
from autotuner.errors import AutotunerError
from autotuner.loops import Block, Connections
from autotuner.robust_design.judgement import capped, judge
from autotuner.robust_design.proposal import Goal
from autotuner.runs import Outcome, Result, RunRecord, State
from autotuner.runs.design_parts import PolicyPart
from autotuner.service.operations import Json, Operations


async def offer_of(operations: Operations, run: RunRecord, changes: Json) -> Result:
    """The run's result under these changes to its specification, with any `objections`."""
    offer: Result = run
    if changes:
        preview = Result.from_json(await operations.preview(run.id, changes))
        offer = run.result()  # no longer that run, whatever has become of it
        offer.take(preview)
        offer.warnings = [
            *(run.identification.warnings if run.identification else ()),
            *preview.warnings,
        ]
        offer.outcome, offer.reason, offer.verification = Outcome.PROPOSED, "", None
    if run.state is not State.OPEN or run.loop not in operations.config.loops:
        return offer
    config = operations.loop_config(run.loop)
    block = Connections(operations.config).reader(run.loop).block.having(run.block_settings.before)
    cap = (
        config.write.max_change
        if config.write.max_change_for == "all" and not run.read_only
        else None
    )
    return await operations.compute(
        _as_written, offer, block, goal_of(config, block.abilities), cap
    )


def _as_written(proposal: Result, block: Block, goal: Goal, cap: float | None) -> Result:
    """The steps that `apply_proposal` takes before it touches the block."""
    offer, objections = proposal.model_copy(deep=True), []
    assert offer.controller is not None  # a proposal has both
    assert offer.settings is not None
    controller, before = offer.controller.controller(), offer.settings.before
    if cap:
        try:
            controller, remarks = capped(block.to_controller(before), controller, cap)
            offer.warn(*remarks)
        except AutotunerError as error:
            objections.append(str(error))
    offer.settings.proposed = dict(block.to_settings(controller, before))
    held = judge(offer.fit(), block.to_controller(offer.settings.proposed), goal)
    offer.take(held)
    offer.policy, offer.objections = PolicyPart.of(goal.policy), objections + held.objections
    return offer
