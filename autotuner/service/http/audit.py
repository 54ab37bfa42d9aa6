"""The audit trail: every write to the plant, and what people asked for."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import Response, StreamingResponse

from autotuner.errors import InputError
from autotuner.pacing import unhurried
from autotuner.report.commissioning import spreadsheet_text
from autotuner.service.answer_types import Paged
from autotuner.service.http.answers import Page, Paging, TheOperations, saved_as
from autotuner.store import AuditEntry, timestamp
from autotuner.store.actions import Action
from autotuner.store.trail import Trail, Wanted, WriteKind, kind_of_write

router = APIRouter(tags=["audit"])

Format = Annotated[
    Literal["json", "csv"], Query(description="Without a `limit`, the CSV has every row.")
]
_A_DATE = "A date such as 2026-03-31, or a date and time."


@dataclass(frozen=True)
class Write(AuditEntry):
    kind: WriteKind


class WriteList(Paged):
    writes: list[Write]


class ActionList(Paged):
    actions: list[Action]


@dataclass(frozen=True)
class Scope:
    loop: str | None = None
    run: str | None = None
    since: Annotated[str | None, Query(description=_A_DATE)] = None
    until: Annotated[str | None, Query(description=f"{_A_DATE} That day is included.")] = None
    zone: Annotated[str | None, Query(description="Of `since` and `until`. Default: UTC.")] = None

    def wanted(self, kind: str | None) -> Wanted:
        try:
            zone = ZoneInfo(self.zone) if self.zone else UTC
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"{self.zone!r} is not a time zone: write a name such as Europe/Berlin"
            ) from None
        since = self.since and _moment("since", self.since, zone, days_on=0)
        before = self.until and _moment("until", self.until, zone, days_on=1)
        return Wanted(self.loop or None, self.run or None, since, before, kind or None)


TheScope = Annotated[Scope, Depends()]


def _moment(key: str, text: str, zone: tzinfo, days_on: int) -> str:
    try:
        if len(text) <= len("2026-03-31"):
            moment = datetime.combine(date.fromisoformat(text) + timedelta(days_on), time())
        else:
            moment = datetime.fromisoformat(text)
        return timestamp(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    except (ValueError, OverflowError):
        raise InputError(
            f"{key} is {text!r}, which is not a date: write 2026-03-31 or 2026-03-31T14:00Z"
        ) from None


@router.get("/audit", response_model=WriteList)
def list_writes(
    request: Request,
    operations: TheOperations,
    page: Paging,
    scope: TheScope,
    kind: WriteKind | None = None,
    format: Format = "json",
) -> Response:
    """Every write to the plant with who caused it, newest first.

    A whole CSV has the changes of settings first.
    """
    trail, wanted = operations.store.writes, scope.wanted(kind)
    if format == "json":
        return page.of("writes", [_row(each) for each in trail.find(wanted, **page.query)])
    return _exported(
        "writes", Write, _batches(request, trail, wanted, page), scope, operations.clock.utc()
    )


@router.get("/actions", response_model=ActionList)
def list_actions(
    request: Request,
    operations: TheOperations,
    page: Paging,
    scope: TheScope,
    kind: Annotated[str | None, Query(description="An `action`, such as approve.")] = None,
    format: Format = "json",
) -> Response:
    """Who started, approved, declined, aborted or rolled back what, with their comments."""
    trail, wanted = operations.store.decisions, scope.wanted(kind)
    if format == "json":
        return page.of("actions", [_row(each) for each in trail.find(wanted, **page.query)])
    return _exported(
        "actions", Action, _batches(request, trail, wanted, page), scope, operations.clock.utc()
    )


def _row(entry: AuditEntry | Action) -> dict[str, Any]:
    kind = {"kind": kind_of_write(entry.role)} if isinstance(entry, AuditEntry) else {}
    return asdict(entry) | kind


def _batches(
    request: Request, trail: Trail[Any], wanted: Wanted, page: Page
) -> Iterable[Sequence[Any]]:
    if request.query_params.keys() & {"limit", "offset"}:
        return [trail.find(wanted, limit=page.limit, offset=page.offset)]
    return trail.everything(wanted)


def _exported(
    name: str, kind: type[Any], batches: Iterable[Sequence[Any]], scope: Scope, now: datetime
) -> Response:
    def lines(rows: Iterable[Iterable[Any]]) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(map(spreadsheet_text, row) for row in unhurried(rows))
        return text.getvalue()

    def content() -> Iterator[bytes]:
        yield lines([[field.name for field in fields(kind)]]).encode("utf-8-sig")
        for batch in batches:
            yield lines(_row(entry).values() for entry in batch).encode()

    headers = saved_as(scope.loop, name, f"{now:%Y-%m-%d}.csv")
    return StreamingResponse(content(), 200, headers, "text/csv")
