"""Whether the samples can say anything about the process at all."""

import numpy as np

from autotuner.errors import PoorDataError
from autotuner.identify.evidence import Evidence
from autotuner.identify.refine import Fit
from autotuner.identify.signals import robust_std, white_noise
from autotuner.identify.structure import inverse_gram
from autotuner.model import FloatArray, Samples

FEWEST_SAMPLES = 15  # five for each of the gain, the lag and the dead time
_LEAST_SIGNIFICANCE = 9.0  # standard errors; the search alone finds 5 in pure noise
_FEWEST_FOR_DITHER = 100  # with fewer, an autocorrelation is too unsure to call white
_WHITE = 3.5  # standard errors of an autocorrelation
_SMOOTH = 0.5  # the PV's autocorrelation from one sample to the next
# Shares of the output's steps that a PID law on the PV must explain for them to be feedback: most,
# if they look like a person's; half, if the set point is unknown; little, if it is known to rest.
_LAW_OF_STEPS, _LAW_WITHOUT_SP, _LAW_AT_REST = 0.9, 0.5, 0.1
_FIRST_STEP = 0.3  # of the output's range
_SP_MOVE = 0.15  # of the PV's range
_HELD, _IN_JUMPS = 0.02, 0.6  # the next step against this one; the share of all movement
_RANDOM_STEPS = 0.7  # of the output's deviation; white noise has 1.4
_ROUNDING = 0.7  # of a step: half of one, and some noise
_KICK, _LEAST_KICK = 8.0, 0.05  # standard deviations; of the output's range
_FEWEST_FOR_A_LAW = 5  # moves; fewer are a person's, since a controller moves all the time
_LONGEST_DITHER_HOLD = 3  # samples a move; a random two-level signal moves at every second one
_BEYOND_NOISE = 3  # standard deviations
_SEVERAL_STEPS = 1.5  # least steps: more than the two levels of a relay


def require_excitation(samples: Samples) -> None:
    """Refuse samples in which nothing but the loop's own controller moved the output."""
    if len(samples) < FEWEST_SAMPLES:
        raise PoorDataError(
            f"too little data: {len(samples)} samples, and a fit needs {FEWEST_SAMPLES}. "
            "Record for longer, or sample faster"
        )
    before = samples.op[0] if samples.initial_op is None else samples.initial_op
    from_file = not (samples.live or samples.deliberate)
    if np.all(samples.op[:-2] == before):
        raise PoorDataError(
            "too little excitation: the output never moves. Step it"
            + from_file
            * (
                ", or, if it was stepped just before the first sample, give the earlier value "
                "(--initial-op)"
            )
        )
    if np.ptp(samples.pv) == 0:
        raise PoorDataError(
            "too little excitation: the PV never changes. Check that it is the right signal and "
            "is not frozen, then use a larger step"
        )
    if not samples.deliberate and _only_feedback(samples):
        remedy = (
            ""
            if samples.sp is not None or not from_file
            else " If it did move, name its column (--sp)."
        )
        raise PoorDataError(
            "too little excitation: the output only answers the PV and the set point does not "
            f"move, so the data show the controller, not the process.{remedy} Step the set point, "
            "or step the output in manual"
        )


def responds(fit: Fit, points: float | None = None) -> bool:
    """The output's effect stands out from noise and trends, given so many independent points."""
    size = fit.structure.numerator_size
    spread = inverse_gram(fit.columns)[:size, :size] * fit.cost / (points or len(fit.residual))
    return bool(fit.numerator @ np.linalg.solve(spread, fit.numerator) > _LEAST_SIGNIFICANCE**2)


def require_response(evidence: Evidence, fit: Fit) -> None:
    if not responds(fit, evidence.points):
        raise PoorDataError(
            "too little excitation: the PV's response to the output is lost among its other "
            "movements. Use larger moves or a longer test, at a quiet time, and see that the "
            "valve follows them"
        )


