"""Tests a loop where it stands and at each of `test.points`, and walks it back."""

from collections.abc import Callable
from dataclasses import replace
from typing import ParamSpec, TypeVar

import numpy as np

from autotuner.experiment import Guard, Observation, make_experiment
from autotuner.experiment.walk import Walk, steering_for
from autotuner.identify import Identification, fit_samples
from autotuner.identify.result import Point
from autotuner.loops.interface import Mode, Reading
from autotuner.robust_design.goal import Goal
from autotuner.tuning.context import AbortError, Context
from autotuner.tuning.safety.handback import holding_loop
from autotuner.tuning.safety.journalled_writer import JournalledWriter
from autotuner.tuning.steps.sampler import Sampler, as_samples
from autotuner.tuning.steps.survey import Survey, check_declaration, limits_of
from autotuner.tuning.steps.test import LiveTest, record_test, require_mode_for_test

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_LOCAL_MOVE = 0.1  # of the output's range; a larger move would blur the gain of one point
_SAME_POINT = 0.02  # of the room between the PV's limits
_TEST_SHARE = 0.7  # of the time left for each point; the rest is for walking


async def test_operating_points(context: Context, survey: Survey, goal: Goal) -> Identification:
    """The fit where the loop was found, with those of the points in it.

    The loop is held throughout, so every way out hands it back as it was first found.
    """
    require_mode_for_test(context, survey)
    tour = _Tour(context, survey, goal)
    try:
        async with holding_loop(context, survey.last, survey.settings) as writer:
            identification = await tour.run(writer)
    finally:
        tour.keep_record()
    await context.save_after_test()
    if not tour.in_manual:
        check_declaration(context, as_samples(tour.readings, survey.last.time), survey.settings)
    return identification


class _Tour:
    def __init__(self, context: Context, survey: Survey, goal: Goal) -> None:
        self._context, self._survey, self._goal = context, survey, goal
        self._limits = limits_of(context)
        self._ends_at = survey.last.time + self._limits.duration
        self._guard = Guard(self._limits, survey.samples)
        self._fitted: list[tuple[np.ndarray, np.ndarray]] = []
        self.in_manual = context.config.test.kind != "setpoint"
        self.readings: list[Reading] = []

    async def run(self, writer: JournalledWriter) -> Identification:
        survey, targets = self._survey, self._context.config.test.points
        rests_in_manual = survey.last.mode is Mode.MANUAL
        home = float(np.median(survey.samples.pv[-5:])) if rests_in_manual else survey.last.sp
        first = fit = await self._test(writer, survey, writer.as_found.op, len(targets) + 1)
        near = _SAME_POINT * (self._limits.pv_high - self._limits.pv_low)
        points = []
        for number, target in enumerate(targets):
            if abs(target - home) <= near:
                points.append(Point(target, survey.last.op, first))
                continue
            here, op = await self._walk(writer, fit, target)
            fit = await self._test(writer, here, op, len(targets) - number)
            points.append(Point(target, op, fit))
        await self._walk(writer, fit, home)
        return first.with_points(points)

    async def _test(
        self, writer: JournalledWriter, start: Survey, op: float, tests_left: int
    ) -> Identification:
        context, config = self._context, self._context.config.test
        limits = replace(
            self._limits,
            op_step=min(self._limits.op_step, _LOCAL_MOVE * context.config.op_span),
            duration=_TEST_SHARE * self._time_left() / tests_left,
        )
        experiment = make_experiment(config.kind, limits, start.samples, **config.options())
        test = LiveTest(context, experiment, self._goal, start.last, around=op)
        try:
            await test.run(writer)
        finally:
            test.stop_fitting()
            self._keep(*test.readings)
        if self.in_manual:  # the walk goes on from rest, and not from the test's last move
            await writer.move_output(op)
        samples, last_fit = test.samples(), test.advice.identification if test.advice else None
        fit = await self._while_watching(writer, fit_samples, samples, previous=last_fit)
        self._fitted.append((samples.time + test.origin, fit.fitted))
        return fit

    async def _walk(
        self, writer: JournalledWriter, fit: Identification, target: float
    ) -> tuple[Survey, float]:
        """Gives a look at the loop at rest on `target`, and the output that holds it there."""
        context, limits = self._context, self._limits
        steering = None
        if self.in_manual:
            steering = await self._while_watching(writer, steering_for, fit, limits)
        sampler = Sampler(context, writer)
        start = await self._look(sampler)
        walk = Walk(limits, start.samples, target, fit, steering)
        context.log.info("walking", to=target)
        while True:
            reading = await self._sample(sampler)
            elapsed = reading.time - start.last.time
            command = walk.step(Observation(elapsed, reading.pv, reading.op, reading.sp))
            if command.abort:
                raise AbortError(command.abort)
            if command.op is not None:
                await writer.move_output(command.op)
            if command.sp is not None and command.sp != writer.as_found.setpoints[-1]:
                await writer.move_setpoint(command.sp)
            if command.done:
                return await self._look(sampler), walk.resting_output

    async def _look(self, sampler: Sampler) -> Survey:
        count = self._context.config.safety.survey_samples
        readings = [await self._sample(sampler) for _ in range(count)]
        return Survey(readings[-1], as_samples(readings, readings[-1].time), self._survey.settings)

    async def _while_watching(
        self,
        writer: JournalledWriter,
        work: Callable[Arguments, Answer],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Answer:
        """Compute without losing sight of the loop, or starving its watchdog."""
        context, sampler = self._context, Sampler(self._context, writer)
        answer = context.compute(work, *arguments, **options)
        try:
            while not (answer.done() or context.loop.clock.virtual):
                await self._sample(sampler)
            return await answer
        finally:
            answer.cancel()

    async def _sample(self, sampler: Sampler) -> Reading:
        reading = await sampler.next("walk")
        self._keep(reading)
        self._time_left()
        if problem := self._guard.check(
            Observation(reading.time - self._survey.last.time, reading.pv, reading.op, reading.sp)
        ):
            raise AbortError(problem)
        return reading

    def _keep(self, *readings: Reading) -> None:
        """In virtual time, a phase may begin at the very instant at which the last one ended."""
        last = self.readings[-1].time if self.readings else -np.inf
        self.readings += [reading for reading in readings if reading.time > last]

    def _time_left(self) -> float:
        if (left := self._ends_at - self._context.loop.clock.now()) <= 0:
            raise AbortError(
                "the walk through test.points reached limits.duration: allow it more time, or "
                "name fewer points"
            )
        return left

    def keep_record(self) -> None:
        """The whole walk as one trace, however it ended."""
        if not self.readings:
            return
        start = self._survey.last
        samples = as_samples(self.readings, start.time)
        fitted = np.full(len(samples), np.nan)
        for time, pv in self._fitted:
            rows = (samples.time >= time[0] - start.time) & (samples.time <= time[-1] - start.time)
            fitted[rows] = np.interp(samples.time[rows], time - start.time, pv)
        trace = {"time": samples.time, "pv": samples.pv, "op": samples.op, "fitted": fitted}
        self._context.keep_trace(
            "test", trace | {"sp": None if self.in_manual else samples.sp}, start.time
        )
        record_test(self._context, start, self.readings, self._context.loop.clock.now())
