"""A loop's models as series over time."""

import math
from collections.abc import Sequence

from autotuner.report.page import number
from autotuner.runs.design_parts import Judged
from autotuner.runs.fit_parts import SimpleModelPart
from autotuner.runs.part import Part
from autotuner.service.operations import Json
from autotuner.service.pages.wording import peak

_PARAMETERS = {"gain": "Gain", "tau": "Lag (s)", "delay": "Dead time (s)"}


class _PastModel(Part):
    time: str
    source: str
    model: SimpleModelPart
    intervals: dict[str, list[float | None] | None]
    current: Judged | None


def drift_series(newest_first: Sequence[Json], max_ms: float) -> list[Json]:
    if len(newest_first) < 2:
        return []
    models = [_PastModel.from_json(each) for each in reversed(newest_first)]
    # An integrator's gain is a slope, which cannot share an axis with a static gain.
    alike = [each for each in models if each.model.kind == models[-1].model.kind]
    series = []
    for key, title in _PARAMETERS.items():
        values = [getattr(each.model, key) for each in alike]
        series.append(
            _over_time(alike, title, values, _change(values[0], values[-1]))
            | {"interval": [each.intervals.get(key) or [None, None] for each in alike]}
        )
    judged = [each.current.robustness if each.current else None for each in models]
    peaks = [
        each.ms if each and each.stable and math.isfinite(each.ms) else None for each in judged
    ]
    summary = f"{peak(judged[0])} → {peak(judged[-1])}"
    return [*series, _over_time(models, "Ms", peaks, summary) | {"limit": max_ms}]


def _over_time(
    models: Sequence[_PastModel], title: str, values: Sequence[float | None], summary: str
) -> Json:
    return {
        "title": title,
        "summary": summary,
        "time": [each.time for each in models],
        "tested": [each.source == "test" for each in models],
        "value": values,
    }


def _change(first: float, last: float) -> str:
    text = f"{number(first, 3)} → {number(last, 3)}"
    return f"{text} ({round(100 * (last / first - 1)):+d} %)" if first * last > 0 else text
