"""The predictor with a second input, a load, which has a model of its own."""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from autotuner.identify.prediction.grid import Grid
from autotuner.identify.prediction.predictor import (
    DELAY,
    GROWTH,
    LAG,
    Form,
    Prediction,
    drives_of,
    predict,
)
from autotuner.identify.prediction.recursion import divide
from autotuner.identify.prediction.search import bounds, descend, natural_sizes, scan
from autotuner.model import FloatArray

_PROCESS = Form(1)
_ROUNDS = 2  # the second starts from the first one's shares
_NO_LEAK = -1e-10  # the growth that stands for an integrator


@dataclass(frozen=True, eq=False)
class JointFit:
    """`jacobian` has a row for each searched place: the process's, then the load's."""

    theta: FloatArray
    load_form: Form
    load_theta: FloatArray
    integrating: bool
    prediction: Prediction
    jacobian: FloatArray

    @property
    def load_gain(self) -> float:
        return float(self.prediction.linear[-1])

    @property
    def score(self) -> float:
        count = len(self.prediction.errors)
        return count * log(self.prediction.cost + 1e-300) + self.load_form.lags * log(count)

    @property
    def significance(self) -> float:
        """The load's effect, in standard errors."""
        errors, columns = self.prediction.errors, self.prediction.columns
        return abs(self.load_gain) / (_spread(columns, -1) * float(errors.std()) + 1e-300)

    @property
    def entanglement(self) -> float:
        """The factor by which the load makes the process's gain less sure."""
        columns = self.prediction.columns
        return _spread(columns, 0) / _spread(columns[:-1], 0)

    @property
    def process_doubt(self) -> float:
        """The relative standard error of the process's gain."""
        errors, columns = self.prediction.errors, self.prediction.columns
        return _spread(columns, 0) * float(errors.std() / abs(self.prediction.linear[0]))

    @property
    def gain_doubt(self) -> float:
        """The relative standard error of the load's static gain, or of its slope."""
        if self.integrating:
            return 1 / self.significance
        at = len(_PROCESS.searched)
        leak = _spread(self.jacobian, at) * self.prediction.errors.std() / self.load_theta[GROWTH]
        return float(np.hypot(1 / self.significance, leak))


def fit_jointly(grid: Grid, load: Grid, integrating: bool) -> JointFit:
    """Each input is first sought with the other as a mere upset, then with its share removed."""
    fits: list[JointFit] = []
    for _ in range(_ROUNDS):
        own, others = grid, load
        if fits:
            last = fits[-1]
            moved = last.prediction.linear[0] * response(grid.op, _PROCESS, last.theta)
            upset = last.load_gain * response(load.op, last.load_form, last.load_theta)
            own, others = replace(grid, pv=grid.pv - upset), replace(load, pv=load.pv - moved)
        fits.append(_refine(grid, load, scan(own), Form(1), scan(others), integrating))
    best = min(fits, key=lambda fit: fit.score)
    plain = best.load_theta.copy()
    if not integrating and -plain[GROWTH] * plain[LAG] > 1:  # the longer lag is the one to keep
        plain[[GROWTH, LAG]] = -1 / plain[LAG], -1 / plain[GROWTH]
    plain[DELAY] += plain[LAG]
    simpler = _refine(grid, load, best.theta, Form(0), plain, integrating)
    return min(best, simpler, key=lambda fit: fit.score)


def response(drive: FloatArray, form: Form, theta: FloatArray) -> FloatArray:
    """Of a stable model with a numerator of 1, from rest."""
    cancel, drives, _ = drives_of(drive, form, theta)
    return np.append(0.0, divide(drives[0], cancel))


def _refine(
    grid: Grid, load: Grid, theta: FloatArray, form: Form, load_theta: FloatArray, integrating: bool
) -> JointFit:
    size = len(theta)
    low, high = (np.tile(ends, 2) for ends in bounds(grid, False))
    at = [*_PROCESS.searched, *(size + place for place in form.of_process)]
    if integrating:
        low[[GROWTH, size + GROWTH]] = high[[GROWTH, size + GROWTH]] = _NO_LEAK
        at = [place for place in at if place % size != GROWTH]
    start = np.clip(np.append(theta, load_theta), low, high)

    def predicted(both: FloatArray) -> Prediction:
        return predict(grid, _PROCESS, both[:size], response(load.op, form, both[size:]))

    sizes = np.append(natural_sizes(grid, start[:size]), natural_sizes(grid, start[size:]))
    best, jacobian = descend(grid, predicted, start, at, (low, high), sizes)
    return JointFit(best[:size], form, best[size:], integrating, predicted(best), jacobian)


def _spread(rows: FloatArray, at: int) -> float:
    """The standard error of one row's weight, for unit noise."""
    sizes = np.linalg.norm(rows, axis=1) + 1e-150
    scaled = rows / sizes[:, None]
    inverse = np.linalg.inv(scaled @ scaled.T + 1e-12 * np.eye(len(rows)))
    return float(abs(inverse[at, at]) ** 0.5 / sizes[at])