def _only_feedback(samples: Samples) -> bool:
    steps = np.diff(samples.op)
    if np.count_nonzero(steps) < _FEWEST_FOR_A_LAW:
        return False
    # The record begins with a step, by hand or of the set point.
    if samples.initial_op is not None and abs(samples.op[0] - samples.initial_op) > max(
        _FIRST_STEP * np.ptp(samples.op), np.abs(steps).max()
    ):
        return False
    if is_dither(samples) or (samples.sp is not None and _moves(samples.sp, samples.pv)):
        return False
    explained, kick = _control_law(samples.op, samples.pv)
    if _is_stepwise(steps):
        return explained > _LAW_OF_STEPS or _is_rounded_control(samples)
    if samples.sp is None:
        return explained > _LAW_WITHOUT_SP and not kick
    return explained > _LAW_AT_REST or not _is_random(samples.op)


def is_dither(samples: Samples) -> bool:
    """The output is white and the PV is not, which no controller that answers the PV gives."""
    op, pv = samples.op - samples.op.mean(), samples.pv - samples.pv.mean()
    if (
        len(op) < _FEWEST_FOR_DITHER
        or np.count_nonzero(np.diff(op)) < len(op) / _LONGEST_DITHER_HOLD
    ):
        return False
    echoes = [abs(op[lag:] @ op[:-lag]) / (op @ op) for lag in range(1, 6)]
    is_white = max(echoes) < _WHITE / len(op) ** 0.5
    return bool(is_white and pv[1:] @ pv[:-1] > _SMOOTH * (pv @ pv))


def _moves(sp: FloatArray, pv: FloatArray) -> bool:
    """The set point moves by more than the PV ordinarily strays from it."""
    stray = max(robust_std(pv - sp), _BEYOND_NOISE * white_noise(pv))
    return bool(np.ptp(sp) > max(stray, _SP_MOVE * np.ptp(np.percentile(pv, [2, 98]))))


def _is_stepwise(steps: FloatArray) -> bool:
    """Most of the movement is in jumps that are then held, as by a person or a relay."""
    size = np.abs(steps)
    held = np.append(size[1:], 0.0) <= _HELD * size
    return bool((size[held] ** 2).sum() > _IN_JUMPS * (size**2).sum())


def _is_rounded_control(samples: Samples) -> bool:
    """The output's jumps are a PI law's movement, recorded or applied in whole steps."""
    op, time = samples.op, samples.time - samples.time[0]
    jumps = np.abs(np.diff(op))
    step = float(jumps[jumps > 0].min())
    level = samples.pv - samples.pv.mean()
    integral = np.cumsum(level * np.diff(time, prepend=0.0))
    law = np.column_stack([np.ones_like(op), time, level, integral])
    law /= np.abs(law).max(axis=0)
    rest = op - law @ np.linalg.lstsq(law, op)[0]
    return bool(np.ptp(op) > _SEVERAL_STEPS * step and np.abs(rest).max() < _ROUNDING * step)


def _is_random(op: FloatArray) -> bool:
    """The output crosses much of its range at a time, as a pseudo-random test signal does."""
    return bool(np.diff(op).std() > _RANDOM_STEPS * op.std())


def _control_law(op: FloatArray, pv: FloatArray) -> tuple[float, bool]:
    """The share of the output's steps that a PID law on the PV explains.

    Also whether one step is far outside that law, which is the mark of a set-point change.
    """
    steps = np.diff(op)
    target = steps[2:]
    own = np.column_stack([np.ones_like(target), steps[1:-1]])
    level = pv - pv.mean()
    law = np.column_stack([own, level[3:], level[2:-1], level[1:-2], level[:-3]])
    rest = target - law @ np.linalg.lstsq(law, target)[0]
    without = target - own @ np.linalg.lstsq(own, target)[0]
    kick = np.abs(rest).max() > max(_KICK * rest.std(), _LEAST_KICK * np.ptp(op))
    return 1 - float(rest @ rest) / (float(without @ without) + 1e-300), bool(kick)
