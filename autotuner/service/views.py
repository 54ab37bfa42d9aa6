"""Answers that take computing. They are pure, so they run in a worker."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from autotuner.loops import Block
from autotuner.monitoring.states import LoopState
from autotuner.robust_design.judgement import cautions, judge
from autotuner.robust_design.proposal import Goal, propose
from autotuner.runs import Result, RunRecord
from autotuner.service.answer_types import Trend
from autotuner.store import Traces
from autotuner.store.actions import Action
from autotuner.store.trends import Chunk, unpack


def trend_view(
    chunks: Sequence[Chunk], start: float, end: float, points: int, period: float
) -> Trend:
    """About `points` rows that keep the PV's and the output's extremes; a row of NaN is a gap."""
    trend = unpack(chunks, start, end)
    count = len(trend["time"])
    rows = np.arange(count)
    gaps = np.flatnonzero(np.diff(trend["time"]) > max(5 * period, (end - start) / points))
    if count > points:
        width = -(-4 * count // points)
        kept = [gaps, gaps + 1, np.array([0, count - 1])]
        for name in ("pv", "op"):
            padded = np.pad(trend[name], (0, -count % width), "edge").reshape(-1, width)
            missing = np.isnan(padded)
            kept.append(rows[::width] + np.where(missing, np.inf, padded).argmin(1))
            kept.append(rows[::width] + np.where(missing, -np.inf, padded).argmax(1))
        rows = np.unique(np.concatenate(kept))
    breaks = np.searchsorted(rows, gaps) + 1

    def column(name: str) -> list[float | None]:
        return [float(f"{value:.7g}") for value in np.insert(trend[name][rows], breaks, np.nan)]

    time = np.insert(trend["time"][rows], breaks, trend["time"][gaps] + period)
    states = np.insert(trend["state"][rows], breaks, -1).astype(int).tolist()
    names = {state.value: state.name.lower() for state in LoopState}
    return {
        "time": time.round(3).tolist(),
        "pv": column("pv"),
        "sp": column("sp"),
        "op": column("op"),
        "state": [names.get(each) for each in states],
        "samples": count,
        "thinned": len(rows) < count,
    }


def preview(run: RunRecord, block: Block, goal: Goal, figures: bool) -> dict[str, Any]:
    """The run as it would be under another specification."""
    identification, stored = run.fit(), run.block_settings
    proposal = propose(identification, goal)
    settings = block.to_settings(proposal.controller, stored.last_seen)
    held = judge(identification, block.to_controller(settings), goal)
    was = run.current and run.current.controller
    today = judge(identification, was.controller(), goal) if was else None
    answer = held.to_json() | {
        "run": run.id,
        "specification": goal.specification.to_json(),
        "method": proposal.method,
        "current": run.current and run.current.to_json(),
        "settings": stored.to_json() | {"proposed": dict(settings), "after": None},
        "objections": held.objections,
        "warnings": [*proposal.warnings, *cautions(identification, today, held, goal)],
    }
    if figures:
        changed = run.result()
        changed.take(Result.from_json(answer))
        answer["figures"] = figures_of(changed, {})
    return answer


def figures_of(result: Result, traces: Traces) -> dict[str, Any]:
    from autotuner.report import run_figures

    return dict(run_figures(result, traces))


def report_of(run: RunRecord, traces: Traces, actions: Sequence[Action]) -> str:
    from autotuner.report import render_report

    return render_report(run, traces, actions=actions)
