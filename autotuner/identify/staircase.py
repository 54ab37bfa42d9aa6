"""A model for each stair of a record that steps through its range."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from autotuner.errors import PoorDataError
from autotuner.identify.result import Identification, Point
from autotuner.identify.stretches import fit_stretches
from autotuner.model import FloatArray, ModelKind, Samples

_FEWEST_STAIRS = 3  # two are a staircase only if the whole record shows a changing gain
_MOST_STAIRS = 12  # each costs a fit
_FEWEST_SAMPLES = 20  # on one level
_SAME_LEVEL = 0.01  # of the levels' range
_WHOLE_FLIGHT = 0.9  # of the same; settings from a shorter one would not hold at the ends
_BEFORE = 0.3  # of the level before a step, which shows the state that it starts from
_LAGS_TO_SETTLE = 1.5  # a shorter stair does not show its gain
_FEWEST_LEVELS = 3  # two stairs, and so two gains to compare
_AT_REST = 0.9  # of the rows; a controller's output never rests so long
_ONE_WAY = 0.8  # of the gain's changes from stair to stair; errors of fit go both ways
_GAINS_DIFFER = 1.5  # from end to end; one linear model still fits a smaller change
OF_THE_GAIN = {"nonlinearity", "split_range"}
_OF_THE_VALVE = {"backlash", "stiction"}  # these make one stair's gain look wrong


def fit_staircase(
    samples: Samples, whole: Callable[[], Identification], kind: ModelKind | None = None
) -> Identification:
    """`whole()`, the fit of the whole record, with a point for each stair if it has stairs.

    Where one model cannot follow them all, the middle stair's stands in for it.
    """
    stairs = _stairs(samples)
    try:
        found = whole()
    except PoorDataError:
        if len(stairs) < 2 or not (points := _fit_each(stairs, kind)) or not _gains_differ(points):
            raise
        middle = points[len(points) // 2].fit
        blank = np.full(len(samples), np.nan)
        return replace(middle, fitted=blank, simple_fitted=blank).with_points(points)
    fewest = 2 if OF_THE_GAIN & set(found.faults) else _FEWEST_STAIRS
    if len(stairs) < fewest or _OF_THE_VALVE & set(found.faults) or found.model.kind != "folpd":
        return found
    points = _fit_each(stairs, kind)
    return found.with_points(points) if points else found


def _stairs(samples: Samples) -> list[list[Samples]]:
    """The steps between each pair of neighbouring levels, lowest pair first."""
    for driver in (samples.op, samples.sp):
        if driver is not None and (holds := _holds(driver)):
            break
    else:
        return []
    levels = np.array([np.median(driver[first:end]) for first, end in holds])
    if stairs := _between_neighbours(samples, holds, levels):
        return stairs
    # The way back may rest on other levels than the way there, so take the longest flight.
    turns = [0, *(np.flatnonzero(np.diff(np.sign(np.diff(levels)))) + 1), len(levels) - 1]
    first, last = max(pairwise(turns), key=lambda ends: ends[1] - ends[0])
    flight = slice(first, last + 1)
    if np.ptp(levels[flight]) < _WHOLE_FLIGHT * np.ptp(levels):
        return []
    return _between_neighbours(samples, holds[flight], levels[flight])


def _holds(driver: FloatArray) -> list[tuple[int, int]]:
    """The rows over which it rests, if it nearly always does. A read-back may jitter."""
    for jitter in (0.0, _SAME_LEVEL * float(np.ptp(driver))):
        starts = [0, *(np.flatnonzero(np.abs(np.diff(driver)) > jitter) + 1), len(driver)]
        holds = [
            (a, b)
            for a, b in pairwise(starts)
            if b - a >= _FEWEST_SAMPLES and np.ptp(driver[a:b]) <= jitter
        ]
        if len(holds) >= _FEWEST_LEVELS and sum(b - a for a, b in holds) > _AT_REST * len(driver):
            return holds
    return []


def _between_neighbours(
    samples: Samples, holds: list[tuple[int, int]], levels: FloatArray
) -> list[list[Samples]]:
    distinct = np.sort(levels)
    distinct = distinct[np.append(True, np.diff(distinct) > _SAME_LEVEL * np.ptp(distinct))]
    rank = np.searchsorted(distinct, levels, side="right")
    stairs = defaultdict(list)
    for (before, after), (low, high) in zip(pairwise(holds), pairwise(rank), strict=True):
        if abs(high - low) == 1:
            first = before[1] - int(_BEFORE * (before[1] - before[0]))
            stairs[min(low, high)].append(samples.rows(slice(first, after[1])))
    is_whole = len(stairs) == len(distinct) - 1 <= _MOST_STAIRS
    return [stairs[key] for key in sorted(stairs)] if is_whole else []


def _fit_each(stairs: list[list[Samples]], kind: ModelKind | None) -> list[Point]:
    """None at all if any stair does not show its own model."""
    points = []
    for steps in stairs:
        try:
            fit = fit_stretches(steps, kind=kind or "folpd", quick=True)
        except PoorDataError:
            return []
        longest = max(steps, key=len)
        held = (1 - _BEFORE) * float(np.ptp(longest.time))
        if held < fit.model.delay + _LAGS_TO_SETTLE * fit.model.tau:
            return []
        ends = np.r_[0:5, -5:0]  # the middle of the step, where its gain is the local one
        # A lone step leaves doubts that its neighbours settle.
        fit = replace(fit, warnings=(), weak_evidence=())
        points.append(Point(float(longest.pv[ends].mean()), float(longest.op[ends].mean()), fit))
    return points if len({np.sign(point.fit.model.gain) for point in points}) == 1 else []


def _gains_differ(points: list[Point]) -> bool:
    """Whether that can be why the whole record was refused: the gain climbs or falls steadily."""
    steps = np.diff(np.log([abs(point.fit.model.gain) for point in points]))
    one_way = abs(steps.sum()) > _ONE_WAY * np.abs(steps).sum()
    return bool(one_way and abs(steps.sum()) > np.log(_GAINS_DIFFER))
