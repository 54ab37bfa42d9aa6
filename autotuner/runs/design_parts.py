"""What a result says about settings and their margins.

Four parts mirror classes of the numerics, and a test keeps their fields alike. They cannot be those
classes: a stored record must open even with values, or keys, that today's checks would refuse.
"""

import math
from collections.abc import Mapping

from autotuner.analysis import Robustness
from autotuner.design import AcceptancePolicy, Specification
from autotuner.model import Controller
from autotuner.runs.part import Figure, Part, Unbounded


class ControllerPart(Part):
    """The ideal form in engineering units: kp (1 + 1/(ti s) + td s/(1 + tf s))."""

    kp: float
    ti: Unbounded = math.inf
    td: float = 0.0
    tf: float = 0.0
    b: float = 1.0
    c: float = 0.0
    pv_filter: float = 0.0

    def controller(self) -> Controller:
        return Controller.from_json(self.to_json())


class RobustnessPart(Part):
    """Margins on the design model, in seconds, rad/s and degrees."""

    stable: bool
    ms: Unbounded = math.inf
    mp: Unbounded = math.inf
    gain_margin: Unbounded = math.inf
    lower_gain_margin: float | None = None
    phase_margin: Unbounded = math.inf
    delay_margin: Unbounded = math.inf
    gain_crossover: float | None = None
    phase_crossover: float | None = None
    parametric_margin: float | None = None
    worst_ms: Unbounded = math.nan
    """The 95 % bound on Ms over the models that the data cannot rule out. Only after a fit."""

    def robustness(self) -> Robustness:
        return Robustness.from_json(self.to_json())


class Performance(Part):
    """What settings do to the PV and to the output, after unit steps and under noise."""

    load_iae: float | None = None
    load_peak: float | None = None
    swing_back: float | None = None
    overshoot: float | None = None
    travel: float | None = None
    peak_rate: float | None = None
    noise_gain: float | None = None
    noise: float | None = None


class Judged(Part):
    """One set of settings, with its margins."""

    controller: ControllerPart | None = None
    robustness: RobustnessPart | None = None
    performance: Performance | None = None


class SpecificationPart(Part):
    """What was asked of the design."""

    controller: str = "pi"
    ms: float | None = None
    mp: float | None = None
    pm: float | None = None
    gm: float | None = None
    rule: str | None = None
    td_ratio: float | None = None
    filter_ratio: float = 0.1
    closed_loop_time: float | str | None = None
    setpoint_weight: str = "exact"
    max_upset: float | None = None
    max_deviation: float | None = None
    max_overshoot: float | None = None
    pv_filter: float | str | None = None
    max_output_noise: float | None = None

    def specification(self) -> Specification:
        return Specification.from_json(self.to_json())


class PolicyPart(Part):
    """What settings must meet to be written."""

    max_ms: Unbounded
    min_gain_margin: Figure
    min_phase_margin: Figure
    min_parametric_margin: Figure

    def policy(self) -> AcceptancePolicy:
        return AcceptancePolicy.from_json(self.to_json())


class Acceptance(Part):
    accepted: bool
    objections: list[str]


class SettingField(Part):
    label: str = ""
    unit: str = ""


class BlockSettings(Part):
    """In the block's own units, by role: `p`, `i`, `d` and whatever else it holds."""

    block: str = ""
    fields: dict[str, SettingField] = {}
    before: dict[str, Figure] = {}
    proposed: dict[str, Figure] = {}
    after: dict[str, Figure] | None = None
    """As read back after a write. Null if nothing was written."""
    unconfirmed: list[str] = []
    """Facts about the block's law that no maker's document confirms."""

    @property
    def last_seen(self) -> dict[str, float]:
        return self.after or self.before

    def label(self, role: str) -> str:
        return self.fields.get(role, SettingField()).label or role

    def describe(self, values: Mapping[str, float]) -> str:
        return ", ".join(f"{self.label(role)} = {value:.6g}" for role, value in values.items())


class StepFigures(Part):
    ie: float | None = None
    iae: float | None = None
    overshoot: float | None = None
    settling_time: float | None = None


class Responses(Part):
    """To unit steps."""

    setpoint: StepFigures
    load: StepFigures


class ParametricPart(Part):
    """The relative errors of the model that would make the loop unstable."""

    margin: Figure
    gain_error: float | None = None
    lag_error: float | None = None
    delay_error: float | None = None
    frequency: float | None = None


class ClosedFormsPart(Part):
    """O'Dwyer's estimates of the margins."""

    gain_margin: Figure
    phase_margin: Figure
    ms: Figure
    gain_crossover: Figure
    phase_crossover: Figure
    case: str


class Solutions(Part):
    """The range of settings that meet a margin specification."""

    design_frequency: float | None = None
    design_frequencies: list[float] | None = None
    gain_margins: list[float | None] | None = None


class HoPart(Part):
    normalised_dead_time: Unbounded
    largest_phase_margin: Figure
    gain_crossover: Figure
    phase_crossover: Figure


class RulePart(Part):
    name: str
    source: str
    form: str
    ratios: list[float | None]
