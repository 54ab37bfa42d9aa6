"""Approval and rollback from a page, which hold only for what that page showed."""

from typing import Literal

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool

from autotuner.errors import AutotunerError
from autotuner.runs import RunRecord
from autotuner.service.http.answers import Answer, Remark, TheOperations, Who
from autotuner.service.pages.offer import offer_of
from autotuner.tuning.safety.as_found import same_settings

router = APIRouter()


class Approval(Remark):
    settings: dict[str, float]
    """As they were shown, in the block's own units."""
    ms: float | None = None
    controller: Literal["pi", "pd", "pid", "auto"] | None = None


@router.post("/runs/{id}/approve-shown", status_code=202)
async def approve_shown(id: str, operations: TheOperations, who: Who, body: Approval) -> Answer:
    """Settings from the slider become a run of their own, so the record holds them."""
    run = await run_in_threadpool(operations.run, id)
    run.require_open()

    async def require_shown(proposal: RunRecord) -> None:
        offer = await offer_of(operations, proposal, {})
        if not (offer.settings and same_settings(offer.settings.proposed, body.settings)):
            raise AutotunerError(
                "nothing was written: the settings are no longer those shown. Look at them again"
            )
        if offer.objections:
            raise AutotunerError(f"nothing was written: {'; '.join(offer.objections)}")

    if changes := body.model_dump(include={"ms", "controller"}, exclude_none=True):
        run = await operations.approve_redesign(
            id, changes, who.name, body.comment, confirm=require_shown
        )
    else:
        await require_shown(run)
        await operations.approve(id, who.name, body.comment)
    return Answer({"run": run.id}, 202)


@router.post("/runs/{id}/roll-back")
async def roll_back_shown(id: str, operations: TheOperations, who: Who, body: Remark) -> Answer:
    run = await run_in_threadpool(operations.run, id)
    return Answer({"run": (await operations.rollback(run.loop, who.name, body.comment, of=id)).id})
