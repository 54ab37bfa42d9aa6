"""Tells a PV that is running away from one that drifts, ramps or answers a move.

The PV's rise in each interval is explained by its last rise, the output some time before, a steady
load, and how far the PV has come. The last has a negative weight on a process that settles, none
on one that integrates, and a positive one only on a process that runs away. Noise and a wandering
load both bias that weight downwards.
"""

import numpy as np

from autotuner.experiment.sensor import without_spikes
from autotuner.model import FloatArray

_INTERVALS, _FEWEST_INTERVALS = 60, 30
_LONGEST_DELAY = 0.2  # of the record
# Standard errors. A worn valve on two slow lags has reached 5, and a true runaway soon passes 8.
_SURE, _SURE_ENOUGH = 8.0, 5.5
_E_FOLDS = 1.5  # over the record: less is no different from an integrator


def runs_away(op: FloatArray, pv: FloatArray, *, urgent: bool) -> bool:
    """`op[k]` acts from the reading of `pv[k]` on. `urgent`: the PV is short of room."""
    size = max(1, round(len(pv) / _INTERVALS))
    if len(pv) < _FEWEST_INTERVALS * size:
        return False
    op, pv = (
        values[len(values) % size :].reshape(-1, size).mean(axis=1) - values[0]
        for values in (op, without_spikes(pv))
    )
    rises, longest = np.diff(pv), int(_LONGEST_DELAY * len(pv))
    op = np.pad(op, (longest + 1, 0))
    # The axes are the delay, the interval and the term: the PV, its rise, three moves, a constant.
    count = len(rises) - 1
    terms = np.ones((longest + 1, count, 6))
    terms[..., 0], terms[..., 1] = pv[1:-1], rises[:-1]
    delays, intervals, backs = np.ogrid[: longest + 1, :count, :3]
    terms[..., 2:5] = op[longest + 3 - delays - backs + intervals]
    inverses = np.linalg.pinv(terms)
    weights = inverses @ rises[1:]
    misfits = np.std(rises[1:] - (terms @ weights[..., None])[..., 0], axis=1, ddof=terms.shape[2])
    best = np.lexsort((weights[:, 0], misfits))[0]
    (weight, momentum), error = weights[best, :2], misfits[best] * np.linalg.norm(inverses[best, 0])
    growth = weight / max(1 - momentum, 1 / len(pv))
    return bool(
        weight > (_SURE_ENOUGH if urgent else _SURE) * error and growth * len(pv) > _E_FOLDS
    )
