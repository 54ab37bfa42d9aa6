"""A ripple of fixed period, as an output that is applied in on-off pulses leaves in the PV.

A rich model would take it for a resonance. A mean over one period removes it, and the same mean
of the output leaves the process between the two as it was.
"""

from dataclasses import replace

import numpy as np

from autotuner.identify.record import Record
from autotuner.identify.signals import white_noise
from autotuner.model import FloatArray

_SHORTEST = 2.5  # ticks; the samples do not follow a quicker ripple
_FEWEST_CYCLES = 25  # leaves enough means to fit
_LINE_SHARE = 0.35  # of the residual's power, which noise spreads over hundreds of lines
_ABOVE_NOISE = 1.5  # a residual nearer to the noise hides no ripple that matters
_SPARSEST = 4  # ticks a sample; a record of gaps has no spectrum to speak of
_PADDING = 8  # of the transform, to place the ripple's period between its lines
_IN_OUTPUT = 0.1  # of the power of the output's changes: a cycle of the loop, and no ripple


def can_average(record: Record, period: float) -> bool:
    return _SHORTEST <= period <= record.duration / _FEWEST_CYCLES


def ripple_period(record: Record, residual: FloatArray) -> float | None:
    """The period, in ticks, of a steady ripple that is in the PV and not in the output."""
    if residual.std() < _ABOVE_NOISE * white_noise(residual) or record.duration > _SPARSEST * len(
        residual
    ):
        return None
    grid = np.arange(0.0, record.duration)
    frequency = np.fft.rfftfreq(_PADDING * len(grid))
    usable = (frequency > _FEWEST_CYCLES / record.duration) & (frequency < 1 / _SHORTEST)
    if not usable.any():
        return None

    def shares(signal: FloatArray) -> FloatArray:
        """A steady sine has 1 at its frequency."""
        power = np.abs(np.fft.rfft(signal - signal.mean(), _PADDING * len(grid))[usable]) ** 2
        return np.asarray(2 * power / (len(grid) ** 2 * signal.var() + 1e-30))

    in_pv = shares(np.interp(grid, record.time, residual))
    line = int(np.argmax(in_pv))
    op = record.move_op[np.searchsorted(record.move_time, grid, side="right") - 1]
    if in_pv[line] < _LINE_SHARE or shares(np.diff(op, prepend=0.0))[line] > _IN_OUTPUT:
        return None
    return float(1 / frequency[usable][line])


def averaged(record: Record, period: float) -> Record:
    """One point for each period, and the output's running mean."""
    area = np.append(0.0, np.cumsum(np.diff(record.time) * (record.pv[1:] + record.pv[:-1]) / 2))
    edges = np.arange(record.time[0], record.duration, period)
    pv = np.diff(np.interp(edges, record.time, area)) / period
    seen = np.diff(np.searchsorted(record.time, edges)) > period / 2

    knots = np.append(record.move_time, record.duration + 2 * period)
    op_area = np.append(0.0, np.cumsum(np.diff(knots) * record.move_op))
    step = period / 8
    time = np.arange(-period / 2, record.duration, step)
    ends = (np.interp(time + (step + side * period) / 2, knots, op_area) for side in (1, -1))
    op = np.round(np.subtract(*ends) / period, 9)
    points = replace(record, time=(edges[1:] - period / 2)[seen], pv=pv[seen])
    return points.with_op(np.maximum(time, -0.5), op)


def ripple_warning(seconds: float) -> str:
    return (
        f"the PV ripples every {seconds:.3g} s, as behind an output that is applied in pulses. The "
        "fit averages that out; derivative action would pass it on to the output"
    )
