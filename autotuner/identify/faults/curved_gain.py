"""A gain that changes smoothly along the output's range, or along the PV's."""

from dataclasses import replace
from math import exp, log

import numpy as np

from autotuner.identify.faults.fault import Fault, Finding, Parameter, has_three_levels, through
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

# Ratios of the highest gain to the lowest, over the range tested.
_USUAL, _NOTABLE, _FATAL, _MOST = 1.25, 1.6, 6.0, 30.0
_OFF_CENTRE = 0.25  # of the swing: how far the mean output may lie from the starting one
_LEAST_SIDE = 0.15  # of the swing, on either side of the starting output


class CurvedValve(Fault):
    """Its size is the logarithm of the gain's rise for a unit of output."""

    charge = 4.0  # low: few valves are linear
    family = "gain"

    def _range(self, record: Record) -> float:
        return record.swing

    def parameters(self, record: Record) -> list[Parameter]:
        most, usual = (log(ratio) / self._range(record) for ratio in (_MOST, _USUAL))
        return [Parameter(-most, most, usual, most / 200, (-most / 3, most / 3))]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        return through(problem, _bent(problem.record.move_op, size[0]))

    def can_show_in(self, record: Record) -> bool:
        return has_three_levels(record)

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        ratio = exp(abs(size[0]) * self._range(record))
        if ratio < _NOTABLE:
            return None
        where = f"an output of {record.op_at(0.0):.3g}"
        levels = np.append(record.move_op, 0.0)
        low, high = sorted(record.op_at(level) for level in (levels.min(), levels.max()))
        return Finding(
            "nonlinearity",
            f"nonlinearity: the gain varies about {ratio:.2g}-fold between outputs of "
            f"{low:.3g} and {high:.3g}",
            f"The model holds near {where if self.hides_one_process(record) else 'its middle'}; "
            "test with smaller steps where the loop runs",
            fatal=ratio > _FATAL,
        )

    def hides_one_process(self, record: Record) -> bool:
        """A test about its starting output wants the gain there; any other, the mean gain."""
        op = record.move_op
        held = np.diff(np.maximum(record.move_time, 0.0), append=record.duration)
        centred = abs(op @ held) < _OFF_CENTRE * record.swing * record.duration
        return bool(centred and min(op.max(), -op.min()) > _LEAST_SIDE * record.swing)


class CurvedSensor(CurvedValve):
    """The same along the PV, as for a heater that radiates."""

    charge = 16.0  # high: rarer than a curved valve, which looks much the same

    def _range(self, record: Record) -> float:
        return float(np.ptp(record.pv))

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        # The mean PV is zero, so the mean log slope is too, and likelihoods compare (Box-Cox).
        record = problem.record
        return replace(problem, record=replace(record, pv=_bent(record.pv, -size[0])))

    def hides_one_process(self, record: Record) -> bool:
        return False


def _bent(values: FloatArray, rate: float) -> FloatArray:
    return np.expm1(rate * values) / rate if rate else values
