"""Draws from the models that the data cannot rule out.

Each contending structure, and each rival explanation that came close, gets
 draws in proportion to its evidence. Within one, the draws follow
a split normal (Geweke, 1989): the axes come from the cost's curvature, and each half-axis is
shortened until the true cost agrees, which respects bounds and valleys that end.
"""

from dataclasses import replace

import numpy as np

from autotuner.identify.evidence import (
    RESONANT,
    damping_of,
    has_slow_zero,
    turns_after_record,
)
from autotuner.identify.hypothesis import Hypothesis, beyond_refit
from autotuner.identify.refine import Fit
from autotuner.identify.selection import Selection
from autotuner.identify.structure import (
    DELAY,
    LEAK,
    Problem,
    denominators,
    inverse_gram,
    to_process,
)
from autotuner.identify.valve_doubt import size_doubt
from autotuner.model import TransferFunction
from autotuner.model.samples import FloatArray

DRAWS = 100  # enough to place a 95 % bound, and few enough to design on
_MOST_STRUCTURES = 6  # the best ones; the rest would get hardly a draw
# The true process is in none of the structures, so the nominal spread is too narrow.
_WIDENING = 1.2
# A controller's small moves meet stiction too slight to fit, which is no random load.
_WIDENING_IN_AUTOMATIC = 1.5
_TEMPERATURE = 1.3  # evens out the structures' odds, for the same reason as the widening
_LAG_IS_LIKELY = 3.0  # in score: a real process has a second lag, whether or not it is worth a term
_LEEWAY = 6.0  # in chi-squared: how much worse than its distance foretells a draw may fit
_LEAST_FREEDOM = 0.2  # of the points, in a record with hardly more of them than terms
_UNSEEN_DELAY, _UNSEEN_LEAK = 3.0, 10.0  # ticks; over the record: the doubt of a value at zero
_THREE_SIGMA = 9.0  # in chi-squared, at a point that should lie two deviations out
_LADDER = np.array([1.0, 0.5, 0.2, 0.05, 0.005])


def draw_plausible(selection: Selection) -> tuple[TransferFunction, ...]:
    rng = np.random.default_rng(0)  # the same record always gives the same band
    evidence, best = selection.evidence, selection.best
    fits = selection.contenders[:_MOST_STRUCTURES]
    scores = [evidence.score(fit) - _LAG_IS_LIKELY * (fit.structure.order > 1) for fit in fits]
    entries = [
        (replace(best, fit=fit), score - scores[0]) for fit, score in zip(fits, scores, strict=True)
    ]
    entries += [(rival, max(lead, 0.0)) for rival, lead in selection.close_rivals]
    weights = np.exp(-np.array([behind for _, behind in entries]) / (2 * _TEMPERATURE))
    counts = np.diff(np.round(np.cumsum(weights) / weights.sum() * DRAWS), prepend=0).astype(int)
    scale = evidence.problem.record.scale
    return tuple(
        to_process(_with_hidden_delay(theta, numerator, rng), numerator, scale)
        for (found, _), count in zip(entries, counts, strict=True)
        if count
        for theta, numerator in _draw(found, selection, int(count), rng)
    )


def variance_of(fit: Fit, points: float) -> float:
    """Of the whitened noise, as the draws take it."""
    freedom = max(1 - len(fit.sensitivities) / len(fit.residual), _LEAST_FREEDOM)
    return _WIDENING**2 * fit.cost / (points * freedom)


