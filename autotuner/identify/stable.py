"""From samples to models that level off or integrate: screen, search, weigh, diagnose, describe."""

import re
from dataclasses import replace

import numpy as np

from autotuner.errors import PoorDataError
from autotuner.identify import doubts, misfit
from autotuner.identify.description import describe
from autotuner.identify.excitation import require_excitation
from autotuner.identify.faults.compression import is_compressed, is_drawn_straight, is_interpolated
from autotuner.identify.faults.pulses import ripple_warning
from autotuner.identify.preparation import (
    Prepared,
    prepare,
    read_as_each_interval_ends,
    without_spikes,
)
from autotuner.identify.record import busiest_stretch, whole_record
from autotuner.identify.result import Identification
from autotuner.identify.selection import select
from autotuner.model import ModelKind, Samples

_LEAST_FIT_PERCENT = 25.0  # below it, the PV's movement is mostly not the output's doing
_CLEARLY_BETTER, _AS_GOOD = 10.0, 1.0  # points of fit
_NOTABLE_WINDOW, _NOTABLE_TICKS = 0.15, 1.5  # of the dead time; any record hides one tick
_OPTIONS = re.compile(r" \(--[^)]*\)")  # advice names a file's options in this form only


def fit_stable(
    samples: Samples,
    *,
    kind: ModelKind | None = None,
    previous: Identification | None = None,
    quick: bool = False,
) -> Identification:
    """Fit the whole record by output error, and say how far the result can be trusted.

    `kind` settles whether the process is self-regulating or integrating. `previous`, the fit of
    an earlier part of the same test, adds starting points. `quick` leaves out the search for
    faults. Raises PoorDataError, with the reason and what to try, when the samples cannot support
    a design.
    """
    from_file = not (samples.live or samples.deliberate)
    try:
        require_excitation(samples)
        found = _fit_as(samples, kind, previous, quick)
    except PoorDataError as error:
        if from_file:
            raise
        raise PoorDataError(without_options(str(error))) from error
    if from_file:
        return found
    return replace(found, warnings=tuple(map(without_options, found.warnings)))


def without_options(text: str) -> str:
    """The same advice for samples that came from no file."""
    return _OPTIONS.sub("", text)


def _fit_as(
    samples: Samples, kind: ModelKind | None, previous: Identification | None, quick: bool
) -> Identification:
    if kind is None:
        return _fit(samples, None, previous, quick)
    try:
        forced = _fit(samples, kind, previous, quick)
    except PoorDataError as error:
        raise PoorDataError(f"{error}. Or the process is not {kind}: leave out --kind") from error
    against = _doubts_about_kind(samples, forced)
    if against and forced.faults:
        raise PoorDataError(against[0])
    return replace(forced, warnings=(*against, *forced.warnings))


def _doubts_about_kind(samples: Samples, forced: Identification) -> list[str]:
    """The wrong kind leaves a misfit that would otherwise pass for a fault of the plant."""
    reached = forced.model_fit_percent
    if reached + _CLEARLY_BETTER > 100 and not forced.faults:
        return []
    try:
        free = _fit(samples, None, None, quick=True)
    except PoorDataError:
        return []
    # A fault that the other kind can do without was there only to make up for this one.
    needed = reached - _AS_GOOD if forced.faults else reached + _CLEARLY_BETTER
    if free.model.kind == forced.model.kind or free.model_fit_percent < needed:
        return []
    return [
        f"the process does not look {forced.model.kind}: that model fits {reached:.0f} %, and the "
        f"{free.model.kind} one {free.model_fit_percent:.0f} %. Leave out --kind"
    ]


