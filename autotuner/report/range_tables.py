"""The gain schedule and the characteriser of a loop that was tested at several points."""

from autotuner.report.model_tables import described
from autotuner.report.page import Part, Table, number
from autotuner.runs import Result


def range_parts(result: Result) -> list[Part]:
    if not result.operating_points:
        return []
    rows = []
    for point in result.operating_points:
        law = point.controller
        own = [number(law.kp), number(law.ti, 3, "s"), number(law.td, 3, "s")] if law else ["–"] * 3
        place = [number(point.sp), number(point.op, 3), described(point.model)]
        rows.append([*place, number(point.ms, 3), *own])
    heads = ["PV", "Output", "Process", "Ms", "Own Kp", "Own Ti", "Own Td"]
    caption = (
        "Ms is that of the one setting for all points. "
        "The last three columns are a gain schedule, in the ideal form. It is advice, and is not "
        "written. The margins are those of the hardest point; the plots show the process "
        "model below."
    )
    parts: list[Part] = [Table(heads, rows, caption)]
    if curve := result.characteriser:
        heads = ["Controller's output", *(number(each.op, 3) for each in curve)]
        valve = ["To the valve", *(number(each.valve, 3) for each in curve)]
        caption = "A characteriser that would flatten the gain. Tune again once it is in place."
        parts.append(Table(heads, [valve], caption))
    return parts
