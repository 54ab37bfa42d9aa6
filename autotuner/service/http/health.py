"""GET /healthz: whether the store answers and the loops are watched."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from autotuner.errors import StoreError
from autotuner.service.http.answers import Answer
from autotuner.service.operations import Operations

_RECOUNT_AFTER = 5.0  # seconds; anyone may ask, and a count reads every loop's status
_WORKERS = "With false, a front end answers for itself alone, as a load balancer needs."


class Liveness(BaseModel):
    status: str


class _Unwatched:
    """Counts the loops whose queue has no worker, or whose worker no longer reads them."""

    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._counting = threading.Lock()
        self._count, self._counted_at = 0, -math.inf

    def count(self) -> int:
        clock = self._operations.clock
        with self._counting:
            if clock.now() - self._counted_at > _RECOUNT_AFTER:
                self._count = sum(
                    any(finding["kind"] == "not_watched" for finding in loop["findings"])
                    for loop in self._operations.loops()
                )
                self._counted_at = clock.now()
            return self._count


def health_router(operations: Operations, stopped: Callable[[], Sequence[str]]) -> APIRouter:
    """`stopped` names this process's background work that has died."""
    router, unwatched = APIRouter(tags=["operation"]), _Unwatched(operations)

    @router.head("/healthz", include_in_schema=False)  # what many uptime monitors send
    @router.get("/healthz", response_model=Liveness, responses={503: {"model": Liveness}})
    def health(workers: Annotated[bool, Query(description=_WORKERS)] = True) -> Answer:
        """200 while the store answers and watching goes on. It needs no token."""
        try:
            operations.store.tokens.ever_made()
            count = unwatched.count() if workers and operations.store.shared else 0
        except StoreError:
            return Answer({"status": "the store does not answer"}, 503)
        if work := stopped():
            status = f"{' and '.join(work)} stopped: see the log, and restart the service"
        elif count:
            status = (
                f"no worker watches {count} of the loops: the list of loops says which. Start or "
                "restart their workers"
            )
        else:
            return Answer({"status": "ok"})
        return Answer({"status": status}, 503)

    return router
