"""Signing a browser in and out."""

from dataclasses import dataclass
from datetime import timedelta

from fastapi import APIRouter, Request

from autotuner.errors import InputError
from autotuner.service.http.answers import Answer, TheOperations, Visitor, Who
from autotuner.service.http.gate import COOKIE, bearer_secret, csrf_token

router = APIRouter(tags=["session"])


@dataclass(frozen=True)
class Caller(Visitor):
    config_problem: str | None = None


@router.get("/session", response_model=Caller)
def who_am_i(who: Who, operations: TheOperations) -> Answer:
    """The caller's name and role, and why the configuration file is refused, if it is."""
    return Answer(vars(who) | {"config_problem": operations.configuration.problem})


@router.post("/session", response_model=Visitor)
def sign_in(request: Request, who: Who, operations: TheOperations) -> Answer:
    """Trade a bearer token for a cookie. No other site can send that header."""
    if (secret := bearer_secret(request)) is None:
        raise InputError("sign in with `Authorization: Bearer TOKEN`")
    now, lifetime = operations.clock.utc(), operations.config.service.session_lifetime
    session = operations.store.tokens.open_session(secret, now, now + timedelta(seconds=lifetime))
    answer = Answer(vars(who) | {"csrf": csrf_token(session)})
    secure = request.scope["scheme"] == "https"
    answer.set_cookie(
        COOKIE, session, int(lifetime), secure=secure, httponly=True, samesite="strict"
    )
    return answer


@router.delete("/session", response_model=dict[str, str])
def sign_out(request: Request, operations: TheOperations) -> Answer:
    operations.store.tokens.close_session(request.cookies.get(COOKIE, ""))
    answer = Answer({})
    answer.delete_cookie(COOKIE, httponly=True, samesite="strict")
    return answer
