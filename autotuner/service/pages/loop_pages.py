"""The plant's loops, and one loop."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import AwareDatetime
from starlette.responses import RedirectResponse, Response

from autotuner.service.answer_types import Attention
from autotuner.service.http.answers import TheOperations
from autotuner.service.http.loops import LONGEST_TREND
from autotuner.service.pages.drift import drift_series
from autotuner.service.pages.outages import outages
from autotuner.service.pages.rendering import PageNumber, Sheet, TheFrame
from autotuner.service.search import search_loops
from autotuner.store.trail import Wanted

router = APIRouter()

_SPANS = {300: "5 min", 3600: "1 h", 8 * 3600: "8 h", 86400: "1 d", 7 * 86400: "7 d"}
_RECENT = 6
_RECENT_WRITES = 10
_MODELS = 200


@router.get("/")
def plant_page(
    frame: TheFrame,
    operations: TheOperations,
    search: Annotated[str, Query(max_length=500)] = "",
    attention: Attention | None = None,
    page: PageNumber = 1,
) -> Response:
    if not operations.config.loops:
        return RedirectResponse("/workbench", 303)
    loops = operations.loops()
    found = search_loops(loops, search)
    counts = Counter(loop["attention"] for loop in found)
    found = [loop for loop in found if attention in (None, loop["attention"])]
    sheet = Sheet.of(page, found[Sheet.query(page)["offset"] :])
    return frame.render(
        "plant.html",
        sheet=sheet,
        total=len(found),
        counts=counts,
        outages=outages(loops),
        search=search,
        attention=attention,
    )


@router.get("/loops/{name:path}")
def loop_page(
    name: str,
    frame: TheFrame,
    operations: TheOperations,
    span: Annotated[int | None, Query(ge=10, le=LONGEST_TREND)] = None,
    end: AwareDatetime | None = None,
) -> Response:
    store, own = operations.store, Wanted(loop=name)
    history = {
        "runs": store.runs.find(name, limit=_RECENT),
        "actions": store.decisions.find(own, limit=_RECENT),
        "writes": store.writes.settings_first(own, limit=_RECENT_WRITES),
    }
    if name not in operations.config.loops and any(history.values()):
        return frame.render("former_loop.html", name=name, **history)
    loop, config = operations.loop(name), operations.loop_config(name)
    last_write = operations.run(loop["last_write"]) if loop["last_write"] else None
    models = store.models.history(name, limit=_MODELS)
    return frame.render(
        "loop.html",
        shown=loop,
        config=config,
        clock=operations.clock.utc().timestamp(),
        spans=_SPANS,
        span=span or next((s for s in _SPANS if s >= config.watch_window), max(_SPANS)),
        end=end and end.timestamp(),
        models=models,
        drift=drift_series(models, config.accept.policy().max_ms),
        last_write=last_write,
        changed_since=last_write and operations.is_outdated(last_write),
        **history,
    )
