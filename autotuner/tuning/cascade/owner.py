"""Owning both loops of a cascade, and recovering them in the right order."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from autotuner.errors import AutotunerError, BusyError, HandBackError, LinkError, StoreError
from autotuner.loops.interface import Mode
from autotuner.loops.writer import require_writable
from autotuner.store import in_store
from autotuner.tuning.caller import Caller
from autotuner.tuning.cascade.waiting_outer import is_in_cascade, left_waiting
from autotuner.tuning.cascade.wiring import Wiring, cascade_of
from autotuner.tuning.safety.as_found import AsFound
from autotuner.tuning.safety.loop_lock import LoopOwner

Results = dict[str, AutotunerError | None]


@dataclass
class CascadeOwner(LoopOwner):
    _recovering: defaultdict[frozenset[str], asyncio.Lock] = field(
        default_factory=lambda: defaultdict(asyncio.Lock), init=False
    )

    @asynccontextmanager
    async def owning(self, name: str, caller: Caller) -> AsyncIterator[None]:
        """Own the loop and the other of its cascade, or neither."""
        require_writable(name, self.config.loop(name))
        names = sorted(cascade_of(self.config, name))
        async with AsyncExitStack() as owned:
            if len(names) == 1:
                await owned.enter_async_context(super().owning(name, caller))
            else:
                await self._claim_all(names, caller, owned)
                await self._ready_entries(names)
                for each in await self._in_order_of_return(names):
                    await self._recover_owned(each, None)
            yield

    async def _claim_all(self, names: Sequence[str], caller: Caller, owned: AsyncExitStack) -> None:
        groups: set[str | None] = set()
        for name in names:
            group = self.config.loop(name).group
            claim = self._claiming(name, None if group in groups else group, caller.stop.request)
            await owned.enter_async_context(claim)
            groups.add(group)
            with suppress(LinkError):  # the run will say so, and tries again before it writes
                await self._lock_block(name)

    async def recover(
        self, patience: float | None = None, *, only: Collection[str] | None = None
    ) -> Results:
        """A loop of a cascade is recovered together with the other, even if `only` names one."""
        held = await in_store(self.store.journal.entries)
        cascades = {
            frozenset(cascade)
            for name in held
            if len(cascade := cascade_of(self.config, name)) > 1
            and (only is None or {*only} & {*cascade})
        }
        if not cascades:
            return await super().recover(patience, only=only)
        rest = {*(only or [*held, *self.config.loops])}.difference(*cascades)
        each = [self._recover_in_turn(names, patience) for names in cascades]
        parts = await asyncio.gather(super().recover(patience, only=rest), *each)
        return {name: error for part in parts for name, error in part.items()}

    async def _recover_in_turn(self, names: frozenset[str], patience: float | None) -> Results:
        results: Results = {}
        async with self._recovering[names]:
            try:
                async with AsyncExitStack() as owned:
                    for name in sorted(names):
                        await owned.enter_async_context(self._claiming(name))
                    await self._ready_entries(sorted(names))
            except BusyError:
                return results  # their owner is alive
            for name in await self._in_order_of_return(sorted(names)):
                if error := await self._must_wait(name):
                    results[name] = error
                else:
                    results |= await super().recover(patience, only=[name])
        return results

    async def _must_wait(self, name: str) -> HandBackError | None:
        """An outer loop stays in manual while its inner loop could not be put back in cascade."""
        inner, entries = self.config.loop(name).inner, await in_store(self.store.journal.entries)
        if inner is None or not {name, inner} <= entries.keys():
            return None
        waiting, tested = (AsFound.from_json(entries[each]) for each in (name, inner))
        if waiting.mode is Mode.MANUAL or tested.first_mode is not Mode.CASCADE:
            return None
        with suppress(AutotunerError):
            if (await self.connections.reader(name).read()).mode is not Mode.MANUAL:
                return None
        if await is_in_cascade(self.connections.reader(inner)):
            return None
        return HandBackError(left_waiting(name, inner)).about(name)

    async def _ready_entries(self, names: Sequence[str]) -> None:
        for outer in names:
            if (inner := self.config.loop(outer).inner) and inner in names:
                with suppress(StoreError):
                    await self._allow_for_tracking(outer, inner)

    async def _in_order_of_return(self, names: Sequence[str]) -> list[str]:
        """A loop that waits for the other's test goes back after it, as in a run that ends well."""
        entries = await in_store(self.store.journal.entries)

        inners = [name for name in names if not self.config.loop(name).inner]
        outers = [name for name in names if name not in inners]
        found = (AsFound.from_json(entries[name]) for name in inners if name in entries)
        closed_for_outer = any(Mode.CASCADE in {*e.modes} - {e.first_mode} for e in found)
        return outers + inners if closed_for_outer else inners + outers

    async def _allow_for_tracking(self, outer: str, inner: str) -> None:
        """An outer output that follows the inner set point has not been moved by an operator."""
        entries = await in_store(self.store.journal.entries)
        if outer not in entries or inner not in entries:
            return
        waiting, tested = (AsFound.from_json(entries[name]) for name in (outer, inner))
        if tested.first_mode is not Mode.CASCADE or not waiting.outputs:
            return
        tables = self.config.loop(outer), self.config.loop(inner)
        wiring = Wiring.seen(*tables, op=waiting.op, sp=tested.first_sp)
        setpoints = [tested.sp, *tested.setpoints]
        with suppress(LinkError):  # the journalled ones are the likeliest anyway
            if (reading := await self.connections.reader(inner).read()).mode is not Mode.CASCADE:
                setpoints.append(reading.sp)
        tracked = [wiring.output(sp) for sp in setpoints]
        waiting.outputs = list(dict.fromkeys([*tracked, *waiting.outputs]))
        await in_store(self._store_for(outer).journal.save, outer, waiting.to_json())
