"""A run as programs get it: its JSON document, with the main keys as attributes."""

from dataclasses import dataclass
from typing import Any

from autotuner.runs.states import State


@dataclass(frozen=True)
class Run:
    """One run, as the Python interface gives it. `document` is what `--json` prints."""

    document: dict[str, Any]

    @property
    def id(self) -> str:
        return str(self.document["run"])

    @property
    def loop(self) -> str:
        return str(self.document["loop"])

    @property
    def state(self) -> State:
        return State(self.document["state"])

    @property
    def outcome(self) -> str | None:
        """proposed, applied, kept, rejected, aborted or rolled_back; None while it runs."""
        outcome: str | None = self.document.get("outcome")
        return outcome

    @property
    def reason(self) -> str:
        return str(self.document.get("reason", ""))

    def brief(self) -> dict[str, Any]:
        """The document without its bulky parts, for lists."""
        return {key: value for key, value in self.document.items() if key != "identification"}
