"""The controller that was in charge of a record, read from how the output answered the PV."""

import math
from dataclasses import dataclass

import numpy as np

from autotuner.identify.excitation import require_excitation
from autotuner.identify.prediction.recursion import smooth
from autotuner.model import Controller, FloatArray, Samples

_FEWEST_MOVES = 20  # four for each gain of the law
_MOST_MOVES = 4000  # an exact law needs no more, and each costs time
# A law is exact. What it leaves is rounding, compression and a logger slower than the block.
_LEAST_EXPLAINED = 0.9
_PLAINLY_PI = 0.995  # explained; what is left could not show a derivative
_SPANS = (1, 4, 12)  # moves over which changes are taken; longer ones see past rounding
_FILTERS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)  # of the derivative, in samples
_CLEAR = 5.0  # standard errors
_MOVES_PER_SPAN = 8  # changes that do not overlap must outnumber the gains
_EARNS_A_DERIVATIVE = 0.3  # of what a PI leaves; any extra term takes away a little
_NOTABLE_INTEGRAL = 0.1  # of the proportional action, over the whole record
_MOST_SP_DISCOUNT = 0.5  # of the gain: midway between acting on the error and on the PV alone
_GROWING = 1.5  # the last quarter's spread over the widest earlier one, with room for chance
_AT_BOTH_LIMITS = 0.03  # of the rows, at each end; a free output visits its extremes only once
_OUTLIER, _LAWFUL_ROWS = 4, 0.8  # times the miss that this share of the rows stay under


@dataclass(frozen=True)
class _Law:
    gains: FloatArray  # P, I, the set point's own P, a constant error, and perhaps D
    errors: FloatArray
    unexplained: float


def infer_controller(samples: Samples) -> Controller | None:
    """The PID that explains the output's moves, or None if the loop was not plainly in automatic.

    Rows at a limit of the output, and those that no law explains, such as a spell in manual,
    are left out.
    """
    rows = _moves_within_limits(samples.op)
    if samples.deliberate or len(rows) < _FEWEST_MOVES:
        return None
    time, pv, tick = samples.time, samples.pv, float(np.median(np.diff(samples.time)))
    sp = np.full(len(pv), pv.mean()) if samples.sp is None else samples.sp
    # The trapezium rule lies between the forward and backward sums that blocks use.
    error = sp[:-1] - (pv[:-1] + pv[1:]) / 2
    integral = np.append(0.0, np.cumsum(error * np.diff(time)))
    terms = [sp - pv, integral, sp, time * (samples.sp is None)]

    def best_law(*more: FloatArray) -> _Law:
        signals = np.array([samples.op, *terms, *more])[:, rows]
        spans = [span for span in _SPANS if span == 1 or len(rows) > _MOVES_PER_SPAN * span]
        return min((_fit(signals, span) for span in spans), key=lambda law: law.unexplained)

    law, kd, tf = best_law(), 0.0, 0.0
    if law.unexplained > 1 - _PLAINLY_PI:
        slope = np.append(0.0, np.diff(pv) / np.diff(time))
        laws = {lag: best_law(-smooth(slope, lag)) for lag in _FILTERS}
        lag = min(laws, key=lambda each: laws[each].unexplained)
        gains = laws[lag].gains
        if (
            laws[lag].unexplained < _EARNS_A_DERIVATIVE * law.unexplained
            and gains[0] * gains[4] > 0
        ):
            law, kd, tf = laws[lag], float(gains[4]), lag * tick
    kp, ki, on_sp = law.gains[:3].tolist()
    clear = np.abs(law.gains) > _CLEAR * law.errors
    integrates = clear[1] and abs(ki) * (time[-1] - time[0]) > _NOTABLE_INTEGRAL * abs(kp)
    # In manual, the inverse of the process ties the output to the PV too, but has no integral
    # of the same sign, and ignores the set point.
    follows_sp = np.ptp(sp[rows]) > 0 and abs(on_sp) < _MOST_SP_DISCOUNT * abs(kp)
    if law.unexplained > 1 - _LEAST_EXPLAINED or not clear[0]:
        return None
    if not (kp * ki > 0 if integrates else follows_sp):
        return None
    weight = min(max(1 + on_sp / kp, 0.0), 1.0)
    return Controller(kp, kp / ki if integrates else math.inf, abs(kd / kp), tf, b=round(weight, 2))


def held_steady(samples: Samples) -> bool:
    """Whether the loop neither ran away, nor swung ever wider, nor swung between its limits."""
    target = np.median(samples.pv) if samples.sp is None else samples.sp
    *earlier, last = (float(part.std()) for part in np.array_split(samples.pv - target, 4))
    op = samples.op
    at_limits = min(float(np.mean(op == op.min())), float(np.mean(op == op.max())))
    return last < _GROWING * max(earlier) and at_limits < _AT_BOTH_LIMITS


def require_moves(samples: Samples) -> None:
    """Any move of the set point will do, for a loop that may stray further than that by itself."""
    if (
        samples.sp is None
        or not np.ptp(samples.sp)
        or not np.ptp(samples.op)
        or not np.ptp(samples.pv)
    ):
        require_excitation(samples)


def _moves_within_limits(op: FloatArray) -> np.ndarray:
    moved = np.flatnonzero(np.diff(op)) + 1
    inside: np.ndarray = moved[(op[moved] > op.min()) & (op[moved] < op.max())]
    return inside[:: len(inside) // _MOST_MOVES + 1]


def _fit(signals: FloatArray, span: int) -> _Law:
    """Least squares on the changes over `span` moves; the first signal is the output."""
    changes = (signals[:, span:] - signals[:, :-span]).T
    sizes = np.linalg.norm(changes, axis=0) + 1e-300
    target, terms = changes[:, 0], changes[:, 1:] / sizes[1:]
    kept = np.ones(len(target), dtype=bool)
    for _ in range(4):
        used = terms[kept]
        inverse = np.linalg.inv(used.T @ used + 1e-10 * np.eye(terms.shape[1]))
        gains = inverse @ (used.T @ target[kept])
        rest = np.abs(target - terms @ gains)
        kept = rest <= _OUTLIER * np.quantile(rest, _LAWFUL_ROWS)
    variance = float(np.mean(rest[kept] ** 2))
    # Neighbouring changes overlap, so they count as fewer.
    errors = np.sqrt(span * variance * np.abs(np.diag(inverse)))
    unexplained = variance / (float(np.mean(target[kept] ** 2)) + 1e-300)
    return _Law(gains / sizes[1:], errors / sizes[1:], unexplained if target[kept].any() else 1.0)
