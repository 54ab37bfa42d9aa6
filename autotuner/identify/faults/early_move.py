"""A move of the output, of unknown size, just before the record begins."""

from dataclasses import replace

from autotuner.identify.faults.fault import Fault, Finding, Parameter
from autotuner.identify.record import Record
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray


class EarlyMove(Fault):
    charge = 20.0  # high: an unseen move can explain any start
    family = "load"

    def parameters(self, record: Record) -> list[Parameter]:
        return []

    def alter(self, problem: Problem, size: FloatArray) -> Problem:
        return replace(problem, early_move=True)

    def finding(self, record: Record, size: FloatArray) -> Finding | None:
        return Finding(
            "early_move",
            "a move of the output just before the first sample",
            "The fit allows for it, and is surer with the earlier value (--initial-op)",
        )
