"""The ASGI application."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Security
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.registry import Collector
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import Response

from autotuner.errors import AutotunerError, InputError, StoreError
from autotuner.service.http import audit, downloads, loops, recordings, runs, session
from autotuner.service.http.answers import Answer, refusal
from autotuner.service.http.gate import Gate
from autotuner.service.http.health import health_router
from autotuner.service.metrics import build_registry
from autotuner.service.operations import NotFoundError, Operations
from autotuner.service.pages import add_pages
from autotuner.service.workbench.bench import Bench

_STATUSES = {NotFoundError: 404, InputError: 422, StoreError: 503, AutotunerError: 409}


class Refusal(BaseModel):
    error: str


def build_app(
    operations: Operations,
    collectors: Iterable[Collector] = (),
    stopped: Callable[[], Sequence[str]] = tuple,
) -> FastAPI:
    """`stopped` names background work that has died. Set `app.state.closing` to end the streams."""
    app = FastAPI(
        title="loop-autotuner",
        version=version("loop-autotuner"),
        docs_url=None,  # the interactive pages load their scripts from the internet
        redoc_url=None,
        default_response_class=Answer,
        redirect_slashes=False,
    )
    app.state.operations, app.state.closing = operations, asyncio.Event()
    app.state.bench = Bench(operations)
    app.add_middleware(Gate, operations=operations)
    for kind in (AutotunerError, BrokenExecutor, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    # The Gate does the checking; this only says so in the OpenAPI document.
    token = [Security(HTTPBearer(auto_error=False))]
    for part in (loops, runs, downloads, recordings, audit, session):
        app.include_router(
            part.router,
            prefix="/api/v1",
            dependencies=token,
            responses={"4XX": {"model": Refusal, "description": "Refused, with cause and fix."}},
        )
    app.include_router(health_router(operations, stopped))
    registry = build_registry(operations, collectors)

    @app.get("/metrics", tags=["operation"], dependencies=token, response_class=Response)
    def metrics() -> Response:
        """Prometheus's text format."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    add_pages(app)
    return app


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, dict(error.headers or {}))
    if isinstance(error, RequestValidationError):
        return refusal(422, "; ".join(map(_in_words, error.errors())))
    if isinstance(error, BrokenExecutor):
        return refusal(503, "a fitting worker died: try again")
    return refusal(next(s for kind, s in _STATUSES.items() if isinstance(error, kind)), str(error))


def _in_words(problem: dict[str, Any]) -> str:
    if problem["type"] == "json_invalid":
        return f"the body is not valid JSON: {problem['ctx']['error']}"
    if tuple(problem["loc"]) == ("body",):  # as from `curl -d`, which declares a form
        return "send the body as a JSON object, with `Content-Type: application/json`"
    return f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}"