def _draw(
    found: Hypothesis, selection: Selection, count: int, rng: np.random.Generator
) -> list[tuple[FloatArray, FloatArray]]:
    problem, fit, size = found.problem, found.fit, found.fit.structure.numerator_size
    variance = variance_of(fit, selection.evidence.points)
    if selection.faults_sought and problem.record.creeps and not problem.colour.is_white:
        variance *= _WIDENING_IN_AUTOMATIC**2
    axes = _axes(problem, fit, variance)
    reach = _reach(problem, fit, axes, variance)
    shape = (count + count // 2 + 2, len(axes))
    upward = rng.random(shape) < reach[0] / reach.sum(axis=0)
    normal = np.abs(rng.standard_normal(shape))
    moves = (normal * np.where(upward, reach[0], -reach[1])) @ axes
    allowed = fit.cost + variance * ((normal**2).sum(axis=1) + _LEEWAY)
    by_faults = np.zeros((len(moves), problem.size))
    if selection.faults_sought:
        # Each draw has its own valve, and the process moves to make up for it.
        doubt = size_doubt(found, variance)
        by_faults = doubt.draw(len(moves), rng) @ doubt.effects
        searched = axes[:, fit.structure.searched]
        moves += (by_faults @ fit.jacobian.T / variance) @ searched.T @ axes
        allowed += (beyond_refit(by_faults, fit) ** 2).sum(axis=1)
    slow_zero = has_slow_zero(problem, fit.numerator)
    least_damping = min(RESONANT, damping_of(fit.theta) / 2)

    draws: list[tuple[FloatArray, FloatArray]] = []
    for shrink in (1.0, 0.5, 0.2, 0.0):
        thetas = np.clip(fit.theta + shrink * moves, *problem.bounds(fit.structure))
        first = 0
        for batch in problem.batches(thetas):
            trials = problem.evaluate(
                fit.structure, batch, shrink * by_faults[first : first + len(batch)]
            )
            spread = np.linalg.cholesky(inverse_gram(trials.columns)[:, :size, :size] * variance)
            noise = (spread @ rng.standard_normal((len(batch), size, 1)))[..., 0]
            numerators = trials.linear[:, :size] + noise
            fitting = trials.costs <= allowed[first : first + len(batch)]
            first += len(batch)
            draws += [
                (theta, numerator)
                for theta, numerator in zip(batch[fitting], numerators[fitting], strict=True)
                if numerator[0] * fit.numerator[0] > 0
                and (slow_zero or not has_slow_zero(problem, numerator))
                and not turns_after_record(problem, numerator)
                and damping_of(theta) >= least_damping
            ]
            if len(draws) >= count:
                return draws[:count]
    return draws


def _axes(problem: Problem, fit: Fit, variance: float) -> FloatArray:
    """Rows that give theta's covariance when weighted by unit normals.

    They are triangular, the parameter nearest its bound first, so that only one axis moves it.
    """
    searched = np.array(fit.structure.searched)
    # No parameter is more uncertain than its own size; this tames directions without curvature.
    widest = fit.theta.copy()
    widest[DELAY] += _UNSEEN_DELAY
    widest[LEAK] += _UNSEEN_LEAK / problem.record.duration
    rows = np.hstack([fit.jacobian / variance**0.5, np.diag(1 / widest[searched])])
    covariance = inverse_gram(rows)
    order = np.argsort(fit.theta[searched] / np.sqrt(np.diag(covariance)))
    axes = np.zeros((len(searched), len(fit.theta)))
    axes[:, searched[order]] = np.linalg.cholesky(covariance[np.ix_(order, order)]).T
    return axes


def _reach(problem: Problem, fit: Fit, axes: FloatArray, variance: float) -> FloatArray:
    """For each direction (up, down) and axis, the share of its length that the cost bears out."""
    low, high = problem.bounds(fit.structure)
    directions = 2 * np.vstack([axes, -axes])
    reach = np.full(len(directions), 1e-6)
    unsettled = np.arange(len(directions))
    for share in _LADDER:
        wanted = fit.theta + share * directions[unsettled]
        thetas = np.clip(wanted, low, high)
        excess = (problem.costs(fit.structure, thetas) - fit.cost) / variance
        holds = excess < _THREE_SIGMA
        reach[unsettled[holds]] = share * 2 / np.sqrt(np.maximum(excess[holds], 4))
        unsettled = unsettled[~holds]
        if not len(unsettled):
            break
    return reach.reshape(2, -1)


def _with_hidden_delay(
    theta: FloatArray, numerator: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Whatever happens within one sample cannot be seen, so no model may be quicker than that."""
    rates = np.sort(np.abs(np.roots(denominators(theta[None])[0, ::-1])))
    # The slowest pole sets the slope, and a lead takes back the lag of the next.
    leads = len(numerator) > 1 and numerator[0] * numerator[1] > 0
    hidden = 1.0 - theta[DELAY] - float((1 / rates[1 + int(leads) :]).sum())
    return np.array([theta[DELAY] + rng.random() * max(hidden, 0.0), *theta[1:]])
