"""A result as text in a terminal. Each part appears if the result has reached it."""

import math
from collections.abc import Iterator

from autotuner.cli.output import Rows, aligned, number, quantity, warn
from autotuner.cli.summary_tables import settings_tables
from autotuner.model import TransferFunction
from autotuner.runs import Cause, Result, RunRecord
from autotuner.runs.fit_parts import RationalPart, SimpleModelPart

_WORN_VALVE = {"stiction": "the valve sticks", "backlash": "the valve has play"}


def print_summary(result: Result) -> None:
    """The result goes to stdout and the warnings to stderr."""
    blocks: list[Rows] = [list(_outcome(result))]
    if isinstance(result, RunRecord) and result.undoes:
        blocks.append(_put_back(result))
    else:
        blocks[0] += _on_the_plant(result)
        blocks += [list(_process(result)), *settings_tables(result)]
        blocks += [_schedule(result), _characteriser(result)]
        blocks += [list(_remarks(result)), list(_verdict(result))]
    print("\n\n".join(aligned(rows) for rows in blocks if rows))
    warn(result.warnings)
    if isinstance(result, RunRecord) and (inner := result.inner):
        print(f"\nThe inner loop, {inner.loop}\n")
        named = [f"{inner.loop}: {warning}" for warning in inner.warnings]
        print_summary(inner.model_copy(update={"warnings": named}))


def model_text(model: SimpleModelPart) -> str:
    """The simple model, as `design` reads it."""
    text = quantity(model.gain)
    if model.delay:
        text += f" exp(-{quantity(model.delay)}s)"
    sign = "-" if model.kind == "unstable" else "+"
    lag = f"({quantity(model.tau)}s{sign}1)" if model.tau else ""
    if model.kind == "integrating":
        return text + (f"/(s{lag})" if lag else "/s")
    return text + (lag and f"/{lag}")


def _outcome(result: Result) -> Iterator[list[str]]:
    faults = result.identification.faults if result.identification else None
    if faults and faults[0] in _WORN_VALVE:
        yield ["Trouble", f"{_WORN_VALVE[faults[0]]}, which no settings cure: have it serviced"]
    if result.outcome:
        reason = f": {result.reason}" if result.reason else ""
        yield ["Outcome", result.outcome.replace("_", " ") + reason]
    if isinstance(result, RunRecord):
        by_hand = result.read_only or result.keyed_in  # the run left nothing in such a block
        rows = {
            "Needs a person": result.needs_person,
            "Loop": result.loop,
            "Run": result.run,
            "Inner loop": result.inner and f"{result.inner.loop}, below",
            "Written in the order": result.cascade and ", ".join(result.cascade.write_order),
            "Undoes": result.undoes,
            "Undone": result.rollback and f"by {result.rolled_back_by}, in run {result.rollback}",
            "Plant": result.left.text if result.left and not by_hand else None,
        }
        yield from ([name, text] for name, text in rows.items() if text)


def _put_back(run: RunRecord) -> Rows:
    settings = run.block_settings
    rows = [["To remove", settings.describe(settings.proposed)]]
    rows.append(["To put back", settings.describe(settings.before)])
    return rows + ([["Read back", settings.describe(settings.after)]] if settings.after else [])


def _on_the_plant(result: Result) -> Iterator[list[str]]:
    if test := result.test:
        text = f"{test.kind}, {quantity(test.duration, ' s')}"
        for name, ends in (
            ("PV", (test.pv_min, test.pv_max)),
            ("output", (test.op_min, test.op_max)),
        ):
            if not math.isnan(ends[0]):
                text += f", {name} {quantity(ends[0])} to {quantity(ends[1])}"
        yield ["Test", text]
    if check := result.verification:
        text = check.verdict
        if isinstance(result, RunRecord) and result.cause is Cause.STOPPED and not check.passed:
            text = "not finished"
        yield ["Verification", text + (f": {check.reason}" if check.reason else "")]


