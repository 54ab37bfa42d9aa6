"""A simulated loop behind a Tuner, with a view of the true plant."""

from contextlib import asynccontextmanager
from dataclasses import dataclass

from autotuner.analysis import margins
from autotuner.config import load_config
from autotuner.loops import Connections
from autotuner.model import Controller, TransferFunction
from autotuner.store import Store
from autotuner.tuning.caller import Caller
from autotuner.tuning.tuner import Tuner
from benchmarks.fault_injection import RememberingExecutor

EXECUTOR = RememberingExecutor()


def oven(*, simulate=(), **keys):
    plant = {"plant": "2 exp(-2s)/((10s+1)(2s+1))", "pv": 50, "op": 40, "noise": 0.03}
    return {
        "sample_time": 0.5,
        "limits": {"pv": [30, 70], "op_step": 10, "duration": "20 min"},
        "simulate": plant | {"controller": {"kp": 0.2, "ti": 25}} | dict(simulate),
        **keys,
    }


def true_ms(plc):
    process = TransferFunction(*plc.plant.true_model())
    controller = Controller(*plc.block.true_controller())
    found = margins(process, controller, cycle_time=plc.block.cycle_time)
    return found.ms if found.stable else float("inf")


def record_scans(plc):
    """A list that gets the mode and the output of every scan from now on."""
    scans, program = [], plc.block.run

    def run_and_record():
        program()
        scans.append((plc.block.mode, plc.block.op))

    plc.block.run = run_and_record
    return scans


@dataclass
class OvenUnderTest:
    tuner: Tuner

    def __post_init__(self):
        self.loop = self.tuner.connections.reader("oven")
        self.link = self.tuner.connections.link("oven")
        self.plc = self.tuner.connections.plc("oven")
        self.block = self.plc.block
        self.old = self.block.true_controller()

    async def tune(self, *, apply=False, at=None, do=None, after=3, **caller):
        """`do(caller)` is called once, `after` samples into the phase `at`."""
        seen = []

        def on_progress(progress):
            if progress.phase == at:
                seen.append(progress)
                if len(seen) == after:
                    do(asking)

        asking = Caller(actor="engineer", on_progress=on_progress, **caller)
        run = await self.tuner.tune("oven", asking, apply=apply)
        assert at is None or len(seen) >= after, f"never reached {at}: {run.reason}"
        return run

    async def let_run(self, seconds):
        await self.loop.clock.sleep(seconds)
        self.link.catch_up()

    def writes(self, *roles):
        entries = self.tuner.store.audit.find()[::-1]
        return [entry for entry in entries if not roles or entry.role in roles]

    def assert_as_found(self, mode="auto"):
        assert (self.block.mode, self.block.sp) == (mode, 50)
        assert self.block.true_controller() == self.old
        assert not self.tuner.store.journal.entries()


@asynccontextmanager
async def open_oven(folder, loop=None):
    config = load_config({"loops": {"oven": loop or oven()}})
    with Store(folder) as store:
        async with Connections(config) as connections:
            yield OvenUnderTest(Tuner(config, store, connections, EXECUTOR))
