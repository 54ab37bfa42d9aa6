"""Turns each loop's watched samples into its health, a few times in each window."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np

from autotuner.config import LoopConfig
from autotuner.config.goal import goal_of
from autotuner.logs import get_logger
from autotuner.loops import Clock
from autotuner.model import Controller
from autotuner.monitoring.performance import measure
from autotuner.monitoring.recheck import recheck
from autotuner.monitoring.setpoint_moves import Refit, refit
from autotuner.monitoring.states import LoopState
from autotuner.robust_design.goal import Goal
from autotuner.runs import Result
from autotuner.runs.record import OPERATING_DATA
from autotuner.service.run_events import keep_model, notify
from autotuner.service.running.executor import RunExecutor
from autotuner.service.tasks import BackgroundTasks
from autotuner.service.watching.cascades import recheck_behind_inner
from autotuner.service.watching.change_sheets import ChangeSheets
from autotuner.service.watching.objective import for_objective, may_be_tuning
from autotuner.service.watching.valve_turns import is_valves_turn
from autotuner.service.watching.watcher import Watcher
from autotuner.store import in_store, timestamp
from autotuner.store.trends import Chunk, unpack
from autotuner.tuning.cascade.outer_model import latest_cascade_run
from autotuner.tuning.cascade.wiring import outers_of
from autotuner.tuning.tuner import Tuner

Computed = TypeVar("Computed")
Health = dict[str, Any]

_REVIEWS_PER_WINDOW = 4
# A sticking valve can rest for a while; it is taken as mended after this many clean windows.
_STICTION_MEMORY = 4


class _Known(NamedTuple):
    """What earlier reviews hand on. Times are POSIX seconds."""

    fitted_until: float
    changed_at: float
    tuning: Health | None
    valve: Health | None
    cycled: bool


class Reviewer:
    def __init__(self, tuner: Tuner, clock: Clock, watcher: Watcher, executor: RunExecutor) -> None:
        self._tuner = tuner
        self._clock = clock
        self._watcher = watcher
        self._in_runs = executor.jobs
        self._sheets = ChangeSheets(tuner, clock, executor)
        self._due: dict[str, float] = {}
        watcher.settings.on_change = self.review_soon
        self._reviews = BackgroundTasks()
        self._turn = asyncio.Lock()  # a test's fit never waits behind more than one of ours

    def reconfigure(self) -> None:
        loops = {n: loop for n, loop in self._tuner.config.loops.items() if loop.watch.enabled}
        now = self._clock.now()
        self._due = {  # spread out, so that a large plant is not reviewed all at once
            name: now + index % (loop.watch_window / _REVIEWS_PER_WINDOW)
            for index, (name, loop) in enumerate(loops.items())
        }

    def review_soon(self, name: str) -> None:
        if name in self._due:
            self._due[name] = self._clock.now()
        for outer in self._due.keys() & outers_of(self._tuner.config, name):
            self._due[outer] = self._clock.now()

    async def start_due(self) -> None:
        now = self._clock.now()
        self._watcher.pulse.beat("reviewing")
        for name, due in self._due.items():
            if due <= now and name not in self._reviews and name not in self._in_runs:
                config = self._tuner.config.loops[name]
                self._due[name] = now + config.watch_window / _REVIEWS_PER_WINDOW
                self._reviews.start(name, self._review(name, config), "a review", loop=name)

    async def close(self) -> None:
        await self._reviews.cancel()

    async def _review(self, name: str, config: LoopConfig) -> None:
        store = self._tuner.store
        before = (await in_store(store.statuses.get, name)).health or {}
        health = before | await self._read_settings(name)
        controller = health.get("controller") and Controller.from_json(health["controller"])
        cycle_time = self._tuner.connections.reader(name).block.cycle_time
        async with self._turn:
            await self._watcher.recorder.save_samples([name])
            now = self._clock.utc()
            span = now.timestamp() - config.watch_window, now.timestamp()
            chunks = await in_store(store.trends.chunks, name, *span)
            fitting = controller if config.watch.refit and not before.get("stiction") else None
            is_same = health.get("controller") == before.get("controller")
            if before.get("settings") and health["settings"] != before["settings"]:
                health["changed_at"] = now.timestamp()
            last, loops = before.get("valve_time", 0.0), len(self._due)
            valves_turn = is_valves_turn(name, loops, config.watch_window, last, now.timestamp())
            known = _Known(
                fitted_until=before.get("fitted_until", 0.0),
                changed_at=health.get("changed_at", 0.0),
                tuning=(before.get("check") or {}).get("tuning") if is_same else None,
                valve=None if valves_turn else before.get("valve_check"),
                cycled=bool(before.get("oscillation")),
            )
            measures, found = await self._compute(
                _study, chunks, span, config, fitting, cycle_time, known
            )
            health |= measures | {"time": timestamp(now), "window": config.watch_window}
            health["stiction"] = _remember_stiction(before, health, config)
            if may_be_tuning(measures, config):
                health["cycling_since"] = before.get("cycling_since") or health["time"]
            elif health["oscillation"] or health["closed_for"] > config.watch_window / 2:
                health["cycling_since"] = None
            if found:
                health |= {"fitted_until": found.end, "refit_refused": found.refusal}
            await self._recheck(name, config, health, controller, found)
            if config.read_only:
                health["following"] = await self._sheets.follow(name, before, health)
        if (stiction := health["stiction"]) and not before.get("stiction"):
            band = f"{stiction['band']:.2g} output units"
            text = f"the valve sticks by about {band}, which no tuning can cure"
            about = "needs_person", name, f"stiction/{name}/{stiction['since']}", text
            await in_store(notify, store, self._tuner.config, now, *about)
            get_logger(loop=name).warning("the valve sticks", band=stiction["band"])
        await in_store(store.statuses.save, "health", {name: health})
        if config.read_only and (health["check"] or {}).get("wanting"):
            await self._sheets.propose(name)

    async def _read_settings(self, name: str) -> Health:
        """Nothing while the block cannot be read, so the last verdict on its settings stands."""
        await self._watcher.read_settings([name])
        if (seen := self._watcher.settings.latest.get(name)) is None:
            return {}
        fields = self._tuner.connections.reader(name).block.fields
        return seen | {"fields": {role: dict(field) for role, field in fields.items()}}

    async def _recheck(
        self,
        name: str,
        config: LoopConfig,
        health: Health,
        controller: Controller | None,
        found: Refit | None,
    ) -> None:
        """Keep a new model, and judge the settings again if they or the model have changed."""
        store, address = self._tuner.store, self._tuner.config.address(name)
        goal = goal_of(config, self._tuner.connections.reader(name).block.abilities)
        if controller and found and found.identification and not health["stiction"]:
            fit = found.identification.to_json()
            today = await self._compute(recheck, fit, controller, goal, config)
            time = timestamp(datetime.fromtimestamp(found.end, UTC))
            summary = {"time": time, "source": OPERATING_DATA, "span": [found.start, found.end]}
            origin = summary | {"run": None, "address": address}
            await in_store(keep_model, store, name, Result.from_json(fit), origin, today)
            get_logger(loop=name).info("model refitted", ms=today["robustness"]["ms"])
            health["check"] = today | {"basis": repr((time, controller, goal, config.watch))}
        latest = await in_store(store.models.history, name, limit=1)
        if not (latest and controller) or latest[0].get("address") != address:
            health["check"] = None
            return
        basis = repr((latest[0]["time"], controller, goal, config.watch))
        if config.inner and await self._needs_inner_model(config.inner, health, latest[0]):
            basis = await self._recheck_outer(name, config.inner, health, controller, goal, basis)
        if (health.get("check") or {}).get("basis") != basis:
            stored = await in_store(store.models.latest_fit, name)
            health["check"] = await self._compute(recheck, stored, controller, goal, config)
        health["check"] |= {"basis": basis, "model_time": latest[0]["time"]}
        health["check"]["op_range"] = latest[0]["operating_point"].get("op_range")

    async def _needs_inner_model(self, inner: str, health: Health, model: Health) -> bool:
        """A model from operating data holds until the inner loop's settings change."""
        await self._watcher.read_settings([inner])
        held = self._watcher.settings.latest.get(inner, {}).get("controller")
        if held and held != health.get("inner_controller"):
            health |= {"inner_controller": held, "inner_since": self._clock.utc().timestamp()}
        is_newer = "span" in model and model["span"][0] >= health.get("inner_since", 0.0)
        return "inner_controller" in health and not is_newer

    async def _recheck_outer(
        self, name: str, inner: str, health: Health, controller: Controller, goal: Goal, basis: str
    ) -> str:
        """Judge on the inner loop's present settings, if a run has modelled both loops."""
        config, store, held = self._tuner.config, self._tuner.store, health["inner_controller"]
        run = await in_store(latest_cascade_run, store, name, inner, config.address(name))
        if run is None:
            return basis
        both = repr((basis, run.id, held))
        if (health.get("check") or {}).get("basis") != both:
            arguments = run, held, controller, goal, config.loop(name)
            if (check := await self._compute(recheck_behind_inner, *arguments)) is None:
                return basis
            health["check"] = check | {"basis": both}
        return both

    def _compute(
        self, function: Callable[..., Computed], *arguments: Any
    ) -> asyncio.Future[Computed]:
        return asyncio.get_running_loop().run_in_executor(
            self._tuner.executor, function, *arguments
        )


