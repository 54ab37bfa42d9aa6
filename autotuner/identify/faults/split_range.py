"""A gain that changes at one output: a split range or, if nothing is left of it, saturation."""

import numpy as np

from autotuner.identify.faults.fault import (
    Fault,
    Finding,
    Parameter,
    has_three_levels,
    spread_over,
    through,
)
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

# The weak side's gain as a share of the strong side's.
_NO_EFFECT, _NOTABLE = 0.07, 0.7
_FATAL_LOSS = 0.2  # of the swing, spent where the output has no effect


class SplitRange(Fault):
    """Its size is the output at the bend, and the tilt: 1 for no gain below it, -1 for none above.

    The process is fitted with the stronger side's gain, whose settings are safe on both.
    """

    charge = 22.0  # high: it is rare, and both the bend and the tilt are free
    family = "gain"

    def parameters(self, record: Record) -> list[Parameter]:
        margin = record.swing / 20
        low, high = record.move_op.min() + margin, record.move_op.max() - margin
        return [
            Parameter(low, high, step=margin / 10, starts=spread_over(low, high, 5)),
            Parameter(-1.0, 1.0, step=0.01, starts=(-0.75, 0.75)),
        ]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        past, tilt = problem.record.move_op - size[0], size[1]
        return through(problem, (past + tilt * np.abs(past)) / (1 + abs(tilt)))

    def can_show_in(self, record: Record) -> bool:
        return has_three_levels(record)

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        level, tilt = record.op_at(size[0]), size[1]
        share = (1 - abs(tilt)) / (1 + abs(tilt))
        weak, strong = ("below", "above") if tilt > 0 else ("above", "below")
        if share > _NOTABLE:
            return None
        if share > _NO_EFFECT:
            return Finding(
                "split_range",
                f"nonlinearity, as of a split range: the gain {strong} an output of about "
                f"{level:.3g} is {1 / share:.2g} times that {weak} it",
                f"The model is for the stronger side, so the loop will be slow {weak} that "
                "output. Tune each side by itself if the block can switch settings",
            )
        lost = np.max(np.sign(tilt) * (size[0] - record.move_op))
        return Finding(
            "saturation",
            f"saturation: the output seems to have no further effect {weak} {level:.3g}",
            "Keep the test inside the range in which the actuator moves",
            fatal=lost > _FATAL_LOSS * record.swing,
        )
