"""Runs a declaration's steps, such as those into a mode, so that a scan sees each of them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from autotuner.config.sequences import Condition, Step
from autotuner.errors import LinkError
from autotuner.loops.nodes import holds

if TYPE_CHECKING:
    from autotuner.loops.writer import LoopWriter

# These are written by reading the whole node first, so a cache could undo the write before.
_PART_OF_A_NODE = ("bit=", "member=")


class Sequencer:
    def __init__(self, writer: LoopWriter) -> None:
        self._writer, self._loop, self._nodes = writer, writer.reader, writer.nodes

    async def run(
        self, steps: Sequence[Step], *, goal: Condition, what: str, rivals: Sequence[Step] = ()
    ) -> None:
        """Run `steps` until `goal` holds. `rivals` are steps that must not be left half done."""
        if not steps:
            return
        flags = {step.node for step in (*steps, *rivals) if not step.set}
        before = await self._nodes.read(sorted({*flags, *goal, *(step.node for step in steps)}))
        if raised := {role: 0.0 for role in sorted(flags) if before[role]}:
            await self._writer.send(raised)
            await self._writer.let_scan()
        for step in steps:
            last = step is steps[-1]
            until, is_news = step.until | (goal if last else {}), last and not holds(goal, before)
            if step.to is None:
                await self._raise_flag(step, until, what, is_news)
                continue
            await self._writer.send({step.node: step.to})
            if not until and self._loop.config.nodes[step.node].startswith(_PART_OF_A_NODE):
                until = {step.node: (self._nodes.held(step.node, step.to),)}
            if until:
                await self._confirm(until, what, is_news)

    async def _raise_flag(self, step: Step, until: Condition, what: str, is_news: bool) -> None:
        await self._writer.send({step.node: 1.0})
        try:
            await self._confirm(
                until | ({step.node: (0.0,)} if step.request else {}), what, is_news
            )
        except LinkError:
            with suppress(LinkError):  # a flag left high could act at some later, unwatched time
                await self._writer.send({step.node: 0.0})
            raise
        if step.pulse:
            await self._writer.send({step.node: 0.0})
            await self._writer.let_scan()  # or the block could miss the next edge

    async def _confirm(self, condition: Condition, what: str, is_news: bool) -> None:
        if not condition:
            return await self._writer.let_scan()
        numbers = await self._writer.settle(
            condition, lambda seen: holds(condition, seen), is_news=is_news
        )
        nodes = self._nodes
        wrong = [
            f"{nodes.name(role)} is {nodes.shown(role, numbers[role])}, "
            f"not {nodes.shown(role, allowed[0])}"
            for role, allowed in condition.items()
            if numbers[role] not in allowed
        ]
        if wrong:
            raise LinkError(
                f"loop {self._loop.name}: the block did not {what} within "
                f"{self._writer.timeout:.3g} s: {'; '.join(wrong)}. "
                "Check that the PLC runs and does not overwrite the node"
            )
