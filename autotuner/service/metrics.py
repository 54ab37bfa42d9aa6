"""Prometheus metrics. Those of the loops come from the store at each scrape."""

from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from autotuner.pacing import unhurried
from autotuner.service.answer_types import LoopSummary
from autotuner.service.operations import Operations

_HEALTH = {
    "manual_share": "The share of the last window spent in manual.",
    "saturated_share": "The share of the last window with the output at a limit.",
    "error_rms": "The control error in the last window, in PV units.",
}


def build_registry(operations: Operations, more: Iterable[Collector] = ()) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    for collector in (_StoreCollector(operations), *more):
        registry.register(collector)
    return registry


class _StoreCollector(Collector):
    def __init__(self, operations: Operations) -> None:
        self._operations = operations

    def collect(self) -> Iterator[Metric]:
        operations = self._operations
        loops = operations.loops()
        for name, text, value in (
            ("loops", "Configured loops.", len(loops)),
            ("runs_active", "Runs going on.", sum(bool(loop["active_run"]) for loop in loops)),
            ("proposals_open", "Loops with a proposal.", sum(bool(x["proposal"]) for x in loops)),
            ("webhook_waiting", "Messages not yet delivered.", operations.store.outbox.waiting()),
            (
                "config_refused",
                "1 while the file is refused.",
                bool(operations.configuration.problem),
            ),
        ):
            yield GaugeMetricFamily(f"autotuner_{name}", text, value)
        runs = GaugeMetricFamily("autotuner_runs", "Stored runs.", labels=["outcome"])
        for outcome, count in operations.store.overview.outcomes().items():
            runs.add_metric([outcome], count)
        yield runs
        yield from _of_loops(loops)


def _of_loops(loops: list[LoopSummary]) -> Iterator[Metric]:
    def family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"autotuner_loop_{name}", text, labels=["loop", *labels])

    found = family("finding", "1 for each finding on a loop.", "kind", "level")
    ms = family("ms", "Ms of today's settings on the latest model.")
    measures = {key: family(key, text) for key, text in _HEALTH.items()}
    for loop in unhurried(loops):
        name = loop["name"]
        health: dict[str, Any] = dict(loop["health"] or {})
        for finding in loop["findings"]:
            found.add_metric([name, finding["kind"], finding["level"]], 1)
        if robustness := health.get("robustness"):
            stable = robustness["stable"] and robustness["ms"]
            ms.add_metric([name], robustness["ms"] if stable else float("inf"))
        for key, gauge in measures.items():
            if health.get(key) is not None:
                gauge.add_metric([name], health[key])
    # Each family is turned into text before the next is asked for.
    yield from unhurried((found, ms, *measures.values()))
