"""What settings will do, for a reader who has never heard of a margin."""

import math
from collections.abc import Iterator, Sequence

from autotuner.report.closed_loops import ClosedLoop
from autotuner.report.page import duration, number
from autotuner.runs import Result
from autotuner.runs.design_parts import SpecificationPart
from autotuner.runs.fit_parts import FeedforwardPart

_WORTH_SAYING = 0.1  # a smaller relative change is within a model's own error
_MUCH_MORE_NOISE = 1.5  # times


def comparison(loops: Sequence[ClosedLoop]) -> list[str]:
    """Of the last of the loops, against the first. It must be stable."""
    new, old = loops[-1], loops[0] if len(loops) > 1 else None
    if old and not old.stable:
        return ["On the model, the earlier settings are unstable.", *comparison([new])]
    sentences = [*_behaviour(new, old)]
    if old and (changes := list(_changes(new, old))):
        for opening, is_gain in (("Better:", True), ("The price:", False)):
            if told := [text for text, better in changes if better is is_gain]:
                sentences.append(f"{opening} {'; '.join(told)}.")
    return [*filter(None, [*sentences, margin_in_hand(new, old)])]


def margin_in_hand(loop: ClosedLoop, old: ClosedLoop | None = None) -> str:
    if (robustness := loop.robustness) is None:
        return ""
    text = f"Ms, the most by which the loop magnifies a disturbance, is {number(robustness.ms, 3)}"
    if old and old.robustness:
        text += f" in place of {number(old.robustness.ms, 3)}"
    if math.isfinite(robustness.worst_ms):
        text += f", and at most {number(robustness.worst_ms, 3)} on models that fit as well"
    elif math.isinf(robustness.worst_ms):
        text += ", but the loop is unstable on some models that the data cannot rule out"
    text += ". An Ms of 1.2 is calm, and 2 is lively."
    if lower := robustness.lower_gain_margin:
        text += f" Too little gain makes it unstable too: below {100 * lower:.0f} % of this gain."
    return text


def range_held(result: Result) -> str:
    point = result.identification and result.identification.operating_point
    if not point:
        return ""
    low, high = (number(end, 3) for end in point.op_range)
    unit = f" {result.op_unit}" if result.op_unit else ""
    if result.operating_points:
        return (
            f"The margins hold for outputs from {low} to {high}{unit}. The responses are those "
            f"near an output of {number(point.op, 3)}{unit}, and differ elsewhere."
        )
    return f"This holds for outputs from {low} to {high}{unit}, the range that the data cover."


def feedforward(part: FeedforwardPart) -> str:
    return (
        f"Feedforward from the measured load would remove about {100 * part.removes:.0f} % of the "
        "error after a load step. Add it to the controller's output, on the load's change. "
        "This is advice only, and is never written."
    )


def objective(asked: SpecificationPart) -> str:
    if asked.max_upset and asked.max_deviation:
        aims = [
            f"the smoothest output that keeps the PV within {number(asked.max_deviation)} of its "
            f"set point after a load step of {number(asked.max_upset)}"
        ]
    elif asked.rule:
        aims = [f"the rule {asked.rule}"]
    elif asked.pm or asked.gm:
        margins = {"a phase margin of {}°": asked.pm, "a gain margin of {}": asked.gm}
        aims = [text.format(number(value)) for text, value in margins.items() if value]
    elif asked.closed_loop_time:
        aims = []
    else:
        aims = ["to shed a load as fast as the margin allows"]
    if time := asked.closed_loop_time:
        aims.append(f"a closed-loop time of {time if isinstance(time, str) else duration(time)}")
    if asked.max_overshoot is not None:
        aims.append(f"at most {number(asked.max_overshoot)} % overshoot")
    if asked.max_output_noise:
        aims.append(f"output noise of at most {number(asked.max_output_noise)} % of its range")
    return ", with ".join(aims)


def _behaviour(new: ClosedLoop, old: ClosedLoop | None) -> Iterator[str]:
    def beside(step: str, tell: str) -> str:
        texts = []
        for loop in filter(None, (new, old)):
            if response := loop.responses.get(step):
                settles, overshoot = response.settling_time, f"{100 * response.overshoot:.0f} %"
                if tell == "overshoot":
                    texts.append(overshoot)
                elif math.isfinite(settles):
                    texts.append(duration(float(f"{settles:.2g}")))
        return " in place of ".join(dict.fromkeys(texts))

    if len(new.responses) < 2:
        return
    clauses = [f"a change of set point overshoots by {beside('setpoint', 'overshoot')}"]
    if math.isfinite(new.responses["load"].iae + new.responses["load"].settling_time):
        clauses.insert(0, f"an upset dies out in {beside('load', 'settling')}")
    yield f"On the model, {', and '.join(clauses)}."


def _changes(new: ClosedLoop, old: ClosedLoop) -> Iterator[tuple[str, bool]]:
    """Each with whether it is for the better."""
    before, after = old.responses.get("load"), new.responses.get("load")
    if not (before and after):
        return
    peaks = float(abs(before.pv).max()), float(abs(after.pv).max())
    measures = [
        ("{} total error after an upset", "less", "more", before.iae, after.iae),
        ("an upset's first swing is {}", "smaller", "larger", *peaks),
    ]
    was, now = old.performance, new.performance
    if was and now and was.travel and now.travel:
        measures.append(("the output travels {}", "less", "more", was.travel, now.travel))
    for text, less, more, first, second in measures:
        if 0 < first < math.inf and math.isfinite(second):
            change = second / first - 1
            if abs(change) > _WORTH_SAYING:
                size = f"{abs(100 * change):.0f} % {less if change < 0 else more}"
                yield text.format(size), bool(change < 0)
    if was and now and was.noise_gain and now.noise_gain:
        factor = now.noise_gain / was.noise_gain
        if factor > _MUCH_MORE_NOISE:
            yield f"the output is {number(factor, 2)} times as noisy", False
