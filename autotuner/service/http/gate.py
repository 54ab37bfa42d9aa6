"""Every request passes here first, so a new route is closed until it is listed as open.

Any method but GET and HEAD needs an engineer, and from a browser its session's CSRF token too.
"""

import asyncio
import hashlib
import hmac
import math
import re
from urllib.parse import quote

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from autotuner.errors import StoreError
from autotuner.service.http.answers import Visitor, refusal
from autotuner.service.http.rate import RateLimit
from autotuner.service.operations import Operations
from autotuner.store.tokens import Role

COOKIE = "autotuner_session"
SESSION_PATH = "/api/v1/session"
SIGN_IN_PATH = "/sign-in"

# These stream their bodies to disk, under limits of their own.
_UPLOADS = re.compile(r"POST /api/v1/recordings|PUT /api/v1/recordings/\w+/tables/\w+")
_READS = ("GET", "HEAD")
_BODY_DEADLINE = 10.0
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def csrf_token(session: str) -> str:
    return hashlib.sha256(f"csrf {session}".encode(errors="replace")).hexdigest()


def bearer_secret(request: Request) -> str | None:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


class Gate:
    def __init__(self, app: ASGIApp, operations: Operations) -> None:
        self._app = app
        self._operations = operations
        self._rate = RateLimit()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] != "http":
            return
        request = Request(scope, receive)
        is_upload = _UPLOADS.fullmatch(f"{request.method} {scope['path']}")
        answer: Response | bytes | None
        try:
            answer = await self._refuse(request)
            if answer is None and not is_upload:
                answer = await self._body(request)
        except StoreError:
            answer = refusal(503, "the store cannot be read: see the service's log")
        if isinstance(answer, Response):
            await answer(scope, receive, send_with_headers)
            return
        unread: list[Message] = [] if is_upload else [{"type": "http.request", "body": answer}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send_with_headers)

    async def _refuse(self, request: Request) -> Response | None:
        path, reads = request.scope["path"], request.method in _READS
        if reads and path == "/healthz":
            return None
        is_open = reads and (path == SIGN_IN_PATH or path.startswith("/static/"))
        visitor = None if is_open else await self._identify(request)
        address = request.client.host if request.client else ""
        client = f"token {visitor.name}" if visitor else f"address {address}"
        allowed = self._operations.config.service.requests_per_minute
        if wait := self._rate.wait(client, allowed, self._operations.clock.now()):
            message = f"more than {allowed} requests a minute: slow down"
            return refusal(429, message, {"Retry-After": str(math.ceil(wait))})
        if is_open:
            return None
        if visitor is None:
            return _ask_for_token(request)
        request.state.visitor = visitor
        if not reads and visitor.csrf and not _comes_from_our_page(request, visitor.csrf):
            return refusal(403, "the request lacks this session's X-CSRF-Token: reload the page")
        if not reads and visitor.role is not Role.ENGINEER and path != SESSION_PATH:
            return refusal(403, "a viewer changes nothing: use an engineer's token")
        if "\0" in path or b"%00" in request.scope["query_string"]:
            return refusal(400, "the address holds a NUL character")
        return None

    async def _identify(self, request: Request) -> Visitor | None:
        tokens, csrf = self._operations.store.tokens, None
        if (secret := bearer_secret(request)) is not None:
            token = await run_in_threadpool(tokens.holder, secret)
        elif session := request.cookies.get(COOKIE):
            token = await run_in_threadpool(
                tokens.session_holder, session, self._operations.clock.utc()
            )
            csrf = csrf_token(session)
        else:
            return None
        return None if token is None else Visitor(token.name, token.role, csrf)

    async def _body(self, request: Request) -> bytes | Response:
        most = self._operations.config.service.max_request_bytes
        closing = {"Connection": "close"}
        too_large = refusal(413, f"a request's body may have {most} bytes at most", closing)
        if float(request.headers.get("content-length") or 0) > most:
            return too_large
        body = b""
        try:
            async with asyncio.timeout(_BODY_DEADLINE):
                while len(body) <= most:
                    message = await request.receive()
                    if message["type"] != "http.request":
                        return refusal(400, "the request broke off")
                    body += message.get("body", b"")
                    if not message.get("more_body"):
                        break
        except TimeoutError:
            return refusal(408, "the request's body did not arrive", closing)
        return too_large if len(body) > most else body


def _comes_from_our_page(request: Request, csrf: str) -> bool:
    sent = request.headers.get("x-csrf-token", "")
    same_origin = request.headers.get("sec-fetch-site", "same-origin") == "same-origin"
    return same_origin and hmac.compare_digest(sent.encode(), csrf.encode())


def _ask_for_token(request: Request) -> Response:
    path, query = request.scope["path"], request.scope["query_string"].decode("latin-1")
    for_machines = path.startswith(("/api/", "/metrics", "/openapi"))
    if request.method in _READS and not for_machines:
        back_to = quote(path) + (f"?{query}" if query else "")
        return RedirectResponse(f"{SIGN_IN_PATH}?next={quote(back_to, safe='')}", 303)
    message = "send `Authorization: Bearer TOKEN`; `autotuner token add` makes a token"
    return refusal(401, message, {"WWW-Authenticate": "Bearer"})
