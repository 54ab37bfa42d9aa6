"""A PV that stops at the end of its sensor's range."""

from dataclasses import replace

import numpy as np

from autotuner.errors import PoorDataError
from autotuner.identify.noise import Colour
from autotuner.identify.search import Exploration, explore
from autotuner.identify.signals import quantum_of
from autotuner.identify.starts import scan
from autotuner.identify.structure import Problem

_FREE_SHARE = (0.4, 0.95)  # of the samples; fewer cannot be fitted, and more is no clipping
_FEWEST_FREE = 30  # samples off the limit; fewer give no fit to compare
_MUCH_BETTER = 0.3  # the cost without the clipped samples, against that with them
_FAR_PAST = 0.1  # of the PV's range


def refuse_clipped_pv(plain: Exploration) -> None:
    """Refuse a PV that rests on one value while a fit of the other samples goes far past it."""
    record, fit = plain.evidence.problem.record, plain.best
    for side in (1, -1):
        limit = side * np.max(side * record.pv)
        free = record.pv != limit
        if not _FREE_SHARE[0] < free.mean() < _FREE_SHARE[1] or free.sum() < _FEWEST_FREE:
            continue
        rest = replace(record, time=record.time[free], pv=record.pv[free])
        seeds = scan(rest) + plain.seeds
        refit = explore(Problem(rest, Colour(rest.time)), plain.given, seeds).best
        columns = plain.evidence.problem.columns(refit.structure, refit.theta[None])[0][0]
        # Before the output first moves, a free start could go anywhere.
        later = ~free & (record.time > max(record.move_time[1], rest.time[0]))
        beyond = side * ((refit.linear @ columns)[later] - limit)
        margin = _FAR_PAST * np.ptp(record.pv) + quantum_of(record.pv)
        if refit.cost < _MUCH_BETTER * fit.cost and later.any() and beyond.max() > margin:
            level = record.scale.pv_zero + limit * record.scale.pv_unit
            raise PoorDataError(
                f"the data cannot support a design because of saturation: the PV stops at "
                f"{level:.4g}. Keep the test inside the range of the sensor and the process"
            )
