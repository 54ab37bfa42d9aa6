"""An actuator whose speed is limited, so that large moves arrive later than small ones."""

from dataclasses import replace

import numpy as np

from autotuner.identify.faults.fault import Fault, Finding, Parameter
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

_MOST_PIECES, _MOST_MOVES = 12, 600  # a ramp is a staircase of so many pieces, up to so many in all
_FEWEST_JUMPS, _JUMP = 3, 0.2  # of the swing
_NOTABLE_TICKS = 3.0  # a quicker swing is only dead time to the data
_FATAL_SHARE = 0.15  # of the record, for one swing: the actuator is then most of what was seen


class SlowActuator(Fault):
    """Its size is the time that the output's full swing takes."""

    charge = 4.0  # low: every actuator has a top speed
    family = "speed"

    def parameters(self, record: Record) -> list[Parameter]:
        starts = tuple(record.duration * np.geomspace(0.01, 0.25, 4))
        return [Parameter(0.0, record.duration / 3, record.duration / 20, 0.2, starts)]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        record = problem.record
        if not size[0] or not record.swing:
            return problem
        speed, room = record.swing / size[0], np.diff(record.move_time, append=np.inf)
        position, positions = 0.0, [0.0]
        for op, most in zip(record.move_op.tolist(), (speed * room).tolist(), strict=True):
            position += min(max(op - position, -most), most)
            positions.append(position)
        return _ramped(problem, np.array(positions), np.abs(np.diff(positions)) / speed)

    def can_show_in(self, record: Record) -> bool:
        jumps = np.abs(np.diff(record.move_op)) > _JUMP * record.swing
        return bool(jumps.sum() >= _FEWEST_JUMPS)

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        if size[0] < _NOTABLE_TICKS:
            return None
        return Finding(
            "slow_actuator",
            f"a limit on the actuator's speed: it needs {size[0] * record.scale.tick:.2g} s to "
            f"move by {record.swing * record.scale.op_unit:.2g}",
            "The model holds for smaller steps; after large ones the loop will be slower",
            fatal=size[0] > _FATAL_SHARE * record.duration,
        )


class EvenRamps(SlowActuator):
    """Its linear rival: every move takes the same time, as behind further lags of the process."""

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        record = problem.record
        takes = np.minimum(size[0], np.diff(record.move_time, append=np.inf))
        return _ramped(problem, np.append(0.0, record.move_op), takes)


def _ramped(problem: Problem, positions: FloatArray, takes: FloatArray) -> Problem:
    """Move k goes from `positions[k]` to the next, at an even pace, in the time `takes[k]`."""
    record = problem.record
    pieces = min(max(_MOST_MOVES // len(takes), 1), _MOST_PIECES)
    middles = (np.arange(pieces) + 0.5) / pieces
    time = record.move_time[1:, None] + takes[1:, None] * middles
    op = positions[1:-1, None] + np.diff(positions)[1:, None] * (middles + 0.5 / pieces)
    return replace(problem, record=record.with_op(time.ravel(), op.ravel()))
