"""The run's record and the table of its states."""

import json
import math
from dataclasses import MISSING, fields
from pathlib import Path

import pytest
from pydantic import ValidationError

from autotuner import AcceptancePolicy, Controller, Robustness, Specification
from autotuner.runs import Outcome, Result, RunRecord, State
from autotuner.runs import design_parts as parts
from autotuner.runs.record import StateError, cascade_in
from autotuner.runs.states import TRANSITIONS, diagram

ROOT = Path(__file__).parents[2]
NOW = "2026-01-02T03:04:05.000+00:00"


def proposal():
    run = RunRecord.queued("oven", "erin", NOW, address=None, simulated=True)
    run.begin(NOW)
    run.conclude(Outcome.PROPOSED)
    run.end(NOW)
    return run


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/store/released/*/contents.json")))
def test_a_released_run_serialises_to_the_json_that_it_was_read_from(file):
    for document in json.loads(file.read_text(encoding="utf-8"))["runs"].values():
        run = RunRecord.from_json(document)
        assert not run.model_extra
        assert run.to_json() == document


def test_null_is_an_unbounded_margin_and_an_absent_part_stays_absent():
    document = {"robustness": {"stable": True, "ms": 1.2, "gain_margin": None}, "newer": [1]}
    result = Result.from_json(document)
    assert (result.robustness.gain_margin, result.model) == (math.inf, None)
    assert result.to_json() == document


def test_a_state_changes_only_by_the_table():
    run = proposal()
    with pytest.raises(ValidationError):
        run.state = State.WRITING
    with pytest.raises(StateError, match="cannot begin"):
        run.begin(NOW)
    assert {*TRANSITIONS.values(), State.QUEUED} == set(State)


def test_ending_again_never_reopens_a_decided_proposal():
    run = proposal()
    run.decline("dana", NOW)
    run.end(NOW)
    assert run.state is State.DECLINED
    with pytest.raises(StateError, match="dana declined it at 2026-01-02 03:04:05 UTC"):
        run.approve("erin", NOW)


def test_an_approval_that_wrote_nothing_leaves_the_proposal_open_to_anyone():
    run = proposal()
    run.approve("erin", NOW)
    run.end(NOW)
    assert (run.state, run.approved_by) == (State.OPEN, None)


def test_the_manual_draws_the_table():
    assert diagram() in (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("part", "mirrored", "own_fields"),
    [
        (parts.SpecificationPart, Specification, set()),
        (parts.ControllerPart, Controller, set()),
        (parts.RobustnessPart, Robustness, {"worst_ms"}),
        (parts.PolicyPart, AcceptancePolicy, set()),
    ],
)
def test_a_part_has_the_fields_and_defaults_of_the_class_that_it_mirrors(
    part, mirrored, own_fields
):
    assert part.model_fields.keys() - own_fields == {field.name for field in fields(mirrored)}
    for field in fields(mirrored):
        own = part.model_fields[field.name]
        assert own.is_required() or field.default in (MISSING, own.default), field.name


def test_taking_some_keys_types_them_and_leaves_the_rest():
    run = proposal()
    before = run.to_json()
    run.take(Result.from_json({"controller": {"kp": 2.0, "ti": None}, "newer": 1}))
    assert run.controller.controller() == Controller(2.0, math.inf)
    assert run.to_json() == before | {"controller": {"kp": 2.0, "ti": None}, "newer": 1}


def test_a_runs_result_keeps_its_cascade_and_not_its_identity():
    run = proposal()
    run.inner = proposal()
    result = run.result()
    result.take(Result(reason="other settings"))
    assert cascade_in(result) == (run.inner, None)
    assert result.to_json().keys() == {"outcome", "reason", "warnings", "inner"}
    assert run.reason == ""
