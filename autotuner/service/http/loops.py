"""The routes under /loops. A loop's name may hold any character, a slash included."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import AwareDatetime
from starlette.concurrency import run_in_threadpool

from autotuner.service.answer_types import Attention, LoopDetail, LoopList, ModelList, Trend
from autotuner.service.http.answers import Answer, Paging, Remark, TheOperations, Who
from autotuner.service.http.runs import run_answer
from autotuner.service.operations import Operations
from autotuner.service.search import search_loops

router = APIRouter(tags=["loops"])

LONGEST_TREND = 31 * 86400
_SEARCH = "Part of a name, description, group, server or finding."


class Start(Remark):
    apply: bool = False


def _ends_a_name(request: Request, operations: Operations, name: str, ending: str) -> bool:
    """Whether the last part of the path belongs to a loop's name, and is not the route's."""
    if f"{name}/{ending}" not in operations.config.loops:
        return False
    sent: bytes = request.scope.get("raw_path") or b""
    return name not in operations.config.loops or sent.lower().endswith(f"%2f{ending}".encode())


@router.get("/loops", response_model=LoopList)
def list_loops(
    operations: TheOperations,
    page: Paging,
    search: Annotated[str, Query(description=_SEARCH, max_length=500)] = "",
    attention: Attention | None = None,
) -> Answer:
    """The loops with their health, worst first."""
    loops = operations.loops()
    counts = Counter(loop["attention"] for loop in loops)
    loops = [loop for loop in search_loops(loops, search) if attention in (None, loop["attention"])]
    return page.of("loops", loops[page.offset :], total=len(loops), counts=counts)


@router.get("/loops/{name:path}/trend", response_model=Trend)
async def get_trend(
    name: str,
    request: Request,
    operations: TheOperations,
    span: Annotated[float, Query(gt=0, le=LONGEST_TREND, description="Seconds.")] = 3600,
    end: Annotated[AwareDatetime | None, Query(description="Default: now.")] = None,
    points: Annotated[int, Query(ge=20, le=10_000)] = 1000,
) -> Answer:
    """Watched samples as columns, with `time` in POSIX seconds. A row of nulls is a gap."""
    if _ends_a_name(request, operations, name, "trend"):
        return await run_in_threadpool(get_loop, f"{name}/trend", operations)
    last = (end or operations.clock.utc()).timestamp()
    return Answer(await operations.trend(name, last - span, last, points))


@router.get("/loops/{name:path}/models", response_model=ModelList)
def list_models(name: str, request: Request, operations: TheOperations, page: Paging) -> Answer:
    """The loop's models from tests and from operating data, newest first."""
    if _ends_a_name(request, operations, name, "models"):
        return get_loop(f"{name}/models", operations)
    operations.loop_config(name)
    return page.of("models", operations.store.models.history(name, **page.query))


@router.post("/loops/{name:path}/runs", status_code=202)
async def start_run(
    name: str, operations: TheOperations, who: Who, body: Start | None = None
) -> Answer:
    """Test the loop now, whatever its schedule says. With `apply`, write and verify too."""
    body = body or Start()
    return await run_answer(
        operations, await operations.start(name, who.name, body.comment, apply=body.apply), 202
    )


@router.post("/loops/{name:path}/rollback")
async def roll_back(
    name: str, operations: TheOperations, who: Who, body: Remark | None = None
) -> Answer:
    """Put back the settings that the last write replaced. Answers when that is done."""
    return await run_answer(
        operations, await operations.rollback(name, who.name, (body or Remark()).comment)
    )


@router.get("/loops/{name:path}", response_model=LoopDetail)
def get_loop(name: str, operations: TheOperations) -> Answer:
    """One loop, with its settings, limits and latest model."""
    return Answer(operations.loop(name))
