"""Tries new settings: let the loop settle, bump the set point, compare with the prediction."""

import math
from collections.abc import Awaitable, Callable
from contextlib import suppress

import numpy as np

from autotuner.config.goal import goal_of
from autotuner.errors import AutotunerError, LinkError
from autotuner.experiment import Guard, Observation
from autotuner.identify import Identification
from autotuner.loops.interface import Mode, Reading, Settings
from autotuner.model import Controller, FloatArray, Samples
from autotuner.robust_design import bump
from autotuner.robust_design.output_noise import noise_refusal, output_noise
from autotuner.robust_design.rivals import Finding
from autotuner.runs.plant_parts import Verification
from autotuner.tuning.context import AbortError, Context, StoppedError, VerificationError
from autotuner.tuning.safety.as_found import same_settings
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.safety.scan_timing import reaction_time
from autotuner.tuning.safety.statements import describe_settings
from autotuner.tuning.steps.sampler import Sampler, as_samples
from autotuner.tuning.steps.survey import check_declaration, limits_of

# In lengths of a bump: how much of the record is judged, and how much of its start never is.
_PHASES_JUDGED, _UNSETTLED = 3.0, 0.3
_DYING_AWAY = 0.7  # unrest that shrinks less from one stretch to the next is the load's
_EXCUSED_OSCILLATIONS = 2  # each twice as large as the last


async def require_room_for_noise(
    context: Context, identification: Identification, controller: Controller
) -> None:
    abilities, asked = context.loop.block.abilities, context.record.specification
    goal = goal_of(context.config, abilities, asked.specification() if asked else None)
    noise = await context.compute(output_noise, [identification], controller, goal)
    if refusal := noise_refusal(noise, goal):
        raise AbortError(refusal)


async def plan_verification(
    context: Context,
    identification: Identification,
    controller: Controller,
    settings: Settings,
    survey: Samples,
) -> Callable[[JournalledWriter], Awaitable[None]]:
    """Do the computing before the loop is taken. The result raises if the settings fail."""
    await require_room_for_noise(context, identification, controller)
    declared = context.config.block
    may_kick = declared is not None and "c" not in {*declared.model_fields_set, *declared.nodes}
    prediction = await context.compute(
        bump.predict,
        identification,
        controller,
        context.loop.block.abilities.cycle_time,
        may_kick=may_kick and controller.td > 0,
    )
    return _Verification(context, prediction, controller, settings, survey).run


async def close_the_loop(writer: JournalledWriter, start: Reading) -> float:
    """Go to automatic without a bump, and give the set point."""
    found = writer.as_found
    sp = start.sp
    if found.mode is Mode.MANUAL:
        sp = start.pv  # a loop that rests in manual may have any set point
        await writer.move_setpoint(sp)
        # In one scan with automatic, the new set point would kick the output.
        await writer.wait(reaction_time(writer.context))
        await Sampler(writer.context, writer).at_once("settle")
    if start.mode is not Mode.AUTO:
        await writer.switch(Mode.AUTO)
        if writer.context.config.safety.sp_tracks_pv or found.mode is Mode.CASCADE:
            sp = (await writer.context.loop.read()).sp
            found.setpoints = [sp]
    return sp


