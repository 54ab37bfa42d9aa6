"""Fit every structure that could matter, and keep those that the evidence allows."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from autotuner.identify import starts
from autotuner.identify.colouring import charge_for, estimate_colour
from autotuner.identify.evidence import CONTENDER, Evidence, weigh
from autotuner.identify.noise import Colour
from autotuner.identify.refine import Fit, linearize, refine
from autotuner.identify.structure import DELAY, Problem, Structure, slowest_lag
from autotuner.model import FloatArray

_SHAPES = ((1, False), (2, False), (2, True), (3, False), (3, True))  # order, zero
_MUCH_SOONER, _FEW_TICKS = 0.6, 2.0  # of the best dead time; a rival below so few ticks is none
_POINTS_PER_TERM = 5  # with fewer, a richer shape would fit the noise
_HOPELESS = 20.0  # in chi-squared, behind a simpler shape
_RECENT_SEEDS = len(_SHAPES) + 2  # those that the last exploration added


@dataclass(frozen=True)
class Assumptions:
    """What is given rather than left to the evidence."""

    integrating: bool | None = None
    at_rest: bool = False  # settled, and without drift


@dataclass(frozen=True, eq=False)
class Exploration:
    """One fit of each shape, with every freedom that the assumptions allow."""

    evidence: Evidence
    given: Assumptions
    shapes: list[Fit]
    seeds: list[FloatArray]  # every theta worth starting from

    @property
    def best(self) -> Fit:
        return min(self.shapes, key=self.evidence.score)


def explore(problem: Problem, given: Assumptions, seeds: list[FloatArray]) -> Exploration:
    """Fit the shapes in rising order, each starting from `seeds` and from the order below."""
    fits: list[Fit] = []
    for order, zero in _SHAPES:
        if problem.size < _POINTS_PER_TERM * (2 * order + zero + 1) and fits:
            break
        same = [fit.theta for fit in fits if fit.structure.order == order]
        below = [fit.theta for fit in fits if fit.structure.order == order - 1]
        pool = [theta for theta in seeds if len(theta) == order + 1]
        pool += [start for theta in below for start in starts.one_more_lag(theta)]
        drift = not (given.at_rest or given.integrating or problem.colour.then)
        structure = Structure(order, zero, bool(given.integrating), given.at_rest, drift)
        hopeless = min((fit.cost for fit in fits), default=np.inf) * (1 + _HOPELESS / problem.size)
        pools = [pool]
        if zero:
            pool += [
                starts.with_lead(same[0]),
                *starts.one_more_dipole(below[0], problem.record.duration),
            ]
            pools.append(starts.with_inverse_response(same[0]))
        tried = [refine(problem, structure, pool, hopeless=hopeless) for pool in pools]
        if order < 3 and not zero:
            # A free start can pass a step's response off as its own, and trap the search there.
            rest = refine(problem, replace(structure, settled=True, drift=False), pool)
            seeds = [*seeds, rest.theta]
            tried.append(refine(problem, structure, [rest.theta], hopeless=tried[0].cost))
        fits.append(min(tried, key=lambda fit: fit.cost))
    return Exploration(weigh(problem, fits), given, fits, seeds + [fit.theta for fit in fits])


def with_less_dead_time(explored: Exploration) -> Fit | None:
    """The best simple fit that answers much sooner, if it is another minimum of the cost.

    Under a relay, a process of the other sign that is half a period later fits nearly as well.
    """
    problem, best = explored.evidence.problem, explored.best
    latest = _MUCH_SOONER * best.theta[DELAY]
    if latest < _FEW_TICKS or len(problem.record.origins) > 1:
        return None
    structure = replace(explored.shapes[:2][-1].structure, drift=False)
    pool = [
        theta for theta in starts.scan(problem.record, latest) if len(theta) == structure.order + 1
    ]
    fit = refine(problem, structure, pool)
    return fit if fit.theta[DELAY] < latest and np.isfinite(fit.cost) else None


def allow_for_colour(plain: Exploration) -> Exploration:
    """Explore again, weighting by the colour of what `plain` left, if that is not white.

    A rich shape or a free start can soak up a load, so what a simple one leaves is tried too.
    """
    problem = plain.evidence.problem
    simple = min(plain.shapes[:2], key=plain.evidence.score)
    resting = replace(simple, structure=replace(simple.structure, settled=True, drift=False))
    tried = []
    for fit in (plain.best, resting):
        weighted = replace(problem, colour=colour_of(problem, fit))
        pool = [theta for theta in [*plain.seeds, fit.theta] if len(theta) == len(fit.theta)]
        refit = refine(weighted, fit.structure, pool if fit is resting else [fit.theta])
        tried.append((coloured_score(weighted, refit), weighted, refit))
    _, weighted, refit = min(tried, key=lambda each: each[0])
    if weighted.colour.is_white:
        return plain
    return explore(weighted, plain.given, [*plain.seeds, refit.theta])


def coloured_score(problem: Problem, fit: Fit) -> float:
    """As `Evidence.score`, but fit to compare between colours.

    Every fit has an offset, and a free start or a drift. A colour is not charged for the level and
    slope that those absorb anyway (restricted likelihood).
    """
    colour, score = problem.colour, Evidence(problem, problem.size).score(fit)
    if not np.isfinite(score):
        return np.inf
    absorbed = colour.log_volume_of_trend - 2 * float(np.log(fit.cost))
    return score + colour.log_determinant + absorbed + charge_for(colour)


def colour_of(problem: Problem, fit: Fit) -> Colour:
    """The colour of what `fit` leaves, whatever it was weighted by."""
    record = problem.record
    # A drift is most often the part of a wandering load that the record happens to show.
    structure = replace(fit.structure, drift=False)
    fit = linearize(replace(problem, colour=Colour(record.time)), structure, fit.theta)
    lag = min(slowest_lag(fit.theta), record.duration)
    return estimate_colour(record.time, fit.residual, fit.sensitivities, lag)[0]


def contenders(explored: Exploration) -> list[Fit]:
    """Try each shape without the freedoms that it may not need. Returns the best first."""
    evidence, given, best = explored.evidence, explored.given, explored.best
    options = list(
        product(
            (False,) if given.at_rest else (True, False),
            (True,) if given.at_rest else (False, True),
            (False, True) if given.integrating is None else (given.integrating,),
        )
    )
    fits: list[Fit] = []
    for parent in sorted(explored.shapes, key=evidence.score):
        family = [parent]
        for drift, settled, integrating in options:
            structure = replace(
                parent.structure, drift=drift, settled=settled, integrating=integrating
            )
            # An unsettled integrator ramps anyway.
            if structure == parent.structure or (drift and integrating and not settled):
                continue
            hopeless = evidence.cost_to_contend(structure, best)
            # No structure fits better than one that contains it.
            if any(fit.cost > hopeless and _contains(fit.structure, structure) for fit in family):
                continue
            thetas = [fit.theta for fit in (*family, best)] + explored.seeds[-_RECENT_SEEDS:]
            pool = [theta for theta in thetas if len(theta) == len(parent.theta)]
            family.append(refine(evidence.problem, structure, pool, hopeless=hopeless))
            best = min(best, family[-1], key=evidence.score)
        fits += family
    limit = evidence.score(best) + CONTENDER
    return sorted((fit for fit in fits if evidence.score(fit) <= limit), key=evidence.score)


def _contains(wide: Structure, narrow: Structure) -> bool:
    return (
        wide.drift >= narrow.drift
        and wide.settled <= narrow.settled
        and wide.integrating <= narrow.integrating
    )
