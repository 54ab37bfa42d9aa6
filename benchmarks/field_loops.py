"""Draws loops as a plant has them: worn valves, curved gains, wandering loads and dirty sensors.

A loop is a dictionary. `loop` is its configuration. `num`, `den` and `delay` are the linear process
at the operating point, without its valve. `tu` and `best_pi` allow for half a sample of delay.
"""

import math
import random
from dataclasses import dataclass

import numpy as np

from autotuner.design import BlockAbilities, NoiseLimit, Specification, design_controller
from autotuner.model import TransferFunction
from benchmarks.standard_batch import plant_text, ultimate_point

Range = tuple[float, float]


@dataclass(frozen=True)
class Service:
    """Ranges in %, seconds and % per second. A level has no main lag: it integrates."""

    name: str
    sample_time: float
    gain: Range
    main_lag: Range | None
    second_lag: Range
    delay: Range
    noise: Range
    valve_speed: Range


SERVICES = (
    Service("flow", 0.1, (0.5, 2.5), (1, 5), (0.3, 1.5), (0.4, 1.5), (0.1, 0.6), (8, 25)),
    Service("pressure", 0.25, (0.5, 3), (10, 80), (1, 4), (1, 3), (0.02, 0.08), (3, 10)),
    Service("level", 1, (0.003, 0.03), None, (3, 12), (2, 10), (0.03, 0.15), (2, 10)),
    Service("temperature", 3, (0.4, 2.5), (100, 900), (20, 120), (10, 90), (0.01, 0.04), (2, 10)),
    Service("analyser", 5, (0.5, 2), (30, 200), (5, 30), (60, 300), (0.05, 0.25), (2, 10)),
)
# The ranges of backlash and of stiction, in %.
VALVES = {
    "good": ((0.02, 0.1), (0.01, 0.05)),
    "ordinary": ((0.2, 1), (0.1, 0.5)),
    "worn": ((1, 2), (0.5, 1.5)),
}
_CONDITIONS = ("good", "ordinary", "ordinary", "worn")


def best_controller(process, kind, sample_time):
    block = BlockAbilities(cycle_time=sample_time)
    return design_controller(process, Specification(controller=kind), block=block).controller


def best_quiet_controller(process, kind, loop):
    """The best on the simulated block whose output noise is within a quarter of `op_step`."""
    block = BlockAbilities(cycle_time=loop["sample_time"], filter_ratio=0.1)
    noise = NoiseLimit(loop["simulate"]["noise"], loop["limits"]["op_step"] / 4)
    asked = Specification(controller=kind)
    return design_controller(process, asked, block=block, noise=noise).controller


def draw_loop(number, seed):
    chance = random.Random(f"{seed} {number}")
    service = SERVICES[number % len(SERVICES)]
    valve = _CONDITIONS[number // len(SERVICES) % len(_CONDITIONS)]
    sample_time, op = service.sample_time, chance.randint(30, 70)

    def between(low, high):
        return float(f"{math.exp(chance.uniform(math.log(low), math.log(high))):.3g}")

    main = [between(*service.main_lag), 1] if service.main_lag else [1, 0]
    num = [chance.choice([-1, 1]) * between(*service.gain)]
    den = np.polymul(main, [between(*service.second_lag), 1]).tolist()
    delay, noise = between(*service.delay), between(*service.noise)
    _, tu = ultimate_point(num, den, delay + sample_time / 2)
    best = best_controller(TransferFunction(tuple(num), tuple(den), delay), "pi", sample_time)
    backlash, stiction = (between(*sizes) for sizes in VALVES[valve])
    simulate = {"plant": plant_text(num, den, delay), "pv": 50, "op": op, "noise": noise}
    simulate |= {"seed": chance.randrange(10**6), "backlash": backlash, "stiction": stiction}
    simulate |= {"load_noise": between(0.1, 0.5), "load_noise_time": tu * between(2, 10)}
    simulate["controller"] = {"kp": 0.4 * best.kp, "ti": 1.5 * best.ti}
    rise = between(1.3, 2)
    perhaps = {
        "gain_curve": [[op + move, rise ** (move / 30)] for move in range(-30, 31, 15)],
        "noise_time": sample_time * between(1, 4),
        "quantum": float(f"{noise * between(0.6, 2.5):.1g}"),
        "rate_limit": between(*service.valve_speed),
    }
    simulate |= {key: value for key, value in perhaps.items() if chance.random() < 0.45}
    room = chance.randint(6, 15)
    limits = {"pv": [50 - room, 50 + room], "op_step": 10, "duration": 40 * tu}
    loop = {"sample_time": sample_time, "pv_range": [0, 100], "limits": limits}
    return {
        "name": f"{service.name}-{number}",
        "valve": valve,
        "num": num,
        "den": den,
        "delay": delay,
        "tu": tu,
        "loop": loop | {"simulate": simulate},
        "best_pi": [best.kp, best.ti],
    }
