"""Turns the front end's orders into runs, and sends their live samples back."""

import asyncio
from functools import partial

from autotuner.errors import AutotunerError, BusyError, InputError, StoreError
from autotuner.service.running.executor import Job, Order, RunExecutor
from autotuner.service.tasks import BackgroundTasks, attempt
from autotuner.store import in_store
from autotuner.store.postgres.orders import Placed, Stage
from autotuner.store.postgres.shared import Shared
from autotuner.tuning.context import AbortError
from autotuner.tuning.tuner import Tuner

_REST = 0.25  # seconds; a long queue must not keep a full worker and the database spinning


class OrderTaker:
    def __init__(self, tuner: Tuner, executor: RunExecutor, shared: Shared) -> None:
        self._tuner = tuner
        self._executor = executor
        self._shared = shared
        self._reports = BackgroundTasks()
        self._sent: dict[str, int] = {}

    async def take(self, number: int, job: int | None) -> None:
        """Returns once the run has begun. After a failure here, the order is offered again."""
        await attempt(self._take(number, job), "taking an order")

    async def send_progress(self) -> None:
        live = self._executor.live
        self._sent = {run: self._sent.get(run, 0) for run in live.runs}
        if fresh := {run: new for run, n in self._sent.items() if (new := live.after(run, n))}:
            await in_store(self._shared.progress.add, fresh)
            self._sent |= {run: samples[-1].number for run, samples in fresh.items()}

    async def close(self) -> None:
        """Call it once the runs have ended."""
        await self._reports.wait()

    async def _take(self, number: int, job: int | None) -> None:
        orders = self._shared.orders
        order = await in_store(orders.get, number)
        if order is None or order.stage != Stage.WAITING:
            return
        try:
            begun = await self._begin(order)
        except StoreError:
            raise
        except AutotunerError as error:
            # Another worker may be free, or may have reloaded the configuration.
            if isinstance(error, BusyError | InputError) and order.action.startswith("start"):
                await in_store(orders.put_off, order, job, str(error))
                await asyncio.sleep(_REST)
            else:
                await in_store(orders.refuse, number, str(error))
        else:
            if order.action == "rollback":
                self._reports.start(object(), self._report(number, begun), "reporting a rollback")

    async def _begin(self, placed: Placed) -> Job:
        tuner, loop, run = self._tuner, placed.loop, placed.run or ""
        tuner.config.loop(loop)

        async def confirm() -> None:
            if not await in_store(self._shared.orders.begin, placed):
                raise AbortError("the request had lapsed when a worker came to it")

        if placed.action == "approve":
            work = partial(tuner.apply, run)
        elif placed.action == "rollback":
            work = partial(tuner.rollback, loop, of=placed.run)
        else:
            queued = await in_store(tuner.store.runs.get, run)
            apply = placed.action == "start and apply"
            work = partial(tuner.tune, loop, apply=apply, queued=queued, stored=True)
        order = Order(
            loop=loop,
            actor=placed.actor,
            action=placed.action,
            comment=placed.comment,
            confirm=confirm,
        )
        return await self._executor.launch(order, work)

    async def _report(self, number: int, job: Job) -> None:
        run = await job.ended()
        await in_store(self._shared.orders.end, number, run.id)
