"""Puts the pages on the application."""

import json
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.responses import Response

from autotuner.service.http.gate import SIGN_IN_PATH
from autotuner.service.pages import (
    assets,
    bench_pages,
    decisions,
    loop_pages,
    record_pages,
    run_pages,
)
from autotuner.service.pages.rendering import render_bare

router = APIRouter()


def add_pages(app: FastAPI) -> None:
    app.include_router(router, include_in_schema=False)
    for part in (assets, loop_pages, run_pages, record_pages, decisions, bench_pages):
        app.include_router(part.router, include_in_schema=False)
    for kind, explain in list(app.exception_handlers.items()):
        app.add_exception_handler(kind, _for_people_too(explain))


@router.get(SIGN_IN_PATH)
def sign_in_page(next: str = "/", left: bool = False) -> Response:
    return render_bare("sign_in.html", destination=_local(next), left=left)


def _local(address: str) -> str:
    """Browsers read `//host`, and the same with a backslash or a tab in it, as another site."""
    is_path = address.startswith("/") and not address.startswith(("//", SIGN_IN_PATH))
    return address if is_path and address.isprintable() and "\\" not in address else "/"


def _for_people_too(explain: Callable[..., Any]) -> Callable[..., Any]:
    """A browser that asked for a page gets the API's refusal as a page."""

    async def answer(request: Request, error: Exception) -> Any:
        refusal = await explain(request, error)
        wants_page = "text/html" in request.headers.get("accept", "")
        if not wants_page or request.scope["path"].startswith("/api/"):
            return refusal
        status, message = refusal.status_code, json.loads(refusal.body)["error"]
        if status == 404:  # the API's advice names a route; the page has links
            message = message.partition(": GET /api")[0]
        elif isinstance(error, RequestValidationError):
            names = dict.fromkeys(f"“{problem['loc'][-1]}”" for problem in error.errors())
            message = f"this page cannot use the value of {' or '.join(names)} in its address"
        return render_bare("error.html", status, code=status, message=message)

    return answer
