"""Runs a test's state machine on a loop."""

import asyncio
import math
from dataclasses import replace

from autotuner.experiment import Command, Experiment, Observation, make_experiment
from autotuner.identify import Identification
from autotuner.loops.interface import Mode, Reading
from autotuner.model import Samples
from autotuner.pacing import lull
from autotuner.robust_design.advice import Advice, advise
from autotuner.robust_design.proposal import Goal
from autotuner.runs.plant_parts import PlantTest
from autotuner.tuning.context import AbortError, Context, RejectedError
from autotuner.tuning.safety.handback import holding_loop
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.steps.sampler import Sampler, as_samples, with_late_moves
from autotuner.tuning.steps.survey import Survey, check_declaration, limits_of


async def run_test(
    context: Context, survey: Survey, goal: Goal
) -> tuple[Samples, Identification | None]:
    """Take the loop, test it and hand it back. Gives the record and the last fit made of it."""
    config = context.config.test
    experiment = make_experiment(
        config.kind, limits_of(context), survey.samples, **config.options()
    )
    require_mode_for_test(context, survey)
    test = LiveTest(context, experiment, goal, survey.last)
    try:
        async with holding_loop(context, survey.last, survey.settings) as writer:
            await test.run(writer)
    finally:
        test.finish()
    await context.save_after_test()  # it is safe before anything is made of it
    if not experiment.manual:
        check_declaration(context, as_samples(test.readings, test.origin), survey.settings)
    return test.samples(), test.advice.identification if test.advice else None


def require_mode_for_test(context: Context, survey: Survey) -> None:
    if context.config.test.kind == "setpoint" and survey.last.mode is Mode.MANUAL:
        raise RejectedError(
            "a set-point test needs the loop in automatic, and it is in manual: switch it, "
            'or set test.kind to "relay" or "step"'
        )


class LiveTest:
    def __init__(
        self,
        context: Context,
        experiment: Experiment,
        goal: Goal,
        start: Reading,
        around: float | None = None,
    ) -> None:
        """`around` is the output from which moves count, if not the one that the loop had."""
        self._around = around
        self._context = context
        self._experiment = experiment
        self._goal = goal
        self._refit: asyncio.Future[Advice] | None = None
        self._writer: JournalledWriter | None = None
        self._sent: dict[str, float] = {}
        self._held_up: list[tuple[float, float]] = []
        # A move sent half a cycle after its reading has probably missed a scan of the block.
        cycle, sample = context.loop.block.abilities.cycle_time, context.config.sample_time
        self._prompt = min(max(cycle, 0.1 * sample), sample) / 2
        self._start = start
        self.origin = start.time
        self.advice: Advice | None = None
        self.readings: list[Reading] = []

    async def run(self, writer: JournalledWriter) -> None:
        context, experiment = self._context, self._experiment
        self._writer = writer
        sampler = Sampler(context, writer)
        await sampler.at_once("start")  # nobody has touched the loop since the survey
        mode = Mode.MANUAL if experiment.manual else Mode.AUTO
        context.log.info("test started", kind=context.config.test.kind)
        if writer.as_found.modes != [mode]:
            await writer.switch(mode)
        phase = "start"
        while True:
            reading = await sampler.next(phase)
            self.readings.append(reading)
            elapsed = reading.time - self.origin
            if experiment.will_think(elapsed):
                await lull(self._prompt / 2)  # other loops' samples go first
            command = experiment.step(Observation(elapsed, reading.pv, reading.op, reading.sp))
            phase = command.phase
            if command.abort:
                raise AbortError(command.abort)
            if command.done:
                return
            if elapsed >= context.config.limits.duration:
                raise AbortError("the test reached limits.duration: allow it more time")
            await self._obey(command, writer)
            await self._refit_if_asked(command)

    async def _obey(self, command: Command, writer: JournalledWriter) -> None:
        found, config = writer.as_found, self._context.config
        if command.op is not None:
            # The limits hold here too, whatever a state machine asks for.
            step, (low, high) = config.limits.op_step, config.op_range
            around = found.op if self._around is None else self._around
            op = min(max(command.op, around - step, low), around + step, high)
            await self._send_if_new("op", op, writer)
            seen, sent = self.readings[-1].time, writer.sent_at["op"]
            if sent - seen > self._prompt:
                self._held_up.append((seen - self.origin, sent - self.origin))
        if command.sp is not None:
            low, high = config.limits.pv
            await self._send_if_new("sp", min(max(command.sp, low), high), writer)

    async def _send_if_new(self, kind: str, value: float, writer: JournalledWriter) -> None:
        if not math.isfinite(value):
            raise AbortError(f"the test asked for {kind} = {value}, which was not written")
        if self._sent.get(kind) != value:
            self._sent[kind] = value
            await (writer.move_output if kind == "op" else writer.move_setpoint)(value)

    async def _refit_if_asked(self, command: Command) -> None:
        context = self._context
        if command.refit and self._refit is None:
            samples = self.samples()
            self._refit = context.compute(advise, samples, self._goal, self.advice)
        # Virtual time waits for the fit, so that a simulation repeats exactly.
        if self._refit is not None and (self._refit.done() or context.loop.clock.virtual):
            self.advice = await self._refit
            self._refit = None
            self._experiment.advise(self.advice)

    def samples(self) -> Samples:
        samples = with_late_moves(self._experiment.samples(), self._held_up)
        return replace(
            samples,
            deliberate=self._experiment.manual,
            pulse_period=self._context.config.test.pulse_period,
            live=True,
        )

    def stop_fitting(self) -> None:
        if self._refit is not None:
            self._refit.cancel()

    def finish(self) -> None:
        """Keep what was recorded, however the test ended."""
        context = self._context
        self.stop_fitting()
        if not self.readings or self._writer is None:
            return
        samples = self.samples()
        trace = {"time": samples.time, "pv": samples.pv, "op": samples.op, "sp": samples.sp}
        context.keep_trace("test", trace, self.origin)
        returned = max(self.readings[-1].time, self._writer.returned_at)
        record_test(context, self._start, self.readings, returned)


def record_test(context: Context, start: Reading, readings: list[Reading], ended: float) -> None:
    pv, op = [reading.pv for reading in readings], [reading.op for reading in readings]
    context.record.test = PlantTest(
        kind=context.config.test.kind,
        duration=ended - start.time,
        pv_min=min(pv),
        pv_max=max(pv),
        op_start=start.op,
        op_min=min(op),
        op_max=max(op),
    )
