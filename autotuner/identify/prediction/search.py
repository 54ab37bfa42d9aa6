"""The models that predict a record best, among the unstable ones and among the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import log

import numpy as np
from scipy.optimize import least_squares

from autotuner.identify.evidence import LEAST_CHARGED_POINTS
from autotuner.identify.prediction.grid import Grid, busiest_grid
from autotuner.identify.prediction.predictor import (
    DELAY,
    GROWTH,
    LAG,
    PACE,
    SHAPE,
    SLOW_PACE,
    SWING,
    Form,
    Prediction,
    predict,
    to_process,
    whiten,
)
from autotuner.identify.prediction.recursion import smooth
from autotuner.model import FloatArray, Samples, TransferFunction

SWINGING = Form(1, zero=True, swings=True)
_FORMS = (Form(0), Form(1), Form(1, zero=True), Form(2), Form(2, zero=True))
_SHORTEST_LAG = 0.2  # ticks; anything shorter is dead time to the data
_FASTEST_GROWTH = 0.7  # per tick; no sampled controller could hold more
FEWEST_POINTS = 40  # five for each of the eight numbers of a form
_NO_SCORE = 1e12  # worse than any real fit
_MOST_STEPS = 25  # bounds the time of one descent
_RARE = 10.0  # the charge on a slow swing, which few processes have and which can mimic a load
_LEAST_DAMPING = 0.1  # damping ratio; a process with less rings by itself
_ROUNDING = 1e-5  # of the PV's spread; keeps noise-free data from choosing by rounding error


@dataclass(frozen=True, eq=False)
class Fit:
    """`jacobian` has a row for each searched place of theta: how the errors change with it."""

    form: Form
    theta: FloatArray
    prediction: Prediction
    jacobian: FloatArray
    cost: float

    @property
    def numerator(self) -> FloatArray:
        return self.prediction.linear[: self.form.numerator_size]

    @property
    def lead(self) -> float:
        return float(self.numerator[1] / self.numerator[0]) if self.form.zero else 0.0

    @property
    def rings(self) -> bool:
        return rings(to_process(self.form, self.theta, np.ones(1), 1.0))

    def score(self, points: float) -> float:
        """Schwarz's criterion on so many independent points; lower is better."""
        terms = len(self.form.of_process) + self.form.numerator_size
        charge = terms * log(max(points, LEAST_CHARGED_POINTS))
        return points * log(self.cost) + charge + _RARE * self.form.swings


def prediction_score(samples: Samples) -> float:
    """How badly a plain model of any kind predicts the PV; for comparing accounts of the output."""
    grid = busiest_grid(samples)
    if grid.size < FEWEST_POINTS or not grid.op.any() or not grid.pv.any():
        return _NO_SCORE
    return refine(grid, Form(1), [scan(grid)], None).score(grid.size)


def rings(process: TransferFunction) -> bool:
    """Whether it has a swing that hardly dies out, if at all."""
    return any(pole.imag and -pole.real < _LEAST_DAMPING * abs(pole) for pole in process.poles)


def scan(grid: Grid) -> FloatArray:
    """A first theta. For a given dead time, lag and noise, growth and gain enter linearly."""
    count = grid.size - 1
    delays = np.unique(np.geomspace(1, max(count / 8, 2), 18).round().astype(int) - 1)
    lags = np.array([0.0, *np.geomspace(2, max(count / 20, 3), 4)])
    lagged = [smooth(grid.op[:-1], lag) for lag in lags]
    rows = np.vstack([np.diff(grid.pv), grid.pv[:-1], np.ones(count), np.eye(1, count), *lagged])
    best, theta = np.inf, np.zeros(8)
    for pace, damping in product(np.log(np.geomspace(4 / count, 0.7, 5)), (0.0, 2.0)):
        white = whiten(rows, pace, damping)
        basis, triangle = np.linalg.qr(white[1:4].T)
        rest = white[0] - basis @ (basis.T @ white[0])
        for delay in delays:
            drives = white[4:, : count - delay]
            shared = drives @ basis[delay:]
            sizes = np.einsum("ij,ij->i", drives, drives) - (shared**2).sum(axis=1) + 1e-300
            along = drives @ rest[delay:]
            at = int(np.argmax(along**2 / sizes))
            if (cost := rest @ rest - along[at] ** 2 / sizes[at]) < best:
                others = basis.T @ white[0] - along[at] / sizes[at] * shared[at]
                growth = np.log(max(1 + np.linalg.lstsq(triangle, others)[0][0], 0.1))
                best = cost
                theta = np.array([growth, delay, lags[at], 0.15, 0.0, pace, damping, 0.0])
    return theta


