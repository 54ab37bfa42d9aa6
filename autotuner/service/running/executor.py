"""Carries out runs, each in a task of its own. It is the Dispatch of a one-process service."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from autotuner.errors import AutotunerError, BusyError
from autotuner.logs import get_logger
from autotuner.loops import Clock
from autotuner.runs import UNDER_WAY, RunRecord
from autotuner.service.dispatch import LiveSample
from autotuner.service.running.live_samples import LiveRuns
from autotuner.service.tasks import attempt
from autotuner.store import in_store, timestamp
from autotuner.store.actions import Action
from autotuner.tuning.caller import Caller
from autotuner.tuning.context import Stop
from autotuner.tuning.tuner import Tuner

Work = Callable[[Caller], Awaitable[RunRecord]]

_WRITES = {"approve": "has approved new settings", "rollback": "is rolling its settings back"}

# Seconds between two tests' starts, for each run that is going on. Tests that begin together also
# switch, end and are stored together, and that work makes each other's samples late.
# This spreads 60 tests over a minute, which is as long as a quick one takes.
_SPACING_PER_RUN = 0.017


@dataclass(frozen=True, kw_only=True)
class Order:
    loop: str
    actor: str
    action: str
    comment: str = ""
    unattended: bool = False
    stop: Stop | None = None
    confirm: Callable[[], Awaitable[None]] | None = None
    """A last check, made as the loop's owner. It raises to stop the run."""


class Job:
    task: asyncio.Task[RunRecord]

    def __init__(self, order: Order) -> None:
        self.order = order
        self.stop = order.stop or Stop()
        self.live: RunRecord | None = None
        self.started: asyncio.Future[RunRecord] = asyncio.get_running_loop().create_future()

    @property
    def run(self) -> RunRecord:
        """As it was at its start."""
        return self.started.result()

    @property
    def is_letting_go(self) -> bool:
        """The store may already show its end, and someone may act on that."""
        return self.live is not None and self.live.state not in UNDER_WAY

    async def ended(self) -> RunRecord:
        """A waiter that gives up leaves the run going."""
        return await asyncio.shield(self.task)


class RunExecutor:
    def __init__(self, tuner: Tuner, clock: Clock, after: Callable[[str], Awaitable[None]]) -> None:
        """`after` is awaited with the loop's name when a run has ended."""
        self.jobs: dict[str, Job] = {}
        self.live = LiveRuns()
        self._tuner = tuner
        self._clock = clock
        self._after = after
        self._closing = False
        self._next_start = 0.0
        self._tasks: set[asyncio.Task[RunRecord]] = set()

    async def start(self, loop: str, actor: str, comment: str, *, apply: bool) -> RunRecord:
        action = "start and apply" if apply else "start"
        order = Order(loop=loop, actor=actor, action=action, comment=comment)
        return (await self.launch(order, lambda c: self._tuner.tune(loop, c, apply=apply))).run

    async def approve(self, run: RunRecord, actor: str, comment: str) -> RunRecord:
        order = Order(loop=run.loop, actor=actor, action="approve", comment=comment)
        return (await self.launch(order, lambda caller: self._tuner.apply(run.id, caller))).run

    async def rollback(self, loop: str, actor: str, comment: str, *, of: str | None) -> RunRecord:
        order = Order(loop=loop, actor=actor, action="rollback", comment=comment)
        job = await self.launch(order, lambda caller: self._tuner.rollback(loop, caller, of=of))
        return await job.ended()

    async def abort(self, run: RunRecord, actor: str, comment: str) -> None:
        job = self.jobs.get(run.loop)
        if job is None or not job.started.done() or job.run.id != run.id:
            raise AutotunerError(
                f"run {run.id} is not going on in this service: it has ended, or it must be "
                "stopped where it was started"
            )
        job.stop.request(f"aborted by {actor}")
        await self._record(Order(loop=run.loop, actor=actor, action="abort", comment=comment), run)

    async def progress(self, run: str, after: int) -> Sequence[LiveSample]:
        return self.live.after(run, after)

    async def launch(self, order: Order, work: Work) -> Job:
        """Returns once the run has begun, or raises why it could not."""
        most = self._tuner.config.service.max_runs
        has_room = order.loop not in self.jobs and len(self.jobs) < most  # a refusal takes no turn
        if has_room and order.action.startswith("start") and not order.unattended:
            await self._await_turn()  # a schedule spaces its own, and a write never waits
        if (last := self.jobs.get(order.loop)) and last.is_letting_go:
            await asyncio.wait([last.task])
        if self._closing:
            raise BusyError("the service is stopping: try again when it is back")
        if holder := self.jobs.get(order.loop):
            advice = "wait for it to end, or abort it"
            if deed := _WRITES.get(holder.order.action):
                advice = f"{holder.order.actor} {deed}, so wait for it to end"
            raise BusyError(f"another run holds {order.loop}: {advice}")
        if len(self.jobs) >= most and order.action != "rollback":
            raise BusyError(f"{most} runs are going on, which is service.max_runs: wait for one")
        job = self.jobs[order.loop] = Job(order)
        job.task = asyncio.create_task(self._carry_out(job, work))
        self._tasks.add(job.task)
        job.task.add_done_callback(self._forget)
        either: list[asyncio.Future[RunRecord]] = [job.started, job.task]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not job.started.done():
            raise AutotunerError(job.task.result().reason)
        return job

    async def close(self) -> None:
        """Stop every run, and wait until each has handed its loop back."""
        self._closing = True
        for job in self.jobs.values():
            job.stop.request("the service was stopped")
        if self._tasks:
            await asyncio.wait(self._tasks)

    async def _await_turn(self) -> None:
        now = self._clock.now()
        turn = max(now, self._next_start)
        self._next_start = turn + _SPACING_PER_RUN * len(self.jobs)
        if turn > now:
            await self._clock.sleep(turn - now)

    async def _carry_out(self, job: Job, work: Work) -> RunRecord:
        order = job.order

        async def on_start(run: RunRecord) -> None:
            if order.confirm:
                await order.confirm()
            await self._record(order, run)
            self.live.begin(run.id)
            job.live = run
            job.started.set_result(run.model_copy())

        caller = Caller(
            actor=order.actor,
            unattended=order.unattended,
            stop=job.stop,
            on_progress=self.live.add,
            on_start=on_start,
        )
        try:
            run = await work(caller)
        finally:
            del self.jobs[order.loop]
            if job.started.done():
                self.live.end(job.run.id)
        await attempt(self._after(order.loop), "following a run", loop=order.loop, run=run.id)
        return run

    def _forget(self, task: asyncio.Task[RunRecord]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # a refusal may have nobody left to hear it

    async def _record(self, order: Order, run: RunRecord) -> None:
        time = timestamp(self._clock.utc())
        action = Action(time, order.actor, order.loop, run.id, order.action, order.comment)
        await in_store(self._tuner.store.actions.add, action)
        get_logger(loop=order.loop, run=run.id).info(order.action, actor=order.actor)
