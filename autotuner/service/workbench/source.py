"""An upload as a worker process sees it, with what has already been worked out from it."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from autotuner.service.workbench.uploads import STORED_NAME, Table, TableKind

Result = TypeVar("Result")

_MOST_REMEMBERED = 24  # results, over all uploads; each may be as large as its file


@dataclass(frozen=True)
class Source:
    """`scratch` is private to this service and ends with it, so its pickles are its own."""

    id: str
    name: str
    file: Path
    scratch: Path
    tables: dict[TableKind, Table]

    def file_of(self, table: Table) -> Path:
        return self.file.with_name(table.id)

    def remembered(self, question: object, work: Callable[[], Result]) -> Result:
        """On disk, since the next request may go to another worker."""
        digest = hashlib.sha256(ascii(question).encode()).hexdigest()[:32]
        kept = self.scratch / f"{self.id}-{digest}.pickle"
        with suppress(OSError):
            os.utime(kept)
            known: Result = pickle.loads(kept.read_bytes())
            return known
        result = work()
        with suppress(OSError):  # a full disk costs only time
            if self.file.exists():
                draft = self.scratch / f"{self.id}-{os.urandom(8).hex()}.draft"
                draft.write_bytes(pickle.dumps(result))
                draft.replace(kept)
            by_use = sorted(self.scratch.glob("*.pickle"), key=lambda each: each.stat().st_mtime)
            for stale in by_use[:-_MOST_REMEMBERED]:
                stale.unlink()
        return result

    def forget(self) -> None:
        for kept in self.scratch.glob(f"{self.id}-*"):
            with suppress(OSError):
                kept.unlink()

    def named(self, message: str) -> str:
        """A reader's message, with the name by which the user knows the file."""
        rest = message.removeprefix(f"{STORED_NAME}: ")
        return (message if rest == message else f"{self.name}: {rest}").replace(
            str(self.file), self.name
        )

    def report_progress(self, line: str) -> None:
        with suppress(OSError):
            (self.scratch / f"{self.id}-progress").write_text(line, "utf-8")

    def progress(self) -> str:
        try:
            return (self.scratch / f"{self.id}-progress").read_text("utf-8")
        except OSError:
            return ""
