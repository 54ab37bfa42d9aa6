"""Templates, and what every page shows around its own content."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import Depends, Query, Request
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse

from autotuner.report.decisions import ACTIONS, action_words
from autotuner.report.model_tables import between
from autotuner.report.page import duration, number
from autotuner.report.status import STATES, status_of
from autotuner.report.verdict import sentence, valve_trouble
from autotuner.runs import UNDER_WAY
from autotuner.service.http.answers import TheOperations, Who, json_text
from autotuner.service.pages import wording
from autotuner.service.pages.assets import asset_url
from autotuner.store.tokens import Role

PAGE_SIZE = 50
PageNumber = Annotated[int, Query(ge=1, le=10**7)]


@dataclass(frozen=True)
class Sheet:
    """One page of a long list."""

    number: int
    rows: Sequence[Any]
    has_next: bool

    @staticmethod
    def query(number: int) -> dict[str, Any]:
        return {"limit": PAGE_SIZE + 1, "offset": (number - 1) * PAGE_SIZE}

    @classmethod
    def of(cls, number: int, found: Sequence[Any]) -> "Sheet":
        """`found` begins at the page's first row."""
        return cls(number, found[:PAGE_SIZE], len(found) > PAGE_SIZE)

    @property
    def first(self) -> int:
        return (self.number - 1) * PAGE_SIZE + 1


@dataclass(frozen=True)
class Frame:
    """Who is looking, and what nobody may miss on any page."""

    request: Request
    shown: dict[str, Any]

    def render(self, template: str, **content: Any) -> HTMLResponse:
        return render_bare(template, here=self._here, **self.shown, **content)

    def _here(self, **changes: object) -> str:
        """This page's address with other parameters."""
        return link(quote(self.request.scope["path"]), **{**self.request.query_params, **changes})


def _frame(request: Request, operations: TheOperations, who: Who) -> Frame:
    overview = operations.store.overview
    shown = {
        "who": who,
        "has_loops": bool(operations.config.loops),
        "may_act": who.role is Role.ENGINEER,
        "config_problem": operations.configuration.problem,
        "need_a_person": {loop: text for loop, text in overview.held_loops().items() if text},
        "under_way": overview.heads(UNDER_WAY),
    }
    return Frame(request, shown)


TheFrame = Annotated[Frame, Depends(_frame)]


def render_bare(template: str, status: int = 200, /, **content: Any) -> HTMLResponse:
    return HTMLResponse(_environment().get_template(template).render(content), status)


def link(path: str, **parameters: object) -> str:
    query = urlencode({name: value for name, value in parameters.items() if value})
    return f"{path}?{query}" if query else path


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("autotuner.service.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(asset=asset_url, link=link, wording=wording)
    environment.globals.update(
        ACTIONS=ACTIONS,
        STATES=STATES,
        action_words=action_words,
        status_of=status_of,
        valve_trouble=valve_trouble,
    )
    environment.filters.update(
        between=between,
        duration=duration,
        json=json_text,
        kind=lambda part: type(part).__name__,
        number=number,
        segment=lambda name: quote(name, safe=""),
        sentence=sentence,
    )
    return environment
