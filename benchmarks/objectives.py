"""Averaging level, the overshoot limit and the PV filter, judged on the true process.

    python -m benchmarks.objectives [level] [overshoot] [filter] [--count 30] [--seed 0] [--jobs 1]

Each random plant is stepped in the simulator with noise. The record is fitted and designed for as
`identify` does it, and the settings are then run on the true process by `sampled_loop`.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from autotuner.config.units import read_units
from autotuner.design import Specification
from autotuner.errors import AutotunerError
from autotuner.identify import fit_samples
from autotuner.model import Samples, TransferFunction
from autotuner.robust_design.proposal import propose
from autotuner.tuning.offline_settings import offline_goal
from benchmarks.sampled_loop import SampledLoop
from simulators import Plant

DT = 1.0
REST, MOVE = 50.0, 10.0


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_process(rng, *, integrating):
    """With the time that each step of its test is held."""
    sign, delay = rng.choice([-1, 1]), round(between(rng, 3, 25))
    second = [between(rng, 2, 20), 1] if rng.random() < 0.6 else [1]
    if integrating:
        slope = sign * between(rng, 0.001, 0.02)
        return TransferFunction([slope], np.append(second, 0), delay), 5 * (delay + second[0]) + 40
    lag = between(rng, 10, 150)
    process = TransferFunction([sign * between(rng, 0.5, 3)], np.convolve([lag, 1], second), delay)
    return process, 2 * (lag + second[0] + delay)


def fitted(process, hold, noise, seed):
    plant = Plant(process.num, process.den, process.delay, pv=REST, op=REST, noise=noise, seed=seed)
    op = REST + MOVE * np.repeat([0, 1, -1, -0.5, 0.5, 0], round(hold / DT))
    pv = np.empty(len(op))
    for index, value in enumerate(op):
        pv[index] = plant.measure()
        plant.advance(value, DT)
    return fit_samples(Samples(DT * np.arange(len(op)), op, pv))


def designed(fit, specification, system=None):
    units = read_units(system)
    return units.held(propose(fit, offline_goal(specification, units, DT)).controller, DT)


def level(seed):
    rng = np.random.default_rng([1, seed])
    process, hold = random_process(rng, integrating=True)
    upset, slope = between(rng, 5, 20), abs(process.gain)
    # From a tank that dead time makes hard to hold, to one with room to spare.
    allowed = min(between(rng, 4, 60) * slope * upset * hold / 5, 40.0)
    allowed = max(allowed, 4 * slope * upset * hold / 5)
    if seed % 4 == 3:  # a tank that drains faster as it fills
        leak = slope * upset / allowed / between(rng, 1.5, 6)
        process = replace(process, den=np.convolve(process.den[:-1], [1, leak]))
    fit = fitted(process, hold, between(rng, 0.01, 0.05), seed)
    law = designed(fit, Specification(max_upset=upset, max_deviation=allowed))
    loop, samples = SampledLoop(process, DT), round(20 * allowed / (slope * upset * DT))

    def figures(pi):
        pv, op = (upset * np.sign(process.gain) * each for each in loop.load(pi, samples))
        return pv.max(), -pv[pv.argmax() :].min() / pv.max(), np.abs(np.diff(op)).max()

    deviation, swing, rate = figures(law)
    rivals = (
        figures(replace(law, kp=law.kp * gain, ti=law.ti / gain * time))
        for gain in np.arange(0.5, 1.1, 0.015)
        for time in np.geomspace(0.5, 3, 25)
    )
    best = min((r for d, s, r in rivals if d <= allowed and s <= swing + 1e-4), default=rate)
    return {
        "allowance used, %": 100 * deviation / allowed,
        "a rival's rate is lower by, %": 100 * (1 - best / rate),
    }


def overshoot(seed):
    rng = np.random.default_rng([2, seed])
    integrating = rng.random() < 0.25
    process, hold = random_process(rng, integrating=integrating)
    limit = float(rng.choice([2, 5, 10] if integrating else [0, 0, 1, 2, 5]))
    system = [None, "ideal,engineering,s", "emerson-deltav", "yokogawa-centum"][seed % 4]
    asked = Specification(controller="pid" if rng.random() < 0.5 else "pi", max_overshoot=limit)
    law = designed(fitted(process, hold, between(rng, 0.01, 0.1), seed), asked, system)
    loop = SampledLoop(process, DT)
    peak = 100 * (loop.setpoint(law, round(100 * hold)).max() - 1)
    return {"overshoot over the limit, points": peak - limit, "Ms under that limit": loop.ms(law)}


def pv_filter(seed):
    rng = np.random.default_rng([3, seed])
    process, hold = random_process(rng, integrating=False)
    noise = between(rng, 0.05, 0.2) * abs(process.gain)
    fit, loop = fitted(process, hold, noise, seed), SampledLoop(process, DT)
    plain = Specification(controller="pid" if seed % 2 else "pi")
    system = None if seed % 4 < 2 else "ideal,engineering,s"  # the second fixes Tf/Td
    limit = between(rng, 0.1, 0.6) * noise * loop.noise_gain(designed(fit, plain, system), 5000)
    named = designed(fit, replace(plain, pv_filter=between(rng, 1, 15)), system)
    limited = replace(plain, max_output_noise=limit)
    auto, bare = (designed(fit, replace(limited, pv_filter=time), system) for time in ("auto", 0))
    # Behind a filter that is long enough, only Ms limits the settings.
    binds = designed(fit, replace(plain, pv_filter=auto.pv_filter), system).ki / auto.ki > 1.01
    errors = [np.abs(loop.load(law, round(100 * hold))[0]).sum() for law in (auto, bare)]
    return {
        "Ms with a named filter": loop.ms(named),
        "Ms with auto" if auto.pv_filter else "Ms where auto took no filter": loop.ms(auto),
        f"noise {'at' if binds else 'under'} its limit, %": 100
        * noise
        * loop.noise_gain(auto, 5000)
        / limit,
        "IAE with auto, % of no filter": 100 * errors[0] / errors[1],
    }


OBJECTIVES = {"level": level, "overshoot": overshoot, "filter": pv_filter}
TARGETS = {
    "allowance used, %": (85, 100),
    "a rival's rate is lower by, %": (-math.inf, 10),
    "overshoot over the limit, points": (-math.inf, 0.5),
    "Ms with a named filter": (1.35, 1.45),
    "Ms with auto": (1.35, 1.45),
    "Ms where auto took no filter": (1, 1.45),
    "noise at its limit, %": (90, 110),
    "noise under its limit, %": (0, 110),
}


def attempt(name, seed):
    try:
        return OBJECTIVES[name](seed)
    except AutotunerError as error:
        print(f"{name}, seed {seed}: {error}")
        return {}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("objectives", nargs="*", help=", ".join(OBJECTIVES))
    for option, default in (("--count", 30), ("--seed", 0), ("--jobs", 1)):
        parser.add_argument(option, type=int, default=default)
    options, missed = parser.parse_args(), False
    seeds = range(options.seed, options.seed + options.count)
    for name in options.objectives or OBJECTIVES:
        with ProcessPoolExecutor(options.jobs) as pool:
            run = pool.map if options.jobs > 1 else map
            results = dict(zip(seeds, run(attempt, [name] * len(seeds), seeds), strict=True))
        results = {seed: result for seed, result in results.items() if result}
        missed |= len(results) < len(seeds)
        print(f"{name}: settings for {len(results)} of {len(seeds)}; count, least, median, most")
        for key in sorted({key for result in results.values() for key in result}):
            low, high = TARGETS.get(key, (-math.inf, math.inf))
            values = {seed: result[key] for seed, result in results.items() if key in result}
            outside = {
                seed: round(float(x), 3) for seed, x in values.items() if not low <= x <= high
            }
            spread = "  ".join(f"{x:8.3f}" for x in np.quantile([*values.values()], [0, 0.5, 1]))
            print(
                f"  {key:34}{len(values):4}{spread}"
                + (f"  outside the target: {outside}" if outside else "")
            )
            missed |= bool(outside)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
