"""A historian's compression, which leaves a misfit that can pass for any fault of the plant."""

import numpy as np

from autotuner.model import FloatArray, Samples

_LONG_GAP, _IN_LONG_GAPS = 3.0, 0.3  # usual intervals; the share of the record that they take
_FEWEST_GAPS = 10  # a few are outages
_WINDOW = 4  # samples on either side
_ON_A_LINE = 0.6  # of the samples that lie on a slope
_FEWEST_SLOPED = 30  # with fewer, a share of them says little
_SHARP_BEND = 0.3  # of the slope
_ROUNDING = 0.01  # of the rise across the window
_ONE_DIGIT = 1.01  # with room for floating-point error


def is_compressed(samples: Samples) -> bool:
    """The reader says so, rows were stored only on a change, or the gaps were filled with lines."""
    gaps = np.diff(samples.time)
    long = gaps[gaps > _LONG_GAP * np.quantile(gaps, 0.25)]
    on_change = len(long) >= _FEWEST_GAPS and long.sum() > _IN_LONG_GAPS * gaps.sum()
    return bool(samples.pv_deadband or on_change) or is_interpolated(samples)


def is_interpolated(samples: Samples) -> bool:
    return all(is_drawn_straight(samples.time, each) for each in (samples.pv, samples.op))


def is_drawn_straight(time: FloatArray, values: FloatArray) -> bool:
    """Straight to its last digit for most of the way, with sharp corners between."""
    before, here, after = slice(-2 * _WINDOW), slice(_WINDOW, -_WINDOW), slice(2 * _WINDOW, None)
    rise = values[after] - values[before]
    share = (time[here] - time[before]) / (time[after] - time[before])
    off = np.abs(values[before] + share * rise - values[here])
    digit = np.diff(np.unique(values)).min(initial=np.inf)
    sloped = np.abs(rise) > 2 * _WINDOW * digit
    if sloped.sum() < _FEWEST_SLOPED:
        return False
    straight = off <= np.maximum(_ONE_DIGIT * digit, _ROUNDING * np.abs(rise) / _WINDOW)
    corners = off > _SHARP_BEND * np.abs(rise) / 2
    return bool(straight[sloped].mean() > _ON_A_LINE and corners[sloped].any())
