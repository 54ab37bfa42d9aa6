"""A load that steps once, at the process's input or in the PV itself."""

from dataclasses import replace

import numpy as np

from autotuner.identify.faults.fault import Fault, Finding, Parameter, spread_over
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

_TRIALS = 16  # times at which a step is first tried, spread over the record
_OWN_MOVE = 0.2  # of the swing
_WITH_A_MOVE = 0.01  # of the record


class LoadStep(Fault):
    """Its size is the time of the step; how large it was is one of the fit's linear terms."""

    charge = 24.0  # a step at a free time mimics much of any slow disturbance
    family = "load"

    def parameters(self, record: Record) -> list[Parameter]:
        starts = spread_over(0.0, record.duration, _TRIALS)
        return [Parameter(0.0, record.time[-3], step=0.2, starts=starts)]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        return replace(problem, load_time=float(size[0]))

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        moves = record.move_time[1:][np.abs(np.diff(record.move_op)) > _OWN_MOVE * record.swing]
        if (np.abs(moves - size[0]) < _WITH_A_MOVE * record.duration).any():
            return Finding(
                "odd_move",
                f"a move, about {size[0] * record.scale.tick:.3g} s into the record, whose effect "
                "differs from that of the others",
                "A load at that time, the valve or nonlinearity can do that, and the model leaves "
                "the difference out. More moves, of two sizes, would tell which",
            )
        return Finding(
            "load_step",
            f"a load upset about {size[0] * record.scale.tick:.3g} s into the record",
            "The fit allows for it. To be sure, use a test or a stretch (--from, --to) from a "
            "quieter time",
        )


class PvStep(LoadStep):
    def parameters(self, record: Record) -> list[Parameter]:
        return [replace(super().parameters(record)[0], step=0.0)]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        return replace(problem, shift_time=float(size[0]))
