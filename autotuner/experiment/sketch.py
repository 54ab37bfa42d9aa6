"""A rough model in a millisecond: enough to steer a test safely, never used for a design."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from autotuner.identify import Identification
from autotuner.model.samples import FloatArray

_POINTS = 160
_LAGS = np.array([1e-3, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.8, 5.0])  # times the record's length
_SURE = 25.0  # excess of squared error, in variances, that rules out the other sign
_PLAUSIBLE = 6.0
_PLAYS = np.array([0.0, 0.2, 0.4, 0.6, 0.8])  # times the largest move
_EVIDENCE_OF_PLAY = 6.0  # variances: a sound valve is the likelier
_QUICKEST_FREE_RESPONSE = 0.04  # a quicker one would only fit the noise of the first points
# A relay's swing builds for the dead time, for what hidden lags add, and until it is seen.
_RUN_ON = 1.5
_SEEN_AFTER = 4  # samples
_MOST_CORRELATION = 0.9
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Sketch:
    """gain exp(-delay s) / (tau s + 1), where a very long `tau` stands for an integrator."""

    gain: float
    tau: float
    delay: float
    longest_delay: float
    """The longest dead time that fits nearly as well."""
    reach: float
    """A high estimate of the PV's swing under a relay of amplitude 1."""
    response: float
    """The part of the present PV that the test itself has caused."""
    sure: bool
    """Whether no model of the other sign comes close."""
    play: float = 0.0
    """How much of each move from the middle the valve seems to swallow: half its backlash."""

    @property
    def sign(self) -> int:
        return 1 if self.gain > 0 else -1

    def step(self, time: float) -> float:
        """The size of the unit step response, `time` after the dead time."""
        return abs(self.gain) * -math.expm1(-time / self.tau)


