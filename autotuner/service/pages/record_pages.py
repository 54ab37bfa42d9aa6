"""The runs and the audit trail, of the plant or of one loop."""

from typing import Literal

from fastapi import APIRouter
from starlette.responses import Response

from autotuner.runs import UNDER_WAY, State
from autotuner.service.http.answers import TheOperations
from autotuner.service.http.audit import TheScope
from autotuner.service.pages.rendering import PageNumber, Sheet, TheFrame
from autotuner.service.pages.wording import WRITES

router = APIRouter()

_STATES = {None: (), "open": (State.OPEN,), "under-way": UNDER_WAY}


@router.get("/runs")
def runs_page(
    frame: TheFrame,
    operations: TheOperations,
    loop: str | None = None,
    show: Literal["open", "under-way"] | None = None,
    page: PageNumber = 1,
) -> Response:
    found = operations.store.runs.find(loop, states=_STATES[show], **Sheet.query(page))
    sheet = Sheet.of(page, found)
    return frame.render("runs.html", sheet=sheet, loop_name=loop, show=show)


@router.get("/audit")
def audit_page(
    frame: TheFrame,
    operations: TheOperations,
    scope: TheScope,
    show: Literal["settings", "writes"] | None = None,
    kind: str | None = None,
    page: PageNumber = 1,
) -> Response:
    if show == "settings" or (show and kind not in WRITES):
        kind = "settings" if show == "settings" else None
    trail = operations.store.writes if show else operations.store.decisions
    sheet = Sheet.of(page, trail.find(scope.wanted(kind), **Sheet.query(page)))
    return frame.render("audit.html", sheet=sheet, scope=scope, show=show, kind=kind)
