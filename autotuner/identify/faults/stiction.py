"""Friction in the valve's stem: it stays put until the output is a band away, then jumps there."""

from dataclasses import replace

import numpy as np

from autotuner.identify.faults.fault import Fault, Finding, Parameter, through
from autotuner.identify.faults.valve import WIDEST_BAND, valve_finding
from autotuner.identify.noise import Colour
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

_TRIALS = 24  # many, since the fit is good only if every jump is placed right
_FEWEST_JUMPS = 4  # with fewer, the band can place each at will, and so hide any dead time
_NARROWEST = 0.02  # of the swing


class Stiction(Fault):
    """Its size is the band, and how far from the output the valve starts, as a share of that."""

    charge = 18.0  # high: the band places its jumps almost at will
    family = "valve"

    def parameters(self, record: Record) -> list[Parameter]:
        bands = record.swing * np.linspace(_NARROWEST**0.5, WIDEST_BAND**0.5, _TRIALS) ** 2
        return [Parameter(0.0, bands[-1], starts=tuple(bands)), Parameter(-1.0, 1.0)]

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        band = float(size[0])
        position, positions = band * float(size[1]), []
        for op in problem.record.move_op.tolist():
            if abs(op - position) > band:
                position = op
            positions.append(position)
        return through(problem, np.array(positions))

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        behaviour = "it stays put until the output is {} away, then jumps"
        found = valve_finding(record, "stiction", size[0], behaviour)
        positions = self.alter(Problem(record, Colour(record.time)), size).record.move_op
        jumps = np.count_nonzero(np.diff(positions))
        if found and record.creeps and jumps < _FEWEST_JUMPS:
            return replace(found, fatal=True)
        return found
