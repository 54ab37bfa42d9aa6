"""A run's report and samples, as files named for the loop and the date."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool
from starlette.responses import HTMLResponse, Response

from autotuner.report.decisions import actions_on
from autotuner.report.samples_file import samples_csv
from autotuner.runs import RunRecord
from autotuner.service import views
from autotuner.service.http.answers import TheOperations, saved_as
from autotuner.service.operations import NotFoundError

router = APIRouter(tags=["runs"])

REPORT_POLICY = "sandbox allow-modals; default-src 'none'; style-src 'unsafe-inline'"


def _date(run: RunRecord) -> str:
    return f"{datetime.fromisoformat(run.started):%Y-%m-%d_%H%M%S}"


@router.get("/runs/{id}/traces/{trace}.csv", response_class=Response)
def download_trace(
    id: str, trace: Literal["test", "verification"], operations: TheOperations
) -> Response:
    """One trace as a file that `autotuner identify` reads."""
    run, traces = operations.run(id), operations.store.runs.traces(id)
    if trace not in traces:
        raise NotFoundError(
            f"run {id} has no {trace} samples, or they have passed service.run_retention"
        )
    name = saved_as(run.loop, _date(run), f"{trace}.csv")
    return Response(
        samples_csv(run, trace, traces[trace]).encode("utf-8-sig"), 200, name, "text/csv"
    )


@router.get("/runs/{id}/report", response_class=HTMLResponse)
async def get_report(id: str, operations: TheOperations) -> Response:
    """The report as one HTML file that needs no network."""
    run = await run_in_threadpool(operations.run, id)
    traces = await run_in_threadpool(operations.store.runs.traces, id)
    actions = await run_in_threadpool(actions_on, operations.store, run)
    page = await operations.compute(views.report_of, run, traces, actions)
    name = saved_as(run.loop, _date(run), "report.html", inline=True)
    return HTMLResponse(page, headers={"Content-Security-Policy": REPORT_POLICY, **name})
