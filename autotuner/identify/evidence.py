"""How much the data favour one fit over another."""

from dataclasses import dataclass
from math import exp, log

import numpy as np

from autotuner.identify.noise import redundancy
from autotuner.identify.refine import Fit
from autotuner.identify.structure import LEAK, Problem, Structure, denominators
from autotuner.model import FloatArray

CONTENDER = 9.0  # a structure whose score is within this of the best is not ruled out
LEAST_CHARGED_POINTS = 20.0  # with fewer, Schwarz's charge for a term would fade to nothing
RESONANT = 0.35  # damping ratio
_OVERSHOOTING = 0.65  # damping ratio; a slow valve under a relay looks like this
_RINGING_INTEGRATOR = 0.8  # damping ratio; an integrator's other poles are all but always real
# Charges on the score. Most processes level off and few start quite at rest, so those freedoms come
# cheaper than another term. A rare feature costs as much as odds of 50 to 1 against it.
_LEAK_CHARGE, _START_CHARGE, _STATE_CHARGE = 3.0, 3.0, 1.5
_RARE_CHARGE = 8.0  # twice the logarithm of those odds
_SLOW_ZERO_CHARGE = 30.0  # far more, since such a zero leaves the gain to extrapolation
# In record lengths, as the next. A part of the response that is slower could well be a load.
_LOAD_LIKE_LEAD = (-1 / 20, 1 / 8)
_SHOWN_LEAD = (-1 / 8, 1 / 3)  # record lengths; an inverse response needs longer to show itself


@dataclass(frozen=True, eq=False)
class Evidence:
    """Schwarz's criterion (BIC) on the number of independent points; lower is better."""

    problem: Problem
    points: float

    def penalty(self, structure: Structure) -> float:
        terms = structure.order + structure.numerator_size + structure.drift
        leak = 0.0 if structure.integrating else _LEAK_CHARGE
        start = 0.0 if structure.settled else _START_CHARGE + _STATE_CHARGE * structure.order
        start *= len(self.problem.record.origins)
        return terms * log(max(self.points, LEAST_CHARGED_POINTS)) + leak + start

    def score(self, fit: Fit) -> float:
        if not np.isfinite(fit.cost) or turns_after_record(self.problem, fit.numerator):
            return np.inf
        # Charged and not banned: a ban would leave a wrong model to win with confidence.
        slow = _SLOW_ZERO_CHARGE * has_slow_zero(self.problem, fit.numerator)
        if not _LOAD_LIKE_LEAD[0] < _lead(self.problem, fit.numerator) < _LOAD_LIKE_LEAD[1]:
            slow += _RARE_CHARGE
        return self.points * log(fit.cost) + self.penalty(fit.structure) + _rarity(fit) + slow

    def cost_to_contend(self, structure: Structure, best: Fit) -> float:
        room = self.score(best) + CONTENDER - self.penalty(structure)
        return exp(min(room / self.points, 100.0))


def weigh(problem: Problem, fits: list[Fit]) -> Evidence:
    richest = min(fits, key=lambda fit: fit.cost)
    return Evidence(problem, problem.size / redundancy(richest.residual))


def has_slow_zero(problem: Problem, numerator: FloatArray) -> bool:
    """Such a zero leaves the gain, and even its sign, to extrapolation beyond the record."""
    return not _SHOWN_LEAD[0] < _lead(problem, numerator) < _SHOWN_LEAD[1]


def turns_after_record(problem: Problem, numerator: FloatArray) -> bool:
    """An inverse response that outlasts the record: any process might be one, and none shows it."""
    return _lead(problem, numerator) < -1


def _lead(problem: Problem, numerator: FloatArray) -> float:
    """The zero's time constant, in lengths of the record."""
    lead = numerator[1] / numerator[0] if len(numerator) > 1 and numerator[0] else 0.0
    return float(lead / problem.record.duration)


def damping_of(theta: FloatArray) -> float:
    poles = np.roots(denominators(theta[None])[0, ::-1])
    return float(min((-pole.real / abs(pole) for pole in poles if pole.imag), default=1.0))


def _rarity(fit: Fit) -> float:
    """A charge on features that processes seldom have but that are good at fitting noise."""
    damping = damping_of(fit.theta)
    ringing = damping < (_RINGING_INTEGRATOR if fit.structure.integrating else RESONANT)
    lead = fit.numerator[1] / fit.numerator[0] if fit.structure.zero and fit.numerator[0] else 0.0
    contrary = lead < 0 and (fit.structure.integrating or -lead * fit.theta[LEAK] > 1)
    return _RARE_CHARGE * (max(int(ringing), 0.5 * (damping < _OVERSHOOTING)) + int(contrary))
