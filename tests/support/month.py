"""A plant that lives for some days under the real service core, in virtual time.

The exchanger fouls until, left alone, its Ms would be far past 2. One valve sticks. Three loops are
healthy, and nobody ever moves the set point of one. Every loop has noise and a wandering load,
and may be tested and retuned unasked in any night.
"""

import random
from dataclasses import dataclass

from autotuner.analysis import margins
from autotuner.model import Controller, TransferFunction
from autotuner.service.core import open_service
from tests.support.virtual_time import NO_POOL, SharedClock

DAY = 86400
HEALTHY = ("flow", "level", "quiet")
_SCAN = 10
_LOOPS = {  # plant, kp, ti, noise, the operator's move
    "exchanger": ("0.9 exp(-60s)/((240s+1)(50s+1))", 0.86, 195, 0.03, 3),
    "sticky": ("1.5 exp(-30s)/(90s+1)", 0.5, 68, 0.05, 4),
    "flow": ("2.4 exp(-30s)/((90s+1)(20s+1))", 0.25, 78, 0.08, 5),
    "level": ("-0.0015 exp(-30s)/(s(50s+1))", -2.45, 600, 0.03, 4),
    "quiet": ("1.2 exp(-25s)/((120s+1)(30s+1))", 0.65, 102, 0.05, 0),
}


def plant(days, seed, names=tuple(_LOOPS), fouling=3.5, **schedule):
    loops = {}
    for index, name in enumerate(names):
        model, kp, ti, noise, _ = _LOOPS[name]
        simulate = {"plant": model, "noise": noise, "seed": 10 * seed + index}
        simulate |= {"controller": {"kp": kp, "ti": ti}, "load_noise": 0.1, "load_noise_time": 900}
        if name == "exchanger":
            simulate["changes"] = [{"over": days * DAY, "delay": fouling, "lag": 1.2}]
        if name == "sticky":
            simulate["stiction"] = 2
        loops[name] = {"simulate": simulate}
    nightly = {"cron": "0 2 * * *", "windows": ["01:00-09:00"], "timezone": "Europe/Berlin"}
    defaults = {
        "sample_time": _SCAN,
        "limits": {"pv": [35, 65], "op_step": 10, "duration": "3 h"},
        "schedule": nightly | {"test": "when-needed", "apply": "auto"} | schedule,
    }
    return {"service": {"retention": "7 d"}, "defaults": defaults, "loops": loops}


@dataclass
class Outcome:
    true_ms: list  # of the exchanger, each hour
    untouched_ms: float  # what its first settings would give in the end
    plc_writes: dict
    runs: dict
    models: dict
    findings: dict  # every kind that was ever shown, by loop
    model_errors: list  # Ms by a model from operating data, over the true Ms at that time


def true_ms(model, controller):
    found = margins(TransferFunction(*model), controller, cycle_time=_SCAN)
    return found.ms if found.stable else float("inf")


async def live(config, data, days, *, seed=0, moves_per_day=1.5):
    clock, operator = SharedClock(), random.Random(seed)
    names = list(config["loops"])
    async with open_service(config, data, clock=clock, pool=NO_POOL, pace=600) as service:
        operations = service.operations
        plcs = {name: service.plant.connections.plc(name) for name in names}
        writes = {name: _count_writes(plc) for name, plc in plcs.items()}
        exchanger = plcs["exchanger"]
        first = Controller(*exchanger.block.true_controller())
        hourly, findings, errors = [], {name: set() for name in names}, []
        history = {name: [] for name in names}
        for _ in range(round(24 * days)):
            wait = operator.uniform(1, 3599)
            await clock.sleep(wait)
            for name, plc in plcs.items():
                moves = operator.random() < moves_per_day / 24
                if moves and (size := _LOOPS[name][4]) and name not in service.plant.executor.jobs:
                    towards = -1 if plc.block.sp > 50 else 1
                    plc.operate(sp=plc.block.sp + towards * size * operator.uniform(0.5, 1.2))
            await clock.sleep(3600 - wait)
            for loop in operations.loops():
                name = loop["name"]
                findings[name] |= {finding["kind"] for finding in loop["findings"]}
                history[name].append((clock.utc().timestamp(), plcs[name].plant.true_model()))
            in_force = Controller(*exchanger.block.true_controller())
            hourly.append(true_ms(exchanger.plant.true_model(), in_force))
        models = {name: operations.store.models.history(name) for name in names}
        for name in names:
            for model in models[name]:
                if "span" in model:
                    _, process = min(history[name], key=lambda at: abs(at[0] - model["span"][0]))
                    judged = model["current"]
                    true = true_ms(process, Controller.from_json(judged["controller"]))
                    errors.append((judged["robustness"]["ms"] or float("inf")) / true)
        return Outcome(
            true_ms=hourly,
            untouched_ms=true_ms(exchanger.plant.true_model(), first),
            plc_writes={name: len(written) for name, written in writes.items()},
            runs={name: operations.store.runs.find(name) for name in names},
            models=models,
            findings=findings,
            model_errors=errors,
        )


def _count_writes(plc):
    """At the PLC itself, whatever the audit trail says."""
    written, write = [], plc.write

    def counting(tag, value):
        written.append(tag)
        write(tag, value)

    plc.write = counting
    return written