def _study(
    chunks: Sequence[Chunk],
    span: tuple[float, float],
    config: LoopConfig,
    controller: Controller | None,
    cycle_time: float,
    known: _Known,
) -> tuple[Health, Refit | None]:
    trend = unpack(chunks, *span)
    # A cycle from before the settings were changed by hand is no more theirs than after a run.
    state = trend["state"].copy()
    state[np.flatnonzero(trend["time"] <= known.changed_at)[-1:]] = LoopState.TUNING
    judged = {**trend, "state": state}
    measures = measure(judged, config, known.tuning, known.valve)
    began_to_cycle = measures["oscillation"] and not known.cycled
    if known.valve and began_to_cycle:  # its cause cannot wait for the valve's turn
        measures = measure(judged, config, known.tuning)
    if began_to_cycle or not known.valve:
        measures["valve_time"] = span[1]
    measures = for_objective(measures, config)
    in_control = trend["op"][trend["state"] <= LoopState.CASCADE]
    measures["usual_op"] = float(np.median(in_control)) if len(in_control) else None
    if controller is None or measures["stiction"]:
        return measures, None
    return measures, refit(trend, config, controller, cycle_time, known.fitted_until)


def _remember_stiction(before: Health, now: Health, config: LoopConfig) -> Health | None:
    known: Health | None = before.get("stiction")
    if now["stiction"]:
        since = known["since"] if known else now["time"]
        return {**now["stiction"], "since": since, "clean_reviews": 0}
    if known is None:
        return None
    clean = known["clean_reviews"] + (now["closed_for"] > config.watch_window / 2)
    mended = clean >= _STICTION_MEMORY * _REVIEWS_PER_WINDOW
    return None if mended else known | {"clean_reviews": clean}
