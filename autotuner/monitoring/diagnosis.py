"""What a loop's ordinary operation shows. `assess`, `identify` and watching all call this."""

from dataclasses import dataclass

import numpy as np

from autotuner.monitoring.figures import FEWEST_SAMPLES, Figures, figures_of
from autotuner.monitoring.history import History
from autotuner.monitoring.oscillation import (
    FEWEST_CYCLES,
    Oscillation,
    Traits,
    find_growing_oscillation,
    find_oscillation,
    traits_of,
)
from autotuner.monitoring.out_of_control import Range, at_limit, frozen
from autotuner.monitoring.series import BoolArray, length, runs
from autotuner.monitoring.states import LoopState
from autotuner.monitoring.valve import ValveCheck, check_valve

_LEAST_SWING = 0.001  # of the PV's span or the output's; a smaller cycle troubles nobody
_SAME_PERIOD = 0.25  # a valve's period is measured on a few coarse swings
_LONG_AT_LIMIT = 0.05  # of the record: a shorter stay at a limit may be part of a cycle


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The evidence; `findings_of` puts it into words.

    `unknown` says why the record is too little to call the loop healthy. `hits_limit` says that the
    output touches a limit in every cycle, and `slams` that it crosses most of its range to do so.
    """

    figures: Figures
    oscillation: Oscillation | None
    traits: Traits | None
    hits_limit: bool
    slams: bool
    valve: ValveCheck
    unknown: str | None
    frozen: BoolArray
    limited: BoolArray
    usable: BoolArray


def diagnose(
    history: History,
    *,
    op_range: Range | None = None,
    pv_span: float | None = None,
    first_row: int = 0,
    valve: ValveCheck | None = None,
) -> Diagnosis:
    """Rows before `first_row` count in the figures, but not towards a cycle or the valve.

    `valve` is a recent verdict to go by, which saves most of the work.
    """
    stuck, limited = frozen(history, op_range), at_limit(history, op_range)
    recent = np.arange(len(history)) >= first_row
    usable = history.closed & ~stuck & recent
    for rows in runs(limited):
        if length(rows) > _LONG_AT_LIMIT * len(history):
            usable[rows] = False
    cycle = find_oscillation(history, usable) or find_growing_oscillation(history, usable)
    if cycle and pv_span and cycle.pv_amplitude < _LEAST_SWING * pv_span:
        cycle = None
    manual = (history.state == LoopState.MANUAL) & ~stuck & recent
    span = op_range[1] - op_range[0] if op_range else 0.0
    ends = _limits_hit(history, usable, limited, cycle) if cycle else 0
    traits = traits_of(history, usable, manual, cycle) if cycle else None
    valve = valve or check_valve(history, usable, limited, _LEAST_SWING * span)
    if cycle and traits and traits.goes_on_in_manual and _jumps_with(valve, cycle):
        valve = ValveCheck()  # a load that switches passes for a valve's jumps
    return Diagnosis(
        figures=figures_of(history, stuck, limited),
        oscillation=cycle,
        traits=traits,
        hits_limit=bool(ends),
        slams=ends == 2 or bool(ends and cycle and span and cycle.op_amplitude > span / 4),
        valve=valve,
        unknown=_too_little(history, usable & ~limited),
        frozen=stuck,
        limited=limited,
        usable=usable,
    )


def _jumps_with(valve: ValveCheck, cycle: Oscillation) -> bool:
    fault = valve.fault
    return bool(fault and fault.stiction and abs(fault.period / cycle.period - 1) < _SAME_PERIOD)


def _limits_hit(history: History, usable: BoolArray, limited: BoolArray, cycle: Oscillation) -> int:
    cycles = int(np.count_nonzero(usable)) * history.step / cycle.period
    high = history.op > history.op[usable].mean()
    return sum(len(runs(usable & limited & side)) > 0.7 * cycles for side in (high, ~high))


def _too_little(history: History, rows: BoolArray) -> str | None:
    count = np.count_nonzero(rows)
    if count < FEWEST_SAMPLES:
        return f"only {count} samples show the loop in control, and it takes {FEWEST_SAMPLES}"
    if np.ptp(history.op[rows]) == 0:
        return "the output never moves"
    error = history.error[rows]
    sides = np.sign(error - np.median(error))
    if np.count_nonzero(np.diff(sides[sides != 0])) < 2 * FEWEST_CYCLES:
        return "the record is too short for so slow a loop, or too coarsely stored"
    return None
