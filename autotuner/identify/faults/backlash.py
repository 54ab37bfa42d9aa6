"""Play in the valve's linkage, which the output must cross at each reversal."""

import numpy as np

from autotuner.identify.faults.fault import Fault, Finding, Parameter, spread_over, through
from autotuner.identify.faults.valve import WIDEST_BAND, usual_band, valve_finding
from autotuner.identify.noise import Colour
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

_MOVED = 0.03  # of the swing


class Backlash(Fault):
    """Its size is the band's width, and where in it the valve starts, from -1 to 1."""

    charge = 4.0  # low: many valves have play, and one band can mimic little else
    family = "valve"

    def parameters(self, record: Record) -> list[Parameter]:
        widest = WIDEST_BAND * record.swing
        return [
            Parameter(0.0, widest, usual_band(record), widest / 200, spread_over(0, widest, 6)),
            Parameter(-1.0, 1.0, usual=0.6, step=0.1, starts=(-0.8, 0.0, 0.8)),
        ]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        play = float(size[0]) / 2
        position, positions = play * float(size[1]), []
        for op in problem.record.move_op.tolist():
            if op - position > play:
                position = op - play
            elif position - op > play:
                position = op + play
            positions.append(position)
        return through(problem, np.array(positions))

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        least = "" if self.is_crossed(record, size) else "at least "
        behaviour = f"it loses {least}{{}} of the output's travel at each reversal"
        return valve_finding(record, "backlash", size[0], behaviour)

    def is_crossed(self, record: Record, size: FloatArray) -> bool:
        """The valve has moved both ways. If not, the band may be any wider."""
        moves = np.diff(self.alter(Problem(record, Colour(record.time)), size).record.move_op)
        return bool(min(moves[moves > 0].sum(), -moves[moves < 0].sum()) > _MOVED * record.swing)
