"""The room, the sign and the safety rules of the tests that take a loop to manual."""

import math

import numpy as np

from autotuner.analysis import controller_sign
from autotuner.experiment.base import Experiment
from autotuner.experiment.events import Limits
from autotuner.experiment.runaway import runs_away
from autotuner.experiment.sensor import LAG
from autotuner.experiment.sketch import Sketch, overturned, sketch
from autotuner.experiment.transitions import Event, Phase
from autotuner.model import Samples

NOISE_BAND = 4.0
"""Deviations, from the noise's lowest to its highest."""
PLAIN_SWING = 20.0
"""Times the noise: such a swing need not be larger to be understood."""
EASY_REVERSALS = 2
"""A loop that needs more doublets has noise, a load or a valve to get past."""
TRUST = 3.0
"""The step in size for which a doublet, a cycle or a proper fit vouches."""

# Shares of the room to a PV limit.
_SWING = 0.35  # what a test aims to use: enough for a clean loop
_WIDE_SWING = 0.55  # where noise, a load or the valve has hidden the smaller moves
_TURN_BEYOND = 0.25  # this much further out it turns, whatever else it wanted
_LATEST_TURN = 0.7
_HEADING_AWAY = 0.25  # from here on, a PV that goes the wrong way must be explained

_LOCAL = 0.25  # of the PV's span: the most room that a test counts on
_AMPLE_ROOM = 80.0  # times the noise: room beyond this adds nothing to a fit
_LOPSIDED_ROOM = 1.5  # times the room to the nearer limit: the most on the other side
_LEAST_FELT = 0.2  # of a move, whatever the play
_STOPPING = 0.5  # with several lags, stopping takes about as long as this share of the run-up
_DEFIANCE = 1.5  # dead times for which the PV has gone against a move
_LONGEST_DEAD_TIME = 0.15  # of the duration
_RECENT_DOUBLETS = 4  # a sketch of these alone forgets an early upset
_FIRST_SKETCH_SAMPLES = 80
# Of the record, between checks: each costs milliseconds.
_SKETCH_GROWTH, _RUNAWAY_CHECK_GROWTH = 1.06, 1.02


