"""Finds when, within its sample, each move of the output took effect.

A write waits for the link and for the block's next scan, and a historian sees it only at its next
sample. On a clean PV those errors outweigh the noise. They are few, so a rich model can fit them
with dynamics that are not there, even a gain of the other sign.
"""

from dataclasses import dataclass, replace

import numpy as np

from autotuner.identify.hypothesis import beyond_refit
from autotuner.identify.record import Record
from autotuner.identify.refine import Fit, refine
from autotuner.identify.response import poles_of, responses
from autotuner.identify.search import Exploration
from autotuner.identify.signals import white_noise
from autotuner.identify.structure import DELAY, Problem, denominators
from autotuner.model import FloatArray, Samples

_MOST_MOVES = 60  # each adds a term to the fit
# A shift that all moves share is dead time. Known windows for the times make up for one move.
_FEWEST_MOVES, _FEWEST_IN_WINDOWS = 3, 2
_POINTS_PER_MOVE = 5  # with fewer, the times would fit the noise
_USUAL_SHIFT = 0.3  # ticks, as a standard deviation
_LARGEST_SHIFT = 1.5  # ticks; five times the usual shift
_CLEAR_GAIN = 15.0  # in twice the log likelihood
_CONVINCING = 0.6  # the share of the misfit beyond noise that timing must account for
_ROUNDS = 3  # the times and the model are refitted in turn
_OWN_MOVE = 0.15  # of the swing
_SHORT_OF_LAST, _SHORT_OF_HALF = 0.99, 0.45  # of a gap; these keep the moves in order


@dataclass(frozen=True, eq=False)
class Retiming:
    move_time: FloatArray
    charge: float  # Occam's, on the score, for the freedom to move them


def earliest_moves(samples: Samples, record: Record) -> tuple[Record, FloatArray]:
    """The record with its moves as early as they may have been; and how much later each may be.

    Too long a dead time costs some speed, and too short a one the margins. A run of small moves
    is a steady change, which is as often early in its gap as late.
    """
    windows = np.zeros(len(record.move_time) - 1)
    if samples.earliest_move is None:
        return record, windows
    rows = np.searchsorted(record.time, record.move_time[1:])
    gaps = (samples.time - samples.earliest_move)[rows] / record.scale.tick
    gaps = np.minimum(gaps, _SHORT_OF_LAST * np.diff(record.move_time))
    own = np.abs(np.diff(record.move_op)) > _OWN_MOVE * record.swing
    moved = record.move_time - np.append(0.0, np.where(own, gaps, gaps / 2))
    return replace(record, move_time=moved), np.where(own, gaps, windows)


def retimed_moves(plain: Exploration, windows: FloatArray) -> Retiming | None:
    """Better times for the record's moves, or None where its own will do."""
    # Timing must beat even a shape that the evidence frowns on, or it would hide slow dynamics.
    evidence, best = plain.evidence, min(plain.shapes, key=lambda fit: fit.cost)
    problem, stated = evidence.problem, evidence.problem.record.move_time
    fewest = _FEWEST_IN_WINDOWS if windows.any() else _FEWEST_MOVES
    if not fewest <= len(stated) - 1 <= min(_MOST_MOVES, problem.size / _POINTS_PER_MOVE):
        return None
    noise = white_noise(best.residual) ** 2 + 1e-10
    prior = noise / (_USUAL_SHIFT**2 + windows**2 / 12)
    unmoved = np.zeros(len(stated) - 1)

    def score(fit: Fit) -> float:
        _, cost, charge = _solve(problem, fit, unmoved, prior)
        return evidence.score(replace(fit, cost=cost)) + charge * evidence.points / problem.size

    fit = min((each for each in plain.shapes if np.isfinite(each.cost)), key=score, default=None)
    if fit is None:
        return None
    _, cost, charge = _solve(problem, fit, unmoved, prior)
    if problem.size * np.log(best.cost / cost) < charge + _CLEAR_GAIN:
        return None

    gaps = np.diff(stated, append=np.inf)
    room = np.minimum(_LARGEST_SHIFT + windows, _SHORT_OF_HALF * np.minimum(gaps[:-1], gaps[1:]))
    before, shifts = fit.cost, unmoved
    for _ in range(_ROUNDS):
        shifts = np.clip(_solve(problem, fit, shifts, prior)[0], -room, room)
        moved = stated + np.append(0.0, shifts)
        problem = replace(problem, record=replace(problem.record, move_time=moved))
        fit = refine(problem, fit.structure, [fit.theta])
    excess = before - problem.size * white_noise(fit.residual) ** 2
    if fit.cost >= best.cost or before - fit.cost <= _CONVINCING * excess:
        return None
    if windows.any():
        # Only their spacing shows in the PV. Together they go back to the earliest that they may.
        moved[1:] -= shifts[windows > 0].min()
    return Retiming(moved, charge + float(prior @ shifts**2) / noise)


def _solve(
    problem: Problem, fit: Fit, shifts: FloatArray, prior: FloatArray
) -> tuple[FloatArray, float, float]:
    """The most likely shifts to first order, the cost with them, and Occam's charge for them.

    `shifts` are those that the problem's record already has.
    """
    rows = beyond_refit(_effects_of_delay(problem, fit), fit)
    target = fit.residual + shifts @ rows
    curvature = rows @ rows.T + np.diag(prior)
    found = np.asarray(np.linalg.solve(curvature, rows @ target), dtype=np.float64)
    cost = float(((target - found @ rows) ** 2).sum() + prior @ found**2) + 1e-12
    return found, cost, float(np.linalg.slogdet(curvature)[1] - np.log(prior).sum())


def _effects_of_delay(problem: Problem, fit: Fit) -> FloatArray:
    """For each move, what one tick of lateness adds to the fitted PV."""
    record, half = problem.record, 0.25
    delays = fit.theta[DELAY] + np.add.outer([half, -half], record.move_time[1:]).ravel()
    den = denominators(fit.theta[None])
    den[:, 0] = np.maximum(den[:, 0], 1e-8 / record.duration)
    dens = np.repeat(den, len(delays), axis=0)
    poles = np.repeat(poles_of(den), len(delays), axis=0)
    unit_step = np.array([-1.0, 0.0]), np.array([0.0, 1.0])
    steps = responses(dens, poles, delays, *unit_step, record.time)[0]
    late, early = np.split(fit.numerator @ steps[:, : fit.structure.numerator_size], 2)
    return np.asarray((late - early) / (2 * half) * np.diff(record.move_op)[:, None])
