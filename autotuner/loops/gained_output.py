"""Keeps the output still in a block that multiplies its manual value by its gain."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

from autotuner.errors import LinkError
from autotuner.loops.interface import NotHeldError
from autotuner.loops.nodes import Numbers
from autotuner.loops.plausible_values import ROUNDED

if TYPE_CHECKING:
    from autotuner.loops.writer import LoopWriter

_STEP_SHARE = 0.8  # of limits.op_step
_MOST_STEPS = 50


class GainedOutput:
    def __init__(self, writer: LoopWriter) -> None:
        self.to_keep: float | None = None
        """The output from before a change of the gain that is not yet complete."""
        self._writer, self._loop = writer, writer.reader
        self._nodes, self._table = writer.nodes, writer.table

    async def gain(self) -> float:
        """What the block multiplies its manual output by."""
        if not self._loop.config.manual_op_times_gain:
            return 1.0
        return (await self._nodes.read(["p"]))["p"]

    def manual_value(self, op: float, gain: float) -> float:
        if gain == 0 and op != 0:
            raise LinkError(
                f"loop {self._loop.name}: the block multiplies its manual output by its gain, "
                "which is 0: give it a small gain first"
            )
        return op / gain if op else 0.0

    async def manual_for(self, gain: float) -> Numbers:
        """The manual value that keeps the output still under a new gain.

        After a failed attempt the block's own product cannot be trusted, so the first is kept.
        """
        if self.to_keep is None:
            now = await self._nodes.read(["manual_op", "p"])
            self.to_keep = now["manual_op"] * now["p"]
        return {"manual_op": self.manual_value(self.to_keep, gain)}

    async def walk_gain(self, gain: float, manual: float) -> Numbers:
        """Take a gain that multiplies the manual output to its new value, in steps.

        Each is small, so the output stays within its limit if the PLC takes only one of the two.
        """
        held: Numbers = await self._nodes.read(["p", "manual_op"])
        output, start = gain * manual, held["p"]
        if start * gain <= 0 or not output:
            return {}
        largest = math.log1p(_STEP_SHARE * self._table.limits.op_step / abs(output))
        steps = min(math.ceil(abs(math.log(gain / start)) / largest), _MOST_STEPS)
        for step in range(1, steps + 1):
            p = self._nodes.held("p", start * (gain / start) ** (step / steps))
            pair = {"p": p, "manual_op": self._nodes.held("manual_op", output / p)}
            await self._writer.send(pair)
            try:
                held = await self._writer.read_back(pair, held, wanted={"p": gain})
            except NotHeldError:
                await self._writer.require_manual()
                await self._step_back(held, pair)
                raise
            await self._writer.require_manual()
        return held

    async def _step_back(self, last_good: Numbers, tried: Numbers) -> None:
        """A manual value beyond both of the tuner's is an operator's, whose output stands."""
        now = await self._nodes.read(["p", "manual_op"])
        low, high = sorted((last_good["manual_op"], tried["manual_op"]))
        if low <= now["manual_op"] <= high:
            return await self._writer.send(last_good)
        self.to_keep = None
        raise LinkError(
            f"loop {self._loop.name}: the output was moved to {now['manual_op'] * now['p']:.4g} "
            "while the gain was being changed"
        )

    async def put_back(self, low: float, high: float) -> None:
        """The gain may have landed without its manual value, which was to stay in these bounds."""
        if (output := self.to_keep) is None:
            return
        with suppress(LinkError):
            await self._writer.wait(self._writer.delay)
            now = await self._nodes.read(["manual_op", "p"])
            nearest = min(max(now["manual_op"], low), high)
            if abs((now["manual_op"] - nearest) * now["p"]) > ROUNDED * self._table.op_span:
                self.to_keep = None  # an operator has entered another output
                return
            await self._writer.write_output(output)
            await self._writer.let_scan()  # the next attempt must start from what the PLC took
        self.to_keep = output
