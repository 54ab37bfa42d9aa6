"""What `design`, `analyze`, `identify` and a run have in common: the document of `--json`."""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING

from autotuner.runs.design_parts import (
    Acceptance,
    BlockSettings,
    ClosedFormsPart,
    HoPart,
    Judged,
    ParametricPart,
    PolicyPart,
    Responses,
    RulePart,
    Solutions,
    SpecificationPart,
)
from autotuner.runs.fit_parts import (
    CommonSensePart,
    FeedforwardPart,
    FindingPart,
    FitDetails,
    RationalPart,
    RecordingPart,
    SimpleModelPart,
    TrueProcess,
    ValvePart,
)
from autotuner.runs.part import HasJson
from autotuner.runs.plant_parts import BumpPart, LimitsPart, LinkPart, PlantTest, Verification
from autotuner.runs.range_parts import Breakpoint, SchedulePoint

if TYPE_CHECKING:
    from autotuner.identify import Identification

_OF_A_FIT = ("model", "design_model", "valve", "identification")


class Outcome(StrEnum):
    """What came of a run."""

    PROPOSED = "proposed"
    APPLIED = "applied"
    KEYED_IN = "keyed_in"  # by hand, on a read-only loop
    KEPT = "kept"  # today's settings are as good
    MEASURED = "measured"  # a set-point bump, which designs nothing
    REJECTED = "rejected"
    ABORTED = "aborted"
    ROLLED_BACK = "rolled_back"


class Result(Judged):
    """`controller` and `robustness` are those of the new settings. A part not reached is absent."""

    outcome: Outcome | None = None
    reason: str = ""
    warnings: list[str] = []
    exit_status: int = 0

    source: str | None = None
    """The recording's name, or "operating data"."""
    recording: RecordingPart | None = None
    process: str | None = None
    """A model that was given as text."""
    pv_unit: str | None = None
    op_unit: str | None = None
    model: SimpleModelPart | None = None
    design_model: RationalPart | None = None
    identification: FitDetails | None = None
    valve: ValvePart | None = None
    load_model: SimpleModelPart | None = None
    feedforward: FeedforwardPart | None = None
    common_sense: CommonSensePart | None = None
    findings: list[FindingPart] = []
    true_process: TrueProcess | None = None

    specification: SpecificationPart | None = None
    method: str | None = None
    cycle_time: float | None = None
    policy: PolicyPart | None = None
    acceptance: Acceptance | None = None
    accepted: bool | None = None
    objections: list[str] | None = None
    cautions: list[str] = []
    """What someone should know before the settings are written. They are in `warnings` too."""
    current: Judged | None = None
    """The settings that were in force."""
    settings: BlockSettings | None = None

    operating_points: list[SchedulePoint] | None = None
    characteriser: list[Breakpoint] | None = None

    responses: Responses | None = None
    parametric: ParametricPart | None = None
    closed_forms: ClosedFormsPart | None = None
    solutions: Solutions | None = None
    ho: HoPart | None = None
    rule: RulePart | None = None
    rule_model: SimpleModelPart | None = None

    limits: LimitsPart | None = None
    link: LinkPart | None = None
    test: PlantTest | None = None
    verification: Verification | None = None
    bump: BumpPart | None = None

    def needs_a_look(self, *, unattended: bool) -> list[str]:
        """Why a person must see the settings before they are written."""
        weak = self.identification.weak_evidence if self.identification else []
        doubts = self.common_sense.doubts if self.common_sense else []
        return [*weak, *doubts, *self.cautions] if unattended else weak

    def warn(self, *warnings: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))

    def take(self, source: HasJson) -> None:
        """Set the keys that `source` fills, such as those of a fit or of a judgement."""
        for key, value in source.to_json().items():
            self.__pydantic_validator__.validate_assignment(self, key, value)

    def fit(self) -> Identification:
        """Only for a result that has an `identification`."""
        from autotuner.identify import Identification  # slow to import, and `design` needs none

        return Identification.from_json(self.to_json(only=_OF_A_FIT))
