"""An unstable model's PV over a record, simulated in a way that cannot diverge."""

import numpy as np

from autotuner.identify.prediction.grid import Grid, even_grid, good_rows
from autotuner.identify.prediction.predictor import (
    DELAY,
    GROWTH,
    LAG,
    SWING,
    Form,
    drives_of,
    least_squares,
    to_process,
)
from autotuner.identify.prediction.recursion import divide
from autotuner.model import Controller, FloatArray, Samples

_MOST_POINTS = 500_000  # bounds the memory; a longer record is drawn more coarsely
_FADING = 6.0  # over the record; what wraps around in the transform is exp(-12) of itself


def trace_of(
    samples: Samples,
    grid: Grid,
    form: Form,
    theta: FloatArray,
    numerator: FloatArray,
    holding: Controller | None,
) -> FloatArray:
    """Under the controller that was `holding` the loop if that is known, else from the output."""
    duration = float(np.ptp(samples.time))
    tick = max(grid.tick, duration / _MOST_POINTS)
    whole = even_grid(samples, samples.time[0], tick, round(duration / tick) + 1)
    stretch, theta = tick / grid.tick, theta.copy()
    theta[[GROWTH, SWING, DELAY, LAG]] *= [stretch, stretch, 1 / stretch, 1 / stretch]
    numerator = numerator * stretch ** (1.0 + form.swings - np.arange(len(numerator)))
    if holding is None:
        pv = _backwards(whole, form, theta, numerator)
    else:
        pv = _in_closed_loop(whole, form, theta, numerator, holding)
    trace = np.interp(samples.time, whole.time, pv)
    return trace + float(np.mean((samples.pv - trace)[good_rows(samples.pv)]))


def _backwards(grid: Grid, form: Form, theta: FloatArray, numerator: FloatArray) -> FloatArray:
    """Unstable modes are stable backwards in time, so they are run from the record's end."""
    cancel, drives, starts = drives_of(grid.op, form, theta)
    order = len(cancel) - 1
    rows = np.vstack([numerator @ drives, starts[0], starts[1 + order :]])[:, order - 1 :]
    rows = np.vstack([np.pad(rows[:, ::-1], ((0, 0), (order, 0))), np.eye(order, grid.size)])
    signals = divide(rows / cancel[-1], cancel[::-1] / cancel[-1])[:, ::-1]
    forced, free = signals[0], signals[1:]
    pv: FloatArray = forced + least_squares(free, grid.pv - forced) @ free
    return pv


def _in_closed_loop(
    grid: Grid, form: Form, theta: FloatArray, numerator: FloatArray, controller: Controller
) -> FloatArray:
    """The simulated loop differs from the real one by its sensitivity to what the model misses."""
    cancel, drives, starts = drives_of(grid.op, form, theta)
    missed = np.convolve(grid.pv, cancel)[1 : grid.size] - numerator @ drives
    fading = np.exp(-_FADING * np.arange(grid.size) / grid.size)
    rows = np.pad(np.vstack([missed, starts]), ((0, 0), (1, 0))) * fading
    s = (_FADING / grid.size + 2j * np.pi * np.fft.rfftfreq(2 * grid.size)).astype(np.complex128)
    process, (num, den) = to_process(form, theta, numerator, 1.0), controller.polynomials()
    law = np.polyval(num, s / grid.tick) / np.polyval(den, s / grid.tick)
    loop = process.undelayed(s) * np.exp(-(process.delay + 0.5) * s) * law
    spectra = np.fft.rfft(rows, 2 * grid.size) / (np.polyval(cancel[::-1], np.exp(-s)) * (1 + loop))
    signals = np.fft.irfft(spectra)[:, : grid.size] / fading
    error, free = signals[0], np.vstack([signals[1:], np.ones(grid.size)])
    pv: FloatArray = grid.pv - error + least_squares(free, error) @ free
    return pv
