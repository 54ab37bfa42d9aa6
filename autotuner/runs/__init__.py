"""A run's typed record, and the one table of its states. Pure."""

from autotuner.runs.reasons import Cause, Reason
from autotuner.runs.record import RunRecord
from autotuner.runs.result import Outcome, Result
from autotuner.runs.run import Run
from autotuner.runs.states import UNDER_WAY, Event, State

__all__ = [
    "UNDER_WAY",
    "Cause",
    "Event",
    "Outcome",
    "Reason",
    "Result",
    "Run",
    "RunRecord",
    "State",
]
