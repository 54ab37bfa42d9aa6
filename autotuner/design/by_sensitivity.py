"""Design under a limit on Ms, or on Ms and Mp.

The PI has the largest integral gain (Panagopoulos, Åström and Hägglund, "A Numerical Method for
Design of PI Controllers"). That aim makes a PID ring, so the PID has the least load-step IAE.
A PD has the largest gain, and so the least offset.
"""

import math
from dataclasses import replace

from autotuner.design.gain_range import PeakLimits
from autotuner.design.optimum import Optimum, Problem
from autotuner.design.overshoot import overshoot_limit
from autotuner.design.request import Request
from autotuner.design.setpoint_weight import weighted
from autotuner.design.shapes import Family
from autotuner.design.shortfall import explain_shortfall
from autotuner.design.specification import Design, Specification
from autotuner.errors import InfeasibleError, InputError
from autotuner.model import Controller

# "auto" takes derivative action only if it brings the load IAE below this share of the PI's.
DERIVATIVE_PAYS = 0.8
# Where nothing else bounds the gain: the dead times assumed, over the shortest time constant.
ASSUMED_DELAYS = (0.1, 0.03, 0.01, 0.003)
# Further out, the filter itself becomes the controller, with a td of many times the dead time and
# almost no kp. Only a resonance, which needs such lightly damped zeros, is allowed more.
MAX_TD_RATIO = 2.0
NOISE_BINDS = "the limit on output noise bounds the gain"
_UNMET = "no controller keeps within the limits on every model: raise ms"


def design_by_sensitivity(request: Request) -> Design:
    problem, specification = _problem(request), request.specification
    warnings = []
    best = _best(problem, specification)
    if best and _runs_away(best, problem.limits.ms):
        best, assumed = _with_assumed_delay(problem, specification)
        warnings.append(
            "the model has no dead time and too little lag to limit the gain, so the design "
            f"allows for a dead time of {assumed:.3g} s: give the real one, or the cycle time"
        )
    if best is None:
        explained = request.explain and not request.others
        raise InfeasibleError(explain_shortfall(problem) if explained else _UNMET)
    overshoot = overshoot_limit(request)
    if overshoot and overshoot.excess(best.controller) > 0:
        best = _within_overshoot(replace(problem, overshoot=overshoot), specification)

    controller = best.controller
    if specification.controller != "auto" and problem.family.derivative and not controller.td:
        warnings.append("derivative action gains nothing here, so td is 0")
    if best.integral_only:
        warnings.append(
            f"{_name(controller)} suits this process badly: the best proportional gain is zero, so "
            "kp is only large enough to carry the sign of the integral action"
        )
    if problem.noise_used(controller) > 0.98:
        warnings.append(NOISE_BINDS)
    controller = weighted(best.nyquist, controller, request, warnings)
    aim = {"PI": "largest integral gain", "PD": "largest gain", "PID": "least load IAE"}
    limits = f"Ms {specification.ms_limit:g}"
    limits += f" and Mp {specification.mp:g}" if specification.mp else ""
    method = f"{_name(controller)} of {aim[_name(controller)]} within {limits}"
    return Design(controller, best.robustness, method, tuple(warnings))