def sketch(
    time: FloatArray,
    op: FloatArray,
    pv: FloatArray,
    *,
    sample_time: float,
    steady: bool,
    since: float = -math.inf,
) -> Sketch:
    """The best of a grid of first-order models with dead time, by linear least squares.

    Each is fitted together with an offset, a drift and its own free response, and with a bend too
    unless the start was `steady`. `op` is the departure from the starting output. The PV before
    `since` is left out, so that an upset early in the test is forgotten.
    """
    count = min(_POINTS, len(time))
    edges = np.linspace(time[0], time[-1], count + 1)
    width, length = float(edges[1] - edges[0]), float(time[-1] - time[0])
    first = int(np.searchsorted(edges[1:], min(since, edges[count // 2]), "right"))
    grid = _grid(count, first, 2 if steady and not first else 3)
    shifts = np.arange(min(max(1, int(time[-1] / width) - 1), count))
    plays = _PLAYS * np.abs(op[time >= 0]).max()
    held = np.vstack([(pv[1:] + pv[:-1]) / 2 - pv[0], _behind(op, plays)[:, :-1]])
    means = _bin_means(time, held, edges)
    target, bases = means[0, first:], grid.bases
    rests = target - np.einsum("lnk,lk->ln", bases, target @ bases)
    # The axes are the play, the lag and the delay.
    signals = grid.lagged(means[1:])
    gain, explained = grid.fit_each_delay(signals, rests, delays=len(shifts))
    error = (rests**2).sum(axis=1)[:, None] - explained

    def response_of(play: np.intp, lag: np.intp, shift: np.intp) -> FloatArray:
        return np.concatenate([np.zeros(shift), signals[play, lag]])[first:count]

    best = np.unravel_index(np.argmin(error), error.shape)
    basis, response = bases[best[1]], response_of(*best)
    residual = rests[best[1]] - gain[best] * (response - basis @ (response @ basis))
    excess = error / _variance(residual)
    excess[1:] += _EVIDENCE_OF_PLAY
    best = np.unravel_index(np.argmin(excess), excess.shape)
    excess -= excess[best]

    taus, delays = _LAGS * length, shifts * width
    reach = np.abs(gain[best[0]]) * -np.expm1(
        -(_RUN_ON * delays + _SEEN_AFTER * sample_time) / taus[:, None]
    )
    plausible = excess[best[0]] < _PLAUSIBLE
    return Sketch(
        gain=float(gain[best]),
        tau=float(taus[best[1]]),
        delay=float(delays[best[2]]),
        longest_delay=float(delays[plausible.any(axis=0)].max()),
        reach=float(reach[plausible].max()),
        response=float(gain[best] * response_of(*best)[-1]),
        sure=bool(gain[best] != 0 and (excess[gain * gain[best] <= 0] > _SURE).all())
        and bool(excess[best[0]].max() > _SURE),
        play=float(plays[best[0]]),
    )


def _behind(op: FloatArray, plays: FloatArray) -> FloatArray:
    """For each play, where a valve goes that lags the output by so much in each direction."""
    moves = np.flatnonzero(np.diff(op, prepend=np.nan))
    levels, positions = op[moves].tolist(), []
    for play in plays.tolist():
        position = 0.0
        for level in levels:
            position = min(max(position, level - play), level + play)
            positions.append(position)
    return np.repeat(np.reshape(positions, (len(plays), -1)), np.diff(moves, append=len(op)), 1)


def overturned(old: Sketch, fit: Identification) -> Sketch:
    """`old` with the other sign, and no quicker or weaker than a proper fit's ultimate point."""
    delay = max(old.delay, (fit.ultimate_period or 0.0) / 4)
    reach = max(old.reach, 2 / abs(fit.ultimate_gain or math.inf))
    gain = -old.gain * reach / old.reach
    return Sketch(gain, old.tau, delay, delay, reach, response=0.0, sure=True, play=old.play)


def _bin_means(time: FloatArray, held: FloatArray, edges: FloatArray) -> FloatArray:
    """Along the last axis."""
    areas = held * np.diff(time)
    row = np.minimum(np.searchsorted(time, edges, "right"), len(time) - 1) - 1
    area = (np.cumsum(areas, axis=-1) - areas)[..., row] + held[..., row] * (edges - time[row])
    return np.asarray(np.diff(area) / np.diff(edges))


class _Grid:
    """What all records of `count` bins share, when those before `first` are left out.

    A sketch runs on the event loop, between samples, so every delay is tried in one transform.
    """

    def __init__(self, count: int, first: int, trend_terms: int) -> None:
        self._count, self._first = count, first
        self._size = next_fast_len(2 * count, real=True)
        age = (np.arange(count - first) + 0.5) / count
        trends = [age**power for power in range(trend_terms)]
        free = np.exp(-age / np.maximum(_LAGS, _QUICKEST_FREE_RESPONSE)[:, None])
        self.bases = np.linalg.qr(np.stack(np.broadcast_arrays(*trends, free), axis=-1))[0]
        """For each lag, a basis of what is fitted beside the response."""
        self._basis_spectra = self._spectra(self.bases.swapaxes(1, 2))
        taus = _LAGS[:, None] * count
        steps = 1 + taus * np.diff(np.exp(-np.arange(count + 1) / taus))
        self._pulse_spectra = rfft(np.diff(steps, prepend=0.0), self._size)

    def _spectra(self, rows: FloatArray) -> NDArray[np.complex128]:
        whole = np.zeros((*rows.shape[:-1], self._size))
        whole[..., self._first : self._count] = rows
        return np.asarray(rfft(whole))

    def lagged(self, moves: FloatArray) -> FloatArray:
        """For each row of moves and each first-order lag, the mean of its output over each bin."""
        spectra = rfft(moves, self._size)[:, None] * self._pulse_spectra
        return np.asarray(irfft(spectra, self._size)[..., : self._count])

    def fit_each_delay(
        self, signals: FloatArray, rests: FloatArray, delays: int
    ) -> tuple[FloatArray, FloatArray]:
        """For each play, lag and delay: the best gain, and the squared error that it explains.

        `rests` is the PV without what each lag's basis explains.
        """
        spectra = np.concatenate([self._spectra(rests)[:, None], self._basis_spectra], axis=1)
        with_pv, in_basis = np.empty((2, *signals.shape[:2], delays))
        for play, spectrum in enumerate(rfft(signals, self._size).conj()):
            products = irfft(spectrum[:, None] * spectra, self._size)[..., :delays]
            with_pv[play], in_basis[play] = products[:, 0], (products[:, 1:] ** 2).sum(axis=1)
        sums = np.cumsum(signals**2, axis=-1)
        energy = sums[..., ::-1][..., :delays].copy()
        before = sums[..., : self._first][..., ::-1][..., :delays]
        energy[..., : before.shape[-1]] -= before
        with_pv[energy <= _ROUNDING * sums.max()] = 0.0  # a response that has not yet begun
        gain = with_pv / np.maximum(energy - in_basis, _ROUNDING * energy + 1e-30)
        return gain, gain * with_pv


_grid = lru_cache(maxsize=32)(_Grid)


def _variance(residual: FloatArray) -> float:
    """The residual's variance, inflated for its correlation: a wrong shape is not many errors."""
    power = max(float(residual @ residual), 1e-30)
    correlation = min(max(float(residual[1:] @ residual[:-1]) / power, 0.0), _MOST_CORRELATION)
    return power / len(residual) * (1 + correlation) / (1 - correlation)
