"""A read-only loop's proposal as a sheet to key in, and before against after once that is done."""

from collections.abc import Callable
from datetime import datetime

from autotuner.report.loop_tables import block_caption
from autotuner.report.page import Note, Section, Table, duration, number
from autotuner.runs import RunRecord, State
from autotuner.runs.change_sheet import SHEET_DIGITS, KeyedIn, Watched, is_changed
from autotuner.runs.design_parts import BlockSettings, RobustnessPart

_STEPS = (
    "Nothing is written to this loop. Check that the block still holds today's values, then key "
    "in all the new ones together: the margins hold only for the whole set. No trial has "
    "confirmed them, so watch the next set-point move, and key today's values back in if it rings."
)
_TITLES = {"rounded": "Keyed in, rounded.", "in part": "Only partly keyed in."}
_ROWS: dict[str, Callable[[Watched], str | None]] = {
    "Set-point move: size": lambda each: number(each.move.step, 3) if each.move else None,
    "Set-point move: overshoot": lambda each: (
        f"{100 * each.move.overshoot:.0f} %" if each.move else None
    ),
    "Set-point move: integrated error per unit of the move": lambda each: (
        duration(each.move.error_time) if each.move else None
    ),
    "Between moves: time watched": lambda each: duration(each.steady_for),
    "Between moves: RMS error": lambda each: number(each.error_rms, 2),
    "Between moves: output travel an hour": lambda each: number(each.travel, 3),
}


def change_sheet(run: RunRecord) -> list[Section]:
    """Empty unless the run waits to be keyed in, or has been."""
    if keyed := run.keyed_in:
        return [
            Section("Change sheet", [_what_was_keyed(keyed), _sheet(run), _margins(run)], "sheet"),
            Section("Before and after", [_comparison(keyed)], "before-after"),
        ]
    if run.read_only and run.state is State.OPEN:
        return [Section("Change sheet", [_sheet(run), _margins(run), _STEPS], "sheet")]
    return []


def _what_was_keyed(keyed: KeyedIn) -> Note:
    seen = f"Watching saw them at {datetime.fromisoformat(keyed.time):%Y-%m-%d %H:%M:%S} UTC."
    title = _TITLES.get(keyed.extent, f"Keyed in {keyed.extent}.")
    if not keyed.objections:
        return Note(f"{seen} They pass the acceptance policy on this run's model.", "good", title)
    failure = f"The block's settings fail the acceptance policy: {'; '.join(keyed.objections)}."
    return Note(f"{seen} {failure} Key in the whole sheet, or the earlier values.", "bad", title)


def _sheet(run: RunRecord) -> Table:
    settings, keyed = run.block_settings, run.keyed_in
    rows: list[list[str | Note]] = []
    for role, value in settings.proposed.items():
        new = Note(number(value, SHEET_DIGITS)) if is_changed(settings, role) else "leave"
        rows.append([_label(settings, role), number(settings.before[role], 6), new])
        if keyed:
            rows[-1].append(number(settings.last_seen[role], 6))
    headers = ["Before", "Proposed", "Keyed in"] if keyed else ["Today", "Key in"]
    return Table(["In the block's own units", *headers], rows, block_caption(settings))


def _margins(run: RunRecord) -> str:
    """Not a row of the sheet, where it could be taken for a setting."""
    old = _ms(run.current.robustness if run.current else None)
    keyed = f", and {_ms(run.keyed_in.robustness)} as keyed in" if run.keyed_in else ""
    return f"Ms on the model: {old} before, {_ms(run.robustness)} as proposed{keyed}."


def _label(settings: BlockSettings, role: str) -> str:
    field = settings.fields.get(role)
    return settings.label(role) + (f" ({field.unit})" if field and field.unit else "")


def _ms(robustness: RobustnessPart | None) -> str:
    if robustness is None:
        return number(None)
    return f"{robustness.ms:.2f}" if robustness.stable else "unstable"


def _comparison(keyed: KeyedIn) -> Table:
    rows = [
        [label, *(cell(side) or "none seen" for side in (keyed.before, keyed.after))]
        for label, cell in _ROWS.items()
    ]
    caption = "Measured in ordinary operation, whose upsets differ from one stretch to the next."
    if not keyed.complete:
        caption += " Watching is still adding to these figures."
    return Table(["Watched", "Before", "After"], rows, caption)
