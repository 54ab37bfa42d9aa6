"""What the workbench shows of a ranked plant. Run in a worker."""

from dataclasses import dataclass

from autotuner.assess.result import SharedCycle
from autotuner.assess.signals import Ungrouped
from autotuner.service.workbench.options import Options
from autotuner.service.workbench.plants import assessment_of
from autotuner.service.workbench.source import Source
from autotuner.service.workbench.tables import options_by_loop


@dataclass(frozen=True)
class RankedLoop:
    """`options` are its row in the table of settings, which its own page opens with."""

    name: str
    kinds: list[str]
    advice: str
    has_settings: bool
    today_estimated: bool
    options: dict[str, str]


@dataclass(frozen=True)
class Ranking:
    summary: str
    loops: list[RankedLoop]
    shared_cycles: list[SharedCycle]
    ungrouped: list[Ungrouped]
    warnings: list[str]


def bench_ranking(source: Source, options: Options) -> Ranking:
    found = assessment_of(source, options)
    given, problems = options_by_loop(source)
    loops = [
        RankedLoop(
            each.loop,
            [finding.kind for finding in each.findings],
            each.advice,
            each.tuning.controller is not None,
            each.today_estimated,
            given.get(each.loop.casefold(), {}),
        )
        for each in found.loops
    ]
    warnings = [*found.warnings, *problems]
    return Ranking(found.summary, loops, found.shared_cycles, found.ungrouped, warnings)
