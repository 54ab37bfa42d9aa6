"""What a configured loop's settings are for."""

from autotuner.config.loop import LoopConfig
from autotuner.design import BlockAbilities, Specification
from autotuner.robust_design.goal import Goal


def goal_of(
    config: LoopConfig, abilities: BlockAbilities, specification: Specification | None = None
) -> Goal:
    noise = config.design.max_output_noise
    return Goal(
        specification=specification or config.design.specification(),
        block=abilities,
        policy=config.accept.policy(),
        max_op_noise=noise and noise / 100 * config.op_span,
        op_span=config.op_span,
        op_step=None if config.read_only else config.limits.op_step,
    )
