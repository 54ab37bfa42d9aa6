"""How much of the PV a model leaves unexplained, beyond the sensor's noise."""

from dataclasses import replace

import numpy as np

from autotuner.identify.noise import Colour
from autotuner.identify.record import Record
from autotuner.identify.refine import Fit, refine
from autotuner.identify.response import recur
from autotuner.identify.signals import quantum_of, white_noise
from autotuner.identify.structure import Problem
from autotuner.model import FloatArray

# As shares of the PV's response to the output.
NEGLIGIBLE, HARMLESS, NOTABLE, WEAK, HOPELESS = 0.005, 0.04, 0.15, 0.3, 0.5
_CHANCE = 3.5  # standard errors of a variance
_MEDIAN_SLACK = 1.5  # a median reads low on noise that has long tails
_SENSOR_MEMORY = 4.0  # ticks
_LARGE_MOVE = 0.25  # of the swing
_FEWEST_MOVES = 6  # with fewer, a load could keep step with them


def unweighted(problem: Problem, fit: Fit) -> Fit:
    """The plain least-squares fit nearest to a weighted one."""
    if problem.colour.is_white:
        return fit
    return refine(replace(problem, colour=Colour(problem.record.time)), fit.structure, [fit.theta])


def misfit_of(problem: Problem, plain: Fit) -> float:
    """As a share of the response. `plain` is not weighted."""
    return _share(problem, plain.residual, _response(plain))


def misfit_that_matters(problem: Problem, plain: Fit, weighted: Fit) -> float:
    """The same without what cannot pass for a response: a sensor's ripple, or a slow load.

    A level that wanders far under its load can still answer a relay very clearly.
    """
    record, colour, sensor = problem.record, problem.colour, 0.0
    if colour.memory < _SENSOR_MEMORY:
        sensor = weighted.cost / problem.size * (1 + colour.ratio)
    whole = _share(problem, plain.residual, _response(plain), sensor)
    pace = pace_of_moves(record)
    if pace is None:
        return whole
    signals = np.array([plain.residual, _response(plain)])
    residual, response = quicker_than(pace, record.time, signals)
    return min(whole, _share(problem, residual, response, sensor))


def quicker_than(pace: float, time: FloatArray, rows: FloatArray) -> FloatArray:
    """Each row less its own lagging mean."""
    decay = np.exp(-np.diff(time, prepend=-np.inf) / max(pace, _SENSOR_MEMORY))
    return np.asarray(rows - recur(np.broadcast_to(decay, rows.shape), (1 - decay) * rows))


def pace_of_moves(record: Record) -> float | None:
    """The usual time between large moves, where they are too many for a load to keep step."""
    large = np.abs(np.diff(record.move_op)) > _LARGE_MOVE * record.swing
    if large.sum() < _FEWEST_MOVES:
        return None
    return float(np.median(np.diff(record.move_time[1:][large])))


def _response(fit: Fit) -> FloatArray:
    return fit.numerator @ fit.columns[: fit.structure.numerator_size]


def _share(
    problem: Problem, residual: FloatArray, response: FloatArray, sensor: float = 0.0
) -> float:
    pv, power = problem.record.pv, float(np.mean(residual**2))
    # The mean square is the more precise; the median is not inflated by a few sharp errors.
    noise = min(
        float(np.mean(np.diff(residual, 2) ** 2)) / 6, _MEDIAN_SLACK * white_noise(residual) ** 2
    )
    noise = max(noise, sensor)
    if power - noise < _CHANCE / len(residual) ** 0.5 * power:
        return 0.0
    spread = min(float(response.std()), float(pv.std())) + 1e-12
    return float(max(power - noise - quantum_of(pv) ** 2 / 12, 0.0) ** 0.5 / spread)
