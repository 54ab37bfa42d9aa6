"""Settings, margins and responses as a terminal's tables, today's beside the new."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from autotuner.cli.output import Rows, quantity
from autotuner.runs import Result
from autotuner.runs.design_parts import (
    ClosedFormsPart,
    ControllerPart,
    Judged,
    Performance,
    RobustnessPart,
    SettingField,
)

Column = TypeVar("Column")


def settings_tables(result: Result) -> list[Rows]:
    return [
        _controllers(_columns(result, lambda each: each.controller)),
        _block_settings(result),
        _margins(_columns(result, lambda each: each.robustness), result.closed_forms),
        _responses(result),
        _performance(_columns(result, lambda each: each.performance)),
    ]


def _columns(result: Result, part: Callable[[Judged], Column | None]) -> dict[str, Column]:
    today = part(result.current) if result.current else None
    both = {"today": today, "new" if result.current else "": part(result)}
    return {name: values for name, values in both.items() if values is not None}


def _row(name: str, values: Iterable[float | None], unit: str = "") -> list[str]:
    return [f"  {name}", *(quantity(value, unit) for value in values)]


def _controllers(columns: dict[str, ControllerPart]) -> Rows:
    if not (laws := columns.values()):
        return []
    rows = [["Ideal form", *columns], _row("Kp", (law.kp for law in laws))]
    rows.append(_row("Ti", (law.ti for law in laws), " s"))
    for name, times in (
        ("Td", [law.td for law in laws]),
        ("Tf", [law.tf for law in laws]),
        ("PV filter", [law.pv_filter for law in laws]),
    ):
        if any(times):
            rows.append(_row(name, times, " s"))
    if any(law.b != 1 for law in laws):
        rows.append(_row("Set-point weight b", (law.b for law in laws)))
    return rows


def _block_settings(result: Result) -> Rows:
    if (settings := result.settings) is None:
        return []
    held = {"before": settings.before, "proposed": settings.proposed, "after": settings.after}
    if not (columns := {name: values for name, values in held.items() if values}):
        return []
    rows = [["Block settings", *columns]]
    for role in dict.fromkeys(role for values in columns.values() for role in values):
        unit = settings.fields.get(role, SettingField()).unit
        name = settings.label(role) + (unit and f" ({unit})")
        rows.append(_row(name, (values.get(role) for values in columns.values())))
    rows += [[f"  Block: {settings.block}"]] if settings.block else []
    return rows + [[f"  Unconfirmed: {fact}"] for fact in settings.unconfirmed]


def _margins(columns: dict[str, RobustnessPart], closed: ClosedFormsPart | None) -> Rows:
    if not columns:
        return []
    cells = [_margin_cells(each) for each in columns.values()]
    beside = {}
    closed = closed if len(columns) == 1 else None
    if closed:
        beside = {
            "Ms": quantity(closed.ms),
            "Gain margin": quantity(closed.gain_margin),
            "Phase margin": quantity(closed.phase_margin, "°"),
            "Gain crossover": quantity(closed.gain_crossover, " rad/s"),
            "Phase crossover": quantity(closed.phase_crossover, " rad/s"),
        }
    rows = [["Robustness", *(["exact", "closed form (O'Dwyer)"] if closed else columns)]]
    for name in cells[0]:
        if any(each[name] != "-" for each in cells):
            estimate = [beside[name]] if name in beside else []
            rows.append([f"  {name}", *(each[name] for each in cells), *estimate])
    return rows


def _margin_cells(margins: RobustnessPart) -> dict[str, str]:
    def unbounded(value: float, unit: str = "") -> str:
        return "infinite" if math.isinf(value) else quantity(value, unit)

    def peak(value: float) -> str:
        return unbounded(value) if margins.stable else "-"  # an unstable loop can show small peaks

    return {
        "Stable": "yes" if margins.stable else "NO",
        "Ms": peak(margins.ms),
        "Ms, worst plausible model": peak(margins.worst_ms),
        "Mp": peak(margins.mp),
        "Gain margin": unbounded(margins.gain_margin),
        "Lower gain margin": quantity(margins.lower_gain_margin),
        "Phase margin": unbounded(margins.phase_margin, "°"),
        "Delay margin": unbounded(margins.delay_margin, " s"),
        "Parametric margin": quantity(margins.parametric_margin),
        "Gain crossover": quantity(margins.gain_crossover, " rad/s"),
        "Phase crossover": quantity(margins.phase_crossover, " rad/s"),
    }


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else round(100 * fraction, 1)


def _responses(result: Result) -> Rows:
    if (responses := result.responses) is None:
        return []
    rows = [["Unit step", "IE", "IAE", "overshoot", "settling time"]]
    for name, step in (("Set point", responses.setpoint), ("Load", responses.load)):
        ending = quantity(_percent(step.overshoot), " %"), quantity(step.settling_time, " s")
        rows.append([*_row(name, (step.ie, step.iae)), *ending])
    return rows


def _performance(columns: dict[str, Performance]) -> Rows:
    if not (each := columns.values()):
        return []
    rows = [
        _row("Error after a load (IAE)", (one.load_iae for one in each)),
        _row("Largest error after a load", (one.load_peak for one in each)),
        _row("Overshoot of the set point", (_percent(one.overshoot) for one in each), " %"),
        _row("Output's travel after a load", (one.travel for one in each)),
        _row("Output's peak rate after a load", (one.peak_rate for one in each), " /s"),
        _row("Output's noise per unit of PV noise", (one.noise_gain for one in each)),
        _row("Output's noise", (one.noise for one in each)),
    ]
    return [["Behaviour", *columns], *(row for row in rows if set(row[1:]) != {"-"})]
