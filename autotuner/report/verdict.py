"""The head of a report: what came of the run, and what a reader must not miss."""

from collections.abc import Sequence

from autotuner.report import plain_words
from autotuner.report.closed_loops import ClosedLoop
from autotuner.report.page import Note, Part, Points, Tone, number
from autotuner.report.status import OUTCOMES, Level, status_of
from autotuner.runs import UNDER_WAY, Outcome, Result, RunRecord, State

_TONES: dict[Level, Tone] = {"ok": "plain", "notice": "plain", "warning": "warning", "alarm": "bad"}
_VALVE_FAULTS = {
    "stiction": "The valve sticks",
    "backlash": "The valve has play",
    "slow_actuator": "The valve is slow",
}


def verdict(result: Result, loops: Sequence[ClosedLoop]) -> list[Part]:
    run = result if isinstance(result, RunRecord) else None
    title, tone = _of_run(run) if run else _of_result(result, loops)
    sentences = [sentence(result.reason), *(sentence(text) for text in _objections(result))]
    if run and (run.rollback or run.declined_by or run.replaced_by):
        sentences = [f"{run.standing()}."]
    parts: list[Part] = [Note(" ".join(filter(None, sentences)), tone, title)]
    if valve := valve_trouble(result):
        parts.insert(0, valve)
    if run and run.needs_person:
        parts.insert(0, Note(sentence(run.needs_person), "bad", "This loop needs a person now."))
    if told := summary(result, loops):
        parts.append(Points(told))
    if run and (left := left_as(run)):
        parts.append(left)
    if run and run.simulated:
        parts.append(
            Note("The process and the block were simulated. Nothing here was measured on a plant.")
        )
    return [*parts, *cautions(result)]


def summary(result: Result, loops: Sequence[ClosedLoop]) -> list[str]:
    """What the settings do, where they were or may be used."""
    if not loops or not loops[-1].is_new:
        return []
    if result.outcome is Outcome.KEPT and len(loops) > 1:
        sentences = plain_words.comparison(loops[:1]) if loops[0].stable else []
    elif result.outcome in (None, Outcome.PROPOSED, Outcome.APPLIED) and loops[-1].stable:
        sentences = plain_words.comparison(loops)
    else:
        return []
    return [*filter(None, [*sentences, plain_words.range_held(result)])]


def valve_trouble(result: Result) -> Note | None:
    """No tuning cures a valve, so it comes before whatever became of the settings."""
    found, valve = result.identification, result.valve
    if not (found and found.faults and found.faults[0] in _VALVE_FAULTS):
        return None
    fault = found.faults[0]
    size = {"stiction": valve.stiction, "backlash": valve.backlash}.get(fault) if valve else None
    figure = f": about {number(size, 2)} {result.op_unit or 'output units'}" if size else ""
    text = sentence(found.warnings[0]) if found.warnings else ""
    return Note(text, "warning", f"{_VALVE_FAULTS[fault]}{figure}.")


def left_as(run: RunRecord) -> Note | None:
    """Nothing for a change sheet: its run never held the loop, and ends when it is keyed in."""
    if (left := run.left) is None or run.read_only or run.keyed_in:
        return None
    is_changed = left.found_mode not in (None, left.mode)
    tone: Tone = "bad" if run.needs_person else "warning" if is_changed else "plain"
    return Note(sentence(left.text), tone, "When the run ended:")


def cautions(result: Result) -> list[Note]:
    """Doubts, which keep settings from being written unattended, and then the other warnings."""
    found, sense = result.identification, result.common_sense
    doubts = [*(found.weak_evidence if found else ()), *(sense.doubts if sense else ())]
    told = found.warnings[:1] if found and valve_trouble(result) else []
    texts = dict.fromkeys(doubts, "Doubt:")
    texts |= {text: "Warning:" for text in result.warnings if text not in (*doubts, *told)}
    return [Note(sentence(text), "warning", title) for text, title in texts.items()]


def sentence(text: str) -> str:
    """Messages are written to follow "Error:"; here they stand alone."""
    text = text.strip()
    first = text.split(" ")[0].removesuffix("'s").rstrip(":,")
    if first.isalpha() and first.islower():
        text = text[0].upper() + text[1:]
    return text if not text or text[-1] in ".!?" else f"{text}."


def _of_run(run: RunRecord) -> tuple[str, Tone]:
    if run.state in UNDER_WAY:
        return "Run not finished", "plain"
    if run.state is State.OPEN:
        return (status_of(run) if run.read_only else OUTCOMES[Outcome.PROPOSED]).long, "plain"
    status = status_of(run)
    if run.state is not State.CLOSED:
        return f"{status.long}: its settings were not written", "warning"
    is_good = status.level == "ok" and (run.stands or run.outcome is Outcome.KEPT)
    return status.long, "good" if is_good else _TONES[status.level]


def _of_result(result: Result, loops: Sequence[ClosedLoop]) -> tuple[str, Tone]:
    if result.outcome not in (None, Outcome.PROPOSED):
        status = OUTCOMES[result.outcome]
        return status.long, _TONES[status.level]
    if not loops:
        return "No settings", "plain"
    if not loops[-1].stable:
        return "The loop is unstable with these settings", "bad"
    if _objections(result):
        return "Stable, but outside the acceptance policy", "warning"
    if result.source:
        return "Settings proposed from a recording", "plain"
    return "Settings designed" if result.method else "The loop is stable", "plain"


def _objections(result: Result) -> list[str]:
    return result.acceptance.objections if result.acceptance else result.objections or []
