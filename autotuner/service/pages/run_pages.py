"""One run: live while it goes on, then old settings against new."""

import hashlib
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from autotuner.errors import InfeasibleError, InputError
from autotuner.report.change_sheet import change_sheet
from autotuner.report.decisions import actions_on, decisions_of
from autotuner.report.loop_tables import block_settings
from autotuner.report.verdict import left_as, valve_trouble
from autotuner.runs import UNDER_WAY, RunRecord, State
from autotuner.service.dispatch import LiveSample
from autotuner.service.http.answers import Answer, TheOperations
from autotuner.service.operations import Json, Operations
from autotuner.service.pages.offer import offer_of
from autotuner.service.pages.rendering import TheFrame
from autotuner.service.pages.study import study
from autotuner.service.pages.wording import PHASES, is_stale
from autotuner.service.run_events import expiry
from autotuner.store import timestamp
from autotuner.store.trail import Wanted
from autotuner.tuning.history import standing_write
from autotuner.tuning.safety.notice import applying_notice

router = APIRouter()

_RECENT_WRITES = 8


@router.get("/runs/{id}")
async def run_page(
    id: str,
    frame: TheFrame,
    operations: TheOperations,
    ms: Annotated[float | None, Query(gt=1, le=10)] = None,
    controller: Literal["pi", "pd", "pid", "auto"] | None = None,
    x_shown: Annotated[str | None, Header()] = None,
) -> Response:
    """The first answer never waits for a worker. The page then asks again, saying what it shows.

    It gets the tables and plots, or 204 for as long as nothing that they rest on has changed.
    """
    run, content = await run_in_threadpool(_gather, operations, id)
    asked = {"ms": ms, "controller": controller} if content["adjustable"] else {}
    changes: Json = {key: value for key, value in asked.items() if value}
    content |= {"changes": changes, "offer": None, "study": None, "problem": None, "edition": ""}
    if x_shown is not None and run.state not in UNDER_WAY and not run.undoes:
        around = frame.shown | {"under_way": content["busy"]}  # other loops' runs are not shown
        edition = hashlib.sha256(repr((content, around)).encode()).hexdigest()
        if edition == x_shown:
            return Response(status_code=204)
        content["edition"] = edition
        try:
            offer = await offer_of(operations, run, changes)
            traces = await run_in_threadpool(operations.store.runs.traces, run.id)
            content |= {"offer": offer, "study": await operations.compute(study, offer, traces)}
        except (InfeasibleError, InputError) as error:
            content["problem"] = str(error)
    template = "live_run.html" if run.state in UNDER_WAY else "run.html"
    template = "rollback.html" if run.undoes else template
    return await run_in_threadpool(frame.render, template, **content)


@router.get("/runs/{id}/samples")
async def live_samples(id: str, operations: TheOperations, after: int = 0) -> Answer:
    """Asked for again and again, and not streamed.

    A browser has six connections to a server. Six streams would leave none for an abort.
    """
    samples = await operations.dispatch.progress(id, after)
    columns = {name: [getattr(each, name) for each in samples] for name in LiveSample._fields}
    phase = samples[-1].phase if samples else ""
    return Answer(columns | {"doing": PHASES.get(phase, phase)})


def _mode(operations: Operations, run: RunRecord) -> str | None:
    """As watching last read it, or else as the run left it."""
    loop = operations.loop(run.loop)
    if loop["reading"] and not is_stale(loop):
        return loop["reading"]["mode"]
    return run.left.mode if run.left else None


def _gather(operations: Operations, run_id: str) -> tuple[RunRecord, Json]:
    run, store = operations.run(run_id), operations.store
    config = operations.config.loops.get(run.loop)
    outdated = operations.is_outdated(run)
    can_redesign = bool(config and run.identification and not (outdated or run.rollback))
    proposals = store.overview.heads([State.OPEN], run.loop)
    address = operations.config.address(run.loop) if config else None
    is_open = run.state is State.OPEN
    return run, {
        "run": run,
        "config": config,
        "expires": timestamp(expiry(operations.config, run.started)) if is_open else None,
        "decisions": decisions_of(run, actions_on(store, run)),
        "writes": store.writes.settings_first(Wanted(run=run.id), limit=_RECENT_WRITES),
        "busy": store.overview.heads(UNDER_WAY, run.loop),
        "sheet": [] if outdated and is_open else change_sheet(run),
        "valve": valve_trouble(run),
        "left": left_as(run),
        "in_block": block_settings(run),
        "notice": config and is_open and applying_notice(config, _mode(operations, run)),
        "outdated": outdated,
        "can_redesign": can_redesign,
        # After a write, "today" in the stored comparison is no longer what the block holds.
        "adjustable": can_redesign
        and not (run.stands or run.keyed_in)
        and run.state not in UNDER_WAY,
        "stands": bool(config)
        and run.stands
        and standing_write(store, run.loop, address) == run.id,
        "other_proposal": next((head.id for head in proposals if head.id != run.id), None),
    }