class _Verification:
    def __init__(
        self,
        context: Context,
        prediction: bump.Prediction,
        controller: Controller,
        settings: Settings,
        survey: Samples,
    ) -> None:
        self._context = context
        self._prediction = prediction
        self._controller = controller
        self._settings = settings
        self._limits = limits_of(context)
        self._guard = Guard(self._limits, survey)
        self._op_start = float(survey.op[-1])
        self._readings: list[Reading] = []
        self._predicted: list[float] = []
        self._oscillations = 0
        self._link_delay = (context.link and context.link.delay) or 0.0
        self._result = Verification(passed=False, sp_step=None, mismatch=None)

    async def run(self, writer: JournalledWriter) -> None:
        context = self._context
        context.record.verification = self._result
        try:
            await self._try_out(writer)
        except StoppedError as error:
            self._result.reason = str(error)
            raise
        except AutotunerError as error:
            cause = None
            if isinstance(error, _UnexpectedError):
                with suppress(LinkError):
                    cause = await self._changed_settings()
                cause = cause or self._wrong_declaration()
            self._result.reason = f"{error}; {cause}" if cause else str(error)
            raise VerificationError(f"verification failed: {self._result.reason}") from error
        finally:
            if self._readings:
                origin = self._readings[0].time
                samples = as_samples(self._readings, origin)
                trace = {name: getattr(samples, name) for name in ("time", "pv", "op", "sp")}
                trace["predicted"] = np.array(self._predicted)
                context.keep_trace("verification", trace, origin)

    async def _try_out(self, writer: JournalledWriter) -> None:
        prediction = self._prediction
        sampler = Sampler(self._context, writer)
        start = await sampler.at_once("settle")
        sp = await close_the_loop(writer, start)
        self._op_start = writer.as_found.op
        calm = await self._settle(sampler, sp)
        if change := await self._changed_settings():
            raise AbortError(change)
        level = float(np.median(calm.pv[-max(3, len(calm) // 5) :]))
        unrest = self._unrest(calm, sp)
        step = self._choose_step(sp, float(np.median(calm.op)), unrest)
        if not step:
            raise AbortError("the limits leave no room for a set-point bump: widen them")
        if self._is_saturated(calm) and unrest > bump.MAX_MISMATCH * abs(step):
            raise AbortError(
                f"the output rests at its limit with the PV {unrest:.3g} from its set point, so "
                "a bump would show nothing: choose a set point that the loop can reach"
            )
        self._result.sp_step = step
        finding = await self._bump(sampler, writer, sp + step, level, step)
        length = bump.phase_length(prediction, self._limits)
        has_time = self._elapsed() + length <= self._limits.duration
        if not finding.acquitted and has_time and not self._is_lost_in_noise(step):
            # The set point must come back anyway, and that shows as much again.
            finding = await self._bump(sampler, writer, sp, level + step, -step)
        if finding.suspected and not finding.acquitted:
            raise _UnexpectedError(finding.describe())  # going back is the safer mistake
        if cause := await self._changed_settings() or self._wrong_declaration():
            raise AbortError(cause)
        self._conclude(finding, step)

    async def _bump(
        self, sampler: Sampler, writer: JournalledWriter, sp: float, level: float, step: float
    ) -> Finding:
        """Move the set point to `sp`, and raise if the answer shows that the settings are wrong."""
        prediction, limits = self._prediction, self._limits
        await writer.move_setpoint(sp)
        swings = bump.SwingCounter(step, prediction.noise)
        length = bump.phase_length(prediction, limits) + self._link_delay
        cycle_time = self._context.loop.block.abilities.cycle_time
        response = await self._watch(sampler, "verify", length, swings, level, step)

        def distance(departure: FloatArray) -> float:
            return bump.mismatch(
                prediction,
                response.time - writer.written_at["sp"] - self._link_delay,
                departure / step,
                slack=limits.sample_time + cycle_time + self._link_delay / 2,
                noise=prediction.noise / abs(step),
            )

        strayed = distance(response.pv - level)
        self._result.mismatch = max(strayed, self._result.mismatch or 0.0)
        if self._is_lost_in_noise(step):
            return Finding()
        finding = self._weigh()
        if finding.convicted:
            raise _UnexpectedError(finding.describe())
        # What neither the process, the load nor the valve explains is the block's own doing.
        upset = prediction.rivals.upset_of(as_samples(self._readings, 0.0))[-len(response) :]
        if min(strayed, distance(response.pv - upset - (sp - step))) > bump.MAX_MISMATCH:
            raise _UnexpectedError(f"the response is {strayed:.0%} of the step off the prediction")
        return finding

    def _weigh(self) -> Finding:
        prediction, limits = self._prediction, self._limits
        samples = as_samples(self._readings, self._readings[0].time)
        length = bump.phase_length(prediction, limits)
        since = max(self._elapsed() - _PHASES_JUDGED * length, _UNSETTLED * length)
        return prediction.rivals.weigh(samples, limits.op_span, since=since)

    def _conclude(self, finding: Finding, step: float) -> None:
        result, noise = self._result, self._prediction.noise
        result.passed = finding.acquitted and not self._is_lost_in_noise(step)
        result.inconclusive = not result.passed
        if result.passed:
            strayed = (result.mismatch or 0.0) > bump.MAX_MISMATCH
            result.reason = "the PV strayed, but the process answered as tested" if strayed else ""
            return
        hidden = "did not stand out from what else moved the PV"
        if self._is_lost_in_noise(step):
            hidden = f"was lost in noise of {noise:.2g}"
        hint = "declaring block.c, or wider limits," if self._prediction.kick else "wider limits"
        if self._noise_crowds_the_output():
            hint = f"a lower design.max_output_noise, or {hint.rstrip(',')},"
        result.reason = f"a bump of {abs(step):.2g} {hidden}; {hint} would allow a larger one"
        self._context.warn(f"the new settings are not verified, so watch the loop: {result.reason}")

    def _is_lost_in_noise(self, step: float) -> bool:
        return abs(step) < bump.LOST_IN_NOISE * self._prediction.noise

    def _elapsed(self) -> float:
        return self._readings[-1].time - self._readings[0].time

    async def _settle(self, sampler: Sampler, sp: float) -> Samples:
        """Wait until what the test left behind has died away. Gives the last stretch."""
        step = self._choose_step(sp, self._op_start, 0.0)
        swings = bump.SwingCounter(step, self._prediction.noise)
        stretch = bump.phase_length(self._prediction, self._limits) / 2
        stretches = max(2, int(self._limits.duration / 2 / stretch))
        unrest = math.inf
        for count in range(stretches):
            calm = await self._watch(sampler, "settle", stretch, swings, sp, 0.0)
            earlier, unrest = unrest, self._unrest(calm, sp)
            lasting = count > 1 and unrest > _DYING_AWAY * earlier
            if lasting or (count and unrest < bump.CALM * abs(step)):
                break
        return calm

    def _unrest(self, stretch: Samples, sp: float) -> float:
        # Without integral action the PV comes to rest away from its set point.
        rest = sp if np.isfinite(self._controller.ti) else float(np.median(stretch.pv))
        return bump.lasting_size(stretch.pv - rest, self._prediction.noise)

    def _is_saturated(self, stretch: Samples) -> bool:
        limits = self._limits
        return not limits.op_low < float(np.median(stretch.op)) < limits.op_high

    def _choose_step(self, sp: float, op: float, unrest: float) -> float:
        return bump.choose_step(
            self._prediction,
            self._limits,
            sp=sp,
            op=op,
            op_start=self._op_start,
            gain=self._controller.kp,
            unrest=unrest,
        )

    async def _watch(
        self,
        sampler: Sampler,
        phase: str,
        length: float,
        swings: bump.SwingCounter,
        level: float,
        step: float,
    ) -> Samples:
        """Follow the loop for `length` seconds, while the PV should go from `level` by `step`."""
        prediction = self._prediction
        began, first = self._context.loop.clock.now(), len(self._readings)
        while self._context.loop.clock.now() - began < length:
            reading = await sampler.next(phase)
            age = reading.time - began - self._link_delay
            shape = float(np.interp(age, prediction.time, prediction.pv))
            self._readings.append(reading)
            self._predicted.append(level + step * shape)
            elapsed = reading.time - self._readings[0].time
            if problem := self._guard.check(
                Observation(elapsed, reading.pv, reading.op, reading.sp)
            ):
                raise _UnexpectedError(problem)
            if self._output_is_past_its_limit():
                raise _UnexpectedError(self._describe_output(reading.op))
            if swings.oscillates(reading.pv - self._predicted[-1]):
                self._judge_oscillation()
                swings.widen()
        return as_samples(self._readings[first:], 0.0)

    def _judge_oscillation(self) -> None:
        """A load or a valve makes a PV swing too, but not ever wider."""
        self._oscillations += 1
        finding = self._weigh()
        if finding.convicted:
            raise _UnexpectedError(f"the loop oscillates: {finding.describe()}")
        excuses = _EXCUSED_OSCILLATIONS * (2 if finding.acquitted else 1)
        if self._oscillations > excuses or self._wrong_declaration():
            raise _UnexpectedError("the loop oscillates")

    def _describe_output(self, op: float) -> str:
        text = f"the output went to {op:.4g}, more than limits.op_step from its start"
        if not self._noise_crowds_the_output():
            return text
        noise = f"noise alone moves it by {self._prediction.op_noise:.2g}"
        return f"{text}; {noise}, so set a lower design.max_output_noise"

    def _noise_crowds_the_output(self) -> bool:
        return bump.LOST_IN_NOISE * self._prediction.op_noise >= self._limits.op_step / 2

    def _output_is_past_its_limit(self) -> bool:
        """For two samples in a row: one spike in the PV is not the settings' fault."""
        moves = [abs(reading.op - self._op_start) for reading in self._readings[-2:]]
        return len(moves) == 2 and min(moves) > self._limits.op_step

    async def _changed_settings(self) -> str | None:
        """A response says nothing about settings that were no longer in the block."""
        held = await self._context.loop.read_settings()
        if same_settings(held, self._settings):
            return None
        return f"someone else changed the settings to {describe_settings(self._context, held)}"

    def _wrong_declaration(self) -> str | None:
        try:
            check_declaration(self._context, as_samples(self._readings, 0.0), self._settings)
        except AutotunerError as error:
            return str(error)
        return None


class _UnexpectedError(AbortError):
    """The loop did not behave as the model and the declaration say."""
