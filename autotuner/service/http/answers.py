"""What the routes share: the operations, the visitor, paging and JSON."""

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import JSONResponse

from autotuner.service.operations import Operations
from autotuner.store.tokens import Role


def json_text(content: Any) -> str:
    """JSON with null for every infinity and NaN."""
    try:
        return json.dumps(content, allow_nan=False, separators=(",", ":"), default=_as_list)
    except ValueError:
        plain = json.loads(json.dumps(content, default=_as_list), parse_constant=lambda _: None)
        return json_text(plain)


def _as_list(array: Any) -> Any:
    return array.tolist()


class Answer(JSONResponse):
    def render(self, content: Any) -> bytes:
        return json_text(content).encode()


def refusal(status: int, message: str, headers: dict[str, str] | None = None) -> Answer:
    return Answer({"error": message}, status, headers)


def saved_as(*parts: str | None, inline: bool = False) -> dict[str, str]:
    """The header that names a download, with only what every file system takes."""
    name = "_".join(re.sub(r"[^\w.-]+", "-", part).strip("-.")[:80] for part in parts if part)
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    header = f'{"inline" if inline else "attachment"}; filename="{plain}"'
    exact = "" if plain == name else f"; filename*=UTF-8''{quote(name)}"
    return {"Content-Disposition": header + exact}


@dataclass(frozen=True)
class Visitor:
    name: str
    role: Role
    csrf: str | None = None
    """What a page sends in the X-CSRF-Token header; None for a bearer token."""


async def _operations(request: Request) -> Operations:
    operations: Operations = request.app.state.operations
    return operations


async def _visitor(request: Request) -> Visitor:
    visitor: Visitor = request.state.visitor
    return visitor


@dataclass(frozen=True)
class Page:
    limit: int
    offset: int

    def of(self, key: str, items: Sequence[Any], **more: Any) -> Answer:
        """`items` begin at the offset, and run past the limit if there is a next page."""
        following = self.offset + self.limit if len(items) > self.limit else None
        paging = {"limit": self.limit, "offset": self.offset, "next_offset": following}
        return Answer({key: items[: self.limit], **paging, **more})

    @property
    def query(self) -> dict[str, Any]:
        return {"limit": self.limit + 1, "offset": self.offset}


async def _page(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Page:
    return Page(limit, offset)


TheOperations = Annotated[Operations, Depends(_operations)]
Who = Annotated[Visitor, Depends(_visitor)]
Paging = Annotated[Page, Depends(_page)]


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    # No database takes a NUL in text.
    comment: str = Field(default="", max_length=2000, pattern=r"^[^\x00]*$")
