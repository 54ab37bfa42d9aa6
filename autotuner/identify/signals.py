"""Measures of one signal that need no model."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from autotuner.model.samples import FloatArray

BoolArray = NDArray[np.bool_]

_MAD_TO_STD = 1.4826  # for normal noise: one over its upper quartile
# A coarse signal often stands still, and often moves by exactly its least step.
_ALWAYS_MOVING, _ONE_STEP, _SINGLE_STEPS = 0.9, 1.2, 0.3
_SPIKE_NOISES = 6.0  # deviations, which noise passes once in millions of samples
_SPIKE_SLOPES = 5.0  # steps of the local slope; the median of seven lags a sharp peak by less


def robust_std(values: FloatArray) -> float:
    """The standard deviation of normal values, unmoved by outliers."""
    return _MAD_TO_STD * float(np.median(np.abs(values - np.median(values))))


def quantum_of(values: FloatArray) -> float:
    """The step of a coarsely quantised signal, or zero."""
    steps = np.abs(np.diff(values))
    moves = steps[steps > 0]
    if len(moves) < 3 or len(moves) > _ALWAYS_MOVING * len(steps):
        return 0.0
    least = float(moves.min())
    return least if np.mean(moves < _ONE_STEP * least) > _SINGLE_STEPS else 0.0


def white_noise(values: FloatArray) -> float:
    """Sample-to-sample noise, from second differences so that trends do not count."""
    return max(robust_std(np.diff(values, 2)) / 6**0.5, quantum_of(values) / 12**0.5)


def rolling_median(values: FloatArray, half_width: int) -> FloatArray:
    windows = sliding_window_view(np.pad(values, half_width, mode="reflect"), 2 * half_width + 1)
    return np.partition(windows, half_width, axis=1)[:, half_width].copy()


def find_spikes(values: FloatArray, *, least: float) -> BoolArray:
    """Samples that leave their neighbours' median by more than noise, slope and `least` explain.

    This is Hampel's filter. A median follows steps and ramps exactly, so they are kept.
    """
    steps = np.abs(np.diff(values))
    slope = rolling_median(np.append(steps, steps[-1]), 5)
    limit = np.maximum(max(_SPIKE_NOISES * white_noise(values), least), _SPIKE_SLOPES * slope)
    return np.abs(values - rolling_median(values, 3)) > limit


def fit_percent(pv: FloatArray, fitted: FloatArray) -> float:
    """100 (1 - |pv - fitted| / |pv - mean pv|)."""
    return float(100 * (1 - np.linalg.norm(pv - fitted) / np.linalg.norm(pv - pv.mean())))
