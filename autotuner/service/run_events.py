"""What follows from a run's end: its model is kept, older proposals lapse, people are told.

It goes by the store alone and may be repeated, so it also covers the command line's runs and
those that ended just before a crash.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from autotuner.config import Config
from autotuner.logs import get_logger
from autotuner.pacing import unhurried
from autotuner.runs import Outcome, Result, RunRecord, State
from autotuner.runs.record import StateError
from autotuner.store import Store, timestamp
from autotuner.store.overview import RunHead

_MODELS = ("model", "design_model")
_SUMMARISED = ("intervals", "operating_point", "ultimate_period")
_ANNOUNCED = ("run", "outcome", "settings", "robustness")
_OLD_NEWS = timedelta(days=1)
_ONE_AT_A_TIME = threading.Lock()  # or a run's end and the housekeeping both do the same work


def catch_up(store: Store, config: Config, now: datetime) -> None:
    with _ONE_AT_A_TIME:
        _follow_ended_runs(store, config, now)


def _follow_ended_runs(store: Store, config: Config, now: datetime) -> None:
    for head in unhurried(store.overview.unfollowed()):
        run = store.runs.get(head.id)
        if run.identification and run.is_test:
            summary = {"time": run.started, "source": "test", "run": run.id, "address": run.address}
            today = run.current and run.current.to_json()
            keep_model(store, run.loop, run, summary, today)
        is_newer_word = run.outcome in (Outcome.PROPOSED, Outcome.APPLIED)
        if is_newer_word or (run.outcome is Outcome.KEPT and run.is_test):
            _supersede(store, head)
        if run.state is State.OPEN and now < expiry(config, head.started):
            announce(store, config, now, "proposal", run)
        ended = datetime.fromisoformat(run.finished or head.started)
        if run.outcome is Outcome.ROLLED_BACK and now - ended < _OLD_NEWS:
            announce(store, config, now, "rollback", run)
        if run.needs_person:
            announce(store, config, now, "needs_person", run)
        store.overview.follow(head.id, head.outcome or "")


def keep_model(store: Store, loop: str, fit: Result, summary: dict[str, Any], today: Any) -> None:
    """`today` is the judgement of the settings that were in force, if there is one."""
    assert fit.identification is not None
    summary = summary | fit.to_json(only=_MODELS) | fit.identification.to_json(only=_SUMMARISED)
    whole = fit.to_json(only=(*_MODELS, "identification"))
    store.models.add(loop, summary | {"current": today}, whole)


def expiry(config: Config, started: str) -> datetime:
    return datetime.fromisoformat(started) + timedelta(seconds=config.service.proposal_lifetime)


def expire_proposals(store: Store, config: Config, now: datetime) -> None:
    for head in store.overview.heads([State.OPEN]):
        if now >= expiry(config, head.started):
            _lapse(store, head, RunRecord.expire)


def _supersede(store: Store, by: RunHead) -> None:
    for head in store.overview.heads([State.OPEN], by.loop):
        if head.number < by.number:
            _lapse(store, head, lambda run: run.supersede(by.id))


def _lapse(store: Store, head: RunHead, how: Callable[[RunRecord], None]) -> None:
    with suppress(StateError):  # a person came first
        run = store.runs.change(head.id, how)
        get_logger(loop=run.loop, run=run.id).info("proposal expired", reason=run.reason)


def proposal_waits(*, read_only: bool) -> str:
    return f"new settings wait {'to be keyed in' if read_only else 'for approval'}"


def announce(store: Store, config: Config, now: datetime, event: str, run: RunRecord) -> None:
    text = {
        "proposal": proposal_waits(read_only=run.read_only),
        "rollback": f"the previous settings are back: {run.reason}",
        "needs_person": run.needs_person,
    }[event]
    details = dict.fromkeys(_ANNOUNCED) | run.to_json(only=_ANNOUNCED)
    notify(store, config, now, event, run.loop, run.id, str(text), details)


def notify(
    store: Store,
    config: Config,
    now: datetime,
    event: str,
    loop: str,
    occasion: str,
    text: str,
    details: dict[str, Any] | None = None,
) -> None:
    """Queue a webhook message, once for each event and occasion."""
    if config.service.webhook is not None:
        key, time = f"{event}/{occasion}", timestamp(now)
        payload = {"id": key, "event": event, "time": time, "loop": loop, "run": None}
        store.outbox.add(key, payload | {"text": f"{loop}: {text}"} | (details or {}), time)
