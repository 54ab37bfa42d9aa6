"""Reads every loop at its period, and its settings now and then. It never writes to the plant."""

import asyncio
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from operator import attrgetter
from typing import Any

from prometheus_client import Counter

from autotuner.errors import AutotunerError
from autotuner.logs import get_logger
from autotuner.loops import Clock, Mode, Reading
from autotuner.monitoring.states import LoopState
from autotuner.pacing import lull
from autotuner.service.tasks import BackgroundTasks, attempt
from autotuner.service.watching.pulse import Pulse
from autotuner.service.watching.recorder import Recorder
from autotuner.service.watching.settings import SeenSettings
from autotuner.store import in_store, timestamp
from autotuner.tuning.tuner import Tuner

Results = dict[str, Reading | AutotunerError]

_LOOPS_PER_READ = 20  # batches are spread over the period, so a test seldom waits behind one
_READS_AT_ONCE = 2  # on each server; when time is short, watching falls behind and tests do not
_PERIODS_PER_SETTINGS = 5
_SETTINGS_A_SECOND = 100  # loops, in the whole plant: settings seldom change
_STATES = {mode: float(LoopState[mode.name]) for mode in Mode}
_READING, _SAVING = "reading the loops", "saving watched samples"
_SHOWN = ("pv", "sp", "op", "mode", "fault")
_NOTHING_SHOWN = dict.fromkeys(_SHOWN)
_shown = attrgetter(*_SHOWN)


@lru_cache(maxsize=16)  # the loops of a batch share their time
def _as_text(time: float) -> str:
    return timestamp(datetime.fromtimestamp(time, UTC))


@dataclass
class _Server:
    turn: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_READS_AT_ONCE))
    timed_out: tuple[float, AutotunerError] | None = None
    """When a read last failed after a long wait, and why."""


