"""A record on an even time grid, as a predictor needs it."""

from dataclasses import dataclass

import numpy as np

from autotuner.identify.signals import find_spikes, quantum_of
from autotuner.model import FloatArray, Samples

_MOST_POINTS = 3000  # bounds the time of one prediction
_MOST_AVERAGED = 4  # more samples to a point could swallow the dead time
_MOST_SPIKES = 0.1  # of the samples; more are the signal's own character
_LEAST_SPIKE = 0.05  # of the PV's range
_LEAST_SPIKE_QUANTA = 2.5  # a coarse signal flickers by a step or two


@dataclass(frozen=True, eq=False)
class Grid:
    """`op[k]` is the mean output from point k to the next, less the output before the record.

    `pv` is counted from its first value. `move_doubt` is how long before or after the time
    given here a move may have come, in ticks.
    """

    start: float
    tick: float
    op: FloatArray
    pv: FloatArray
    move_doubt: float

    @property
    def size(self) -> int:
        return len(self.pv)

    @property
    def time(self) -> FloatArray:
        return self.start + self.tick * np.arange(self.size, dtype=float)


def busiest_grid(samples: Samples, other: Samples | None = None) -> Grid:
    """The whole record, or of a long one the part around its largest move.

    With `other`, the grid holds that record's signals over the same part.
    """
    step = float(np.median(np.diff(samples.time)))
    first, last = samples.time[[0, -1]].tolist()
    longest = step * _MOST_POINTS * _MOST_AVERAGED
    if last - first > longest:
        moved = samples.sp if samples.sp is not None and np.ptp(samples.sp) else samples.op
        largest = float(samples.time[np.abs(np.diff(moved)).argmax()])
        first = min(max(first, largest - longest / 4), last - longest)
        last = first + longest
    count = round((last - first) / step) + 1
    fine = even_grid(samples if other is None else other, first, step, count)
    group = -(-count // _MOST_POINTS)
    if group == 1:
        return fine
    # The same moving mean on both signals leaves the process between them as it is.
    op, pv = (np.convolve(v, np.ones(group) / group, "valid") for v in (fine.op, fine.pv))
    rows = len(op) // group * group
    op = op[:rows].reshape(-1, group).mean(axis=1)
    start = first + step * (group - 1) / 2
    return Grid(start, step * group, op, pv[:rows:group] - pv[0], fine.move_doubt / group)


def even_grid(samples: Samples, start: float, tick: float, count: int) -> Grid:
    edges = start + tick * np.arange(count + 1)
    moved = np.diff(samples.op, prepend=samples.op[0]) != 0
    window = np.zeros(len(samples))
    if samples.earliest_move is not None:
        window = np.where(moved, samples.time - samples.earliest_move, 0.0)
    rows = np.union1d([0], np.flatnonzero(moved))
    times = np.append(np.maximum.accumulate((samples.time - window / 2)[rows]), edges[-1] + tick)
    times[-1] = times.max() + tick
    before = samples.op[np.searchsorted(samples.time, start, side="right") - 1]
    if start == samples.time[0] and samples.initial_op is not None:
        before = samples.initial_op
    applied = np.append(0.0, np.cumsum((samples.op[rows] - before) * np.diff(times)))
    op = np.diff(np.interp(edges, times, applied)) / tick
    good = good_rows(samples.pv)
    pv = np.interp(edges[:-1], samples.time[good], samples.pv[good])
    sizes = np.diff(samples.op, prepend=samples.op[0]) ** 2
    doubt = float(window @ sizes / (sizes.sum() or 1.0)) / 2
    return Grid(start, tick, op, pv - pv[0], doubt / tick)


def good_rows(pv: FloatArray) -> np.ndarray:
    good = ~find_spikes(
        pv, least=max(_LEAST_SPIKE * float(np.ptp(pv)), _LEAST_SPIKE_QUANTA * quantum_of(pv))
    )
    return good if good.mean() > 1 - _MOST_SPIKES else np.ones_like(good)
