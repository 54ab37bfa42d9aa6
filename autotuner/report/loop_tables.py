"""Tables of the settings and the responses, old beside new."""

import math
from collections.abc import Callable, Sequence

from autotuner.report.closed_loops import ClosedLoop, names_of
from autotuner.report.page import Note, Part, Table, duration, number
from autotuner.runs import Outcome, Result, RunRecord
from autotuner.runs.design_parts import BlockSettings, Performance

_CONTROLLER_ROWS = {
    "kp": "Gain kp (output per PV unit)",
    "ti": "Integral time ti (s)",
    "td": "Derivative time td (s)",
    "tf": "Derivative filter tf (s)",
    "b": "Set-point weight b",
    "c": "Set-point weight c, on the derivative",
    "pv_filter": "Filter on the PV (s)",
}
_OUTPUT_ROWS: dict[str, Callable[[Performance], float | None]] = {
    "Upset: the output's travel (1 is the least)": lambda each: each.travel,
    "Upset: the output's fastest move (per second)": lambda each: each.peak_rate,
    "The output's noise over the PV's": lambda each: each.noise_gain,
    "The output's noise (standard deviation)": lambda each: each.noise,
}


def block_settings(result: Result) -> list[Part]:
    if (settings := result.settings) is None:
        return []
    old, new = names_of(result)
    columns = {old: settings.before, new: settings.proposed}
    if isinstance(result, RunRecord) and result.undoes:
        columns = {new: settings.proposed, old: settings.before, "Read back": settings.after or {}}
        new = "Read back"
    elif settings.after:
        columns[new if result.outcome is Outcome.APPLIED else "Left in the block"] = settings.after
    shown = {name: values for name, values in columns.items() if values}
    if not shown:
        return []
    rows = []
    for key in dict.fromkeys(key for values in shown.values() for key in values):
        field = settings.fields.get(key)
        label = settings.label(key) + (f" ({field.unit})" if field and field.unit else "")
        cells = {name: number(values.get(key), 5) for name, values in shown.items()}
        rows.append([label, *(Note(cell) if name == new else cell for name, cell in cells.items())])
    return [Table(["In the block's own units", *shown], rows, block_caption(settings))]


def block_caption(settings: BlockSettings) -> str:
    caption = f"Block: {settings.block}." if settings.block else ""
    if settings.unconfirmed:
        facts = "; ".join(fact.rstrip(".") for fact in settings.unconfirmed)
        caption += f" No maker's document confirms: {facts}."
    return caption


def ideal_settings(loops: Sequence[ClosedLoop], *, emphasis: bool) -> list[Part]:
    if not loops:
        return []
    rows = []
    for key, label in _CONTROLLER_ROWS.items():
        values = [getattr(loop.controller, key, 0.0) for loop in loops]
        if key in ("td", "tf", "c", "pv_filter") and not any(values):
            continue
        cells = ["off" if value == math.inf else number(value) for value in values]
        rows.append([label, *cells[:-1], Note(cells[-1]) if emphasis else cells[-1]])
    caption = "Ideal form: kp (1 + 1/(ti s) + td s/(1 + tf s)), with kp of the process gain's sign."
    if emphasis:
        caption += " Convert to the form and units of your block before entering them."
    return [Table(["In engineering units", *(loop.name for loop in loops)], rows, caption)]


def response_figures(loops: Sequence[ClosedLoop]) -> list[Part]:
    loops = [loop for loop in loops if len(loop.responses) == 2]
    if not any(loop.stable for loop in loops):
        return []

    def cells(loop: ClosedLoop) -> list[str]:
        if not loop.stable:
            return ["unstable"] * 5
        setpoint, load = loop.responses["setpoint"], loop.responses["load"]
        return [
            f"{100 * setpoint.overshoot:.0f} %",
            duration(setpoint.settling_time),
            number(float(abs(load.pv).max()), 3),
            duration(load.settling_time),
            number(load.iae, 3) if math.isfinite(load.iae) else "an offset stays",
        ]

    labels = (
        "Set-point step: overshoot",
        "Set-point step: settled within 2 %",
        "Upset: largest PV error",
        "Upset: settled within 2 %",
        "Upset: integrated absolute error (PV units × s)",
    )
    rows = list(zip(labels, *map(cells, loops), strict=True))
    for label, measure in _OUTPUT_ROWS.items():
        values = [measure(loop.performance) if loop.performance else None for loop in loops]
        if any(values):
            rows.append((label, *(number(value, 3) for value in values)))
    return [Table(["Predicted", *(loop.name for loop in loops)], rows)]
