"""Whether a loop cycles, and the traits of the cycle that point to its cause.

The autocorrelation of an oscillation crosses zero at regular intervals, and that of noise or of
a passing upset does not (Thornhill, Huang and Zhang, 2003). The test is made an octave at a time,
so that drift, noise and a second cycle do not hide the first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from autotuner.model import ComplexArray, FloatArray, Samples
from autotuner.monitoring.history import History
from autotuner.monitoring.series import BoolArray, block_means, swings

FEWEST_CYCLES = 4
_PERIODS = (7, 24)  # in points, of the cycles sought at one width; the ranges overlap
_SHORTEST_PERIOD = 3.5  # samples
_LASTING = 0.25  # the correlation after two periods; a well-damped loop has forgotten by then
_LEAST_SHARE = 0.12  # of the error's variance
_PARTS = 16  # of a record, whose swings are compared
_CLOCK_CYCLES = 12  # a loop's own cycle drifts out of step within this many; a machine's does not
_STIRRED = 3.5  # times the swing at quiet times, which noise alone reaches 3 % of the time


@dataclass(frozen=True)
class Oscillation:
    """`period` is in seconds. The amplitudes, half of peak to peak, are in PV and output units.

    `regularity` is the mean of the periods over three times their standard deviation.
    """

    period: float
    pv_amplitude: float
    op_amplitude: float
    regularity: float


@dataclass(frozen=True)
class Traits:
    keeps_time: bool
    """One size and one phase for many cycles, as a clock has."""
    follows_moves: bool
    """It flares up after each move of the set point."""
    in_setpoint: bool
    goes_on_in_manual: bool


def detect_oscillation(samples: Samples) -> Oscillation | None:
    """A sustained, regular cycle in the control error (the PV, if there is no set point)."""
    history = History.of_samples(samples)
    return find_oscillation(history, history.closed)


def find_oscillation(history: History, usable: BoolArray) -> Oscillation | None:
    """The largest regular cycle in the `usable` samples. It takes four periods."""
    count = np.count_nonzero(usable)
    if count < 8 * FEWEST_CYCLES or np.ptp(history.pv[usable]) == 0:
        return None
    error = steady_error(history, usable)
    found: list[Oscillation] = []
    width = 1
    while count / width >= FEWEST_CYCLES * _PERIODS[0]:
        if regular := _regular_period(error, usable, width):
            period, regularity = regular
            swing, op_swing = (_amplitude(v, usable, period) for v in (error, history.op))
            # Without a set point, slow changes of the PV may be meant.
            rest = error if history.sp is not None else swings(error, round(4 * period))
            if swing**2 / 2 > max(_LEAST_SHARE * rest[usable].var(), 1e-16 * history.pv.var()):
                found.append(Oscillation(period * history.step, swing, op_swing, regularity))
        width *= 2
    return max(found, key=lambda cycle: cycle.pv_amplitude, default=None)


def find_growing_oscillation(history: History, usable: BoolArray) -> Oscillation | None:
    """A cycle that swells to the record's end, and so is small for most of it."""
    rows = np.flatnonzero(usable)
    if len(rows) < 8 * _PARTS:
        return None
    sizes = [history.error[part].std() for part in np.array_split(rows, _PARTS)]
    last = sizes[-_PARTS // 4 :]
    if min(np.diff(last)) <= 0 or last[-1] < _STIRRED * np.median(sizes[: _PARTS // 2]):
        return None
    return find_oscillation(history, usable & (np.arange(len(usable)) >= rows[-len(rows) // 4]))


def steady_error(history: History, usable: BoolArray) -> FloatArray:
    """The error about its mean, zero where unusable. Rare large upsets are clipped."""
    error = history.error - np.median(history.error[usable])
    reach = 1.5 * np.quantile(np.abs(error[usable]), 0.9) or np.inf
    error = np.clip(error, -reach, reach)
    return np.where(usable, error - error[usable].mean(), 0.0)


def autocorrelation(values: FloatArray, weight: FloatArray, lags: int) -> FloatArray:
    """Of values that count only where `weight` is 1. It is 0 at lags with too few pairs."""
    size = next_fast_len(len(values) + lags, real=True)
    power, pairs = irfft(np.abs(rfft([values * weight, weight], size)) ** 2, size)[:, :lags]
    mean = np.where(pairs > 0.15 * pairs[0], power / np.maximum(pairs, 1), 0.0)
    return mean / mean[0] if mean[0] > 0 else mean


def _regular_period(error: FloatArray, usable: BoolArray, width: int) -> tuple[float, float] | None:
    """The period in samples, and its regularity."""
    shortest, longest = _PERIODS
    weight = (block_means(usable.astype(float), width) > 0.5).astype(float)
    signal = swings(block_means(error, width), 2 * longest)
    correlation = autocorrelation(signal, weight, min(6 * longest, len(signal)))
    before = np.flatnonzero(correlation[:-1] * correlation[1:] < 0)[:8]
    if len(before) < 6:
        return None
    crossings = before + correlation[before] / (correlation[before] - correlation[before + 1])
    periods = 2 * np.diff(crossings[1:])  # noise brings the first crossing forward
    period = float(periods.mean())
    regularity = period / max(3 * float(periods.std()), 0.01 * period)
    cycles = weight.sum() / period
    if not (shortest if width > 1 else _SHORTEST_PERIOD) <= period <= longest:
        return None
    # Over a few cycles, noise can be regular by chance.
    lasting = correlation[round(2 * period) - 1 : round(2 * period) + 2].max()
    if regularity < 1 or cycles < FEWEST_CYCLES - 0.1 or lasting < max(_LASTING, 1.4 / cycles**0.5):
        return None
    return period * width, regularity


def phasor(values: FloatArray, period: float, cycles: float = 1.0) -> ComplexArray:
    """The size and phase, at each sample, of the part that has this period (in samples)."""
    turned = swings(values, round(2 * period)) * np.exp(
        -2j * np.pi * np.arange(len(values)) / period
    )
    return np.asarray(2 * uniform_filter1d(turned, round(cycles * period)))


def _amplitude(values: FloatArray, usable: BoolArray, period: float) -> float:
    return float(np.quantile(np.abs(phasor(values, period))[usable], 0.6))


def traits_of(history: History, usable: BoolArray, manual: BoolArray, cycle: Oscillation) -> Traits:
    period = cycle.period / history.step
    wave = phasor(history.error, period, cycles=2)
    in_setpoint = history.sp is not None and (
        _amplitude(history.sp, usable, period) > 0.8 * _amplitude(history.pv, usable, period)
    )
    in_manual = np.count_nonzero(manual) > FEWEST_CYCLES * period and find_oscillation(
        History(history.start, history.step, history.pv, history.op, None, history.state), manual
    )
    return Traits(
        keeps_time=_keeps_time(wave, usable, period),
        follows_moves=_follows_moves(history, np.abs(wave), usable, period),
        in_setpoint=in_setpoint,
        goes_on_in_manual=bool(in_manual and abs(in_manual.period / cycle.period - 1) < 0.1),
    )


def _keeps_time(wave: ComplexArray, usable: BoolArray, period: float) -> bool:
    lag = round(_CLOCK_CYCLES * period)
    both = usable[lag:] & usable[:-lag]
    if np.count_nonzero(both) < lag / 2:
        return False
    low, high = np.quantile(np.abs(wave[usable]), [0.2, 0.8])
    turns = np.exp(1j * np.angle(wave[lag:] * wave[:-lag].conj()))[both]
    return bool(high < 1.4 * low and abs(turns.mean()) > 0.9)


def _follows_moves(history: History, size: FloatArray, usable: BoolArray, period: float) -> bool:
    if history.sp is None:
        return False
    usual = float(np.quantile(size[usable], 0.25))
    moves = np.flatnonzero(np.abs(np.diff(history.sp)) > _STIRRED * usual)
    # By then the answer to the move itself has passed, in a loop that does not ring.
    later = moves + round(3 * period)
    later = later[later < len(size)]
    later = later[usable[later]]
    return len(later) >= 2 and bool(np.mean(size[later] > _STIRRED * usual) > 0.6)
