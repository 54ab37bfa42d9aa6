"""What the workbench shows of a fit and its settings. Run in a worker."""

from dataclasses import dataclass

from autotuner.monitoring.findings import Finding
from autotuner.runs import Result
from autotuner.service.pages.study import Study, study
from autotuner.service.workbench.contents import Curve, thinned
from autotuner.service.workbench.options import Options
from autotuner.service.workbench.source import Source
from autotuner.service.workbench.tuning import tuned


@dataclass(frozen=True)
class BenchStudy:
    """`stretches` were fitted, and `models` holds the model's PV over them.

    `worn_valve` is the kind of finding, where the record shows one without any model.
    """

    result: Result
    study: Study
    findings: list[Finding]
    worn_valve: str | None
    stretches: list[tuple[float, float]]
    models: list[Curve]


def bench_study(source: Source, options: Options) -> BenchStudy:
    found = tuned(source, options)
    result = found.with_warnings()
    kinds = [finding.kind for finding in result.findings]
    return BenchStudy(
        result,
        study(result, {}),
        found.findings,
        next((kind for kind in kinds if kind in ("stiction", "backlash")), None),
        [(float(each["time"][0]), float(each["time"][-1])) for each in found.stretches],
        [thinned(each["time"], each["fitted"]) for each in found.stretches if "fitted" in each],
    )
