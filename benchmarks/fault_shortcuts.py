"""What makes a run of the fault campaign cheap. None of it touches the way to the plant."""

import asyncio
import json
import pickle
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

from autotuner.identify import Identification
from autotuner.model import Samples
from autotuner.runs import RunRecord, State
from autotuner.store.claims import FileClaims


class ReusingExecutor(Executor):
    """Every run has the same process, so the first run's fit serves them all."""

    def __init__(self) -> None:
        self.learning = True
        self._results: dict[Any, Any] = {}

    def submit(self, run_work: Any, /) -> Future[Any]:  # type: ignore[override]
        call = run_work.work
        arguments = [*call.args, *call.keywords.values()]
        key: Any = call.func
        if not any(isinstance(each, Samples) for each in arguments):
            others = [each for each in arguments if not isinstance(each, Identification)]
            key = call.func, pickle.dumps(others)
        future: Future[Any] = Future()
        try:
            if self.learning or key not in self._results:
                self._results[key] = call()
            future.set_result(self._results[key])
        except Exception as error:
            future.set_exception(error)
        return future


class InlineLoop(asyncio.SelectorEventLoop):
    """Calls a thread's work itself."""

    def run_in_executor(self, executor: Any, function: Any, *arguments: Any) -> Any:
        future = self.create_future()
        try:
            result = executor.submit(function).result() if executor else function(*arguments)
            future.set_result(result)
        except Exception as error:
            future.set_exception(error)
        return future


class MemoryStore:
    """The parts of a Store that a run uses. `before_write` raises to fail a transaction."""

    shared = None

    def __init__(self, folder: Path, before_write: Callable[[], None]) -> None:
        self.claims = FileClaims(folder)
        self.journal = _Journal(before_write)
        self.runs = self.overview = _Runs(before_write)
        self.audit = _Audit(before_write)

    def under(self, claim: object) -> "MemoryStore":
        return self


class _Table:
    def __init__(self, before_write: Callable[[], None]) -> None:
        self._before_write = before_write
        self._rows: dict[str, Any] = {}


class _Audit(_Table):
    def add(self, entries: object) -> None:
        self._before_write()


class _Journal(_Table):
    def save(self, loop: str, entry: Mapping[str, Any]) -> None:
        self._before_write()
        self._rows[loop] = json.dumps(entry, allow_nan=False)

    def clear(self, loop: str) -> None:
        self._before_write()
        self._rows.pop(loop, None)

    def entries(self) -> dict[str, Any]:
        return {loop: json.loads(entry) for loop, entry in self._rows.items()}


class _Runs(_Table):
    def save(self, run: RunRecord, traces: object = None) -> None:
        self._before_write()
        self._rows[run.id] = _copy(run)

    def change(self, run_id: str, change: Callable[[RunRecord], None]) -> RunRecord:
        change(run := self.get(run_id))
        self.save(run)
        return run

    def get(self, run_id: str) -> RunRecord:
        return _copy(self._rows[run_id])

    def find(self) -> list[RunRecord]:
        return [*self._rows.values()][::-1]

    def traces(self, run_id: str) -> dict[str, Any]:
        return {}

    def heads(self, states: Collection[State], loop: str | None = None) -> list[RunRecord]:
        return [run for run in self._rows.values() if run.state in states]


def _copy(run: RunRecord) -> RunRecord:
    """With its own copy of the parts that are changed in place."""
    settings = {"settings": run.settings.model_copy()} if run.settings else {}
    return run.model_copy(update={"warnings": [*run.warnings], **settings})
