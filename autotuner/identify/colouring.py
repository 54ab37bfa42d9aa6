"""Estimates the colour of what a fit leaves.

Restricted maximum likelihood (Patterson and Thompson, 1971) allows for the slow part of the noise
that the fit has already absorbed.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from autotuner.identify.noise import Colour
from autotuner.model import FloatArray

# Twice the gain in log likelihood that white noise gives by chance about once in 200 records.
_EVIDENCE_OF_COLOUR = 7.0
_EVIDENCE_OF_LOAD = 1.5  # few plants have none, and a short record cannot show a small one
_USUAL_LOAD_MEMORY, _LOAD_MEMORY_SPREAD = 0.4, 1.2  # of the record; in its logarithm
_SEARCH_STEPS = (3.0, 1.6)  # factors; the likelihood is flat within the last
_MOST_SWEEPS = 4  # over all the parameters; this bounds the time
_GROWTHS = (1e-5, 1e3)  # below, no record could show it; above, nothing white is left
_FASTEST_KNEE = 30.0  # radians a sample


class _Guess(NamedTuple):
    """In samples. Growth, the variance gained in a sample, is what the data pin down.

    The knee is the frequency at which the load's effect on the PV falls to the level of the noise.
    """

    growth: float = 0.0
    memory: float = 1.0
    knee: float = 0.0
    load_memory: float = 1.0


class _Likelihood:
    def __init__(
        self, time: FloatArray, residual: FloatArray, sensitivities: FloatArray, lag: float
    ) -> None:
        self._time, self._lag = time, lag
        self._gap = float(np.median(np.diff(time)))
        self._rows = np.vstack([np.linalg.qr(sensitivities.T)[0].T, residual])
        self._freedom = max(len(time) - len(sensitivities), 1)
        self._judged: dict[_Guess, tuple[float, float]] = {}

    def colour(self, guess: _Guess) -> Colour:
        gap, load = self._gap, None
        if guess.knee:
            memory, knee = guess.load_memory * gap, guess.knee / gap
            ratio = gap * memory / 2 * (knee**2 + memory**-2) * (knee**2 + self._lag**-2)
            load = Colour(self._time, ratio, memory, self._lag)
        return Colour(self._time, guess.growth * guess.memory, guess.memory * gap, then=load)

    def judge(self, guess: _Guess) -> tuple[float, float]:
        """A score, lower for a likelier guess, and the white part's variance."""
        if guess not in self._judged:
            colour = self.colour(guess)
            white = colour.whiten(self._rows)
            gram = white @ white.T
            gram[np.diag_indices_from(gram)] *= 1 + 1e-12
            whole, absorbed = np.linalg.slogdet(gram)[1], np.linalg.slogdet(gram[:-1, :-1])[1]
            variance = float(np.exp(whole - absorbed)) / self._freedom + 1e-24
            score = self._freedom * np.log(variance) + colour.log_determinant + absorbed
            score += charge_for(colour)
            if guess.knee:
                usual = _USUAL_LOAD_MEMORY * len(self._time)
                score += (np.log(guess.load_memory / usual) / _LOAD_MEMORY_SPREAD) ** 2
            self._judged[guess] = (float(score) if np.isfinite(score) else np.inf), variance
        return self._judged[guess]

    def best(self, guesses: Iterable[_Guess]) -> _Guess:
        return min(guesses, key=lambda guess: self.judge(guess)[0])

    def improved(self, guess: _Guess) -> _Guess:
        """A pattern search, one number at a time."""
        count = len(self._time)
        bounds: dict[str, tuple[float, float]] = {}
        if guess.growth:
            bounds |= {"growth": _GROWTHS, "memory": (0.3, 2.0 * count)}
        if guess.knee:
            bounds |= {"knee": (1 / count, _FASTEST_KNEE), "load_memory": (2.0, 2.0 * count)}
        for step in _SEARCH_STEPS:
            for _ in range(_MOST_SWEEPS):
                before = self.judge(guess)[0]
                for name, (low, high) in bounds.items():
                    now = getattr(guess, name)
                    values = (now, min(now * step, high), max(now / step, low))
                    guess = self.best([guess._replace(**{name: round(v, 9)}) for v in values])
                if before - self.judge(guess)[0] < 1:
                    break
        return guess


def charge_for(colour: Colour) -> float:
    """Each wander must earn its place."""
    return _EVIDENCE_OF_COLOUR * bool(colour.ratio) + _EVIDENCE_OF_LOAD * (colour.then is not None)


def estimate_colour(
    time: FloatArray, residual: FloatArray, sensitivities: FloatArray, lag: float = 0.0
) -> tuple[Colour, float]:
    """The most likely colour and its white part's variance.

    `sensitivities` are rows that span what a refit could absorb. With the process's main `lag`,
    a load at its input is considered too.
    """
    likelihood, count = _Likelihood(time, residual, sensitivities, lag), len(time)
    memories = (2.0, (2.0 * count) ** 0.5, float(count))
    wanders = product(np.geomspace(1e-3, 30, 5).tolist(), memories)
    in_pv = likelihood.best(_Guess(*each) for each in wanders)
    guesses, sensors = [_Guess()], [_Guess()]
    if likelihood.judge(in_pv)[0] < likelihood.judge(_Guess())[0] + _EVIDENCE_OF_COLOUR / 2:
        guesses.append(likelihood.improved(in_pv))
        # Beside a load, the PV's own wander is that of a filtered sensor.
        sensors.append(_Guess(3.0, 1.5))
    for sensor in sensors if lag else ():
        loads = (
            sensor._replace(knee=knee, load_memory=_USUAL_LOAD_MEMORY * count)
            for knee in np.geomspace(6 / count, 2, 5).tolist()
        )
        guesses.append(likelihood.improved(likelihood.best(loads)))
    best = likelihood.best(guesses)
    return likelihood.colour(best), likelihood.judge(best)[1]
