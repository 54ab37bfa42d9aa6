"""The result of `compare` as text in a terminal."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

from autotuner.cli.output import Rows, aligned, number, quantity, warn
from autotuner.design import AcceptancePolicy
from autotuner.design.comparison import Sweep, Trial
from autotuner.runs.design_parts import BlockSettings

_MEASURES = {"ms": "Ms", "gain_margin": "GM", "phase_margin": "PM", "parametric_margin": "Param."}
_EFFORT = {"travel": "Travel", "peak_rate": "Rate", "noise_gain": "Noise"}

Keyed = Sequence[Mapping[str, float] | None]


def print_comparison(
    process: str | None,
    trials: Sequence[Trial],
    sweep: Sweep | None,
    policy: AcceptancePolicy,
    settings: BlockSettings | None,
    keyed: Keyed,
) -> None:
    """With a system's `settings`, `keyed` holds each trial's values in its units."""
    blocks = []
    if trials:
        blocks = [f"Process  {process}", *_side_by_side(trials, policy, settings, keyed)]
    if sweep is not None:
        blocks += _swept(sweep)
    print("\n\n".join(blocks))
    # The rules share their ranges, so their warnings would repeat one fact many times.
    warn(
        f"{trial.label}: {warning}"
        for trial in trials
        if trial.design
        for warning in trial.design.warnings
        if not _is_about_range(warning)
    )


def _side_by_side(
    trials: Sequence[Trial],
    policy: AcceptancePolicy,
    settings: BlockSettings | None,
    keyed: Keyed,
) -> list[str]:
    fields = settings.fields if settings else {}
    names = [role.replace("_", " ").capitalize() for role in fields] or ["Kp", "Ti", "Td"]
    effort = _EFFORT if trials[0].is_today else {}
    rows: Rows = [["Method", *names, *_MEASURES.values(), "IAE", *effort.values(), "Policy"]]
    missing: dict[str, list[str]] = {}
    for trial, values in zip(trials, keyed, strict=True):
        if trial.design is None:
            reason = trial.reason.replace(f"the rule {trial.name} ", "the rule ")
            missing.setdefault(reason, []).append(trial.label)
            continue
        controller, robustness = trial.design.controller, trial.design.robustness
        failed = "fails" if robustness.stable else "unstable"
        shown = [quantity(each or None) for each in (controller.kp, controller.ti, controller.td)]
        rows.append(
            [
                trial.label + " *" * any(map(_is_about_range, trial.design.warnings)),
                *([quantity(values.get(role)) for role in fields] if values else shown),
                *(_cell(trial.measure(key)) for key in _MEASURES),
                quantity(trial.load_iae),
                *(number(getattr(trial.performance, key, None), 3) for key in effort),
                failed if trial.objections(policy) else "passes",
            ]
        )
    legend = "Param. is the parametric margin; IAE is for a load step."
    notes = [*_about(settings), legend] if settings else [f"Ideal form, times in seconds. {legend}"]
    if effort:
        notes.append(
            "Travel and Rate (per second) are the output's after that step; Noise is its noise "
            "over the PV's, given a cycle time."
        )
    if any(row[0].endswith("*") for row in rows):
        notes.append("* Warning: the process is outside this rule's range.")
    notes += [f"No settings from {', '.join(names)}: {why}." for why, names in missing.items()]
    return [aligned(rows), "\n".join(notes)]


def _about(settings: BlockSettings) -> list[str]:
    fields = (
        f"{role.upper()}: {field.label} ({field.unit})"
        for role, field in settings.fields.items()
        if role in ("p", "i", "d")
    )
    unconfirmed = (f"Unconfirmed: {fact}" for fact in settings.unconfirmed)
    return [f"Block: {settings.block}.", f"{'; '.join(fields)}.", *unconfirmed]


def _swept(sweep: Sweep) -> list[str]:
    columns = sweep.landmarks()
    rows: Rows = [["Dead time / lag", *(f"{sweep.ratios[column]:g}" for column in columns)]]
    designed = [row for row in sweep.trials if any(trial.design for trial in row)]
    designed.sort(key=lambda row: -fmean(t.measure("parametric_margin") for t in row if t.design))
    rows += [[row[0].label, *(_four_measures(row[j]) for j in columns)] for row in designed]
    title = "Ms, gain margin, phase margin and parametric margin; the most robust method first"
    return [title, aligned(rows)]


def _four_measures(trial: Trial) -> str:
    if trial.design is None or not trial.design.robustness.stable:
        return "unstable" if trial.design else "-"
    ms, gm, pm, parametric = map(trial.measure, _MEASURES)
    return f"{_cell(ms):4} {_cell(gm):4} {pm:2.0f}° {parametric:.2f}"


def _cell(value: float) -> str:
    return "inf" if value == math.inf else number(value, 3)


def _is_about_range(warning: str) -> bool:
    return warning.endswith("outside that range")
