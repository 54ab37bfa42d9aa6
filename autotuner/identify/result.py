"""What a fit found, and how sure it is."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from math import ceil
from typing import Any, Self

import numpy as np

from autotuner.analysis import peak_sensitivities
from autotuner.model import Controller, FloatArray, SimpleModel, TransferFunction

Interval = tuple[float | None, float | None]  # None where the data set no limit

_BOUNDED_SHARE = 0.95  # of the plausible models; the confidence that every report states


@dataclass(frozen=True)
class OperatingPoint:
    """The PV about which the model was fitted, the output that holds it, and the ranges seen."""

    pv: float
    op: float
    pv_range: tuple[float, float]
    op_range: tuple[float, float]


@dataclass(frozen=True)
class Valve:
    """In output units; None for what the data cannot tell.

    `backlash` is the width of the dead band that the output crosses at each reversal. With
    `stiction`, the valve stays put until the output is that far from it, then jumps there.
    """

    backlash: float | None = None
    stiction: float | None = None


@dataclass(frozen=True)
class Load:
    """A load that wanders at the process's input.

    `size` is its standard deviation in output units, and `time` its correlation time in seconds.
    """

    size: float
    time: float


@dataclass(frozen=True)
class Point:
    """One of several operating points, with the fit that holds there."""

    sp: float
    op: float
    fit: "Identification"


@dataclass(frozen=True, eq=False, kw_only=True)
class Identification:
    """`model` is for reading and for tuning rules; `design_model` is for design and checks.

    `plausible` holds equally likely draws from the models that the data cannot rule out.
    `intervals` are 95 % intervals of `model`'s gain, tau, delay and slope and of the ultimate
    gain and period. `noise` is the PV's standard deviation from sample to sample, and `drift`
    is in PV units per second. `fitted` and `simple_fitted` are the design model's and the simple
    model's PV at the samples' times; they are empty after `from_json`.

    The models describe the process behind `valve`. `faults` names what the fit found wrong with
    the plant or the record, the gravest first. `weak_evidence` holds the reasons, if any, why
    settings from this fit must not be written unattended. `warnings` has the words for both.
    `quick_fit_percent` leaves out of the design model's fit what is slower than the output's
    moves, where those are too many for a load to keep step with them.
    Settings must also hold at each of `points`.
    """

    model: SimpleModel
    model_fit_percent: float
    design_model: TransferFunction
    design_fit_percent: float
    noise: float
    drift: float = 0.0
    ultimate_gain: float | None
    ultimate_period: float | None
    intervals: Mapping[str, Interval]
    operating_point: OperatingPoint
    plausible: tuple[TransferFunction, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    valve: Valve = Valve()
    load: Load | None = None
    quick_fit_percent: float | None = None
    faults: tuple[str, ...] = ()
    weak_evidence: tuple[str, ...] = ()
    points: tuple[Point, ...] = field(default=(), repr=False)
    fitted: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)
    simple_fitted: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)
    # The best model of each shape, from which the fit of a longer record can start.
    starts: tuple[TransferFunction, ...] = field(default=(), repr=False)

    @property
    def telling_fit_percent(self) -> float:
        """The fit to judge the model by: a slow load lowers the plain one without misleading it."""
        return max(self.design_fit_percent, self.quick_fit_percent or -np.inf)

    @property
    def fits(self) -> list["Identification"]:
        """This fit, and those of its points."""
        return [self, *(point.fit for point in self.points)]

    def nearest(self, op: float) -> "Identification":
        """The fit that was made closest to this output."""
        return min(self.fits, key=lambda fit: abs(fit.operating_point.op - op))

    def with_points(self, points: Sequence[Point]) -> Self:
        """This fit, holding for the range of all the points, and with their doubts."""
        fits: list[Identification] = [self, *(point.fit for point in points)]
        pv = [end for fit in fits for end in fit.operating_point.pv_range]
        op = [end for fit in fits for end in fit.operating_point.op_range]
        covered = replace(
            self.operating_point, pv_range=(min(pv), max(pv)), op_range=(min(op), max(op))
        )
        return replace(
            self,
            points=tuple(points),
            operating_point=covered,
            warnings=tuple(dict.fromkeys(line for fit in fits for line in fit.warnings)),
            weak_evidence=tuple(dict.fromkeys(line for fit in fits for line in fit.weak_evidence)),
        )

    def to_json(self) -> dict[str, Any]:
        """The keys of a run document that a fit fills."""
        point = self.operating_point
        return {
            "model": self.model.to_json() | {"fit_percent": self.model_fit_percent},
            "design_model": self.design_model.to_json() | {"fit_percent": self.design_fit_percent},
            "valve": asdict(self.valve),
            "identification": {
                "noise": self.noise,
                "drift": self.drift,
                "ultimate_gain": self.ultimate_gain,
                "ultimate_period": self.ultimate_period,
                "intervals": {name: list(ends) for name, ends in self.intervals.items()},
                "operating_point": {
                    "pv": point.pv,
                    "op": point.op,
                    "pv_range": list(point.pv_range),
                    "op_range": list(point.op_range),
                },
                "plausible": [process.to_json() for process in self.plausible],
                "warnings": list(self.warnings),
                "load": None if self.load is None else asdict(self.load),
                "quick_fit_percent": self.quick_fit_percent,
                "faults": list(self.faults),
                "weak_evidence": list(self.weak_evidence),
                "points": [{"sp": p.sp, "op": p.op, **p.fit.to_json()} for p in self.points],
            },
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        found = document["identification"]
        point = found["operating_point"]
        return cls(
            model=SimpleModel.from_json(document["model"]),
            model_fit_percent=document["model"]["fit_percent"],
            design_model=TransferFunction.from_json(document["design_model"]),
            design_fit_percent=document["design_model"]["fit_percent"],
            noise=found["noise"],
            drift=found["drift"],
            ultimate_gain=found["ultimate_gain"],
            ultimate_period=found["ultimate_period"],
            intervals={name: tuple(ends) for name, ends in found["intervals"].items()},
            operating_point=OperatingPoint(
                point["pv"], point["op"], tuple(point["pv_range"]), tuple(point["op_range"])
            ),
            plausible=tuple(map(TransferFunction.from_json, found["plausible"])),
            warnings=tuple(found["warnings"]),
            # Stored runs may be older than these keys.
            valve=Valve(**document.get("valve") or {}),
            load=Load(**found["load"]) if found.get("load") else None,
            quick_fit_percent=found.get("quick_fit_percent"),
            faults=tuple(found.get("faults") or ()),
            weak_evidence=tuple(found.get("weak_evidence") or ()),
            points=tuple(
                Point(p["sp"], p["op"], cls.from_json(p)) for p in found.get("points", ())
            ),
        )


def worst_ms(
    identification: Identification, controller: Controller, *, cycle_time: float = 0.0
) -> float:
    """The Ms that 95 % of the plausible models stay under, and the design model too.

    It is infinite if the design model, or more than one plausible model in twenty, is unstable.
    """
    models = (identification.design_model, *identification.plausible)
    peaks = peak_sensitivities(models, controller, cycle_time=cycle_time)
    # The k-th smallest of n draws bounds a further draw with probability k / (n + 1).
    rank = min(ceil(_BOUNDED_SHARE * len(peaks)), len(peaks) - 1)
    return float(max(peaks[0], np.append(0.0, np.sort(peaks[1:]))[rank]))
