"""A model and settings from samples that already exist: a recording, or a stored run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from autotuner.blocks.units import Units
from autotuner.design import Specification
from autotuner.errors import InfeasibleError, InputError, PoorDataError
from autotuner.identify import Identification, fit_samples
from autotuner.identify.measured_load import LoadFit, fit_with_load
from autotuner.identify.staircase import fit_staircase
from autotuner.model import FloatArray, ModelKind, Samples
from autotuner.recordings import read_recording, sample_time_of
from autotuner.recordings.readings import likeliest_reading
from autotuner.robust_design.common_sense import check_common_sense
from autotuner.robust_design.feedforward import design_feedforward
from autotuner.robust_design.goal import Goal
from autotuner.robust_design.operating_range import describe_range
from autotuner.robust_design.proposal import Proposal, propose
from autotuner.runs import Outcome, Result
from autotuner.runs.design_parts import PolicyPart, SpecificationPart
from autotuner.runs.fit_parts import (
    CommonSensePart,
    FeedforwardPart,
    RecordingPart,
    SimpleModelPart,
)
from autotuner.tuning.offline_settings import offer_settings, offline_goal, require_times_within
from autotuner.tuning.record_findings import RecordFindings

_CLEARLY_FASTER = 0.9  # a block's cycle, over the sample time; nearer to 1 is only jitter
_RESOLVED_DELAY = 3  # samples; a shorter dead time may be mostly the sampling's own


@dataclass(frozen=True, eq=False)
class OfflineResult:
    """`result` and `traces` are what `render_report` draws.

    `refusal` says why there is no identification, or no proposal.
    """

    result: Result
    traces: dict[str, dict[str, FloatArray]]
    identification: Identification | None = None
    proposal: Proposal | None = None
    refusal: PoorDataError | InfeasibleError | None = None

    @cached_property
    def document(self) -> dict[str, Any]:
        """`result`, as `--json` prints it."""
        return self.result.to_json()


@dataclass(frozen=True, eq=False)
class _Record:
    """`samples` are `as_stored`, with the likeliest output between the stored values."""

    samples: Samples
    as_stored: Samples
    sample_time: float
    load: FloatArray | None


@dataclass(frozen=True, eq=False)
class FittedRecording:
    """All that does not depend on what the settings are to achieve."""

    record: _Record
    result: Result
    trace: dict[str, FloatArray]
    seen: RecordFindings
    identification: Identification | None
    load_fit: LoadFit | None
    refusal: PoorDataError | InfeasibleError | None


def identify_recording(
    source: str | PathLike[str] | Samples,
    goal: Goal | Specification | None = None,
    *,
    cycle_time: float | None = None,
    kind: ModelKind | None = None,
    keep_refused: bool = False,
    units: str | Units | None = None,
    current: str | Sequence[float] | None = None,
    pv_range: Sequence[float] | None = None,
    op_range: Sequence[float] | None = None,
    pulse_period: float | None = None,
    **reading: Any,
) -> OfflineResult:
    """Read, fit and design. `reading` takes the fields of `ReadOptions`.

    A Goal brings its own block. Otherwise the block runs at `cycle_time`, or else at the
    record's sample time. `units` names the control system, and `current` is today's P, I and D in
    its units. `load` names a file's column; with samples, it holds a value for each.
    `pulse_period` is that of an output that reaches the process as on-off pulses.
    Raises PoorDataError or InfeasibleError, unless `keep_refused` asks for what was reached.
    """
    system = _system(units, current, pv_range, op_range, goal)
    fitted = fit_recording(source, kind=kind, pulse_period=pulse_period, **reading)
    designed = design_on(fitted, goal, system, cycle_time)
    if designed.refusal and not keep_refused:
        raise designed.refusal from None
    return designed


def fit_recording(
    source: str | PathLike[str] | Samples,
    *,
    kind: ModelKind | None = None,
    pulse_period: float | None = None,
    **reading: Any,
) -> FittedRecording:
    """The slow half of `identify_recording`. Raises only InputError."""
    result = Result(warnings=[])
    record = _read(source, reading, result)
    if pulse_period is not None:
        record = replace(record, samples=replace(record.samples, pulse_period=pulse_period))
    samples = record.samples
    signals = {"time": samples.time, "pv": samples.pv, "op": samples.op, "sp": samples.sp}
    trace = {name: v for name, v in (signals | {"load": record.load}).items() if v is not None}

    seen, identification, load_fit, refusal = RecordFindings.of(record.as_stored), None, None, None
    try:
        identification, load_fit = _fit(record, kind)
        trace.update(fitted=identification.fitted, simple_fitted=identification.simple_fitted)
        result.take(identification)
        result.warn(*identification.warnings)
        if load_fit is not None:
            result.load_model = SimpleModelPart.of(load_fit)
        seen.require_modelled_valve(identification)
    except (PoorDataError, InfeasibleError) as error:
        refusal = seen.explain(error) if identification is None else error
        seen = seen.with_valve_of(error)
    return FittedRecording(record, result, trace, seen, identification, load_fit, refusal)


def design_on(
    fitted: FittedRecording,
    goal: Goal | Specification | None,
    system: Units,
    cycle_time: float | None = None,
) -> OfflineResult:
    """The quick half. It leaves `fitted` as it is, and raises only InputError."""
    record, found, refusal, seen = fitted.record, fitted.identification, fitted.refusal, fitted.seen
    result, proposal = fitted.result.model_copy(), None  # parts are replaced, never changed
    if not isinstance(goal, Goal):
        cycle = record.sample_time if cycle_time is None else cycle_time
        goal = offline_goal(goal or Specification(), system, cycle)
    duration = float(np.ptp(record.samples.time))
    require_times_within(duration, cycle_time, goal.specification.named_pv_filter)
    result.specification = SpecificationPart.of(goal.specification)
    result.cycle_time, result.policy = goal.block.cycle_time, PolicyPart.of(goal.policy)
    if found is not None and refusal is None:
        try:
            seen = seen.given_today(found, system, goal)
            proposal = _propose(record, found, goal, system, result)
        except (PoorDataError, InfeasibleError) as error:
            refusal = error
    seen.add_to(result)
    if refusal is not None:
        result.outcome, result.reason = Outcome.REJECTED, str(refusal)
    elif found is not None and proposal is not None and fitted.load_fit is not None:
        _add_feedforward(found, fitted.load_fit, proposal, goal, result)
    return OfflineResult(result, {"test": fitted.trace}, found, proposal, refusal)


def _system(
    units: str | Units | None,
    current: str | Sequence[float] | None,
    pv_range: Sequence[float] | None,
    op_range: Sequence[float] | None,
    goal: Goal | Specification | None,
) -> Units:
    if isinstance(units, Units):
        return units
    if all(each is None for each in (units, current, pv_range, op_range)):
        return Units()
    from autotuner.config.units import read_units  # the configuration's package is slow to import

    ratio = goal.filter_ratio if isinstance(goal, Specification) else None
    return read_units(units, current, pv_range, op_range, filter_ratio=ratio)


def _read(
    source: str | PathLike[str] | Samples, reading: dict[str, Any], result: Result
) -> _Record:
    if isinstance(source, Samples):
        if others := [name for name in reading if name != "load"]:
            raise InputError(f"{', '.join(others)} applies to a file, not to samples: leave it out")
        load = reading.get("load")
        if load is not None and (np.shape(load) != (len(source),) or not np.isfinite(load).all()):
            raise InputError("with samples, the load needs a number for each of them")
        load = None if load is None else np.asarray(load, dtype=float)
        return _Record(source, source, sample_time_of(source.time), load)
    recording = read_recording(source, **reading)
    samples, remarks = likeliest_reading(recording, reading.get("op_between"))
    result.source, result.recording = Path(source).name, RecordingPart.of(recording)
    result.warn(*recording.warnings, *remarks)
    return _Record(samples, recording.samples, recording.sample_time, recording.load)


def _fit(record: _Record, kind: ModelKind | None) -> tuple[Identification, LoadFit | None]:
    if record.load is None:
        whole = partial(fit_samples, record.samples, kind=kind)
        return fit_staircase(record.samples, whole, kind), None
    return fit_with_load(record.samples, record.load, kind=kind)


def _propose(
    record: _Record, found: Identification, goal: Goal, system: Units, result: Result
) -> Proposal:
    proposal, cycle_time = propose(found, goal), goal.block.cycle_time
    sense = check_common_sense(
        found,
        proposal.controller,
        samples=record.samples,
        current=system.today(found.design_model, cycle_time, goal.specification.named_pv_filter),
        cycle_time=cycle_time,
        goal=goal,
    )
    result.common_sense = CommonSensePart.of(sense)
    if sense.refusal:
        raise PoorDataError(sense.refusal)
    if math.isinf(proposal.worst_ms) and goal.specification.limits_ms:
        raise PoorDataError(
            "the data leave the process so open that no settings are stable on all the models "
            "they allow. Record a larger move, up and down, at a quiet time"
        )
    offer = offer_settings(found, proposal, goal, system)
    offer.warnings = [*result.warnings, *sense.doubts, *offer.warnings]
    result.take(offer)
    if found.points:
        described = describe_range(found, proposal.controller, goal)
        result.take(described)
        result.warn(*described.warnings)
    is_faster = cycle_time < _CLEARLY_FASTER * record.sample_time
    if is_faster and found.model.delay < _RESOLVED_DELAY * record.sample_time:
        result.warn(
            f"samples {record.sample_time:g} s apart can hide dead time that matters to a block "
            f"with a cycle of {cycle_time:g} s: record faster, or leave out --cycle-time"
        )
    return proposal


def _add_feedforward(
    found: Identification, load: LoadFit, proposal: Proposal, goal: Goal, result: Result
) -> None:
    try:
        feedforward = design_feedforward(found, load, proposal.controller, goal.block.cycle_time)
    except InfeasibleError as error:
        result.warn(str(error))
    else:
        result.feedforward = FeedforwardPart.of(feedforward)
        result.warn(*feedforward.warnings)
