"""The family of models, and the least-squares problem of fitting one to a record.

Every model is (b0 + b1 s) exp(-delay s) / (a0 + s + a2 s^2 + a3 s^3). With the coefficient of s
fixed, a0 = 0 is an integrator and a3 = 0 the next lower order, so the structures nest, real and
complex poles need no separate cases, and the cost's valleys are nearly straight.

Only theta = (delay, a0, a2, a3) is searched. The numerator, offset, initial state and drift enter
linearly and are solved for at each step (variable projection: Golub and Pereyra, 1973).
"""

from dataclasses import dataclass

import numpy as np

from autotuner.identify.noise import Colour
from autotuner.identify.record import Record, Scale
from autotuner.identify.response import poles_of, responses
from autotuner.model import TransferFunction
from autotuner.model.samples import FloatArray

DELAY, LEAK = 0, 1  # places in theta; the leak a0 is 1 / (sum of the lags)
SHORTEST_LAG = 0.1  # ticks; anything shorter is dead time to the data
_LEAST_DAMPING = 0.03  # damping ratio; a model with less would be fitting a hum
_LONGEST_DELAY = 0.6  # of the record; a longer one leaves too little of the response to judge
_PRECISION = 1e-5  # of the PV's spread; keeps noise-free data from choosing by rounding error
# Over the record, in PV standard deviations. More would only serve to cancel a wrong response.
_MOST_DRIFT = 6.0
_BATCH_POINTS = 40_000  # larger batches fall out of the processor's cache


@dataclass(frozen=True)
class Structure:
    order: int
    zero: bool = False
    integrating: bool = False
    settled: bool = False  # the record starts at rest
    drift: bool = False

    @property
    def numerator_size(self) -> int:
        return 1 + self.zero

    @property
    def drift_place(self) -> int:
        """Among the linear terms."""
        return self.numerator_size

    @property
    def searched(self) -> list[int]:
        """The places in theta that are free."""
        return [i for i in range(self.order + 1) if not (self.integrating and i == LEAK)]


@dataclass(frozen=True, eq=False)
class Trials:
    """A batch of thetas, each with its best linear terms. Columns and residuals are whitened."""

    thetas: FloatArray
    linear: FloatArray
    columns: FloatArray
    residuals: FloatArray
    costs: FloatArray  # infinite for an inadmissible model


