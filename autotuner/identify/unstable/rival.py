"""Weigh an unstable model against the stable kinds.

Under feedback a stable model can follow an unstable process for a while, and settings made for it
then let the process run away. So each record that a stable model leaves unexplained is put to
both, on equal terms: which predicts the next sample better?
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from autotuner.analysis import peak_sensitivities
from autotuner.errors import PoorDataError
from autotuner.identify.control_law import held_steady, infer_controller, require_moves
from autotuner.identify.noise import LONGEST_LAG_WINDOW
from autotuner.identify.prediction.grid import Grid, busiest_grid
from autotuner.identify.prediction.predictor import GROWTH, Form
from autotuner.identify.prediction.search import (
    FEWEST_POINTS,
    SWINGING,
    Fit,
    fit_forms,
    refine,
    rings,
    scan,
    swinging_starts,
    theta_of,
)
from autotuner.identify.result import Identification
from autotuner.identify.signals import white_noise
from autotuner.identify.unstable.description import covariance_of, describe
from autotuner.model import Samples

_FEWEST_MOVES = 6  # of the output; with fewer, nothing was holding the process
_CONTENDER = 9.0  # a form whose score is within this of the best is not ruled out
# By how much the best unstable model must outscore the others. Few processes are unstable, and a
# load or a worn valve can lend one a few points.
_POSSIBLE, _PROVEN = 8.0, 16.0
# Backlash makes a level hunt as if it were unstable, and these predictors know no valve.
_AGAINST_A_FAULT = 3.0
# A swing that barely dies out is no likelier than one that barely grows, and settings that hold the
# second hold the first. So the stable one must win outright.
_RINGING = _PROVEN + 4.0
# Under a controller a rough fit will do. Where nothing held the process, only a close one.
_LEAST_FIT_PERCENT, _CLOSE_FIT_PERCENT = 40.0, 90.0
_LEAST_SIGNIFICANCE = 9.0  # standard errors of the gain
_LONGEST_LEAD = 1 / 8  # of the record; a slower zero leaves even the gain's sign open
_ONE_SIGMA = 0.68  # the share of normal noise that lies within one standard deviation
_BEYOND_NOISE = 1.2  # with room for the error of both estimates
_ALWAYS_MOVING = 0.5  # of the samples; no person moves an output so often


def fit_unstable(samples: Samples) -> Identification:
    """The best unstable model, for a person who knows that the process is."""
    require_moves(samples)
    grid = busiest_grid(samples)
    if grid.size < FEWEST_POINTS:
        raise PoorDataError(
            f"too little data: {grid.size} samples, and an unstable model needs {FEWEST_POINTS}. "
            "Record for longer, or sample faster"
        )
    seeds = [fit.theta for fit in _first_fits(grid)]
    fits, points = _contenders(grid, fit_forms(grid, seeds, True))
    if not _responds(fits[0], points):
        raise PoorDataError(
            "too little excitation: the PV's response to the output is lost in noise and load "
            "upsets. Record a larger set-point move, at a quiet time"
        )
    lead = _advantage(grid, fits[0], points, seeds)
    if lead < -_PROVEN:
        raise PoorDataError(
            "the process does not look unstable: a stable model predicts the record far better. "
            "Leave out --kind"
        )
    return describe(samples, grid, fits, points)


def with_unstable_rival(
    samples: Samples, fit_stable: Callable[[], Identification]
) -> Identification:
    """What `fit_stable` returns or raises, unless the data show the process to be unstable."""
    try:
        stable = fit_stable()
    except PoorDataError as refusal:
        require_moves(samples)
        found = _challenge(samples, None)
        if found is None:
            raise
        if found[1] < _PROVEN:
            # A fault that a stable model needed to follow such a record is no finding.
            raise PoorDataError(
                "the process may be unstable in manual, but the data cannot tell. Do not lower the "
                "loop's gain, and record a larger set-point move at a quiet time"
            ) from refusal
        return found[0]
    found = _challenge(samples, stable) if _leaves_room(samples, stable) else None
    if found is None:
        return stable
    unstable, advantage = found
    return unstable if advantage >= _PROVEN else _either(stable, unstable)


def _leaves_room(samples: Samples, stable: Identification) -> bool:
    """In manual, a simulation that settles and misses by no more than the noise is enough."""
    misses = samples.pv - stable.fitted
    beyond_noise = np.quantile(np.abs(misses), _ONE_SIGMA) > _BEYOND_NOISE * white_noise(misses)
    in_automatic = np.mean(np.diff(samples.op) != 0) > _ALWAYS_MOVING
    return bool(beyond_noise or in_automatic) or rings(stable.design_model)


def _least_fit(samples: Samples, stable: Identification | None) -> float:
    """Where nothing held the process, its running away must be plain to see."""
    if np.count_nonzero(np.diff(samples.op)) >= _FEWEST_MOVES:
        return _LEAST_FIT_PERCENT
    if stable is None:
        return _CLOSE_FIT_PERCENT
    if rings(stable.design_model):
        return _LEAST_FIT_PERCENT
    return max(stable.design_fit_percent, _CLOSE_FIT_PERCENT)


def _challenge(
    samples: Samples, stable: Identification | None
) -> tuple[Identification, float] | None:
    """A credible unstable model, and the score by which it beats the stable ones."""
    grid = busiest_grid(samples)
    if grid.size < FEWEST_POINTS or not grid.op.any() or not grid.pv.any():
        return None
    firsts = _first_fits(grid)
    first = min(firsts, key=lambda fit: fit.score(grid.size))
    doubt = math.sqrt(covariance_of(grid, first, grid.size)[GROWTH, GROWTH])
    if first.theta[GROWTH] < doubt and not first.rings:
        return None
    seeds = [fit.theta for fit in firsts]
    fits, points = _contenders(grid, fit_forms(grid, seeds, True))
    if not _responds(fits[0], points):
        return None
    if stable is not None:
        seeds.append(theta_of(stable.design_model, grid.tick, fits[0].theta))
    advantage = _advantage(grid, fits[0], points, seeds)
    if stable is not None and stable.faults and stable.design_fit_percent > _CLOSE_FIT_PERCENT:
        advantage /= _AGAINST_A_FAULT
    if advantage < _POSSIBLE:
        return None
    unstable = describe(samples, grid, fits, points)
    today = infer_controller(samples)
    if today is not None and held_steady(samples):
        # Upsets may leave any fit poor, but the controller that held the loop must hold the model.
        credible = math.isfinite(peak_sensitivities([unstable.design_model], today)[0])
    else:
        credible = unstable.design_fit_percent >= _least_fit(samples, stable)
    return (unstable, advantage) if credible else None


def _first_fits(grid: Grid) -> list[Fit]:
    """Two forms, each free to be stable or not."""
    plain = refine(grid, Form(1), [scan(grid)], None)
    return [plain, refine(grid, SWINGING, swinging_starts(grid, plain.theta), None)]


def _contenders(grid: Grid, fits: list[Fit]) -> tuple[list[Fit], float]:
    """The best first, and how many independent points the record holds."""
    longest = _LONGEST_LEAD * grid.size
    fits = [fit for fit in fits if (fit.lead > 0 if fit.form.swings else abs(fit.lead) < longest)]
    errors = min(fits, key=lambda fit: fit.cost).prediction.errors
    # Errors that still follow each other count as fewer.
    lags = np.arange(1, min(int(len(errors) ** 0.5), LONGEST_LAG_WINDOW))
    alike = np.array([errors[lag:] @ errors[:-lag] for lag in lags]) / (errors @ errors + 1e-300)
    points = len(errors) / max(1 + 2 * float(np.abs(alike @ (1 - lags / (lags[-1] + 1)))), 1.0)
    fits.sort(key=lambda fit: fit.score(points))
    return [fit for fit in fits if fit.score(points) <= fits[0].score(points) + _CONTENDER], points


def _responds(fit: Fit, points: float) -> bool:
    main = int(fit.form.swings)  # the term that acts at a controller's frequencies
    spread = np.linalg.pinv(fit.prediction.columns.T)[main]
    error = math.sqrt(spread @ spread * fit.cost / points)
    return bool(abs(fit.numerator[main]) > _LEAST_SIGNIFICANCE * error)


def _advantage(grid: Grid, best: Fit, points: float, seeds: list[np.ndarray]) -> float:
    others = fit_forms(grid, [*seeds, best.theta], False)
    return min(fit.score(points) + _RINGING * fit.rings for fit in others) - best.score(points)


def _either(stable: Identification, unstable: Identification) -> Identification:
    """The stable model, with settings that must hold on the unstable ones too."""
    doubt = (
        "the data cannot rule out a process that is unstable in manual, so the settings allow for "
        "one. A larger set-point move, held for longer, would settle it"
    )
    return replace(
        stable,
        plausible=(*stable.plausible[::2], *unstable.plausible[::2]),
        warnings=(*stable.warnings, doubt),
    )
