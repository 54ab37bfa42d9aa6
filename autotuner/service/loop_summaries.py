"""How each loop stands, from what watching and the scheduler have left in the store.

These functions block on the store: call them in a thread.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, cast

from autotuner.config import Config, LoopConfig
from autotuner.pacing import unhurried
from autotuner.runs import UNDER_WAY, State
from autotuner.service.answer_types import Health, LatestReading, LoopDetail, LoopSummary, Schedule
from autotuner.service.dispatch import no_worker
from autotuner.service.findings import attention, findings, is_judged, worst_first
from autotuner.store import Store, timestamp
from autotuner.store.statuses import Status
from autotuner.tuning.history import standing_write


def all_loops(config: Config, store: Store, now: datetime) -> list[LoopSummary]:
    """Worst first."""
    found = _summaries(config, store, now, config.loops, store.statuses.all())
    return sorted(found, key=worst_first)


def one_loop(config: Config, store: Store, now: datetime, name: str) -> LoopDetail:
    loop, status = config.loops[name], store.statuses.get(name)
    (summary,) = _summaries(config, store, now, {name: loop}, {name: status})
    standing = standing_write(store, name, config.address(name))
    seen = seen_settings(loop, status)
    return {
        **summary,
        "settings": seen.get("settings"),
        "settings_time": seen.get("settings_time"),
        "fields": seen.get("fields"),
        "controller": seen.get("controller"),
        "limits": loop.limits.model_dump(),
        "test": loop.test.kind,
        "model": next(iter(store.models.history(name, limit=1)), None),
        "last_write": standing,
    }


def seen_settings(config: LoopConfig | None, status: Status) -> dict[str, Any]:
    """The `settings` last read from the block, with `settings_time`, `controller` and `fields`.

    Empty once watching is switched off: what the store holds only grows older.
    """
    if config is None or not config.watch.enabled:
        return {}
    health, reading = status.health or {}, status.reading or {}
    reviewed = {"settings_time": health.get("time")} | health
    sightings = [each for each in (reading, reviewed) if each.get("settings")]
    latest = max(sightings, key=lambda each: str(each["settings_time"]), default=None)
    if latest is None:
        return {}
    seen = {key: latest.get(key) for key in ("settings", "settings_time", "controller")}
    return seen | {"fields": health.get("fields") or {}}


def _summaries(
    config: Config,
    store: Store,
    now: datetime,
    loops: Mapping[str, LoopConfig],
    statuses: Mapping[str, Status],
) -> list[LoopSummary]:
    overview = store.overview
    held = overview.held_loops()
    active = {head.loop: head.id for head in overview.heads(UNDER_WAY)}
    proposals = {head.loop: head.id for head in overview.heads([State.OPEN])}
    crew = store.shared.crew.by_queue() if store.shared else None
    summaries: list[LoopSummary] = []
    for name, loop in unhurried(loops.items()):
        status, queue = statuses.get(name, Status()), config.queue(name)
        found = findings(
            loop,
            status,
            now,
            needs_person=held.get(name),
            proposal=name in proposals,
            unserved=None if crew is None or queue in crew else no_worker(queue),
        )
        judged = is_judged(loop, status.health, now)
        watched = loop.watch.enabled
        summaries.append(
            {
                "name": name,
                "description": loop.description,
                "server": loop.server,
                "group": loop.group,
                "pv_range": loop.pv_range,
                "op_range": loop.op_range,
                "attention": attention(found, judged=judged),
                "findings": found,
                "reading": _reading(status.reading) if watched and status.reading else None,
                "health": _health(status.health, judged) if watched and status.health else None,
                "schedule": _schedule(loop, status.schedule or {}, now),
                "active_run": active.get(name),
                "proposal": proposals.get(name),
            }
        )
    return summaries


def _reading(stored: Mapping[str, Any]) -> LatestReading:
    return cast(LatestReading, {key: stored.get(key) for key in LatestReading.__annotations__})


def _health(stored: Mapping[str, Any], judged: bool) -> Health:
    check = stored.get("check") or {}
    health = {key: stored.get(key) for key in Health.__annotations__}
    health |= {key: check.get(key) for key in ("robustness", "model_time")}
    return cast(Health, health | {"judged": judged})


def _schedule(config: LoopConfig, stored: Mapping[str, Any], now: datetime) -> Schedule | None:
    if (schedule := config.schedule) is None:
        return None
    # What a stopped scheduler has left behind is no promise.
    moment, start, waiting = timestamp(now), stored.get("start"), stored.get("waiting")
    return {
        "cron": schedule.cron,
        "timezone": schedule.timezone,
        "windows": schedule.windows,
        "test": schedule.test,
        "apply": schedule.apply,
        "next": start if start and start >= moment else None,
        "never": bool(stored.get("never")),
        "note": stored.get("note"),
        "waiting": waiting if waiting and waiting["until"] >= moment else None,
        "skips": stored.get("skips", []),
    }
