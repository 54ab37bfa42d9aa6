"""One run on one loop. This is the only file that changes a run's state."""

import secrets
from datetime import datetime
from typing import Any, Self

from pydantic import Field

from autotuner.errors import AutotunerError, HandBackError
from autotuner.runs.cascade_parts import CascadePart, OuterCheck
from autotuner.runs.change_sheet import KeyedIn
from autotuner.runs.design_parts import BlockSettings
from autotuner.runs.plant_parts import Left
from autotuner.runs.reasons import Cause, Reason
from autotuner.runs.result import Outcome, Result
from autotuner.runs.states import OWNED, TRANSITIONS, Event, State

OPERATING_DATA = "operating data"
"""The `source` of a model that comes from operators' set-point moves."""

_BULKY: dict[str, Any] = {
    "identification": True,
    "inner": {"identification"},
    "cascade": {"process": {"identification"}},
}


class StateError(AutotunerError):
    """The run is no longer in a state that allows this. The message says who acted first."""


class PlantResult(Result):
    """A result from the plant, where the loop may be the outer one of a cascade."""

    inner: "RunRecord | None" = None
    """On a cascade's outer loop: the inner loop's part, which is also stored as a run."""
    cascade: CascadePart | None = None


class RunRecord(PlantResult):
    """Times are UTC, in ISO 8601."""

    run: str | None
    """Its id. Null for a run that could not begin, and so is not stored."""
    loop: str
    state: State = Field(frozen=True)
    cause: Cause | None = None
    """The kind of `reason`."""
    actor: str = ""
    started: str = ""
    finished: str | None = None
    simulated: bool = False
    read_only: bool = False
    """The loop takes no write, so a proposal is a change sheet."""
    keyed_in: KeyedIn | None = None
    trace_starts: dict[str, str] = Field(default_factory=dict)
    """For each trace, when its time 0 was."""
    address: str | None = None
    """Identifies the block on its server. Null on the built-in simulator."""
    identity: dict[str, Any] | None = None
    """The server's own word on which block it is."""
    left: Left | None = None
    needs_person: str | None = None
    """What a person must do, while the loop is not handed back."""
    needs_person_at: str | None = None
    """The loop that `needs_person` is about, which may be the other one of a cascade."""
    first_failure: str | None = None
    """What had ended the run, before its hand-back failed too."""

    derived_from: str | None = None
    """The run whose model or samples a redesign used."""
    superseded_by: str | None = None
    undoes: str | None = None
    """On a rollback: the run whose write it puts back."""
    rollback: str | None = None
    """On an applied run: the run that put its write back."""

    outer: OuterCheck | None = None
    outer_remarks: list[str] = Field(default_factory=list)
    """Those of the `warnings` that are about the outer loop."""
    part_of: str | None = None
    """The run on the other loop of the cascade that this one belongs to. Decisions go there."""

    approved_by: str | None = None
    approved_at: str | None = None
    declined_by: str | None = None
    declined_at: str | None = None
    replaced_by: str | None = None
    """Who put the run `superseded_by` in this proposal's place."""
    replaced_at: str | None = None
    applied_by: str | None = None
    applied_at: str | None = None
    rolled_back_by: str | None = None
    rolled_back_at: str | None = None

    @classmethod
    def queued(
        cls, loop: str, actor: str, now: str, *, address: str | None, simulated: bool
    ) -> Self:
        run = f"{datetime.fromisoformat(now):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        return cls(
            run=run,
            loop=loop,
            actor=actor,
            state=State.QUEUED,
            outcome=None,
            reason="",
            warnings=[],
            started=now,
            simulated=simulated,
            address=address,
        )

    def deriving_from(self, source: Self) -> Self:
        """This new run as a redesign of `source`."""
        self.derived_from, self.test = source.id, source.test
        self.simulated, self.address = source.simulated, source.address
        self.identity = source.identity
        if start := source.trace_starts.get("test"):
            self.trace_starts = {"test": start}
        return self

    def undoing(self, applied: Self) -> Self:
        """This new run as the rollback of `applied`, whose results it repeats for its readers."""
        own = {
            "finished",
            "exit_status",
            "cause",
            "approved_by",
            "approved_at",
            "needs_person",
            "needs_person_at",
            "left",
            "part_of",
            "outer",
        }
        repeated = {key: value for key, value in applied.to_json().items() if key not in own}
        run = self.from_json(repeated | self.to_json())
        run.undoes, run.simulated, run.block_settings.after = applied.id, applied.simulated, None
        return run

    def writing(self, proposal: Self) -> Self:
        """This new run as the write of an inner loop's `proposal`, whose results it repeats."""
        results = proposal.to_json(only=Result.model_fields)
        run = self.from_json(results | self.to_json() | {"warnings": proposal.warnings})
        run.block_settings.after = run.verification = None
        run.outcome = Outcome.KEPT if proposal.outcome is Outcome.KEPT else Outcome.PROPOSED
        return run.deriving_from(proposal)

    def result(self) -> PlantResult:
        """What the run found, without who ran it or what became of it. The parts are shared."""
        reached = self.model_fields_set & PlantResult.model_fields.keys()
        return PlantResult.model_construct(**{key: part for key, part in self if key in reached})

    def stand_by(self, other: Self) -> None:
        """This loop only takes part in a run on the other loop of its cascade."""
        self.conclude(Outcome.KEPT, Reason(Cause.STOOD_BY, f"run {other.id} on {other.loop}"))

    def follow_part(self, part: Self) -> None:
        """Keep up with what recovery or a rollback has since made of the other loop's run."""
        if self.inner is not None and self.inner.id == part.id:
            self.inner = part
        if self.needs_person and self.needs_person_at == part.loop:
            self.needs_person = part.needs_person

    def ask_for_a_person(self, error: HandBackError) -> None:
        self.needs_person, self.needs_person_at = str(error), error.loop

    def remark_on_outer(self, text: str, *, caution: bool) -> None:
        self.outer_remarks = [*self.outer_remarks, text]
        self.warn(text)
        if caution:
            self.cautions = [*self.cautions, text]

    def withdraw_outer_remarks(self) -> None:
        self.warnings = [text for text in self.warnings if text not in self.outer_remarks]
        self.cautions = [text for text in self.cautions if text not in self.outer_remarks]
        self.outer_remarks = []

    def needs_a_look(self, *, unattended: bool) -> list[str]:
        reasons, inner = super().needs_a_look(unattended=unattended), self.inner
        if inner is None or inner.outcome is not Outcome.PROPOSED:
            return reasons
        theirs = inner.needs_a_look(unattended=unattended)
        return [*reasons, *(f"inner loop {inner.loop}: {text}" for text in theirs)]

    @property
    def id(self) -> str:
        return str(self.run)

    @property
    def document(self) -> dict[str, Any]:
        """A copy, as `--json` prints it."""
        return self.to_json()

    def brief(self) -> dict[str, Any]:
        """The document without its bulky parts, for lists."""
        return self.model_dump(mode="json", exclude_unset=True, exclude=_BULKY)

    @property
    def block_settings(self) -> BlockSettings:
        """`settings`, for a run that is known to have read its block."""
        if self.settings is None:
            raise AutotunerError(f"run {self.id} ended before it read the block: tune the loop")
        return self.settings

    @property
    def is_test(self) -> bool:
        """Whether the run made its own samples."""
        return not (
            self.derived_from or self.source or self.undoes or (self.part_of and not self.test)
        )

    @property
    def stands(self) -> bool:
        """Whether it wrote settings that no rollback has undone."""
        return self.outcome is Outcome.APPLIED and self.rollback is None

    def explain(self, reason: Reason | None) -> None:
        self.cause, self.reason = (reason.cause, str(reason)) if reason else (None, "")

    def conclude(self, outcome: Outcome, reason: Reason | None = None) -> None:
        self.outcome = outcome
        self.explain(reason)

    def keep_write(self, outcome: Outcome, actor: str, now: str) -> None:
        """The block holds what the run set out to write: new settings, or a rollback's old ones."""
        if outcome is Outcome.APPLIED:
            self.conclude(outcome)
            self.applied_by, self.applied_at = actor, now
        else:
            self.conclude(outcome, Reason(Cause.ROLLED_BACK, actor))
            self.rolled_back_by, self.rolled_back_at = actor, now

    def begin(self, now: str) -> None:
        self._follow(Event.BEGIN)
        self.started = now
        self.explain(None)

    def withdraw(self, reason: Reason, exit_status: int = 1) -> None:
        self._follow(Event.WITHDRAW)
        self.conclude(Outcome.ABORTED, reason)
        self.exit_status = exit_status

    def begin_writing(self) -> None:
        self._follow(Event.WRITE)

    def approve(self, actor: str, now: str) -> None:
        self._follow(Event.APPROVE)
        self.approved_by, self.approved_at = actor, now
        self.explain(None)

    def decline(self, actor: str, now: str) -> None:
        self._follow(Event.DECLINE)
        self.declined_by, self.declined_at = actor, now
        self.explain(Reason(Cause.DECLINED, actor))

    def expire(self) -> None:
        self._follow(Event.EXPIRE)
        self.explain(Reason(Cause.TIMED_OUT))
        if self.read_only:
            self.reason = "nobody keyed it in before it expired"

    def key_in(self, keyed: KeyedIn, held: dict[str, float]) -> None:
        """Watching has found the proposal in the block, or since then more of it."""
        if self.keyed_in is None:
            self._follow(Event.KEY_IN)
        self.conclude(Outcome.KEYED_IN)
        self.keyed_in, self.block_settings.after = keyed, dict(held)

    def overtake(self) -> None:
        self._follow(Event.EXPIRE)
        self.explain(Reason(Cause.OVERTAKEN))

    def supersede(self, by: str) -> None:
        self._follow(Event.SUPERSEDE)
        self.superseded_by = by
        self.explain(Reason(Cause.SUPERSEDED, by))

    def give_way_to(self, redesign: Self) -> None:
        """A person has chosen other settings from this proposal's model."""
        self.supersede(redesign.id)
        self.replaced_by, self.replaced_at = redesign.actor, redesign.started

    def link_rollback(self, rollback: Self) -> None:
        self.rollback = rollback.id
        self.rolled_back_by, self.rolled_back_at = rollback.rolled_back_by, rollback.rolled_back_at

    def end(self, now: str | None) -> None:
        """Let go of the run. One that has ended already stays as it is: a person may have acted.

        `now` is None where nobody saw it end.
        """
        if self.state not in OWNED:
            return
        self.outcome = self.outcome or Outcome.ABORTED
        is_proposal = self.outcome is Outcome.PROPOSED
        if is_proposal and self.part_of:
            is_proposal = False
            self.explain(Reason(Cause.PART_OF, self.part_of))
        self._follow(Event.PROPOSE if is_proposal else Event.END)
        if is_proposal and self.approved_by:
            self.approved_by = self.approved_at = None
        if now is not None:
            self.finished = now

    def with_late_result(self, late: Self) -> Self:
        """This run, which recovery closed as aborted, with what its cut-off owner had found."""
        findings = (Outcome.PROPOSED, Outcome.KEPT, Outcome.REJECTED, Outcome.MEASURED)
        if late.outcome not in findings or self.needs_person:
            return self.from_json(late.to_json() | {"needs_person": None} | self.to_json())
        merged = self.from_json(self.to_json() | late.to_json() | {"state": self.state})
        merged.cause = late.cause
        if late.state is State.OPEN:
            merged._follow(Event.DELIVER_LATE)
        return merged

    def require_open(self) -> None:
        if self.state is not State.OPEN:
            text = f"run {self.id} is not an open proposal: {self.standing()}"
            if self.state is State.EXPIRED and not self.superseded_by:
                text += f". Tune the loop again, or run `autotuner redesign {self.id}`"
            raise StateError(text)

    def standing(self) -> str:
        """Where the run is, with who put it there and when."""
        outcome = str(self.outcome).replace("_", " ")
        if self.declined_by:
            return f"{self.declined_by} declined it {_at(self.declined_at)}"
        if self.replaced_by:
            chose = f"{self.replaced_by} chose other settings {_at(self.replaced_at)}"
            return f"{chose}, so it was superseded by run {self.superseded_by}"
        if self.rollback:
            return f"{self.rolled_back_by} rolled it back {_at(self.rolled_back_at)}"
        if self.approved_by:
            sequel = "is being written" if self.state is State.WRITING else f"ended as {outcome}"
            return f"{self.approved_by} approved it {_at(self.approved_at)}, and it {sequel}"
        why = f" ({self.reason})" if self.reason else ""
        return f"it is {outcome if self.state is State.CLOSED else self.state}{why}"

    def _follow(self, event: Event) -> None:
        if (state := TRANSITIONS.get((self.state, event))) is None:
            if (State.OPEN, event) in TRANSITIONS:
                self.require_open()
            raise StateError(f"run {self.id} cannot {event}: {self.standing()}")
        self.__dict__["state"] = state  # the field is frozen for everyone else


def cascade_in(result: Result) -> tuple[RunRecord | None, CascadePart | None]:
    return (result.inner, result.cascade) if isinstance(result, PlantResult) else (None, None)


def _at(time: str | None) -> str:
    return f"at {datetime.fromisoformat(time):%Y-%m-%d %H:%M:%S} UTC" if time else "earlier"
