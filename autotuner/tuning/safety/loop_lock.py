"""Owning a loop: the claim on it, and putting right what an earlier owner left."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from autotuner.config import Config
from autotuner.config.safety import SafetyConfig
from autotuner.errors import AutotunerError, BusyError, HandBackError, LinkError
from autotuner.links.identity import Identity
from autotuner.links.timing import WriteTiming
from autotuner.loops.connections import Connections
from autotuner.loops.writer import require_writable
from autotuner.runs import Cause, Outcome, Reason, RunRecord
from autotuner.runs.plant_parts import Left
from autotuner.runs.states import OWNED
from autotuner.store import Store, in_store
from autotuner.store.claims import Claim, Wanted, lock_on_this_computer
from autotuner.store.deadline import STORE_DEADLINE
from autotuner.tuning.caller import Caller, user_name
from autotuner.tuning.context import Context
from autotuner.tuning.history import same_block
from autotuner.tuning.safety.as_found import AsFound
from autotuner.tuning.safety.audit_buffer import audit_entry
from autotuner.tuning.safety.handback import longest_hand_back
from autotuner.tuning.safety.link_learning import Prober
from autotuner.tuning.safety.recovery import close_interrupted_runs, recover_loop
from autotuner.tuning.safety.statements import needs_person


@dataclass
class _Owned:
    claim: Claim
    locks: ExitStack
    identity: Identity | None = None


@dataclass
class LoopOwner:
    config: Config
    store: Store
    connections: Connections
    executor: Executor
    recovered: dict[str, Left | None] = field(default_factory=dict, init=False)
    """What the last recovery of each loop left."""
    _owned: dict[str, _Owned] = field(default_factory=dict, init=False)

    async def recover(
        self, patience: float | None = None, *, only: Collection[str] | None = None
    ) -> dict[str, AutotunerError | None]:
        """Hand back every loop that a dead process left. Gives each loop's error, or None."""
        held = await in_store(self.store.journal.entries)
        unfinished = await in_store(self.store.overview.heads, OWNED)
        names = sorted({*held, *(run.loop for run in unfinished)})
        names = [name for name in names if only is None or name in only]
        results: dict[str, AutotunerError | None] = {}

        async def recover_one(name: str) -> None:
            try:
                async with self._claiming(name):
                    if await self._recover_owned(name, patience):
                        results[name] = None
            except BusyError:
                pass  # its owner is alive
            except AutotunerError as error:
                results[name] = error

        await asyncio.gather(*(recover_one(name) for name in names))
        return results

    async def forget(self, name: str, caller: Caller) -> bool:
        """Drop a journal entry on a person's word that the loop is in order."""
        async with self._claiming(name):
            entry = (await in_store(self.store.journal.entries)).get(name)
            if entry is None:
                return False
            put_right = partial(_put_right, AsFound.from_json(entry), caller.actor)
            await in_store(self._store_for(name).runs.change, entry["run"], put_right)
            await in_store(self._store_for(name).journal.clear, name)
            return True

    @asynccontextmanager
    async def owning(self, name: str, caller: Caller) -> AsyncIterator[None]:
        """Be the loop's one owner, with anything that a crash left behind put right."""
        require_writable(name, self.config.loop(name))
        async with self._claiming(name, self.config.loop(name).group, caller.stop.request):
            with suppress(LinkError):  # the run will say so, and tries again before it writes
                await self._lock_block(name)
            await self._recover_owned(name, None)
            yield

    def identity(self, name: str) -> Identity | None:
        """Of a loop that is owned, if its server has answered."""
        return self._owned[name].identity if name in self._owned else None

    async def probe_link(self, name: str, caller: Caller) -> WriteTiming:
        """Learn a link as a run would, with writes that are audited and change nothing."""
        async with self._claiming(name):
            await self._lock_block(name)
            if name in await in_store(self.store.journal.entries):
                raise BusyError("it waits for `autotuner recover`, so the link was not probed")
            prober = Prober(self.connections.reader(name), self._owned[name].claim)
            try:
                await prober.loop.open()
                with self.connections.writer(name, prober) as writer:
                    return await prober.probe(writer)
            finally:
                if entries := [audit_entry(w, caller.actor, name, "check") for w in prober.writes]:
                    await in_store(self.store.audit.add, entries)

    async def _lock_block(self, name: str) -> None:
        if (owned := self._owned.get(name)) is None or owned.identity is not None:
            return
        if identity := await self.connections.reader(name).identity():
            busy = Wanted(loop=name).busy(", under another name or address")
            with suppress(*[BusyError] * owned.claim.took_over):
                lock_on_this_computer(owned.locks, identity.lock_keys, busy)
            owned.identity = identity

    def context(self, record: RunRecord, caller: Caller) -> Context:
        name = record.loop

        async def lock_block() -> None:
            await self._lock_block(name)
            if identity := self.identity(name):
                record.identity = record.identity or identity.to_json()

        if identity := self.identity(name):
            record.identity = record.identity or identity.to_json()
        return Context(
            config=self.config.loop(name),
            loop=self.connections.reader(name),
            connections=self.connections,
            lock_block=lock_block,
            address=self.config.address(name),
            store=self._store_for(name),
            claim=self._claim_on(name),
            executor=self.executor,
            actor=caller.actor,
            unattended=caller.unattended,
            record=record,
            stop=caller.stop,
            on_progress=caller.on_progress,
        )

    @asynccontextmanager
    async def _claiming(
        self, name: str, group: str | None = None, on_stop: Callable[[str], None] | None = None
    ) -> AsyncIterator[None]:
        async with self.store.claims.hold(self._wanted(name, group), on_stop) as claim:
            with ExitStack() as locks:
                self._owned[name] = _Owned(claim, locks)
                locks.callback(self._owned.pop, name)
                yield

    def _wanted(self, name: str, group: str | None) -> Wanted:
        loop = self.config.loops.get(name)
        safety, link, cycle = loop.safety if loop else SafetyConfig(), 0.0, 0.0
        if loop and loop.server:
            link = self.config.servers[loop.server].timeout
            cycle = self.connections.reader(name).block.cycle_time
        return Wanted(
            loop=name,
            group=group,
            address=self.config.address(name),
            # A call to the store or the plant may be under way when the hand-back is due.
            to_hand_back=max(STORE_DEADLINE, link) + longest_hand_back(safety, cycle),
            in_flight=link + safety.late_write_window,
        )

    def _store_for(self, name: str) -> Store:
        return self.store.under(self._claim_on(name))

    def _claim_on(self, name: str) -> Claim:
        return self._owned[name].claim if name in self._owned else Claim()

    async def _recover_owned(self, name: str, patience: float | None) -> bool:
        entry = (await in_store(self.store.journal.entries)).get(name)
        run = await in_store(self.store.runs.get, entry["run"]) if entry else None
        if entry and run and not await self._is_still_at(name, entry):
            if not run.simulated:
                cause = f"the configuration no longer has it at {entry['address']}"
                if entry["address"] == self.config.address(name):
                    cause = f"another server now answers at {entry['address']}"
                raise needs_person(name, AsFound.from_json(entry), cause)
            # That plant died with its process.
            await in_store(self._store_for(name).journal.clear, name)
        elif entry and run:
            context = self.context(run, Caller(actor=f"recovery ({user_name()})"))
            try:
                await recover_loop(context, entry, patience)
            except HandBackError as error:
                if run.needs_person != str(error):
                    run.ask_for_a_person(error)
                    run.exit_status, run.left = error.exit_status, context.record.left
                    context.record = run
                    await context.save()
                raise
            self.recovered[name] = context.record.left
        await in_store(close_interrupted_runs, self._store_for(name), name)
        return entry is not None

    async def _is_still_at(self, name: str, entry: Mapping[str, Any]) -> bool:
        if name not in self.config.loops:
            return False
        if entry.get("identity"):
            with suppress(LinkError):  # the spelling decides, and the hand-back will fail too
                await self._lock_block(name)
        address, identity = self.config.address(name), self.identity(name)
        return same_block(entry["address"], entry.get("identity"), address, identity)


def _put_right(found: AsFound, actor: str, run: RunRecord) -> None:
    if found.keep:  # the person was told to leave these settings in the block
        run.keep_write(found.outcome_if_kept, found.actor, found.updated)
        run.block_settings.after = found.new_settings
    elif run.state in OWNED:
        run.outcome = Outcome.ABORTED
    run.needs_person = None
    run.explain(Reason(Cause.PUT_RIGHT, actor))
    run.end(None)
