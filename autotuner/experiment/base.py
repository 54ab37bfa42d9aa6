"""What all tests share: the record, the guard, the deadline and the refits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from autotuner.experiment.events import Advice, Command, Limits, Observation
from autotuner.experiment.guard import Guard
from autotuner.experiment.sensor import Sensor
from autotuner.experiment.transitions import Event, Phase, next_phase
from autotuner.model import Samples

# A refit is slow, and tells little until the record has grown by a good part.
_GROWTH_BETWEEN_REFITS = 1.4
_MOST_REFITS = 7
_MOST_REFUSALS = 3
_HAND_BACK_SAMPLES = 4
_WINDOWS_IN_A_LEVEL = 8  # the mean then trails the PV by a sixteenth of the hold
_HOLDS_IN_A_ROUND = 3
_BRINK = 0.15
"""The part of the starting room at which a test gives up, so as to stop short of a limit."""
_BRINK_NOISE = 3.5  # deviations: a single reading must not pass the limit either


class Experiment(ABC):
    """A state machine: an observation in, a command out. It has no clock and does no I/O."""

    kind: ClassVar[str]
    manual: ClassVar[bool]
    """Whether the loop must be in manual."""

    def __init__(self, limits: Limits, survey: Samples) -> None:
        self.limits = limits
        self.phase = Phase.PROBE
        self._guard = Guard(limits, survey)
        self._sensor = Sensor(survey, limits.sample_time)
        self._start_op = float(survey.op[-1])
        self._time: list[float] = survey.time.tolist()
        self._op: list[float] = survey.op.tolist()
        self._pv: list[float] = survey.pv.tolist()
        self._sp: list[float] | None = None if survey.sp is None else survey.sp.tolist()
        self._began: float | None = None
        self._now = 0.0  # counted from the first observation, however long taking the loop took
        self._moved_at = 0.0
        self._move: float | None = None
        self._has_moved = False
        self._failure: str | None = None
        self._usable = False
        self._advice = Advice()
        self._refits = self._refusals = 0
        self._refit_at = 0.0
        self._refit_now = self._awaiting_advice = False
        self._brink = {side: self._brink_for(side) for side in (1, -1)}
        self._during = self._phase_actions()
        self._entering = self._entry_actions()

    @abstractmethod
    def _phase_actions(self) -> Mapping[Phase, Callable[[], Event | None]]:
        """What to do with each sample in each phase."""

    @abstractmethod
    def _entry_actions(self) -> Mapping[Phase, Callable[[], None]]:
        """What to do once on entering a phase."""

    @abstractmethod
    def _watch(self) -> Event | None:
        """The checks that come before any phase's own action."""

    @abstractmethod
    def _resting_value(self) -> float:
        """The starting output or set point."""

    @abstractmethod
    def _why_unfinished(self) -> str:
        """What was missing when time ran out, and what to try."""

    def step(self, observation: Observation) -> Command:
        self._move, self._refit_now = None, False
        if self.phase not in (Phase.DONE, Phase.ABORTED):
            event = self._react(observation)
            if event is not None:
                self.phase = next_phase(self.kind, self.phase, event)
                if self.phase in self._entering:
                    self._entering[self.phase]()
                elif event in (Event.ENOUGH, Event.FAILED) and self._has_moved:
                    self._move, self._refit_now = self._resting_value(), False
        return Command(
            self.phase.value,
            self._move if self.manual else None,
            None if self.manual else self._move,
            self._refit_now,
            self.phase is Phase.DONE,
            self._failure,
        )

    def will_think(self, time: float) -> bool:
        """Whether the step at this time takes milliseconds, where most take far less."""
        return False

    def advise(self, advice: Advice) -> None:
        """Take the result of the refit that a command asked for, however late it comes."""
        self._advice, self._awaiting_advice = advice, False
        self._refusals = self._refusals + 1 if advice.identification is None else 0

    def samples(self) -> Samples:
        """The survey and the test so far, with the output that the block really applied."""
        # What is written or computed after one reading is read back with the next.
        op = np.array([*self._op[1:], self._op[-1]])
        sp = None if self._sp is None else np.array([*self._sp[1:], self._sp[-1]])
        return Samples(np.array(self._time), op, np.array(self._pv), sp, live=True)

    def _react(self, observation: Observation) -> Event | None:
        if reason := self._guard.check(observation):
            if np.isfinite([observation.pv, observation.op]).all():
                self._record(observation)
            return self._fail(reason)
        self._record(observation)
        if self._time_left() <= 0:
            if self._usable:
                return Event.ENOUGH
            return self._fail(
                f"the duration limit of {self.limits.duration:g} s ran out: "
                + self._why_unfinished()
            )
        return self._watch() or self._during[self.phase]()

    def _record(self, observation: Observation) -> None:
        if self._began is None:
            self._began = observation.time
        self._now = observation.time - self._began
        if observation.time <= self._time[-1]:
            return
        self._time.append(observation.time)
        self._op.append(observation.op)
        self._pv.append(observation.pv)
        if self._sp is not None:
            # In manual a set point may be unreadable without harm.
            self._sp.append(observation.sp if math.isfinite(observation.sp) else self._sp[-1])
        self._sensor.add(observation.pv)

    def _fail(self, reason: str) -> Event:
        self._failure = reason
        return Event.FAILED

    def _fail_at_brink(self, side: int) -> Event:
        name, limit = ("high", self.limits.pv_high) if side > 0 else ("low", self.limits.pv_low)
        return self._fail(
            f"the PV, at {self._sensor.values[-1]:.6g}, was heading for its {name} limit of "
            f"{limit:g} and the test could not hold it: start further from the limit, "
            "let the loop settle, or allow a larger op_step"
            + (". If the process is unstable, set never_manual = true" if self.manual else "")
        )

    def _brink_for(self, side: int) -> float:
        room = max(0.0, self.limits.room(self._sensor.start, side))
        return max(_BRINK * room, min(_BRINK_NOISE * self._sensor.noise, 2 * _BRINK * room))

    def _brink_side(self) -> int:
        """1 or -1 if the PV is about to reach that limit, else 0."""
        pv = self._sensor.values[-1]
        side = 1 if pv > self._sensor.start else -1
        return side if self.limits.room(pv, side) < self._brink[side] else 0

    def _send(self, value: float) -> None:
        """Move the output, or the set point in a set-point test."""
        self._move, self._has_moved = value, True

    def _turn(self, value: float) -> None:
        """Move, and start timing a new level."""
        self._send(value)
        self._moved_at = self._now

    def _held(self) -> float:
        return self._now - self._moved_at

    def _window(self) -> int:
        """Samples to average: a part of the present level's age, so it needs no time scale."""
        return 1 + int(self._held() / self.limits.sample_time) // _WINDOWS_IN_A_LEVEL

    def _time_left(self) -> float:
        used = (self._began or 0.0) + self._now
        return self.limits.duration - used - _HAND_BACK_SAMPLES * self.limits.sample_time

    def _ask_for_refit(self) -> None:
        if not self._awaiting_advice and self._now >= _GROWTH_BETWEEN_REFITS * self._refit_at:
            self._refit_now = self._awaiting_advice = True
            self._refit_at = self._now
            self._refits += 1

    def _after_round(self, hold: float) -> Event | None:
        """Back at the start: refit once, wait for the advice, and go again if there is time."""
        if self._refit_at < self._moved_at:
            self._ask_for_refit()
        if self._awaiting_advice:
            return None
        return (
            Event.ENOUGH
            if self._has_enough() or self._time_left() < _HOLDS_IN_A_ROUND * hold
            else Event.UNCERTAIN
        )

    def _has_enough(self) -> bool:
        """Whether the design is certain, or going on has stopped being worth the upset."""
        return not self._awaiting_advice and (
            self._advice.certain or self._refits >= _MOST_REFITS or self._refusals >= _MOST_REFUSALS
        )
