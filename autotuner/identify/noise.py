"""What is left after a fit: white sensor noise, a wander in the PV, and a load that wanders.

Each wander is first order in real time, so uneven samples and gaps need no special case.
Weighting a fit by this model (Box-Jenkins) keeps slow upsets and feedback from biasing it, and
keeps a thousand samples of one slow wave from counting as a thousand pieces of evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from autotuner.identify.response import recur
from autotuner.model.samples import FloatArray

_RIDGE = 1e-14  # keeps a very slow, very small load from failing the factorisation by rounding
_CHANCE = 2.5  # standard errors of Bartlett's estimate that white noise seldom passes
LONGEST_LAG_WINDOW = 30  # lags of an autocorrelation; more add mostly their own noise


@dataclass(frozen=True, eq=False)
class Colour:
    """Covariance I + ratio exp(-|t - t'| / memory), in units of the white part's variance.

    With a `lag`, the wander drives y' = wander - y / lag, as a load drives a process, and y is
    what is seen. `then` is a further colour, of what is left once this one is filtered out.
    """

    time: FloatArray
    ratio: float = 0.0
    memory: float = 1.0
    lag: float = 0.0
    then: "Colour | None" = None

    @property
    def is_white(self) -> bool:
        return not self.ratio and (self.then is None or self.then.is_white)

    @cached_property
    def _decay(self) -> FloatArray:
        decay = np.exp(-np.diff(self.time, prepend=-np.inf) / self.memory)
        if self.lag:
            # Where a stretch begins, the load need not be the one that brought the PV there.
            decay[1:][decay[:-1] == 0] = 0.0
        return decay

    @cached_property
    def _taps(self) -> FloatArray:
        """Weights on a sample and those before it that leave only the wander's fresh part."""
        decay = self._decay
        if not self.lag:
            return np.array([np.ones_like(decay), -decay])
        lost = -np.expm1(-np.diff(self.time, prepend=-np.inf) / self.lag)
        now, before = 1 / (self.lag * lost), (lost - 1) / (self.lag * lost)
        return np.array([now, before - decay * np.roll(now, 1), -decay * np.roll(before, 1)])

    @cached_property
    def _factor(self) -> FloatArray:
        """The taps' output has a banded covariance; this is its Cholesky factor."""
        taps = self._taps
        width, count = taps.shape
        band = np.zeros((width, count))
        for apart in range(width):
            products = taps[apart:, apart:] * taps[: width - apart, : count - apart]
            band[apart, : count - apart] = products.sum(axis=0)
        band[0] = band[0] * (1 + _RIDGE) + self.ratio * (1 - self._decay**2)
        factor: FloatArray = lapack.dpbtrf(band, lower=1)[0]
        return factor

    @cached_property
    def log_determinant(self) -> float:
        own = 2 * float(np.log(self._factor[0] / self._taps[0]).sum()) if self.ratio else 0.0
        return own + (self.then.log_determinant if self.then else 0.0)

    @cached_property
    def log_volume_of_trend(self) -> float:
        """How much whitening shrinks a level and a slope."""
        trend = np.array([np.ones_like(self.time), self.time - self.time.mean()])
        white = self.whiten(trend / np.linalg.norm(trend, axis=1, keepdims=True))
        return float(np.linalg.slogdet(white @ white.T)[1])

    def whiten(self, rows: FloatArray) -> FloatArray:
        """Filter along the last axis, so that noise of this colour comes out white."""
        if self.ratio:
            steps = rows * self._taps[0]
            for back, tap in enumerate(self._taps[1:], 1):
                steps[..., back:] += tap[back:] * rows[..., :-back]
            flat = steps.reshape(-1, len(self.time)).T
            solved = lapack.dtbtrs(self._factor, flat, uplo="L", overwrite_b=1)[0]
            rows = solved.T.reshape(rows.shape)
        return self.then.whiten(rows) if self.then else rows

    def covariance_of(self, rows: FloatArray) -> FloatArray:
        """The covariance of `rows @ noise`, for a colour with no lag and no further colour."""
        past = recur(np.broadcast_to(self._decay, rows.shape), rows) @ rows.T
        return np.asarray((1 - self.ratio) * rows @ rows.T + self.ratio * (past + past.T))


def redundancy(whitened: FloatArray) -> float:
    """How many points count as one, where whitening has left a residual smooth.

    The ratio of the residual's low-frequency power to its mean power, by Bartlett's window.
    """
    count = len(whitened)
    lags = np.arange(1, max(2, min(int(count**0.5), LONGEST_LAG_WINDOW)))
    power = float(whitened @ whitened) + 1e-30
    correlation = np.array([whitened[lag:] @ whitened[:-lag] for lag in lags]) / power
    ratio = 1 + 2 * float(correlation @ (1 - lags / (lags[-1] + 1)))
    chance = _CHANCE * (4 * len(lags) / (3 * count)) ** 0.5
    return ratio if ratio > 1 + chance else 1.0
