"""Starts scheduled runs.

A slot that comes due waits until it can run, has no reason to, or is given up. The store marks
it as used before the plant is touched, and with it every earlier slot. So neither a restart nor
a clock that is put back repeats a test, and slots that were missed come to one run at most.
"""

import asyncio
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from autotuner.config import LoopConfig
from autotuner.config.schedule import ScheduleConfig
from autotuner.errors import AutotunerError
from autotuner.logs import get_logger
from autotuner.loops import Clock, Mode
from autotuner.service.answer_types import Waiting
from autotuner.service.running.executor import Job, Order, RunExecutor
from autotuner.service.scheduling.slots import (
    Slot,
    next_slot,
    next_start,
    reason_to_skip,
    rested_at,
    too_soon,
    with_skip,
)
from autotuner.service.tasks import BackgroundTasks
from autotuner.store import in_store, timestamp
from autotuner.store.tokens import SCHEDULER
from autotuner.tuning.context import AbortError, Stop
from autotuner.tuning.tuner import Tuner

_RETRY = 5.0  # seconds
# Runs begun in one round. Runs that begin together also fit and end together, and make each
# other's samples late.
_STARTS_AT_ONCE = 2
_ATTEMPTS_AT_ONCE = 10  # most end as a skip or a wait
_NOT_RUNNING = "the service was not running"
_GROUP_BUSY = "the loop or its group was in a run"

_Starts = dict[tuple[str, Slot, datetime, float], datetime | None]


@dataclass
class _Plan:
    config: LoopConfig
    schedule: ScheduleConfig
    slot: Slot
    shown: dict[str, Any]
    """As in the store: `line`, `since`, `next` (the slot), `start` (when a run can really
    begin), `never`, `waiting`, `note`, `skips` and `last_run`."""
    look_again: bool = False
    retry_at: float = 0.0
    waiting_for: str = "the service was busy"


def _waiting(plan: _Plan, reason: str) -> Waiting:
    slot = plan.slot
    return {"slot": timestamp(slot.time), "until": timestamp(slot.given_up), "reason": reason}


class _WindowStop(Stop):
    def __init__(self, clock: Clock, opened: datetime, closes: datetime) -> None:
        super().__init__()
        self._clock, self._opened, self._closes = clock, opened, closes

    def check(self) -> None:
        if not self._opened <= self._clock.utc() < self._closes:
            self.request("the schedule's window is closing")
        super().check()


