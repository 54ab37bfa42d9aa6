"""What a file holds, before any fit: its columns, its loops and a picture. Run in a worker."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autotuner.assess.tag_names import parse_tag
from autotuner.errors import InputError
from autotuner.model import FloatArray
from autotuner.recordings import ReadOptions, Recording, Tag, read_recording, read_tags
from autotuner.recordings.files import opened
from autotuner.recordings.options import MAX_TAGS
from autotuner.recordings.table import find_table
from autotuner.report.plotting import thin
from autotuner.service.workbench.source import Source

Curve = tuple[FloatArray, FloatArray]
Choices = dict[str, str]
"""From an option's value to its label."""

_POINTS = 2000  # of a curve: two for each pixel
_MOST_PREVIEWED = 8


@dataclass(frozen=True)
class Contents:
    """`problem` says why there is no table. `preview` is for when no signal has a role yet."""

    problem: str | None = None
    columns: Choices = field(default_factory=dict)
    signals: Choices = field(default_factory=dict)
    has_many_loops: bool = False
    preview: dict[str, Curve] = field(default_factory=dict)
    is_timed: bool = True


@dataclass(frozen=True)
class Picture:
    """`columns` says which were taken, and `span` is the whole record's, in seconds."""

    problem: str | None = None
    curves: dict[str, Curve] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    span: tuple[float, float] = (0.0, 1.0)
    samples: int = 0
    sample_time: float = 0.0
    is_thinned: bool = False


def contents_of(source: Source, layout: dict[str, Any]) -> Contents:
    try:
        with opened(source.file, ReadOptions(**layout)) as rows:
            table = find_table(rows, MAX_TAGS).columns
    except InputError as error:
        return Contents(source.named(str(error)))
    uses = Counter(label for column in table for label in set(column.labels))
    values = [each.name if uses[each.name] == 1 else str(each.index + 1) for each in table]
    columns = {value: each.name or str(each) for value, each in zip(values, table, strict=True)}
    tags, is_timed = _tags(source, layout)
    headings = set(columns.values())
    if tags and not any(tag.name in headings for tag in tags):  # a row for each tag
        signals = {tag.name: tag.name for tag in tags}
    else:
        stamps = {value for value, each in zip(values, table, strict=True) if each.kind == "stamp"}
        signals = {value: label for value, label in columns.items() if value not in stamps}
    drawn = [tag for tag in tags if not tag.states and np.isfinite(tag.values).any()]
    origin = min((tag.time[0] for tag in drawn), default=0.0)
    preview = {tag.name: thinned(tag.time - origin, tag.values) for tag in drawn[:_MOST_PREVIEWED]}
    has_many_loops = _count_loops(signals) > 1 or "tags" in source.tables
    return Contents(None, columns, signals, has_many_loops, preview, is_timed)


def picture_of(
    source: Source, reading: dict[str, Any], zoom: tuple[float, float] | None
) -> Picture:
    try:
        recording: Recording = source.remembered(
            ("read", reading), lambda: read_recording(source.file, **reading)
        )
    except InputError as error:
        return Picture(source.named(str(error)))
    samples = recording.samples
    first, last = np.searchsorted(samples.time, zoom) if zoom else (0, len(samples))
    rows = slice(max(first - 1, 0), last + 1)
    signals = {"pv": samples.pv, "sp": samples.sp, "op": samples.op, "load": recording.load}
    time = samples.time[rows]
    return Picture(
        None,
        {role: thinned(time, each[rows]) for role, each in signals.items() if each is not None},
        recording.columns,
        (float(samples.time[0]), float(samples.time[-1])),
        len(samples),
        recording.sample_time,
        len(time) > _POINTS,
    )


def thinned(time: FloatArray, values: FloatArray) -> Curve:
    kept = thin(values, _POINTS)
    return time[kept], values[kept]


def _tags(source: Source, layout: dict[str, Any]) -> tuple[list[Tag], bool]:
    """By the row where the time cannot be read, so that there is still something to look at."""
    by_row = layout | {"time": None, "dt": 1.0, "time_unit": None}
    for reading in (layout, by_row):
        try:
            return read_tags(source.file, **reading).tags, reading is layout
        except InputError:
            continue
    return [], False


def _count_loops(signals: Choices) -> int:
    roles = defaultdict(set)
    for parsed in filter(None, map(parse_tag, signals.values())):
        roles[parsed.loop.casefold()].add(parsed.role)
    return sum({"pv", "op"} <= found for found in roles.values())
