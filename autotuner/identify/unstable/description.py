"""Unstable fits in the plant's units, with the models that the data cannot rule out."""

from dataclasses import replace

import numpy as np

from autotuner.analysis import peak_sensitivities, ultimate_point
from autotuner.identify.control_law import infer_controller
from autotuner.identify.prediction.grid import Grid, good_rows
from autotuner.identify.prediction.predictor import (
    DELAY,
    GROWTH,
    LAG,
    Form,
    predict,
    to_process,
)
from autotuner.identify.prediction.search import Fit, bounds, natural_sizes
from autotuner.identify.result import Identification, OperatingPoint
from autotuner.identify.signals import fit_percent
from autotuner.identify.simple import interval_of
from autotuner.identify.unstable.trace import trace_of
from autotuner.model import Controller, FloatArray, Samples, SimpleModel, TransferFunction

_DRAWS = 100  # as for a stable process
# The true process has none of the forms, so the spread that least squares gives is too narrow.
_WIDENING = 1.3
_LEEWAY = 6  # in chi-squared: how much worse than its distance foretells a draw may fit


def describe(samples: Samples, grid: Grid, fits: list[Fit], points: float) -> Identification:
    """`fits` are the contenders, the best first."""
    best, today = fits[0], infer_controller(samples)

    def holding(process: TransferFunction) -> Controller | None:
        return today if today and peak_sensitivities([process], today)[0] < np.inf else None

    design_model = to_process(best.form, best.theta, best.numerator, grid.tick)
    plausible = _plausible(grid, fits, points)
    model = simple_model(design_model)
    plain = best.theta.copy()
    plain[[GROWTH, DELAY]] = grid.tick / model.tau, model.delay / grid.tick
    slope = np.array([model.gain / model.tau * grid.tick])
    fitted = trace_of(samples, grid, best.form, best.theta, best.numerator, holding(design_model))
    simple_fitted = trace_of(
        samples, grid, Form(0), plain, slope, holding(model.transfer_function())
    )
    good = good_rows(samples.pv)
    pv, ultimate = samples.pv[good], ultimate_point(design_model)
    drawn = np.array(
        [(m.gain, m.tau, m.delay, m.gain / m.tau) for m in map(simple_model, plausible)]
    )
    return Identification(
        model=model,
        model_fit_percent=fit_percent(pv, simple_fitted[good]),
        design_model=design_model,
        design_fit_percent=fit_percent(pv, fitted[good]),
        noise=float(np.diff(pv - fitted[good]).std() / 2**0.5),
        ultimate_gain=None if ultimate is None else ultimate.gain,
        ultimate_period=None if ultimate is None else ultimate.period,
        intervals=dict(
            zip(("gain", "tau", "delay", "slope"), map(interval_of, drawn.T), strict=True)
        ),
        operating_point=OperatingPoint(
            float(pv.mean()),
            float(samples.op.mean()),
            (float(pv.min()), float(pv.max())),
            (float(samples.op.min()), float(samples.op.max())),
        ),
        plausible=plausible,
        warnings=(_warning(design_model),),
        fitted=fitted,
        simple_fitted=simple_fitted,
    )


def _warning(process: TransferFunction) -> str:
    pole = max(process.poles, key=lambda each: each.real)
    alone = f"a deviation doubles every {np.log(2) / pole.real:.3g} s"
    if pole.imag:
        alone = f"it swings with a period of {2 * np.pi / abs(pole.imag):.0f} s and does not settle"
    return f"the model is unstable: in manual {alone}. Keep the loop in automatic"


def simple_model(process: TransferFunction) -> SimpleModel:
    """The unstable pole and the gain as they are; lags add to the dead time, and a lead cuts it.

    Above its own frequency, where a controller works, a growing swing with its zero looks like one
    unstable pole.
    """
    rising = [pole for pole in process.poles if pole.real > 0]
    growth = sum(pole.real for pole in rising)
    lags = sum((-1 / pole).real for pole in process.poles if pole.real < 0)
    lead = sum((-1 / zero).real for zero in process.zeros)
    if len(rising) == 1:
        delay = process.delay + max(lags - lead, 0.0)
        return SimpleModel("unstable", -process.gain, 1 / growth, delay)
    slope = process.gain * abs(rising[0] * rising[1]) * lead
    return SimpleModel("unstable", slope / growth, 1 / growth, process.delay + lags)


def _plausible(grid: Grid, fits: list[Fit], points: float) -> tuple[TransferFunction, ...]:
    rng = np.random.default_rng(0)  # the same record always gives the same band
    scores = np.array([fit.score(points) for fit in fits])
    weights = np.exp(-(scores - scores[0]) / (2 * _WIDENING))
    counts = np.diff(np.round(np.cumsum(weights) / weights.sum() * _DRAWS), prepend=0).astype(int)
    return tuple(
        _draw(grid, fit, covariance, points, rng)
        for fit, count in zip(fits, counts, strict=True)
        for covariance in [covariance_of(grid, fit, points)] * count
    )


def covariance_of(grid: Grid, fit: Fit, points: float) -> FloatArray:
    """Of the process's searched places in theta, with the noise's held as they are."""
    at = fit.form.of_process
    rows = fit.jacobian[: len(at)]
    # No parameter is more uncertain than its own size; this tames directions without curvature.
    widest = natural_sizes(grid, fit.theta)[at]
    information = rows @ rows.T * points / (fit.cost * _WIDENING**2)
    scaled = information * np.outer(widest, widest) + np.eye(len(at))
    covariance: FloatArray = np.linalg.inv(scaled) * np.outer(widest, widest)
    return covariance


def _draw(
    grid: Grid, fit: Fit, covariance: FloatArray, points: float, rng: np.random.Generator
) -> TransferFunction:
    """A normal draw, pulled in until the true cost bears it out."""
    variance, size = fit.cost / points * _WIDENING**2, fit.form.numerator_size
    normal = rng.standard_normal(len(covariance))
    move = np.zeros(len(fit.theta))
    move[fit.form.of_process] = np.linalg.cholesky(covariance) @ normal
    for share in (1.0, 0.5, 0.2, 0.0):
        theta = np.clip(fit.theta + share * move, *bounds(grid, True))
        prediction = predict(grid, fit.form, theta)
        if prediction.cost < fit.cost + variance * (normal @ normal + _LEEWAY):
            break
    spread = np.linalg.pinv(prediction.columns.T)[:size]
    noise = np.linalg.cholesky(spread @ spread.T * variance) @ rng.standard_normal(size)
    process = to_process(fit.form, theta, prediction.linear[:size] + noise, grid.tick)
    # Whatever happens within one sample cannot be seen, so no model may be quicker than that.
    hidden = max(1.0 - theta[DELAY] - theta[LAG] * bool(fit.form.lags), 0.0)
    later = rng.random() * hidden + rng.uniform(-1, 1) * grid.move_doubt
    return replace(process, delay=max(process.delay + later * grid.tick, 0.0))
