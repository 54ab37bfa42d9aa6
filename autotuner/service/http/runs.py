"""The routes under /runs."""

from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response, StreamingResponse

from autotuner.pacing import unhurried
from autotuner.runs import Outcome, RunRecord, State
from autotuner.service import views
from autotuner.service.http.answers import Answer, Paging, Remark, TheOperations, Who
from autotuner.service.http.events import run_events
from autotuner.service.http.run_answers import (
    FiguresAnswer,
    PreviewAnswer,
    RunAnswer,
    RunList,
    TracesAnswer,
)
from autotuner.service.operations import Operations
from autotuner.store import Traces

router = APIRouter(tags=["runs"])


class Design(BaseModel):
    """What differs from the run's own specification."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    controller: Literal["pi", "pd", "pid", "auto"] | None = None
    ms: float | None = None
    mp: float | None = None
    pm: float | None = None
    gm: float | None = None
    rule: str | None = None
    closed_loop_time: Annotated[float | str | None, Field(union_mode="left_to_right")] = None
    max_upset: float | None = None
    max_deviation: float | None = None
    max_overshoot: float | None = None
    max_output_noise: float | None = None
    pv_filter: float | Literal["auto"] | None = None

    def changes(self) -> dict[str, object]:
        return self.model_dump(include=set(Design.model_fields), exclude_none=True)


class Preview(Design):
    figures: bool = False


class Redesign(Design, Remark):
    pass


async def run_answer(operations: Operations, run: RunRecord, status: int = 200) -> Answer:
    document = await run_in_threadpool(operations.describe, run)
    return Answer(document, status, {"Location": f"/api/v1/runs/{run.id}"})


def _with_traces(operations: Operations, run_id: str) -> tuple[RunRecord, Traces]:
    return operations.run(run_id), operations.store.runs.traces(run_id)


@router.get("/runs", response_model=RunList)
def list_runs(
    operations: TheOperations,
    page: Paging,
    loop: str | None = None,
    state: State | None = None,
    outcome: Outcome | None = None,
) -> Answer:
    """Runs without their plausible models, newest first."""
    runs = operations.store.runs.find(
        loop, states=[state] if state else (), outcome=outcome, **page.query
    )
    return page.of("runs", [operations.describe(run, brief=True) for run in unhurried(runs)])


@router.get("/runs/{id}", response_model=RunAnswer)
def get_run(id: str, operations: TheOperations) -> Answer:
    """What `autotuner show --json` prints, with `expires` and `actions`."""
    return Answer(operations.describe(operations.run(id)))


@router.post("/runs/{id}/approve", response_model=RunAnswer, status_code=202)
async def approve(
    id: str, operations: TheOperations, who: Who, body: Remark | None = None
) -> Answer:
    """Write a proposal and verify it. Of several approvals, one gets 202 and the others 409."""
    return await run_answer(
        operations, await operations.approve(id, who.name, (body or Remark()).comment), 202
    )


@router.post("/runs/{id}/decline", response_model=RunAnswer)
async def decline(
    id: str, operations: TheOperations, who: Who, body: Remark | None = None
) -> Answer:
    """Close a proposal without writing it."""
    return await run_answer(
        operations, await operations.decline(id, who.name, (body or Remark()).comment)
    )


@router.post("/runs/{id}/abort", response_model=RunAnswer, status_code=202)
async def abort(id: str, operations: TheOperations, who: Who, body: Remark | None = None) -> Answer:
    """Stop a test or a verification at its next sample, and hand the loop back."""
    return await run_answer(
        operations, await operations.abort(id, who.name, (body or Remark()).comment), 202
    )


@router.get("/runs/{id}/preview", response_model=PreviewAnswer)
async def preview(
    id: str, operations: TheOperations, design: Annotated[Preview, Query()]
) -> Answer:
    """Settings and margins for another specification, from the stored model. Nothing is kept."""
    return Answer(await operations.preview(id, design.changes(), figures=design.figures))


@router.post("/runs/{id}/redesign", response_model=RunAnswer, status_code=201)
async def redesign(
    id: str, operations: TheOperations, who: Who, body: Redesign | None = None
) -> Answer:
    """A new run from the stored model. If it is a proposal, it supersedes the loop's others."""
    body = body or Redesign()
    return await run_answer(
        operations, await operations.redesign(id, body.changes(), who.name, body.comment), 201
    )


@router.get("/runs/{id}/events", response_class=StreamingResponse)
async def follow_run(
    id: str,
    request: Request,
    operations: TheOperations,
    last_event_id: Annotated[int, Header()] = 0,
) -> Response:
    """Server-sent events: `state` at each change, `samples` as they come, and a final `end`."""
    await run_in_threadpool(operations.run, id)
    events = run_events(operations, id, last_event_id, request.app.state.closing)
    return StreamingResponse(events, 200, {"X-Accel-Buffering": "no"}, "text/event-stream")


@router.get("/runs/{id}/traces", response_model=TracesAnswer)
def get_traces(id: str, operations: TheOperations) -> Answer:
    """The samples of the `test` and of the `verification`, as columns."""
    return Answer(_with_traces(operations, id)[1])


@router.get("/runs/{id}/figures", response_model=FiguresAnswer)
async def get_figures(id: str, operations: TheOperations) -> Answer:
    """The report's plots by name, as Plotly figures."""
    found = await run_in_threadpool(_with_traces, operations, id)
    return Answer(await operations.compute(views.figures_of, *found))