class Scheduler:
    def __init__(self, tuner: Tuner, clock: Clock, executor: RunExecutor) -> None:
        self._tuner = tuner
        self._clock = clock
        self._executor = executor
        self._plans: dict[str, _Plan] = {}
        self._attempts = BackgroundTasks()
        self._starts_left = 0

    async def reconfigure(self) -> None:
        self._plans = {}
        self._plans = await asyncio.to_thread(self._make_plans)

    def _make_plans(self) -> dict[str, _Plan]:
        store, now = self._tuner.store, self._clock.utc()
        statuses, plans = store.statuses.all(), {}
        known: _Starts = {}
        for name, config in self._tuner.config.loops.items():
            if (schedule := config.schedule) is None:
                continue
            status, line = statuses[name], f"{schedule.cron} {schedule.timezone}"
            shown = status.schedule or {}
            if shown.get("line") != line:  # a new line has missed nothing
                shown = {"line": line, "since": timestamp(now), "note": None, "last_run": None}
            handled = datetime.fromisoformat(max(shown["since"], status.slot or ""))
            slot = next_slot(schedule, handled, now)
            missed = shown.get("start", shown.get("next"))
            if missed and timestamp(handled) < missed < timestamp(slot.time):
                shown["note"] = f"missed {missed}: {_NOT_RUNNING}"
                shown["skips"] = with_skip(shown.get("skips", []), missed, _NOT_RUNNING)
            plan = plans[name] = _Plan(config, schedule, slot, shown | {"waiting": None})
            plan.shown |= self._outlook(name, plan, known)
        shown_now = {name: plans[name].shown if name in plans else None for name in statuses}
        store.statuses.save("schedule", {n: shown_now[n] for n in self._tuner.config.loops})
        return plans

    def _outlook(self, name: str, plan: _Plan, known: _Starts) -> dict[str, Any]:
        """The next time at which a run can really begin. It blocks on the store.

        Most of a plant's loops share a few schedules, which `known` works out once.
        """
        now, schedule, slot = self._clock.utc(), plan.schedule, plan.slot
        rested = rested_at(self._tuner.store, name, schedule)

        def start_of(slot: Slot) -> datetime | None:
            asked = slot, max(slot.time, rested or slot.time), plan.config.scheduled_run_time
            if (key := (repr(schedule), *asked)) not in known:
                known[key] = next_start(schedule, *asked)
            return known[key]

        start = start_of(slot)
        if start and start <= now:  # that slot is due, and runs or waits already
            start = start_of(next_slot(schedule, now, now))
        return {
            "next": timestamp(slot.time),
            "start": start and timestamp(start),
            "never": not start,
        }

    def look_again(self, name: str) -> None:
        """A run has ended, from which `min_interval` may count."""
        if plan := self._plans.get(name):
            plan.look_again = True

    async def start_due(self) -> None:
        now, tick = self._clock.utc(), self._clock.now()
        due = [(n, p) for n, p in self._plans.items() if p.slot.time <= now and p.retry_at <= tick]
        begun = 0
        self._starts_left = _STARTS_AT_ONCE
        # The loop that has gone longest without a run is the first of its group.
        for name, plan in sorted(due, key=lambda each: each[1].shown["last_run"] or ""):
            turn = ("group", plan.config.group) if plan.config.group else ("loop", name)
            if turn in self._attempts:
                plan.waiting_for = _GROUP_BUSY
            elif begun < _ATTEMPTS_AT_ONCE:
                begun += 1
                self._attempts.start(turn, self._attempt(name, plan), "the schedule", loop=name)
        moment = timestamp(now)
        if stale := {
            name: plan
            for name, plan in self._plans.items()
            if plan.look_again or (plan.shown["start"] or moment) < moment
        }:
            await self._look_ahead(stale)

    async def _look_ahead(self, plans: dict[str, _Plan]) -> None:
        known: _Starts = {}
        for plan in plans.values():
            plan.look_again = False
        outlooks = await asyncio.to_thread(
            lambda: [self._outlook(name, plan, known) for name, plan in plans.items()]
        )
        for (name, plan), outlook in zip(plans.items(), outlooks, strict=True):
            plan.shown |= outlook
            if plan.waiting_for == _GROUP_BUSY and name not in self._executor.jobs:
                plan.shown["waiting"] = _waiting(plan, "another loop of its group is in a run")
        shown = {name: plan.shown for name, plan in plans.items() if self._plans.get(name) is plan}
        await in_store(self._tuner.store.statuses.save, "schedule", shown)

    async def close(self) -> None:
        await self._attempts.cancel()

    async def _attempt(self, name: str, plan: _Plan) -> None:
        store, now = self._tuner.store, self._clock.utc()
        try:
            if now >= plan.slot.given_up:
                return await self._pass_over(name, plan, plan.waiting_for, up_to=plan.slot.time)
            watched = plan.config.watch.enabled
            if reason := await in_store(
                reason_to_skip, store, name, plan.schedule, watched=watched
            ):
                return await self._pass_over(name, plan, reason, up_to=now)
            if (job := await self._launch(name, plan)) is None:
                return None
        except AutotunerError as error:
            plan.retry_at = self._clock.now() + _RETRY
            if plan.waiting_for != str(error):
                plan.waiting_for = str(error)
                await self._show(
                    name, plan, note=f"waiting: {error}", waiting=_waiting(plan, str(error))
                )
            return None
        try:
            await self._show(name, plan, note=None, waiting=None, last_run=timestamp(now))
        finally:
            await self._hold_to_permissive(name, plan, job)
            await self._move_on(name, self._plans.get(name, plan), self._clock.utc())

    async def _launch(self, name: str, plan: _Plan) -> Job | None:
        """Raises what the slot is waiting for. None if it is to start in a later round."""
        config, schedule, tuner = plan.config, plan.schedule, self._tuner
        self._room_in_window(plan)
        if reason := await in_store(too_soon, tuner.store, name, schedule, self._clock.utc()):
            raise AbortError(reason)
        await self._require_permissive(name, schedule)
        rests_in_manual = config.simulate is not None and config.simulate.controller is None
        reading = await tuner.connections.reader(name).read()
        if reading.mode is Mode.MANUAL and not (schedule.allow_manual or rests_in_manual):
            raise AbortError("the loop is in manual")
        if reading.fault or reading.interlock:
            raise AbortError(reading.fault or f"the interlock {reading.interlock} has tripped")

        async def confirm() -> None:
            used = timestamp(max(plan.slot.time, self._clock.utc()))
            if not await in_store(tuner.store.statuses.take_slot, name, timestamp(plan.slot.time)):
                await self._move_on(name, plan, plan.slot.time)
                raise AbortError("this slot has been used")
            await in_store(tuner.store.statuses.take_slot, name, used)

        if self._plans.get(name) is not plan:
            raise AbortError("the configuration has changed")
        if not self._starts_left:
            return None
        self._starts_left -= 1
        stop = self._room_in_window(plan)
        apply = schedule.apply == "auto"
        action = "start and apply" if apply else "start"
        order = Order(
            loop=name, actor=SCHEDULER, action=action, unattended=True, stop=stop, confirm=confirm
        )
        tune = partial(tuner.tune, name, apply=apply, from_operating_data=schedule.test == "never")
        return await self._executor.launch(order, tune)

    def _room_in_window(self, plan: _Plan) -> Stop:
        """A stop that comes in time to hand back inside the window, should the run overrun."""
        now, config = self._clock.utc(), plan.config
        closes = plan.schedule.open_until(now)
        if (closes - now).total_seconds() <= config.scheduled_run_time:
            raise AbortError("no window is open for as long as the run may take")
        if not plan.schedule.windows:
            return Stop()
        to_hand_back = timedelta(seconds=5 + 8 * config.sample_time)
        return _WindowStop(self._clock, now - to_hand_back, closes - to_hand_back)

    async def _require_permissive(self, name: str, schedule: ScheduleConfig) -> None:
        if node := schedule.permissive:
            value = await self._tuner.connections.reader(name).read_node(node)
            if value.fault or not abs(value.number) > 0:
                raise AbortError(f"the permissive {node} is {value.fault or 'false'}")

    async def _hold_to_permissive(self, name: str, plan: _Plan, job: Job) -> None:
        while plan.schedule.permissive and not job.task.done() and not job.stop.reason:
            try:
                await self._require_permissive(name, plan.schedule)
            except AutotunerError as error:
                job.stop.request(str(error))
            await asyncio.wait([job.task], timeout=max(plan.config.sample_time, 1.0))
        await asyncio.wait([job.task])

    async def _pass_over(self, name: str, plan: _Plan, reason: str, *, up_to: datetime) -> None:
        await in_store(self._tuner.store.statuses.take_slot, name, timestamp(up_to))
        slot = timestamp(plan.slot.time)
        get_logger(loop=name).info("slot skipped", slot=slot, reason=reason)
        plan.shown["note"] = f"skipped {slot}: {reason}"
        plan.shown["skips"] = with_skip(plan.shown.get("skips", []), slot, reason)
        await self._move_on(name, plan, up_to)

    async def _move_on(self, name: str, plan: _Plan, handled: datetime) -> None:
        now = self._clock.utc()
        if plan.slot.time <= handled or plan.slot.time <= now:
            plan.slot = next_slot(plan.schedule, max(handled, plan.slot.time), now)
        plan.waiting_for = _Plan.waiting_for
        plan.shown["waiting"] = None
        await self._look_ahead({name: plan})

    async def _show(self, name: str, plan: _Plan, **changes: object) -> None:
        plan.shown |= changes
        if self._plans.get(name) is plan:
            await in_store(self._tuner.store.statuses.save, "schedule", {name: plan.shown})