def _problem(request: Request) -> Problem:
    process, specification = request.process, request.specification
    block, noise = request.block, request.noise
    if not (process.corners or process.delay or block.cycle_time):
        raise InfeasibleError(
            "the model has no lag and no dead time, so nothing limits the gain or sets a time "
            "scale: give the block's cycle time, or the process's dead time"
        )
    integral = specification.controller != "pd"
    if integral and process.integrators < 0:
        raise InfeasibleError(
            "the model has a zero at s = 0, so no steady output can hold the PV at a set point "
            "and integral action would wind up: choose controller pd, or correct the model "
            "(a dead time is written exp(-5s), not e-5s)"
        )
    max_noise_gain = noise.max_op_noise / noise.pv_noise if noise and noise.pv_noise else None
    if max_noise_gain and not block.cycle_time:
        raise InputError("a noise limit is counted per cycle of the block: give its cycle time")
    ratio, time = block.filter_law(specification.filter_ratio)
    derivative = specification.controller != "pi" and specification.td_ratio != 0
    if derivative and block.series and ratio >= 1:
        raise InfeasibleError("a series block has no derivative action unless filter_ratio < 1")
    most = (1 - ratio) / 4
    if derivative and block.series and (specification.td_ratio or 0) > most:
        raise InfeasibleError(
            f"a series block cannot hold td_ratio {specification.td_ratio:g}, whose zeros are "
            f"complex: the most with its filter is {most:.3g}"
        )
    resonant = any(abs(root.real) < 0.5 * root.imag for root in process.corners)
    family = Family(
        integral=integral,
        derivative=derivative,
        td_ratio=specification.td_ratio,
        max_td_ratio=math.inf if resonant or specification.td_ratio else MAX_TD_RATIO,
        series=block.series,
        filter_ratio=ratio,
        filter_time=time,
        free_filter=bool(derivative and max_noise_gain)
        and block.filter_ratio is None
        and block.filter_time is None,
    )
    limits = PeakLimits(specification.ms_limit, specification.mp)
    return Problem(
        process, block.cycle_time, family, limits, max_noise_gain, block.pv_filter, request.others
    )


def _best(problem: Problem, specification: Specification) -> Optimum | None:
    family = problem.family
    best = replace(problem, family=replace(family, free_filter=False)).solve()
    if family.free_filter and (best is None or problem.noise_used(best.controller) > 0.95):
        best = _cheaper(best, problem.solve(), 0.995)
    optional = specification.controller == "auto" or specification.td_ratio is None
    if not (family.derivative and optional):
        return best
    plain = replace(problem, family=Family(integral=family.integral)).solve()
    if plain is None or best is None:
        return plain or best
    share = DERIVATIVE_PAYS if specification.controller == "auto" else 0.999
    # The IE is a lower bound on the IAE, and often settles it.
    if family.integral and best.cost >= share * plain.cost:
        plain = plain._replace(cost=problem.load_iae(plain.controller))
    return _cheaper(plain, best, share)


def _cheaper(first: Optimum | None, second: Optimum | None, share: float) -> Optimum | None:
    return second if first is None or (second and second.cost < share * first.cost) else first


def _runs_away(best: Optimum, ms: float) -> bool:
    """Whether the crossover lies so far past the model's last corner that it describes nothing."""
    loop = best.nyquist.loop
    far = 100 * (1 - 1 / ms)  # the search itself stops at three times this
    return not loop.delay and any(
        c.omega > far * max(map(abs, loop.process.corners)) for c in best.nyquist.gain_crossovers
    )


def _with_assumed_delay(problem: Problem, specification: Specification) -> tuple[Optimum, float]:
    """A design for the longest assumed dead time that allows one, checked on the model as given."""
    ms, mp = problem.limits
    for share in ASSUMED_DELAYS:
        assumed = share / max(map(abs, problem.process.corners))
        if best := _best(replace(problem, cycle_time=2 * assumed), specification):
            nyquist, reached = problem.check(best.controller)
            if reached.stable and max(reached.ms / ms, reached.mp / (mp or math.inf)) < 1.001:
                return best._replace(nyquist=nyquist, robustness=reached), assumed
    raise InfeasibleError(
        "the limits hold at any gain above some level, so no design is the best: give the "
        "process's dead time, or the block's cycle time"
    )


def _within_overshoot(problem: Problem, specification: Specification) -> Optimum:
    best = _best(problem, specification)
    if best and _runs_away(best, problem.limits.ms):
        return _with_assumed_delay(problem, specification)[0]
    if best:
        return best
    fixed = problem.overshoot and problem.overshoot.b
    raise InfeasibleError(
        f"no settings within Ms {problem.limits.ms:g} keep the overshoot to "
        f"{specification.max_overshoot:g} %: raise max_overshoot"
        + (", or have the block's proportional term act on the PV alone" if fixed else "")
    )


def _name(controller: Controller) -> str:
    return "PD" if controller.ti == math.inf else "PID" if controller.td else "PI"