def bounds(grid: Grid, unstable: bool | None) -> tuple[FloatArray, FloatArray]:
    """`unstable` is None for a model of any kind."""
    size, slowest = grid.size, 0.01 / grid.size
    low = [
        slowest if unstable else -3.0,
        0.0,
        _SHORTEST_LAG,
        0.02,
        2 / size,
        log(slowest),
        -1.0,
        log(slowest),
    ]
    most_growth = -slowest if unstable is False else _FASTEST_GROWTH
    # Lags that ring are left to the stable models, which must be able to show a resonance.
    high = [most_growth, size / 4, size / 4, 0.7 if unstable else 100.0, 0.5, 0.7, 6.0, 0.7]
    return np.array(low), np.array(high)


def natural_sizes(grid: Grid, theta: FloatArray) -> FloatArray:
    sizes = np.full(len(theta), 3.0)
    sizes[:PACE] = np.abs(theta[:PACE]) + np.array([10 / grid.size, 3.0, 1.0, 0.1, 3 / grid.size])
    return sizes


def swinging_starts(grid: Grid, theta: FloatArray) -> list[FloatArray]:
    """Seen over a short time, a slow swing passes for a ramp, or for a long lag."""
    starts = []
    for swing, share in product(np.geomspace(4 / grid.size, 0.2, 8), (1.0, 0.2)):
        start = theta.copy()
        start[[SWING, SLOW_PACE, LAG]] = swing, log(swing), share * theta[LAG]
        start[GROWTH] = np.clip(theta[GROWTH], -swing, swing)
        starts.append(start)
    return starts


def refine(grid: Grid, form: Form, starts: list[FloatArray], unstable: bool | None) -> Fit:
    """Descend from the best of `starts`."""
    low, high = bounds(grid, unstable)
    theta = min(np.clip(starts, low, high), key=lambda start: predict(grid, form, start).cost)
    predicted = partial(predict, grid, form)
    sizes = natural_sizes(grid, theta)
    best, jacobian = descend(grid, predicted, theta, form.searched, (low, high), sizes)
    prediction = predicted(best)
    cost = prediction.cost + grid.size * (_ROUNDING * float(grid.pv.std())) ** 2
    return Fit(form, best, prediction, jacobian, cost)


def descend(
    grid: Grid,
    predicted: Callable[[FloatArray], Prediction],
    start: FloatArray,
    at: list[int],
    limits: tuple[FloatArray, FloatArray],
    sizes: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The best values for the places `at`, and the jacobian there.

    The search runs in steps of `sizes`, which matter about equally.
    """
    unit = float(grid.pv.std()) or 1.0

    def placed(steps: FloatArray) -> FloatArray:
        moved = start.copy()
        moved[at] += (steps - 1) * sizes[at]
        return np.clip(moved, *limits)

    def errors(steps: FloatArray) -> FloatArray:
        return predicted(placed(steps)).errors / unit

    low, high = (1 + ((limit - start) / sizes)[at] for limit in limits)
    found = least_squares(
        errors,
        np.ones(len(at)),
        bounds=(low, high),
        diff_step=[1e-5] * len(at),
        ftol=0.1 / grid.size,
        gtol=None,
        max_nfev=_MOST_STEPS,
    )
    return placed(found.x), np.asarray(found.jac).T * unit / sizes[at, None]


def fit_forms(grid: Grid, seeds: list[FloatArray], unstable: bool) -> list[Fit]:
    """Each form starts from the seeds and from the simpler forms."""
    fits: list[Fit] = []
    for form in _FORMS:
        starts = list(seeds)
        for fit in fits:
            lag = fit.theta[LAG] if fit.form.lags else 0.0
            for share in (0.0, 0.3, 0.7):
                start = fit.theta.copy()
                start[[DELAY, LAG]] = (1 - share) * start[DELAY], lag + share * start[DELAY]
                starts.append(start)
        if not form.lags:
            starts += [seed + seed[LAG] * np.eye(8)[DELAY] for seed in seeds]
        fits.append(refine(grid, form, starts, unstable))
    starts = [seed for seed in seeds if seed[SWING]] + swinging_starts(grid, fits[1].theta)
    return [*fits, refine(grid, SWINGING, starts, unstable)]


def theta_of(process: TransferFunction, tick: float, like: FloatArray) -> FloatArray:
    """The nearest theta to a stable model, with the noise of `like`."""
    poles = sorted(
        [*np.array(process.poles) * tick, *[0.0] * max(process.integrators, 0)],
        key=lambda pole: (bool(pole.imag), abs(pole)),
    )
    main = poles.pop(0).real if poles and not poles[0].imag else -3.0
    times = -1 / np.array([pole for pole in poles[:2] if pole], dtype=complex)
    theta = like.copy()
    theta[[GROWTH, DELAY, LAG]] = main, process.delay / tick, times.sum().real
    if len(times) == 2 and theta[LAG]:
        theta[SHAPE] = times.prod().real / theta[LAG] ** 2
    return theta