class ManualExperiment(Experiment):
    """Keeps a sketch of the process, and by it keeps the PV inside its limits."""

    manual = True

    def __init__(self, limits: Limits, survey: Samples, *, amplitude: float | None = None) -> None:
        super().__init__(limits, survey)
        start, reach = self._start_op, min(limits.op_step, amplitude or math.inf)
        self._op_low = min(start, max(limits.op_low, start - reach))
        self._op_high = max(start, min(limits.op_high, start + reach))
        self._direction = 1 if self._op_room(1) >= self._op_room(-1) else -1
        self._largest = self._op_room(self._direction)
        self._amplitude = 0.0
        self._steady = self._sensor.trend == 0 and np.ptp(survey.op) == 0
        self._wave_starts = [len(survey)]
        self._reversals: list[float] = []
        self._sketch: Sketch | None = None
        self._sketch_due = _FIRST_SKETCH_SAMPLES * limits.sample_time
        self._model = Sketch(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, sure=False)
        self._sign, self._runaway_check_due = 0, 0.0
        self._may_be_inverse = False
        self._level, self._pv_at_move = start, self._sensor.start
        self._trusted_size = self._largest

    def will_think(self, time: float) -> bool:
        return self._is_sketch_due(time - (self._began or 0.0))

    def _is_sketch_due(self, now: float) -> bool:
        return self._advice.identification is None and now >= self._sketch_due

    def _resting_value(self) -> float:
        return self._start_op

    def _op_room(self, direction: int) -> float:
        return self._op_high - self._start_op if direction > 0 else self._start_op - self._op_low

    def _room(self, centre: float, side: int = 0) -> float:
        """The room to a PV limit, or less where the noise allows.

        A model should describe the process near its start. And a large swing away from a near
        limit comes back at it, as an overshoot or an inverse response.
        """
        limits, grain = self.limits, max(self._sensor.noise, 0.2 * self._sensor.quantum)
        local = max(_LOCAL * limits.pv_span, _AMPLE_ROOM * grain)
        balanced = max(_LOPSIDED_ROOM * limits.room(centre), PLAIN_SWING * grain)
        return max(0.0, min(limits.room(centre, side), local, balanced))

    def _swing(self) -> float:
        """The share of the room to aim for: more once the loop has proved hard to read."""
        if self._started_easily() and not self._fits_done():
            return _SWING
        noise = NOISE_BAND * self._sensor.noise / max(self.limits.room(self._sensor.start), 1e-300)
        return max(_SWING, _WIDE_SWING - noise / 2)

    def _grown(self, allowed: float, growth: float) -> float:
        """The next amplitude, on the way to the one at which the PV would use its room."""
        allowed += self._model.play
        if allowed > self._amplitude and not self._started_easily():
            # A valve's play may have swallowed half of the moves from which the gain was judged.
            allowed = (allowed + self._amplitude) / 2
        return min(allowed, growth * self._amplitude, self._ceiling())

    def _felt(self, amplitude: float) -> float:
        """The part of a move that gets past the valve's play."""
        return max(amplitude - self._model.play, _LEAST_FELT * amplitude)

    def _clip(self, op: float) -> float:
        ceiling = self._ceiling()
        low, high = self._start_op - ceiling, self._start_op + ceiling
        return min(max(op, low, self._op_low), high, self._op_high)

    def _set_level(self, op: float) -> None:
        self._level = self._clip(op)
        self._pv_at_move = self._sensor.values[-1]
        self._turn(self._level)

    def _started_easily(self) -> bool:
        return len(self._reversals) <= EASY_REVERSALS

    def _trust_the_sign(self) -> None:
        """The PV has followed a whole cycle, so the next may be larger."""
        if not self._may_be_inverse:
            self._trusted_size = max(self._trusted_size, TRUST * self._amplitude)

    def _ceiling(self) -> float:
        """The largest move. One far beyond the probe's waits for a proper fit to check the sign."""
        return min(self._largest, self._trusted_size * TRUST ** self._fits_done())

    def _fits_done(self) -> int:
        return self._refits - self._awaiting_advice

    def _watch(self) -> Event | None:
        if self._is_running_away():
            return self._fail(
                f"the PV ran away to {self._sensor.values[-1]:.6g}, the faster the further it "
                "went. If no load was growing, the process is unstable in manual: "
                "set never_manual = true, and it is tested in automatic"
            )
        fit = self._advice.identification
        if fit is not None and controller_sign(fit.design_model) * self._sign < 0:
            self._model = overturned(self._model, fit)
            self._sign = self._model.sign
            return Event.WRONG_SIGN
        if self._is_sketch_due(self._now):
            self._sketch_due = _SKETCH_GROWTH * self._now + self.limits.sample_time
            if self._review_sign():
                return Event.WRONG_SIGN
        side = self._brink_side()
        if side and not self._may_yet_turn(side):
            return self._fail_at_brink(side)
        return None

    def _is_running_away(self) -> bool:
        sensor = self._sensor
        side = 1 if sensor.values[-1] > sensor.start else -1
        gone = side * (sensor.values[-1] - sensor.start)
        if not self._reversals or gone < _HEADING_AWAY * self.limits.room(sensor.start, side):
            return False
        if self._now < self._runaway_check_due:
            return False
        self._runaway_check_due = _RUNAWAY_CHECK_GROWTH * self._now
        first = self._wave_starts[0]
        op, pv = np.array(self._op[first + 1 :]), np.array(self._pv[first:-1])
        return runs_away(op, pv, urgent=gone > self.limits.room(sensor.values[-1], side))

    def _review_sign(self) -> bool:
        """Sketch the process again; True if that overturns the sign that the test works with."""
        samples, pv = self.samples(), np.array(self._sensor.values[LAG:])
        if len(pv) < 8 or samples.time[-LAG - 1] <= (self._began or 0.0):
            return False
        record = (
            samples.time[:-LAG] - (self._began or 0.0),
            samples.op[:-LAG] - self._start_op,
            pv,
        )
        sample_time = self.limits.sample_time
        found = sketch(*record, sample_time=sample_time, steady=bool(self._steady))
        if (
            not found.sure
            and self.phase is Phase.CONFIRM
            and len(self._reversals) > _RECENT_DOUBLETS
        ):
            found = sketch(
                *record,
                sample_time=sample_time,
                steady=False,
                since=self._reversals[-_RECENT_DOUBLETS],
            )
        # A slow load can pass for a very late answer, which no test of this length could use.
        if found.delay > _LONGEST_DEAD_TIME * self.limits.duration:
            self._sketch = None
            return False
        self._sketch = found
        # A PV that is running away from the test's own move cannot wait for certainty.
        side = -self._sign * (1 if self._level > self._start_op else -1)
        gone = side * (pv[-1] - self._pv_at_move)
        away = gone > _HEADING_AWAY * self.limits.room(self._pv_at_move, side)
        defiant = away and found.sign != self._sign and self._held() > _DEFIANCE * self._dead_time()
        if not (self._sign and (found.sure or defiant)):
            return False
        self._model, wrong, self._sign = found, found.sign != self._sign, found.sign
        return wrong

    def _may_yet_turn(self, side: int) -> bool:
        """Whether the test's own move is a better hope at the brink than handing back."""
        if self._sign * (self._level - self._start_op) * side >= 0:
            return False
        receding = side * self._sensor.slope(self._window()) < 0
        return receding or self._held() < self._dead_time()

    def _dead_time(self) -> float:
        """From a move until the test can see it."""
        return self._model.delay + (LAG + 2) * self.limits.sample_time

    def _is_running_out(self, side: int, centre: float) -> bool:
        """Whether the PV would pass the turning point on `side` even if the output turned now."""
        held, dead_time, window = self._held(), self._dead_time(), self._window()
        if held > 1.1 * dead_time:
            window = 1 + int((held - dead_time) / self.limits.sample_time) // 6
            pv = self._sensor.forecast(window, dead_time + _STOPPING * (held - dead_time))
        else:
            pv = self._sensor.mean(window)
        turn = min(self._swing() + _TURN_BEYOND, _LATEST_TURN)
        return side * (pv - centre) > turn * self._room(centre, side)
