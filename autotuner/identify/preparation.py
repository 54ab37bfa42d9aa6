"""From samples to a record that is fit to judge: no spikes, no ripple, its moves in their place."""

from dataclasses import dataclass, replace

import numpy as np

from autotuner.errors import PoorDataError
from autotuner.identify import rivals, search, starts
from autotuner.identify.excitation import FEWEST_SAMPLES, is_dither
from autotuner.identify.faults import pulses
from autotuner.identify.noise import Colour
from autotuner.identify.record import Record, condense, scale_of, whole_record
from autotuner.identify.result import Identification
from autotuner.identify.retiming import earliest_moves, retimed_moves
from autotuner.identify.signals import BoolArray, find_spikes, quantum_of
from autotuner.identify.structure import Problem, from_process
from autotuner.identify.trace import trace_of
from autotuner.model import FloatArray, ModelKind, Samples

_MOST_SPIKES = 0.15  # of the samples; more are the signal's own character
_LEAST_SPIKE = 0.02  # of the PV's spread
_LEAST_SPIKE_QUANTA = 2.5  # a coarse signal flickers by a step or two
_AT_ONCE = 0.3  # the correlation of the PV's change with the output of the same row
_SHOWS_THE_START = 0.01  # of the record: with less before the last move, the start is not seen
_FEW_TICKS = 5.0  # so many before the last move show the start of any record


@dataclass(frozen=True, eq=False)
class Prepared:
    whole: Record
    good: BoolArray  # the samples that are no spikes
    plain: search.Exploration  # unweighted fits of every shape
    contest: rivals.Contest
    seek_faults: bool
    window: float = 0.0  # seconds by which all the moves may have come later
    ripple: float = 0.0  # the period, in seconds, of one that was found and averaged out


def prepare(
    samples: Samples,
    good: BoolArray,
    kind: ModelKind | None,
    previous: Identification | None,
    *,
    seek_faults: bool,
) -> Prepared:
    whole, windows = earliest_moves(samples, whole_record(samples, scale_of(samples, good)))
    record, tick = condense(whole, good), whole.scale.tick
    given = search.Assumptions(
        integrating=None if kind is None else kind == "integrating",
        # With no move well inside the record, a response cannot be told from an unsettled start.
        at_rest=bool(
            whole.move_time[-1] < min(_FEW_TICKS, 0.5 + _SHOWS_THE_START * whole.duration)
        ),
    )
    seeds = starts.scan(record)
    if previous is not None:
        seeds += [from_process(process, whole.scale) for process in previous.starts]
    plain = explore_plainly(record, given, seeds)
    window = float(windows[windows > 0].min()) * tick if windows.any() else 0.0

    residual = _residual(whole, good, plain)
    declared = (samples.pulse_period or 0.0) / tick
    if not pulses.can_average(whole, declared):  # it must not hide a ripple that is there
        declared = 0.0
    period = declared or pulses.ripple_period(whole, residual) or 0.0
    if pulses.can_average(whole, period):
        means = pulses.averaged(replace(whole, time=whole.time[good], pv=whole.pv[good]), period)
        means = condense(means, np.ones(len(means.time), dtype=bool))
        plain = explore_plainly(means, given, starts.scan(means))
        ripple = 0.0 if declared else period * tick
        return Prepared(whole, good, plain, _opened(plain, False), False, window, ripple)

    versions = [(whole, plain)]
    all_moves = len(record.move_time) == len(whole.move_time)
    retiming = retimed_moves(plain, windows) if all_moves else None
    if retiming is not None:
        moved = replace(record, move_time=retiming.move_time)
        retimed = explore_plainly(moved, given, plain.seeds + starts.scan(moved))
        versions.append((replace(whole, move_time=retiming.move_time), retimed))
        residual = _residual(versions[-1][0], good, retimed)
    # Against a model, small spikes show, and a fast process's true pulses are cleared.
    cleared = without_spikes(residual, whole.pv)
    cleared[:2] = good[:2]  # a free start can fit these whatever they hold
    options = []
    for each, explored in versions:
        if (cleared != good).any():
            explored = explore_plainly(condense(each, cleared), given, explored.seeds)
        contest = _opened(explored, seek_faults)
        options.append(Prepared(each, cleared, explored, contest, seek_faults, window))
    # Shifted moves can mimic a load or backlash, so they must beat those too.
    if retiming and options[1].contest.best.lead_over(options[0].contest.best) > retiming.charge:
        return options[1]
    return options[0]


def explore_plainly(
    record: Record, given: search.Assumptions, seeds: list[FloatArray]
) -> search.Exploration:
    return search.explore(Problem(record, Colour(record.time)), given, seeds)


def without_spikes(values: FloatArray, pv: FloatArray) -> BoolArray:
    """Which samples to keep, judged on `values`: the PV itself, or a fit's residual."""
    spread = float(np.ptp(np.percentile(pv, [5, 95])))
    least = max(_LEAST_SPIKE * spread, _LEAST_SPIKE_QUANTA * quantum_of(pv))
    good = ~find_spikes(values, least=least)
    if good.mean() < 1 - _MOST_SPIKES or good.sum() < FEWEST_SAMPLES:
        return np.ones_like(good)
    if np.ptp(pv[good]) == 0:
        raise PoorDataError(
            "too little excitation: apart from spikes, the PV never changes. Check the sensor "
            "and its wiring, then use a larger step"
        )
    return good


def read_as_each_interval_ends(samples: Samples) -> Samples | None:
    """The samples with each output a row earlier, if a random one moves the PV of its own row."""
    if not is_dither(samples):
        return None
    if abs(np.corrcoef(samples.op[1:], np.diff(samples.pv))[0, 1]) < _AT_ONCE:
        return None
    op = np.append(samples.op[1:], samples.op[-1])
    return replace(samples, op=op, initial_op=float(samples.op[0]), earliest_move=None)


def _residual(whole: Record, good: BoolArray, plain: search.Exploration) -> FloatArray:
    return whole.pv - trace_of(Problem(whole, Colour(whole.time)), good, plain.best).pv


def _opened(plain: search.Exploration, seek_faults: bool) -> rivals.Contest:
    weighted = search.allow_for_colour(plain)
    if seek_faults:
        return rivals.try_ordinary_faults(weighted)
    return rivals.Contest.unopposed(weighted)
