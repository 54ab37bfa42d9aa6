"""What a person is told of a loop: before a write, at the end of a run, and when it needs them."""

import math
from contextlib import suppress

from autotuner.errors import AutotunerError, HandBackError
from autotuner.loops import reader
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.runs.plant_parts import Left
from autotuner.tuning.context import Context
from autotuner.tuning.safety.as_found import AsFound, same_value


def describe_settings(context: Context | None, settings: Settings) -> str:
    return reader.describe_settings(settings, context.loop.block.fields if context else {})


async def read_left(context: Context) -> None:
    """Put into the run's record what the loop holds now. It raises nothing that a link can."""
    reading = settings = None
    with suppress(AutotunerError):
        reading = await context.loop.read()
        settings = await context.loop.read_settings()
    found = context.found_mode and str(context.found_mode)
    if reading is None or (reading.mode is Mode.OTHER and not math.isfinite(reading.op)):
        text = "The loop could not be read at the end, so its mode and output are not known."
        if context.found_mode is None:
            text += " Nothing was written to it."
        context.record.left = Left(mode="unknown", found_mode=found, text=text)
        return
    pv, sp, op = (x if math.isfinite(x) else None for x in (reading.pv, reading.sp, reading.op))
    context.record.left = Left(
        mode=str(reading.mode),
        op=op,
        sp=sp,
        pv=pv,
        settings=None if settings is None else dict(settings),
        found_mode=found,
        text=_describe_left(context, reading, settings),
    )


def _describe_left(context: Context, reading: Reading, settings: Settings | None) -> str:
    text = f"Left in {_mode_words(reading.mode)}"
    if context.found_mode not in (None, reading.mode):
        text += f", NOT in {context.found_mode} as it was found,"
    values = [
        f"the {name} {f'at {value:.5g}' if math.isfinite(value) else 'unreadable'}"
        for name, value in (("output", reading.op), ("set point", reading.sp))
    ]
    held = "unreadable settings" if settings is None else describe_settings(context, settings)
    text += f" with {', '.join(values)}, and {held}."
    if outside := pv_outside_limits(context, reading.pv):
        text += f" Look at the process: {outside}."
    return text


def pv_outside_limits(context: Context, pv: float | None) -> str | None:
    low, high = context.config.limits.pv
    if pv is not None and (pv < low or pv > high):
        return f"the PV is {pv:.5g}, outside its limits {low:g} to {high:g}"
    return None


def _mode_words(mode: Mode) -> str:
    return "none of its declared modes" if mode is Mode.OTHER else str(mode)


def needs_person(
    name: str, found: AsFound, cause: str, context: Context | None = None
) -> HandBackError:
    steps = []
    if found.new_settings is not None and not found.keep:
        steps.append(f"in manual, enter {describe_settings(context, found.settings)}")
        if context and context.config.never_manual:
            steps[-1] = steps[-1].removeprefix("in manual, ")
    elif found.new_settings is not None:  # the PLC's watchdog may have replaced them
        steps.append(
            f"check that the settings are {describe_settings(context, found.new_settings)}"
        )
    if found.mode is not Mode.CASCADE:
        steps.append(f"check that the set point is {found.sp:.6g}")
    if found.mode is Mode.MANUAL:
        steps.append(f"put the loop in manual with its output at {found.op:.6g}")
    elif found.mode is Mode.OTHER:
        steps.append(f"see why the block has left {found.first_mode}")
    else:
        steps.append(f"if it is in manual, move the output to {found.op:.6g}")
        steps.append(f"put the loop in {found.mode}")
    if found.stale:
        sequel = "Skip whatever an operator has chosen since. Then"
    else:
        sequel = (
            "`autotuner recover` does this itself once the block can be reached; after doing it "
            "by hand,"
        )
    return HandBackError(
        f"{name} could not be handed back: {cause.rstrip('.')}. "
        f"A person must, at the operator station: {'; '.join(steps)}. "
        f"{sequel} run `autotuner recover --forget {name}`"
    ).about(name)


def unexplained_change(name: str, found: AsFound) -> HandBackError:
    now, then = _mode_words(found.mode), str(found.first_mode)
    if found.mode is Mode.MANUAL:
        now += f" with its output at {found.op:.6g}"
    if found.first_mode is Mode.MANUAL:
        then += f" with its output at {found.first_op:.6g}"
    if not same_value(found.sp, found.first_sp) and found.first_mode is not Mode.CASCADE:
        now += f" and its set point at {found.sp:.6g}"
        then += f" and its set point at {found.first_sp:.6g}"
    return HandBackError(
        f"{name} is left in {now}, and was found in {then}. The tuner cannot tell whether an "
        f"operator did that: {found.unexplained}. A person must, at the operator station: put the "
        f"loop in {then}, unless someone wants it as it is. "
        f"Then run `autotuner recover --forget {name}`"
    ).about(name)
