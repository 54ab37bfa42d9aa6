"""One explanation of a record: a process, the faults around it, and the colour of what is left."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from autotuner.identify.faults import SUSPECTS
from autotuner.identify.faults.fault import Fault, Parameter
from autotuner.identify.noise import redundancy
from autotuner.identify.refine import Fit, refine
from autotuner.identify.search import colour_of, coloured_score
from autotuner.identify.structure import Problem, inverse_gram
from autotuner.model import FloatArray

Sizes = Mapping[Fault, FloatArray]

_MOST_STEPS = 8  # each refits the process, so this bounds the time
_STEPS_OF_PROCESS = 5  # for each step of the sizes
_SETTLED = 0.3  # of chi-squared
_ZOOMS = (0.6, 0.2, 0.05)  # of the first search's spacing


def with_faults(problem: Problem, sizes: Sizes) -> Problem:
    for fault in sorted(sizes, key=lambda each: SUSPECTS.index(each) if each in SUSPECTS else 2):
        problem = fault.alter(problem, sizes[fault])
    return problem


@dataclass(frozen=True, eq=False)
class Hypothesis:
    bare: Problem  # with the colour, but without the faults
    sizes: Sizes
    fit: Fit

    @cached_property
    def problem(self) -> Problem:
        return with_faults(self.bare, self.sizes)

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [each for fault in self.sizes for each in fault.parameters(self.bare.record)]

    @property
    def sign(self) -> float:
        return float(np.sign(self.fit.numerator[0]))

    @property
    def values(self) -> FloatArray:
        return np.concatenate([np.empty(0), *self.sizes.values()])

    @property
    def prior_precision(self) -> FloatArray:
        """Of Student's t with two degrees of freedom, so that data can show a rare size."""
        usual = np.array([each.usual for each in self.parameters])
        return np.asarray(3 / (2 * usual**2 + self.values**2))

    @cached_property
    def score(self) -> float:
        """Minus twice the log of its probability, but for a constant."""
        usual = np.array([each.usual for each in self.parameters])
        return (
            coloured_score(self.bare, self.fit)
            + sum(fault.charge for fault in self.sizes)
            + 3 * float(np.log1p((self.values / usual) ** 2 / 2).sum())
        )

    def lead_over(self, rival: "Hypothesis") -> float:
        """In score, discounted where what this one leaves is still not white."""
        return (rival.score - self.score) / redundancy(self.fit.residual)

    def refitted(self, sizes: Sizes, steps: int = _STEPS_OF_PROCESS) -> Self:
        problem = with_faults(self.bare, sizes)
        fit = refine(problem, self.fit.structure, [self.fit.theta], most_steps=steps)
        return replace(self, sizes=sizes, fit=fit)

    def without(self, faults: Iterable[Fault]) -> Self:
        gone = set(faults)
        return self.refitted({f: size for f, size in self.sizes.items() if f not in gone}).settled()

    def recoloured(self) -> Self:
        colour = colour_of(self.problem, self.fit)
        drift = self.fit.structure.drift and colour.then is None
        fit = replace(self.fit, structure=replace(self.fit.structure, drift=drift))
        other = replace(self, bare=replace(self.bare, colour=colour), fit=fit).refitted(self.sizes)
        return other if other.score < self.score else self

    def effects(self) -> FloatArray:
        """For each parameter, what a unit more of it adds to the whitened, fitted PV."""
        fit, values = self.fit, self.values
        rows = np.zeros((len(values), self.bare.size))
        for place, parameter in enumerate(self.parameters):
            if not parameter.step:
                continue
            moved = values.copy()
            step = parameter.step * (1 if values[place] + parameter.step <= parameter.high else -1)
            moved[place] += step
            rows[place] = (fit.residual - self.residual_with(self._split(moved))) / step
        return rows

    def residual_with(self, sizes: Sizes) -> FloatArray:
        """Whitened, with the process as it is."""
        problem, fit = with_faults(self.bare, sizes), self.fit
        fitted = fit.linear @ problem.columns(fit.structure, fit.theta[None])[0][0]
        return problem.colour.whiten(problem.record.pv - fitted)

    def settled(self) -> Self:
        """Gauss-Newton on the faults' sizes, with the process refitted at each step."""
        best = self
        for _ in range(_MOST_STEPS if any(each.step for each in self.parameters) else 0):
            step, gain = best._step()
            if gain < _SETTLED:
                break
            trials = (best.refitted(best._split(best.values + s * step)) for s in (1, 0.3))
            better = next((trial for trial in trials if trial.score < best.score), None)
            if better is None:
                break
            best, progress = better, best.score - better.score
            if progress < _SETTLED:
                break
        return best

    def lead(self, fault: Fault) -> tuple[float, FloatArray]:
        """The size at which adding `fault` promises most, and the fall in score that it does."""
        starts = product(*(each.starts for each in fault.parameters(self.bare.record)))
        cost, size = self.likeliest(fault, [np.array(start) for start in starts])
        return self.bare.size * float(np.log(self.fit.cost / cost)) - fault.charge, size

    def pursued(self, fault: Fault, size: FloatArray) -> Self:
        """Add `fault`, and look ever closer about `size`."""
        found = self.refitted({**self.sizes, fault: size})
        for zoom in _ZOOMS:
            for place, each in enumerate(fault.parameters(self.bare.record)):
                if each.step and (place or zoom != _ZOOMS[0]):
                    continue
                spacing = (each.high - each.low) / len(each.starts)
                near = np.tile(found.sizes[fault], (7, 1))
                near[:, place] += zoom * spacing * np.array([0, -1, 1, -2, 2, -3, 3]) / 3
                near[:, place] = np.clip(near[:, place], each.low, each.high)
                size = found.likeliest(fault, list(near))[1]
                if (size != found.sizes[fault]).any():
                    found = found.refitted({**found.sizes, fault: size})
        return found.settled()

    def cost_with(self, fault: Fault, size: FloatArray) -> float:
        return self.likeliest(fault, [size])[0]

    def likeliest(self, fault: Fault, sizes: list[FloatArray]) -> tuple[float, FloatArray]:
        """By the cost that a refit of the process would reach, to first order."""
        fit, costs, last = self.fit, [], None
        for size in sizes:
            problem = with_faults(self.bare, {**self.sizes, fault: size})
            # Bands that no move falls between all give the same fit.
            if last is not None and problem.is_same(last):
                costs.append(costs[-1])
                continue
            last, columns = problem, problem.columns(fit.structure, fit.theta[None])[0][0]
            white = problem.colour.whiten(np.vstack([problem.record.pv, columns]))
            pv, rows = white[0], np.vstack([white[1:], fit.jacobian])
            residual = pv - inverse_gram(rows) @ (rows @ pv) @ rows
            costs.append(float(residual @ residual) + 1e-12)
        return min(costs), sizes[int(np.argmin(costs))]

    def _split(self, values: FloatArray) -> Sizes:
        ends = np.cumsum([len(size) for size in self.sizes.values()])
        return dict(zip(self.sizes, np.split(values, ends[:-1]), strict=True))

    def _step(self) -> tuple[FloatArray, float]:
        """The step within bounds, and the fall in score that it promises."""
        fit, values, prior = self.fit, self.values, self.prior_precision
        rows = beyond_refit(self.effects(), fit) / (fit.cost / self.bare.size) ** 0.5
        low, high = (np.array([(p.low, p.high) for p in self.parameters]) - values[:, None]).T
        curvature = rows @ rows.T + np.diag(prior + 1 / (high - low) ** 2)
        slope = rows @ fit.residual / (fit.cost / self.bare.size) ** 0.5 - prior * values
        step, free = np.zeros(len(values)), np.ones(len(values), dtype=bool)
        while free.any():
            step[free] = 0.0
            step[free] = np.linalg.solve(curvature[free][:, free], (slope - curvature @ step)[free])
            allowed = np.clip(step, low, high)
            if (allowed == step).all():
                break
            free, step = free & (allowed == step), allowed
        return step, float(step @ (2 * slope - curvature @ step))


def beyond_refit(rows: FloatArray, fit: Fit) -> FloatArray:
    """The part of each row that no change of the process could imitate."""
    others = fit.sensitivities
    return np.asarray(rows - (rows @ others.T) @ inverse_gram(others) @ others)