class Watcher:
    def __init__(self, tuner: Tuner, clock: Clock, in_runs: Collection[str]) -> None:
        """`in_runs` shows, as time goes on, the loops that this process is tuning."""
        self.readings = Counter(
            "autotuner_watch_readings", "Readings of watched loops.", ["result"], registry=None
        )
        self.latest: dict[str, tuple[float, Reading | AutotunerError]] = {}
        self.settings = SeenSettings(tuner.connections, clock)
        self.recorder = Recorder(tuner.store, self._describe)
        self.pulse = Pulse(clock)
        self._read_well, self._failed = self.readings.labels("ok"), self.readings.labels("failed")
        self._tuner = tuner
        self._clock = clock
        self._in_runs = in_runs
        self._held: Collection[str] | None = None
        self._polls = BackgroundTasks()
        self._batches: list[str] = []

    def stopped(self) -> list[str]:
        """The parts of watching that have died or hang."""
        ended = any(batch not in self._polls for batch in self._batches)
        return sorted({*self.pulse.stopped(), *[_READING] * ended})

    async def pause(self) -> None:
        self._batches = []
        self.pulse.forget(_READING)
        await self._polls.cancel()

    def resume(self) -> None:
        """One task for each batch of a server, so that a dead server delays only its own loops."""
        watched = {n: loop for n, loop in self._tuner.config.loops.items() if loop.watch.enabled}
        for name in self.latest.keys() - watched.keys():
            del self.latest[name]
            self.recorder.drop(name)
        self.settings.redeclared()
        self.pulse.beat(_SAVING)
        groups: dict[tuple[str | None, float], list[str]] = {}
        for name, loop in watched.items():
            groups.setdefault((loop.server, loop.watch_period), []).append(name)
        servers = {server: _Server() for server, _ in groups}
        for (server, period), names in groups.items():
            batches = [
                names[first : first + _LOOPS_PER_READ]
                for first in range(0, len(names), _LOOPS_PER_READ)
            ]
            for index, batch in enumerate(batches):
                delay = 0.0 if self._clock.virtual else period * index / len(batches)
                reading = self._keep_reading(batch, period, delay, servers[server])
                self._polls.start(batch[0], reading, "watching")
                self._batches.append(batch[0])
            round_time = max(_PERIODS_PER_SETTINGS * period, len(watched) / _SETTINGS_A_SECOND)
            following = self._keep_reading_settings(batches, round_time / len(batches))
            self._polls.start((server, period), following, "reading settings")

    async def close(self) -> None:
        await self.pause()
        await attempt(self.recorder.save_all(), _SAVING)

    async def save_some(self) -> None:
        self._held = await in_store(self._tuner.store.overview.held_loops)
        await self.recorder.save_some()
        self.pulse.beat(_SAVING)

    async def read_settings(self, names: Sequence[str]) -> None:
        """Not of a loop that a run holds, whose settings may be on trial or half written."""
        if self._held is None:
            self._held = await in_store(self._tuner.store.overview.held_loops)
        free = [name for name in names if name not in self._in_runs and name not in self._held]
        readable = [
            n for n in free if n not in self.latest or isinstance(self.latest[n][1], Reading)
        ]
        await asyncio.gather(*map(self.settings.read, readable))

    async def _keep_reading_settings(self, batches: list[list[str]], pause: float) -> None:
        while True:
            for batch in batches:
                await self._clock.sleep(pause)
                await lull(pause)
                await attempt(self.read_settings(batch), "reading settings")

    async def _keep_reading(
        self, names: list[str], period: float, delay: float, server: _Server
    ) -> None:
        due = self._clock.now() + delay
        self.pulse.beat(_READING, delay, names[0])
        while True:
            await self._clock.sleep(due - self._clock.now())
            await lull(period / 2)
            async with server.turn:
                await attempt(self._take_turn(names, period, server, due), "watching")
            due += period * (1 + max(0, int((self._clock.now() - due) / period)))

    async def _take_turn(
        self, names: list[str], period: float, server: _Server, due: float
    ) -> None:
        clock = self._clock
        own_time = self._tuner.config.loops[names[0]].simulate is not None and not clock.virtual
        began = clock.now()
        if server.timed_out and due < server.timed_out[0]:
            # This batch queued behind a read that timed out, and need not wait as long again.
            results: Results = dict.fromkeys(names, server.timed_out[1])
        else:
            results = await self._read(names, period, own_time)
            last = results[names[-1]]
            if isinstance(last, AutotunerError) and clock.now() - began > period:
                server.timed_out = clock.now(), last
        self._keep(results, own_time)
        self.pulse.beat(_READING, period, names[0])

    async def _read(self, names: list[str], period: float, own_time: bool) -> Results:
        results: Results = {}
        try:
            asked = await self._advance_simulations(names, period, results) if own_time else names
            results.update(await self._tuner.connections.read_many(asked))
        except AutotunerError as error:
            return dict.fromkeys(names, error)
        return results

    async def _advance_simulations(
        self, names: list[str], period: float, failures: Results
    ) -> list[str]:
        """A simulated loop has its own time, which keeps up with ours between runs."""
        for name in names:
            try:
                loop = self._tuner.connections.reader(name)
            except AutotunerError as error:
                failures[name] = error
                continue
            if name not in self._in_runs:
                cycle = loop.block.cycle_time
                await loop.clock.sleep(cycle * max(1, round(period / cycle)))
        return [name for name in names if name not in failures]

    def _keep(self, results: Results, own_time: bool) -> None:
        now, failed = self._clock.utc().timestamp(), 0
        offset = now - self._clock.now()
        for name, result in results.items():
            before = self.latest.get(name)
            was_read = before is None or isinstance(before[1], Reading)
            if isinstance(result, Reading):
                time = now if own_time else result.time + offset
                state = self._state(name, result)
                self.recorder.add(name, (time, result.pv, result.sp, result.op, state))
                if not was_read:
                    get_logger(loop=name).info("loop is read again")
            else:
                failed += 1
                self.settings.link_failed(name)
                if was_read:
                    get_logger(loop=name).warning("loop cannot be read", cause=str(result))
            self.latest[name] = now, result
            self.recorder.has_news(name)
        self._read_well.inc(len(results) - failed)
        self._failed.inc(failed)

    def _state(self, name: str, reading: Reading) -> float:
        if reading.fault:
            return LoopState.FAULT
        # A run on a read-only loop leaves it in ordinary operation.
        is_moved = name in self._in_runs and not self._tuner.config.loops[name].read_only
        if reading.heartbeat or is_moved or name in (self._held or ()):
            return LoopState.TUNING
        return _STATES[reading.mode]

    def _describe(self, name: str) -> dict[str, Any]:
        time, result = self.latest[name]
        was_read = isinstance(result, Reading)
        return {
            "time": _as_text(time),
            **(dict(zip(_SHOWN, _shown(result), strict=True)) if was_read else _NOTHING_SHOWN),
            "unreachable": None if was_read else str(result),
            "problem": self.settings.problems.get(name),
            **self.settings.latest.get(name, {}),
        }
