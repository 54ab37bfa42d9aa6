"""The workbench's labels. A message that names an option is made to name its field."""

import re
from functools import cache

from autotuner.config.units import unit_names
from autotuner.design.rules import RULES
from autotuner.report.page import number
from autotuner.runs.fit_parts import ValvePart
from autotuner.service.workbench.options import Options

FIELDS = {
    "time": "Time",
    "pv": "PV",
    "op": "Output",
    "sp": "Set point",
    "load": "Measured load",
    "dt": "Seconds a row",
    "time_unit": "Unit of time",
    "initial_op": "Output before the start",
    "op_between": "Output between values",
    "pulse_period": "Pulse period (s)",
    "date_order": "Order of dates",
    "decimal": "Decimal mark",
    "encoding": "Code page",
    "sheet": "Sheet",
    "member": "File in the zip",
    "tag_column": "Column of tags",
    "value_column": "Column of values",
    "no_clock_change": "Summer time",
    "from": "From",
    "to": "To",
    "kind": "Process",
    "max_overshoot": "Most overshoot (%)",
    "max_upset": "Largest upset",
    "max_deviation": "Allowed deviation",
    "closed_loop_time": "Closed-loop time",
    "pm": "Phase margin (°)",
    "gm": "Gain margin",
    "rule": "Rule",
    "max_output_noise": "Most output noise (%)",
    "pv_filter": "PV filter",
    "cycle_time": "Cycle time (s)",
    "units": "Units",
    "pv_range": "PV range",
    "op_range": "Output range",
    "tags": "Add a table of tags",
}
OBJECTIVES = {
    "upsets": "Shed upsets quickly",
    "setpoint": "Follow the set point, with little overshoot",
    "level": "Averaging level: a smooth outflow",
    "lambda": "Lambda: a chosen closed-loop time",
    "margins": "Given phase and gain margins",
    "rule": "A classical rule",
}
RULE_NAMES = {rule.name: rule.name for rule in RULES if rule.name != "lambda"}
FINDINGS = {
    "bad_signal": "Bad signal",
    "stiction": "Valve sticks",
    "backlash": "Valve has play",
    "tight": "Tuned too tight",
    "oscillation": "Cycles",
    "saturation": "At a limit",
    "disturbed": "Upset from outside",
    "manual": "In manual",
    "sluggish": "Sluggish",
    "unknown": "Unknown",
}
_LEVELS = {"bad_signal": "alarm", "manual": "notice", "sluggish": "notice", "unknown": "unknown"}
_FORMS = {
    "ideal,engineering,s": "Ideal, gain, seconds",
    "ideal,engineering,min": "Ideal, gain, minutes",
    "ideal,span,s": "Ideal, % per %, seconds",
    "ideal,span,min": "Ideal, % per %, minutes",
    "ideal,span,repeats/min": "Ideal, % per %, repeats a minute",
    "ideal,band,s": "Ideal, band, seconds",
    "ideal,band,min": "Ideal, band, minutes",
    "series,span,s": "Series, % per %, seconds",
    "series,span,min": "Series, % per %, minutes",
    "series,band,s": "Series, band, seconds",
    "series,band,min": "Series, band, minutes",
    "parallel,engineering,s": "Parallel: Kp, Ki, Kd, seconds",
    "parallel,span,s": "Parallel, % per %, seconds",
    "parallel,span,min": "Parallel, % per %, minutes",
}
# Quoted text is the user's own, such as a column's name.
_OPTION = re.compile(
    r"(?<!\w)'[^']*'|(?<![\w-])--([a-z][a-z-]*)|(?<![\w.])([a-z]+_[a-z_]+)(?![\w.]\w)"
)


@cache
def unit_choices() -> dict[str, str]:
    names = unit_names()
    titles = list(names.values())
    systems = {
        name: title if titles.count(title) == 1 else f"{title} ({name})"
        for name, title in names.items()
    }
    return systems | _FORMS


def column_name(title: str) -> str:
    """The name within a reader's "column 2 'Flow' (a remark)", if there is one."""
    named = re.match(r"(?:column \d+|tag) '(.*)'", title)
    return named[1] if named else title.partition(" (")[0]


def valve_figures(valve: ValvePart | None, *, is_at_fault: bool) -> str:
    """A fit gives a small figure for a sound valve too, which must not read as a finding."""
    sizes = {"backlash": valve and valve.backlash, "stiction": valve and valve.stiction}
    told = [
        f"{name} of about {number(size, 2)} output units" if size else f"no {name}"
        for name, size in sizes.items()
        if isinstance(size, float | int)
    ]
    unknown = " or ".join(name for name, size in sizes.items() if size is None)
    lead = "The valve shows" if is_at_fault else "No valve fault was found: the fit estimates"
    sentences = [f"{lead} {' and '.join(told)}."] if told else []
    if unknown:
        sentences.append(f"The record cannot tell whether the valve has {unknown}.")
    return " ".join(sentences)


def level_of(kind: str) -> str:
    return _LEVELS.get(kind, "warning")


def objective_of(options: Options) -> str:
    """For an address that has the options without the page's own choice."""
    if options.rule:
        return "lambda" if options.rule == "lambda" else "rule"
    if options.pm or options.gm:
        return "margins"
    if options.max_upset:
        return "level"
    return "upsets" if options.max_overshoot is None else "setpoint"


def fields_in(message: str) -> set[str]:
    return {_field(found) for found in _OPTION.finditer(message)} & FIELDS.keys()


def with_labels(message: str) -> str:
    def labelled(found: re.Match[str]) -> str:
        return f"“{FIELDS[_field(found)]}”" if _field(found) in FIELDS else found[0]

    return _OPTION.sub(labelled, message)


def _field(found: re.Match[str]) -> str:
    return (found[1] or found[2] or "").replace("-", "_")
