"""Levenberg-Marquardt on one structure, within bounds.

scipy's least_squares would call back once per parameter. Here a point and its finite
differences are one batch, and a fit that cannot become a contender is given up early.
"""

from dataclasses import dataclass

import numpy as np

from autotuner.identify.structure import DELAY, LEAK, Problem, Structure
from autotuner.model.samples import FloatArray

_MOST_STEPS = 30  # bounds the time of one descent
_CONVERGED = 0.03  # of chi-squared: far below anything that matters statistically


@dataclass(frozen=True, eq=False)
class Fit:
    """Residual, columns and jacobian (d residual / d searched theta, as rows) are whitened."""

    structure: Structure
    theta: FloatArray
    linear: FloatArray
    cost: float
    residual: FloatArray
    columns: FloatArray
    jacobian: FloatArray

    @property
    def numerator(self) -> FloatArray:
        return self.linear[: self.structure.numerator_size]

    @property
    def sensitivities(self) -> FloatArray:
        """Rows that span every way in which a refit could change the fitted PV."""
        return np.vstack([self.jacobian, self.columns])


def linearize(problem: Problem, structure: Structure, theta: FloatArray) -> Fit:
    searched = structure.searched
    steps = 1e-5 * theta
    steps[DELAY] = 1e-3
    steps[LEAK] += 1e-4 / problem.record.duration
    thetas = np.vstack([theta, theta + np.diag(steps)[searched]])
    trials = problem.evaluate(structure, thetas)
    jacobian = (trials.residuals[1:] - trials.residuals[0]) / steps[searched, None]
    jacobian[np.isinf(trials.costs[1:])] = 0.0
    cost, residual = float(trials.costs[0]), trials.residuals[0]
    return Fit(structure, theta, trials.linear[0], cost, residual, trials.columns[0], jacobian)


def refine(
    problem: Problem,
    structure: Structure,
    starts: list[FloatArray],
    *,
    hopeless: float = np.inf,
    most_steps: int = _MOST_STEPS,
) -> Fit:
    """Descend from the best of `starts`; stop once the cost is set to stay above `hopeless`."""
    low, high = problem.bounds(structure)
    thetas = np.unique(np.clip(starts, low, high), axis=0)
    best = np.argmin(problem.costs(structure, thetas)) if len(thetas) > 1 else 0
    fit = linearize(problem, structure, thetas[best])
    damping = 1e-6
    for count in range(most_steps if np.isfinite(fit.cost) else 0):
        step, gain = _step(fit, 1e-10, low, high)
        if gain < _CONVERGED * fit.cost / problem.size:
            break
        if count and fit.cost - 2 * gain > hopeless:
            break
        step, gain = _step(fit, damping, low, high)
        trial = linearize(problem, structure, np.clip(fit.theta + step, low, high))
        if trial.cost < fit.cost:
            progress, fit = fit.cost - trial.cost, trial
            damping *= 0.1 if progress > 0.5 * gain else 2.0
            if count > 2 and progress < _CONVERGED * fit.cost / problem.size:
                break
        elif damping > 100:
            break
        else:
            damping = max(20 * damping, 1e-4)
    return fit


def _step(fit: Fit, damping: float, low: FloatArray, high: FloatArray) -> tuple[FloatArray, float]:
    """The damped Gauss-Newton step, and the fall in cost that it promises."""
    searched, theta = fit.structure.searched, fit.theta
    least, most = low - theta, high - theta
    # A lag's coefficient must stay positive, and the linearisation holds only so far.
    least[2:], most[2:] = -0.8 * theta[2:], 4 * theta[2:]
    norms = np.linalg.norm(fit.jacobian, axis=1) + 1e-100
    rows = fit.jacobian / norms[:, None]
    curvature, slope = rows @ rows.T, rows @ fit.residual
    least, most = least[searched] * norms, most[searched] * norms
    move, free = np.zeros(len(searched)), np.ones(len(searched), dtype=bool)
    while free.any():
        block = curvature[free][:, free] + damping * np.eye(free.sum())
        move[free] = 0.0
        move[free] = np.linalg.solve(block, -(slope + curvature @ move)[free])
        allowed = np.clip(move, least, most)
        if (allowed == move).all():
            break
        first = np.argmin(np.divide(allowed, move, out=np.ones_like(move), where=move != 0))
        move[first], free[first] = allowed[first], False
    step = np.zeros_like(theta)
    step[searched] = move / norms
    return step, abs(float(move @ (2 * slope + curvature @ move)))