@dataclass(frozen=True, eq=False)
class Problem:
    record: Record
    colour: Colour
    load_time: float | None = None  # of a step of unknown size that adds to the output
    early_move: bool = False  # the output moved by an unknown amount just before the record
    shift_time: float | None = None  # of a step that adds to the PV
    from_zero: bool = False  # the PV has no offset

    @property
    def size(self) -> int:
        return len(self.record.time)

    def is_same(self, other: "Problem") -> bool:
        """Of two alterations of one problem."""
        mine, theirs = self.record, other.record
        return (
            (self.load_time, self.shift_time) == (other.load_time, other.shift_time)
            and mine.pv is theirs.pv
            and np.array_equal(mine.move_op, theirs.move_op)
            and np.array_equal(mine.move_time, theirs.move_time)
        )

    def bounds(self, structure: Structure) -> tuple[FloatArray, FloatArray]:
        # A zero passes the output on at once, and would fit the noise that a controller put there.
        low = np.array([self.record.echo * structure.zero, 0.0, 1e-9, 1e-12])
        leak = 0.0 if structure.integrating else 1 / SHORTEST_LAG
        # A second lag far longer than the record would make a double integrator of the model.
        span = self.record.duration
        high = np.array([_LONGEST_DELAY * span, leak, 2 * span, span**2])
        return low[: structure.order + 1], high[: structure.order + 1]

    def columns(self, structure: Structure, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Signals whose weighted sum is the fitted PV, numerator first; and the dampings."""
        record, count = self.record, len(thetas)
        dens = denominators(thetas)
        dens[:, 0] = np.maximum(dens[:, 0], 1e-8 / record.duration)
        poles = poles_of(dens)
        damping = (-poles.real / np.abs(poles)).min(axis=1)
        damping[np.abs(poles).max(axis=1) > 1.01 / SHORTEST_LAG] = 0.0
        damping[np.abs(poles.imag).max(axis=1) > np.pi / 2] = 0.0  # too fast to be sampled
        poles[damping < _LEAST_DAMPING] = -np.arange(1.0, structure.order + 1)
        moves = record.move_time, record.move_op
        forced, stepped = responses(
            dens, poles, thetas[:, DELAY], *moves, record.time, record.elapsed
        )
        parts = [forced[:, : structure.numerator_size]]
        if structure.drift:
            parts.append(np.broadcast_to(record.elapsed, (count, 1, self.size)))
        stretches = record.stretch_of == np.arange(len(record.origins))[:, None]
        if not self.from_zero:
            parts.append(np.broadcast_to(stretches, (count, *stretches.shape)))
        if not structure.settled:
            parts += [stepped * rows for rows in stretches]
        if self.load_time is not None or self.early_move:
            onset = thetas[:, DELAY] if self.load_time is None else np.full(count, self.load_time)
            step = np.array([-1.0, 0.0]), np.array([0.0, 1.0])
            load = responses(dens, poles, onset, *step, record.time)[0]
            parts.append(load[:, : structure.numerator_size])
        if self.shift_time is not None:
            parts.append(np.broadcast_to(record.time > self.shift_time, (count, 1, self.size)))
        return np.concatenate(parts, axis=1), damping

    def evaluate(
        self, structure: Structure, thetas: FloatArray, explained: FloatArray | None = None
    ) -> Trials:
        """`explained` is, for each theta, a part of the whitened PV that is not to be fitted."""
        columns, damping = self.columns(structure, thetas)
        columns, pv = self.colour.whiten(columns), self.colour.whiten(self.record.pv)
        if explained is not None:
            pv = pv - explained
        inverse = inverse_gram(columns)
        linear = (inverse @ (columns @ pv[..., None])).transpose(0, 2, 1)
        residuals = pv - (linear @ columns)[:, 0]
        # Normal equations square the conditioning; one refinement wins the digits back.
        again = (inverse @ (columns @ residuals[..., None])).transpose(0, 2, 1)
        if structure.drift:
            at = structure.drift_place
            drift, most = (linear + again)[:, 0, at], _MOST_DRIFT / self.record.duration
            excess = (drift - np.clip(drift, -most, most)) / inverse[:, at, at]
            again[:, 0] -= excess[:, None] * inverse[:, at]
        residuals -= (again @ columns)[:, 0]
        costs = (residuals**2).sum(axis=1) + self.size * _PRECISION**2
        costs[damping < _LEAST_DAMPING] = np.inf
        return Trials(thetas, (linear + again)[:, 0], columns, residuals, costs)

    def batches(self, thetas: FloatArray) -> list[FloatArray]:
        size = max(1, _BATCH_POINTS // (self.size + len(self.record.move_time)))
        return [thetas[first : first + size] for first in range(0, len(thetas), size)]

    def costs(self, structure: Structure, thetas: FloatArray) -> FloatArray:
        return np.concatenate([self.evaluate(structure, b).costs for b in self.batches(thetas)])


def inverse_gram(columns: FloatArray) -> FloatArray:
    """(C C')^-1 for each model, with a trace of ridge for columns that say the same thing."""
    gram = columns @ columns.swapaxes(-1, -2)
    norms = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1)) + 1e-100
    outer = norms[..., :, None] * norms[..., None, :]
    inverse: FloatArray = np.linalg.inv(gram / outer + 1e-12 * np.eye(gram.shape[-1])) / outer
    return inverse


def denominators(thetas: FloatArray) -> FloatArray:
    """Coefficients from the lowest power up."""
    dens = thetas.copy()
    dens[:, 0], dens[:, 1] = thetas[:, LEAK], 1.0
    return dens


def slowest_lag(theta: FloatArray) -> float:
    """In ticks; next to infinite for an integrator."""
    return 1 / (float(np.abs(np.roots(denominators(theta[None])[0, ::-1])).min()) + 1e-12)


def to_theta(den: FloatArray, delay: float) -> FloatArray:
    """The theta of a denominator given from the lowest power up."""
    return np.array([delay, den[0] / den[1], *den[2:] / den[1]])


def to_process(theta: FloatArray, numerator: FloatArray, scale: Scale) -> TransferFunction:
    """The model in the plant's units, with the lowest non-zero coefficient of its den one."""
    den = denominators(theta[None])[0] * scale.tick ** np.arange(len(theta))
    num = numerator * scale.tick ** np.arange(len(numerator)) * scale.pv_unit / scale.op_unit
    unit = den[0] or den[1]
    return TransferFunction(
        tuple((num[::-1] / unit).tolist()),
        tuple((den[::-1] / unit).tolist()),
        float(theta[DELAY] * scale.tick),
    )


def from_process(process: TransferFunction, scale: Scale) -> FloatArray:
    den = np.array(process.den[::-1]) / scale.tick ** np.arange(len(process.den))
    return to_theta(den, process.delay / scale.tick)
