"""A process and a measured load, fitted together.

The two are first fitted at once with plain models. The load's share is then taken out of the PV,
and what remains gets the full fit, with its rival explanations and its uncertainty.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from autotuner.errors import InputError, PoorDataError
from autotuner.identify.control_law import require_moves
from autotuner.identify.fit import fit_samples
from autotuner.identify.prediction.grid import busiest_grid, even_grid
from autotuner.identify.prediction.predictor import DELAY, GROWTH, LAG, Form, to_process
from autotuner.identify.prediction.search import FEWEST_POINTS
from autotuner.identify.prediction.two_inputs import JointFit, fit_jointly, response
from autotuner.identify.result import Identification
from autotuner.identify.signals import fit_percent
from autotuner.identify.staircase import OF_THE_GAIN, fit_staircase
from autotuner.model import FloatArray, ModelKind, Samples, SimpleModel, TransferFunction

_LEAST_SIGNIFICANCE = 6.0  # standard errors of the load's effect
# How many times less sure the process's gain is because the load moves with the output.
_ENTANGLED, _INSEPARABLE = 2.0, 10.0
_NOTABLE_DOUBT = 0.02  # of the process's gain; a surer one does no harm, however entangled
_ENDLESS_LAG = 3.0  # record lengths; a longer lag is a ramp, of which only the slope is known
# The joint fit is linear, so its load also soaks up what a changing gain leaves.
_MAY_BE_THE_BEND = 0.1  # the standard error of the load's gain, as a share of it
_NO_EFFECT = (
    "the load has no clear effect on the PV in this record, so it was left out. Check its column, "
    "and record a time when it moves"
)
_BENT = (
    "the load's effect cannot be told from the change in the process's gain, so it was left out. "
    "For feedforward, record the load with small moves around one operating point"
)


@dataclass(frozen=True, eq=False)
class LoadFit:
    """From the load to the PV. `gain_doubt` is the gain's standard error, as a share of it."""

    model: SimpleModel
    design_model: TransferFunction
    gain_doubt: float
    fit_percent: float

    def to_json(self) -> dict[str, Any]:
        return self.model.to_json() | {"fit_percent": self.fit_percent}


def fit_with_load(
    samples: Samples, load: FloatArray, *, kind: ModelKind | None = None
) -> tuple[Identification, LoadFit | None]:
    """`load` has a value for each sample. Its fit is None if the PV does not answer it."""
    if kind == "unstable":
        raise InputError("a load cannot be fitted beside an unstable process: leave out --load")
    require_moves(samples)
    loaded = replace(samples, op=load, initial_op=None, earliest_move=None)
    grid, load_grid = busiest_grid(samples), busiest_grid(samples, loaded)
    if grid.size < FEWEST_POINTS:
        raise PoorDataError(
            f"too little data: a fit with a load needs {FEWEST_POINTS} samples. Record for longer"
        )
    joint = fit_jointly(grid, load_grid, kind == "integrating") if load_grid.op.any() else None
    if joint is None or joint.significance < _LEAST_SIGNIFICANCE:
        return _left_out(samples, kind, _NO_EFFECT), None
    entanglement = joint.entanglement if joint.process_doubt > _NOTABLE_DOUBT else 1.0
    if entanglement > _INSEPARABLE:
        raise PoorDataError(
            "the output and the load move together, so their effects cannot be told apart. Move "
            "the output or the set point at another time than the load"
        )
    effect = _effect(loaded, joint, grid.tick)
    found = fit_samples(_without(samples, effect), kind=kind)
    if found.model.kind == "unstable":
        raise PoorDataError("the process looks unstable, and takes no load model: leave out --load")
    if OF_THE_GAIN & set(found.faults) and joint.gain_doubt > _MAY_BE_THE_BEND:
        return _left_out(samples, kind, _BENT), None
    ramps = found.model.kind == "integrating" or found.model.tau > _ENDLESS_LAG * np.ptp(
        samples.time
    )
    if kind is None and (ramps or found.design_model.integrators):
        joint = fit_jointly(grid, load_grid, integrating=True)
        effect = _effect(loaded, joint, grid.tick)
        found = fit_samples(_without(samples, effect), kind="integrating")
    found = _with_effect(found, samples, effect, entanglement)
    rich = _load_process(joint, grid.tick)
    simple = _simple(joint, rich, grid.tick)
    return found, LoadFit(simple, rich, joint.gain_doubt, found.design_fit_percent)


def _left_out(samples: Samples, kind: ModelKind | None, why: str) -> Identification:
    plain = fit_staircase(samples, partial(fit_samples, samples, kind=kind), kind)
    return replace(plain, warnings=(*plain.warnings, why))


def _without(samples: Samples, effect: FloatArray) -> Samples:
    """The set point is shifted too, so that the controller's error stays what it was."""
    sp = None if samples.sp is None else samples.sp - effect
    return replace(samples, pv=samples.pv - effect, sp=sp)


def _effect(loaded: Samples, joint: JointFit, tick: float) -> FloatArray:
    whole = even_grid(loaded, loaded.time[0], tick, round(np.ptp(loaded.time) / tick) + 1)
    effect = joint.load_gain * response(whole.op, joint.load_form, joint.load_theta)
    return np.interp(loaded.time, whole.time, effect)


def _with_effect(
    found: Identification, samples: Samples, effect: FloatArray, entanglement: float
) -> Identification:
    fitted, simple_fitted, pv = found.fitted + effect, found.simple_fitted + effect, samples.pv
    doubts = []
    if entanglement > _ENTANGLED:
        doubts.append(
            "the output and the load move much alike, so the model is less sure than its bound "
            "says. Move the output or the set point while the load is steady"
        )
    point = found.operating_point
    return replace(
        found,
        fitted=fitted,
        simple_fitted=simple_fitted,
        design_fit_percent=fit_percent(pv, fitted),
        model_fit_percent=fit_percent(pv, simple_fitted),
        operating_point=replace(point, pv_range=(float(pv.min()), float(pv.max()))),
        warnings=(*found.warnings, *doubts),
        weak_evidence=(*found.weak_evidence, *doubts),
    )


def _load_process(joint: JointFit, tick: float) -> TransferFunction:
    theta = joint.load_theta.copy()
    theta[GROWTH] *= not joint.integrating
    return to_process(joint.load_form, theta, np.array([joint.load_gain]), tick)


def _simple(joint: JointFit, rich: TransferFunction, tick: float) -> SimpleModel:
    theta = joint.load_theta
    lag = theta[LAG] * tick if joint.load_form != Form(0) else 0.0
    if joint.integrating:
        return SimpleModel("integrating", rich.gain, lag, theta[DELAY] * tick)
    # Skogestad's half rule: the shorter lag is shared between the longer one and the dead time.
    shorter, longer = sorted([lag, math.fabs(tick / theta[GROWTH])])
    return SimpleModel("folpd", rich.gain, longer + shorter / 2, rich.delay + shorter / 2)
