"""The last check before a proposal: do the model and the settings agree with what is known?

The margins hold only if the model is right. These tests do not take its word for that.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autotuner.analysis import margins, peak_sensitivities
from autotuner.identify import Identification
from autotuner.identify.control_law import held_steady, infer_controller
from autotuner.model import Controller, Samples
from autotuner.robust_design.goal import Goal

_MANY_FOLD = 5.0  # ordinary retuning stays within this
_SWITCHED_OFF = 25.0  # a cut by this factor leaves a loop that worked with next to no control
# The loop's gain at the process's own pace. An Ms design has 0.6 or more, and 0.1 at Ms 1.05.
_LEAST_LOOP_GAIN = 0.05
# What is asked for may be far gentler. Below this, a load lasts 4,000 times the process's own time.
_LEAST_GAIN_ASKED_FOR = 0.0005
_POOR_FIT, _WORTHLESS_FIT = 50.0, 15.0  # percent
_WEAK_FIT = 35.0
_WEAK_SPREAD = 1.6  # factor by which plausible models differ from the best at the crossover
# A loop at the edge of stability can look steady, and a good model is this far out at times.
_BENEFIT_OF_DOUBT = 1.4
_OTHER_SETTINGS = 2.0  # factor between given and recorded settings that no rounding explains

_BETTER_TEST = "Record a larger move, up and down, at a quiet time"


@dataclass(frozen=True)
class CommonSense:
    """With a `refusal` nothing is proposed. With `doubts`, a person must approve the settings.

    `today` is the controller that was given, or else `inferred` from the record.
    """

    refusal: str | None = None
    doubts: tuple[str, ...] = ()
    today: Controller | None = None
    inferred: Controller | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "refusal": self.refusal,
            "doubts": list(self.doubts),
            "inferred_controller": self.inferred and self.inferred.to_json(),
        }


def check_common_sense(
    identification: Identification,
    proposed: Controller,
    *,
    samples: Samples | None = None,
    current: Controller | None = None,
    ran_steadily: bool = False,
    cycle_time: float = 0.0,
    goal: Goal | None = None,
) -> CommonSense:
    """`ran_steadily` says that the loop was seen steady in automatic on `current`.

    `goal` tells whether gentle settings were asked for, as for a surge tank.
    """
    inferred = None if samples is None else infer_controller(samples)
    current = current if current is not None and current.kp else None
    today, steady = current or inferred, current if ran_steadily else None
    if samples is not None and inferred is not None and held_steady(samples):
        steady = inferred
    crossover = _crossover(identification, proposed, cycle_time)
    change = 1.0 if today is None else _change(today, proposed, crossover)
    bold = _bold_step(today, proposed, change)
    weakness = _weakness(identification, crossover)
    fit = identification.telling_fit_percent
    gentler, loop_gain = _asks_for_gentle(goal), _loop_gain(identification, proposed, samples)

    refusal = None
    if fit < _WORTHLESS_FIT or (
        fit < _POOR_FIT and _spread(identification, crossover) > _WEAK_SPREAD
    ):
        refusal = (
            f"the model's fit is only {fit:.0f} %, too poor to base settings on. {_BETTER_TEST}"
        )
    elif steady is not None and _contradicts(identification, steady, cycle_time):
        refusal = (
            f"the model cannot be right: on it today's settings ({_shown(steady)}) would be "
            "unstable, yet the loop ran steadily on them. Keep them, and record a larger "
            "set-point move at a quiet time"
        )
    elif gentler and loop_gain < _LEAST_GAIN_ASKED_FOR:
        refusal = (
            f"the settings that meet this objective ({_shown(proposed)}) would all but switch the "
            f"loop off: check {gentler}"
        )
    elif not gentler and (
        loop_gain < _LEAST_LOOP_GAIN or (steady is not None and 0 < change < 1 / _SWITCHED_OFF)
    ):
        refusal = (
            f"the only settings that these data support ({_shown(proposed)}) would all but "
            f"switch the loop off. Keep today's. {_BETTER_TEST}"
        )
    elif bold and weakness:
        refusal = f"{bold}, which needs strong evidence, and {weakness}. {_BETTER_TEST}"

    doubts = [f"{bold}: watch the loop when they go in"] if bold else []
    if fit < _POOR_FIT:
        doubts.append(
            f"the model's fit is only {fit:.0f} %: watch the loop when the settings go in"
        )
    if (
        current
        and inferred
        and abs(math.log(_ratio(current, inferred, crossover), _OTHER_SETTINGS)) > 1
    ):
        doubts.append(
            f"the record shows a controller with {_shown(inferred)}, and today's settings are "
            f"given as {_shown(current)}: check their units, and the ranges of the PV and output"
        )
    return CommonSense(refusal, () if refusal else tuple(doubts), today, inferred)


def _shown(controller: Controller) -> str:
    integral = f", Ti {controller.ti:.3g} s" if math.isfinite(controller.ti) else ""
    return f"Kp {controller.kp:.3g}{integral}"


def _crossover(identification: Identification, controller: Controller, cycle_time: float) -> float:
    found = margins(identification.design_model, controller, cycle_time=cycle_time).gain_crossover
    model = identification.model
    return found or 1 / (model.tau + model.delay + cycle_time or 1.0)


def _ratio(old: Controller, new: Controller, omega: float) -> float:
    return float(abs(new.response(omega) / old.response(omega)))


def _change(old: Controller, new: Controller, crossover: float) -> float:
    """The factor on the gain, negative if its sign changes.

    Kp alone says little where integral action does the work, so the whole controller must agree.
    """
    alone = new.kp / old.kp
    if alone <= 0:
        return alone
    return float(np.median([1.0, alone, _ratio(old, new, crossover)]))


def _bold_step(today: Controller | None, proposed: Controller, change: float) -> str | None:
    if today is None or 1 / _MANY_FOLD < change < _MANY_FOLD:
        return None
    step = f"from Kp {today.kp:.3g} to {proposed.kp:.3g}"
    if change <= 0:
        return f"the settings reverse the controller's action, {step}"
    factor = abs(proposed.kp / today.kp)
    verb = "raise" if change > 1 else "cut"
    return f"the settings {verb} the gain {max(factor, 1 / factor):.0f}-fold, {step}"


def _spread(identification: Identification, omega: float) -> float:
    """The factor within which nine plausible models in ten lie, counting their phase too."""
    if not identification.plausible:
        return 1.0
    ratios = np.array([model.response(omega) for model in identification.plausible])
    distances = np.abs(np.log(ratios / identification.design_model.response(omega)))
    return math.exp(min(float(np.quantile(distances, 0.9)), 10.0))


def _weakness(identification: Identification, crossover: float) -> str | None:
    if identification.telling_fit_percent < _WEAK_FIT:
        return f"the model's fit is only {identification.telling_fit_percent:.0f} %"
    if (spread := _spread(identification, crossover)) > _WEAK_SPREAD:
        return f"the data leave the process's response open by a factor of {spread:.2g}"
    return None


def _contradicts(identification: Identification, steady: Controller, cycle_time: float) -> bool:
    models = [identification.design_model]
    return all(
        math.isinf(peak_sensitivities(models, replace(steady, kp=kp), cycle_time=cycle_time)[0])
        for kp in steady.kp * _BENEFIT_OF_DOUBT ** np.array([0.0, -1.0, 1.0])
    )


def _asks_for_gentle(goal: Goal | None) -> str:
    """The names of the options that do."""
    if goal is None:
        return ""
    asked = goal.specification
    options = {
        "closed_loop_time": asked.closed_loop_time,
        "max_upset and max_deviation": asked.method == "level",
        "max_output_noise": goal.allowed_noise,
    }
    return " and ".join(name for name, value in options.items() if value)


def _loop_gain(
    identification: Identification, proposed: Controller, samples: Samples | None
) -> float:
    """How much the loop would do in the time that the process takes, if that time is known."""
    model = identification.model
    if model.kind == "folpd":
        pace = model.tau + model.delay
    else:
        pace = 0.0 if samples is None else float(np.ptp(samples.time))
    if not pace:
        return math.inf
    omega = np.geomspace(0.5, 5, 8) / pace
    loop = identification.design_model.response(omega) * proposed.response(omega)
    return float(np.abs(loop).max())
