"""Samples scaled to numbers near one, and condensed so that a long record fits as fast."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from autotuner.identify.signals import BoolArray, white_noise
from autotuner.model.samples import FloatArray, Samples

MOST_POINTS = 2000  # bounds the time of a fit; a longer record is condensed
_MOST_SKIPPED = 6  # keep at least one group of rows in this many
_CREEPING = 0.25  # moves for each point
_SLIGHT_BEND = 0.02  # of the PV's range: what averaging may round off
_BEND_OF_NOISE = 13.0  # a second difference has 2.45 deviations, and the largest is 5 of those


@dataclass(frozen=True)
class Scale:
    """What zero and one stand for. The unit of time, a tick, is the usual sample interval."""

    start: float
    tick: float
    op_zero: float
    op_unit: float
    pv_zero: float
    pv_unit: float


@dataclass(frozen=True, eq=False)
class Record:
    """PV points and, on its own time axis, the output's moves. The first move is to zero.

    Separate stretches lie far apart on one time axis, each from its own origin.
    """

    time: FloatArray
    pv: FloatArray
    move_time: FloatArray
    move_op: FloatArray
    scale: Scale
    origins: tuple[float, ...] = (0.0,)
    echo: float = 0.0
    """For so many ticks before a point, averaging has put the point's own noise in the output."""

    @cached_property
    def stretch_of(self) -> NDArray[np.intp]:
        """For each point."""
        return np.maximum(np.searchsorted(self.origins, self.time, side="right") - 1, 0)

    @cached_property
    def elapsed(self) -> FloatArray:
        """For each point, the time since its stretch began."""
        return np.asarray(self.time - np.array(self.origins)[self.stretch_of])

    @cached_property
    def duration(self) -> float:
        """Of the longest stretch."""
        return float(self.elapsed.max())

    @property
    def swing(self) -> float:
        return float(np.ptp(self.move_op))

    @property
    def creeps(self) -> bool:
        """The output changes at most samples, as a controller's does."""
        return len(self.move_op) > _CREEPING * len(self.time)

    def op_at(self, level: float) -> float:
        """In the plant's units."""
        return float(self.scale.op_zero + level * self.scale.op_unit)

    def with_op(self, time: FloatArray, op: FloatArray) -> Self:
        """The same PV under another output, which was zero before `time[0]`."""
        moved = np.diff(op, prepend=0.0) != 0
        return replace(
            self, move_time=np.append(-1.0, time[moved]), move_op=np.append(0.0, op[moved])
        )


def scale_of(samples: Samples, good: BoolArray) -> Scale:
    before = samples.op[0] if samples.initial_op is None else samples.initial_op
    return Scale(
        start=float(samples.time[0]),
        tick=float(np.median(np.diff(samples.time))),
        op_zero=float(before),
        op_unit=float(np.abs(samples.op - before).max()),
        pv_zero=float(samples.pv[good].mean()),
        pv_unit=float(samples.pv[good].std()),
    )


def whole_record(samples: Samples, scale: Scale) -> Record:
    time = (samples.time - scale.start) / scale.tick
    pv = (samples.pv - scale.pv_zero) / scale.pv_unit
    return Record(time, pv, time, time, scale).with_op(
        time, (samples.op - scale.op_zero) / scale.op_unit
    )


def condense(record: Record, good: BoolArray, most: int = MOST_POINTS) -> Record:
    """The good points, at most about `most` of them.

    Neighbours are averaged as far as that leaves the PV's shape alone. If too many points
    remain, evenly spread groups of them are kept. The output keeps its exact times.
    """
    time, pv = record.time[good], record.pv[good]
    group = ceil(len(time) / most)
    if group == 1:
        return replace(record, time=time, pv=pv)
    width = min(group, _smooth_width(pv, group))
    rows = len(time) // group * group
    time, pv = (v[:rows].reshape(-1, group)[:, :width].mean(axis=1) for v in (time, pv))
    # Half of the PV's mean lies before its point, and a mean of the output reaches a width ahead.
    echo = 1.5 * width if width > 1 and record.creeps else 0.0
    return _merge_moves(replace(record, time=time, pv=pv, echo=echo), width)


def busiest_stretch(samples: Samples, good: BoolArray) -> slice:
    """All rows, or where they hold too much fast detail to condense, those richest in moves."""
    count = len(samples)
    if count <= MOST_POINTS * _MOST_SKIPPED:
        return slice(0, count)
    rows = MOST_POINTS * _MOST_SKIPPED * _smooth_width(samples.pv[good], count // MOST_POINTS)
    if rows >= count:
        return slice(0, count)
    lead = rows // 10
    for signal in (samples.sp, samples.op):
        if signal is not None and np.ptp(signal) > 0:
            activity = np.cumsum(np.diff(signal, prepend=signal[0]) ** 2)
            # Moves count only after a lead-in and with time left for the PV to answer.
            inside = activity[rows - lead : count - lead] - activity[lead : count - rows + lead]
            first = int(np.argmax(inside > 0.999 * inside.max()))
            first = min(first + lead, count - rows) if first else 0
            return slice(first, first + rows)
    return slice(0, rows)


def _smooth_width(pv: FloatArray, most: int) -> int:
    """How many neighbours can be averaged before the PV's sharpest bends are rounded off."""
    width, noise = 1, white_noise(pv)
    while width < most:
        means = pv[: len(pv) // (2 * width) * 2 * width].reshape(-1, 2 * width).mean(axis=1)
        bend = np.abs(np.diff(means, 2)).max()
        if bend > _SLIGHT_BEND * np.ptp(means) + _BEND_OF_NOISE * noise / (2 * width) ** 0.5:
            break
        width *= 2
    return width


def _merge_moves(record: Record, width: int) -> Record:
    """Replace runs of small moves by their mean, keeping the largest moves where they were."""
    time, op = record.move_time[1:], record.move_op[1:]
    if len(time) <= MOST_POINTS or width == 1:
        return record
    largest = np.argsort(-np.abs(np.diff(op, prepend=0.0)))[: MOST_POINTS // 10]
    regular = np.flatnonzero(np.diff(time // width, prepend=-1.0))
    first = np.union1d(largest, regular)
    held = np.diff(time, append=max(record.duration, time[-1] + 1))
    return record.with_op(
        time[first], np.add.reduceat(op * held, first) / np.add.reduceat(held, first)
    )