def _process(result: Result) -> Iterator[list[str]]:
    if result.source:
        yield ["Recording", result.source]
    if result.process:
        yield ["Process", result.process]
    if result.model:
        yield ["Model", model_text(result.model) + _fit(result.model.fit_percent)]
    if isinstance(result, RunRecord) and (cascade := result.cascade) and result.inner:
        if model := cascade.process.design_model:
            text = _rational_text(model) + _fit(model.fit_percent)
            yield ["Design model", f"{text} from the PV of {result.inner.loop}, behind that loop"]
        if cascade.outer_response_time is not None:
            times = cascade.outer_response_time, cascade.inner_response_time
            own, theirs = (quantity(time, " s") for time in times)
            yield ["Response time", f"{own}, and the inner loop's {theirs}"]
    elif model := result.design_model:
        yield ["Design model", _rational_text(model) + _fit(model.fit_percent)]
    if valve := result.valve:
        play = {"backlash": valve.backlash, "stiction": valve.stiction}
        if told := [f"{name} {number(size, 2)}" for name, size in play.items() if size is not None]:
            yield ["Valve", f"{', '.join(told)} (output units)"]
    if found := result.identification:
        if found.ultimate_gain is not None:
            gain, period = quantity(found.ultimate_gain), quantity(found.ultimate_period, " s")
            yield ["Ultimate point", f"gain {gain}, period {period}"]
        if found.operating_point:
            low, high = map(quantity, found.operating_point.op_range)
            yield ["Holds for", f"outputs from {low} to {high}, the range that the data cover"]
    if result.rule_model:
        yield ["Read by the rule as", model_text(result.rule_model)]
    if result.method:
        yield ["Method", result.method]
    if result.cycle_time:
        yield ["Cycle time", quantity(result.cycle_time, " s")]


def _fit(percent: float | None) -> str:
    return "" if percent is None else f"  (fit {percent:.1f} %)"


def _rational_text(model: RationalPart) -> str:
    num, den = ([float(f"{c:.4g}") for c in each] for each in (model.num, model.den))
    return str(TransferFunction(num, den, float(f"{model.delay:.4g}")))


def _schedule(result: Result) -> Rows:
    if not result.operating_points:
        return []
    rows = [["Gain schedule", "output", "own Kp", "own Ti", "own Td", "shared Ms", "model"]]
    for point in result.operating_points:
        law = point.controller
        own = (
            [quantity(law.kp), quantity(law.ti, " s"), quantity(law.td, " s")] if law else ["-"] * 3
        )
        place = [f"  PV {quantity(point.sp)}", quantity(point.op)]
        rows.append([*place, *own, number(point.ms, 3), model_text(point.model)])
    return rows


def _characteriser(result: Result) -> Rows:
    if not (curve := result.characteriser):
        return []
    return [
        ["Characteriser: output", *(f"{each.op:.1f}" for each in curve)],
        ["  to the valve", *(f"{each.valve:.1f}" for each in curve)],
    ]


def _remarks(result: Result) -> Iterator[list[str]]:
    if (errors := result.parametric) and errors.gain_error is not None:
        parts = {"gain": errors.gain_error, "lags": errors.lag_error}
        parts["dead time"] = errors.delay_error
        changes = [f"{name} {100 * error:+.1f} %" for name, error in parts.items() if error]
        yield ["Unstable at", ", ".join(changes)]
    if (space := result.solutions) and space.design_frequencies:
        low, high = map(quantity, space.design_frequencies)
        chosen = quantity(space.design_frequency)
        yield ["Design frequency", f"{chosen} rad/s, in a range of {low} to {high}"]
        if space.gain_margins:
            least, most = (quantity(x) if x else "infinity" for x in space.gain_margins)
            yield ["Gain margins", f"{least} to {most} go with this phase margin"]
    if ho := result.ho:
        theta = ho.normalised_dead_time
        yield ["Normalised dead time", "infinite" if math.isinf(theta) else quantity(theta)]
        yield ["Ho's gain crossover", quantity(ho.gain_crossover, " rad/s")]
        yield ["Ho's phase crossover", quantity(ho.phase_crossover, " rad/s")]
        largest = quantity(ho.largest_phase_margin, "°")
        yield ["Ho's feasible region", f"phase margins below {largest} at this gain margin"]


def _verdict(result: Result) -> Iterator[list[str]]:
    objections = result.acceptance.objections if result.acceptance else result.objections
    if objections is not None:
        verdict = f"FAILS: {'; '.join(objections)}" if objections else "passes"
        yield [f"Acceptance policy: {verdict}"]