def _fit(
    samples: Samples, kind: ModelKind | None, previous: Identification | None, quick: bool
) -> Identification:
    notes = []
    if (shifted := read_as_each_interval_ends(samples)) is not None:
        samples = shifted
        notes.append(
            "the PV already answers the output of its own row, so the fit takes each output to "
            "have acted since the row before"
        )
    good = without_spikes(samples.pv, samples.pv)
    rows = busiest_stretch(samples, good)
    stretch, compressed = samples.rows(rows), is_compressed(samples)
    if len(stretch) < len(samples):
        require_excitation(stretch)
    prepared = prepare(stretch, good[rows], kind, previous, seek_faults=not (quick or compressed))
    try:
        selection = select(
            prepared.plain,
            prepared.contest,
            seek_faults=prepared.seek_faults,
            timed=not prepared.window,
        )
    except PoorDataError as error:
        if compressed:
            raise PoorDataError(f"{error}. Besides, {doubts.COMPRESSED}") from error
        if is_drawn_straight(samples.time, samples.op):
            raise PoorDataError(doubts.RAMPED) from error
        raise
    if selection.misfit > misfit.NOTABLE and is_interpolated(samples):
        raise PoorDataError(doubts.INTERPOLATED)
    good[rows], whole = prepared.good, prepared.whole
    before = samples.op[0] if samples.initial_op is None else samples.initial_op
    if not good.all():
        notes.append(
            f"spikes in the PV were left out of the fit: {np.sum(~good)} of {len(good)} samples"
        )
    if len(stretch) < len(samples):
        whole = whole_record(samples, replace(whole.scale, start=samples.time[0], op_zero=before))
        begin, end = stretch.time[[0, -1]] - samples.time[0]
        notes.append(
            f"the record is long for so fast a process, so the model comes from its busiest part, "
            f"{begin:.0f} s to {end:.0f} s (--from and --to choose another)"
        )
    op_range = float(min(samples.op.min(), before)), float(max(samples.op.max(), before))
    found = describe(selection, whole, good, op_range)
    require_fit(found)
    found = _with_timing(replace(found, warnings=(*found.warnings, *notes)), prepared)
    if doubts.is_lost_in_compression(stretch, found.model):
        found = _with_doubt(found, doubts.LOST_IN_COMPRESSION, weak=True)
    elif compressed and selection.misfit > misfit.HARMLESS:
        found = _with_doubt(found, doubts.COMPRESSED, weak=selection.misfit > misfit.NOTABLE)
    if doubt := doubts.doubt_of_moves(stretch):
        found = _with_doubt(found, doubt, weak=doubt == doubts.LONE_MOVE)
    return found


def require_fit(found: Identification) -> None:
    best_fit = max(found.telling_fit_percent, found.model_fit_percent)
    if best_fit < _LEAST_FIT_PERCENT:
        raise PoorDataError(
            f"too little excitation: the best model's fit is only {best_fit:.0f} %, so most of the "
            "PV's movement is not its response to the output. Use larger moves, or a stretch "
            "(--from, --to) that holds only the test"
        )


def _with_doubt(found: Identification, doubt: str, *, weak: bool) -> Identification:
    weaknesses = (*found.weak_evidence, doubt) if weak else found.weak_evidence
    return replace(found, warnings=(*found.warnings, doubt), weak_evidence=weaknesses)


def _with_timing(found: Identification, prepared: Prepared) -> Identification:
    """Say what was averaged out, and allow for moves that may have come later than fitted."""
    if prepared.ripple:
        warnings = (*found.warnings, ripple_warning(prepared.ripple))
        found = replace(found, warnings=warnings, faults=(*found.faults, "pulses"))
    window, tick = prepared.window, prepared.whole.scale.tick
    if not window:
        return found
    shares = np.random.default_rng(0).random(len(found.plausible))
    plausible = tuple(
        replace(model, delay=model.delay - share * min(window, max(model.delay - tick, 0.0)))
        for model, share in zip(found.plausible, shares.tolist(), strict=True)
    )
    low, high = found.intervals["delay"]
    intervals = {**found.intervals, "delay": (max((low or 0.0) - window, 0.0), high)}
    found = replace(found, plausible=plausible, intervals=intervals)
    if window < max(_NOTABLE_WINDOW * found.model.delay, _NOTABLE_TICKS * tick):
        return found
    return _with_doubt(found, doubts.doubt_of_timing(window), weak=False)
