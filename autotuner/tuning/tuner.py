"""The one way in for the command line, the service, its workers and the rig."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial
from os import PathLike
from typing import Protocol

from autotuner.config import Config, ConfigSource, load_config
from autotuner.design import Specification
from autotuner.errors import AutotunerError, BusyError, InputError
from autotuner.loops.connections import Connections
from autotuner.loops.writer import require_writable
from autotuner.model import Samples
from autotuner.runs import Outcome, RunRecord, State
from autotuner.store import Store, in_store, timestamp
from autotuner.tuning import procedures
from autotuner.tuning.caller import Caller
from autotuner.tuning.cascade.inner_runs import InnerRuns
from autotuner.tuning.cascade.outer_model import redesign_behind_inner
from autotuner.tuning.cascade.outer_runs import OuterRuns, require_same_inner
from autotuner.tuning.cascade.owner import CascadeOwner
from autotuner.tuning.cascade.pair import Partner
from autotuner.tuning.cascade.wiring import outers_of, require_two_loops
from autotuner.tuning.context import Context
from autotuner.tuning.ending import recording_the_end, storing_the_end
from autotuner.tuning.history import (
    last_seen_settings,
    name_any_winner,
    require_last_write,
    require_made_at,
)
from autotuner.tuning.steps.bump import BumpPlan
from autotuner.tuning.turns import InTurn

# One thread for all runs: more would only take turns at the interpreter, and delay the samples.
_FITTING = InTurn(1)


class Procedures(Protocol):
    async def tune(self, context: Context, *, apply: bool) -> None: ...
    async def tune_from_operating_data(self, context: Context, *, apply: bool) -> None: ...
    async def apply(self, context: Context) -> None: ...
    async def bump(self, context: Context, plan: BumpPlan) -> None: ...
    async def rollback(self, context: Context) -> None: ...


def queued_run(config: Config, name: str, actor: str, now: datetime) -> RunRecord:
    simulated = config.loop(name).simulate is not None
    run = RunRecord.queued(
        name, actor, timestamp(now), address=config.address(name), simulated=simulated
    )
    if config.loop(name).read_only:
        run.read_only = True
    return run


class Tuner(CascadeOwner):
    """Once a run has begun, its failures are in its record: `reason` and `exit_status`."""

    def new_run(self, name: str, actor: str) -> RunRecord:
        """A queued run, not yet stored. Pass it to `tune` when its turn comes."""
        self.config.loop(name)
        return queued_run(self.config, name, actor, self.connections.reader(name).clock.utc())

    async def tune(
        self,
        name: str,
        caller: Caller,
        *,
        apply: bool = False,
        from_operating_data: bool = False,
        queued: RunRecord | None = None,
        stored: bool = False,
    ) -> RunRecord:
        """Test, fit, design and check; with `apply`, write and verify too.

        If `queued` is `stored`, then of several callers one begins it.
        """
        steps = self._procedures(name, caller)
        procedure = steps.tune_from_operating_data if from_operating_data else steps.tune
        async with self.owning(name, caller):
            context = await self._begin(queued or self.new_run(name, caller.actor), caller, stored)
            async with storing_the_end(context):
                await caller.starting(context)
                await procedure(context, apply=apply)
            return context.record

    async def propose(self, name: str, caller: Caller) -> RunRecord:
        """Design on the model from operators' set-point moves. It only reads, so any loop may."""
        async with self._claiming(name, on_stop=caller.stop.request):
            context = await self._begin(self.new_run(name, caller.actor), caller)
            async with storing_the_end(context):
                await caller.starting(context)
                await procedures.tune_from_operating_data(context, apply=False)
            return context.record

    async def bump(
        self, name: str, caller: Caller, plan: BumpPlan, *, queued: RunRecord | None = None
    ) -> RunRecord:
        """Step the set point, and measure the answer."""
        steps = self._procedures(name, caller)
        async with self.owning(name, caller):
            context = await self._begin(queued or self.new_run(name, caller.actor), caller)
            async with storing_the_end(context):
                await caller.starting(context)
                await steps.bump(context, plan)
            return context.record

    async def apply(self, run_id: str, caller: Caller) -> RunRecord:
        """Write and verify a stored proposal. Of several callers at once, one writes."""
        run = await in_store(self.store.runs.get, run_id)
        run.require_open()
        steps = self._procedures(run.loop, caller)
        if run.inner is not None:
            require_same_inner(run.inner, self.config.loop(run.loop).inner)
        try:
            async with self.owning(run.loop, caller):
                require_made_at(run, self.config.address(run.loop), self.identity(run.loop))
                context = self.context(run, caller)
                approve = partial(RunRecord.approve, actor=caller.actor, now=context.timestamp())
                context.record = await in_store(context.store.runs.change, run.id, approve)
                async with storing_the_end(context):
                    await caller.starting(context)
                    await steps.apply(context)
                return context.record
        except BusyError:
            await name_any_winner(self.store, run)
            raise

    async def rollback(self, name: str, caller: Caller, *, of: str | None = None) -> RunRecord:
        """Undo the write of run `of`, or else the last one that still stands, in a new run."""
        steps = self._procedures(name, caller)
        async with self.owning(name, caller):
            place = self.config.address(name), self.identity(name)
            if of is None:
                applied = await in_store(require_last_write, self.store, name, *place)
            elif not (applied := await in_store(self.store.runs.get, of)).stands:
                raise AutotunerError(f"run {of} has no write to undo: {applied.standing()}")
            require_made_at(applied, *place)
            run = self.new_run(name, caller.actor).undoing(applied)
            traces = await in_store(self.store.runs.traces, applied.id)
            context = await self._begin(run, caller)
            context.traces = {key: dict(columns) for key, columns in traces.items()}
            async with storing_the_end(context):
                await caller.starting(context)
                await steps.rollback(context)
            return context.record

    async def redesign(
        self,
        run_id: str,
        caller: Caller,
        specification: Specification | None = None,
        *,
        refit: bool = False,
        replace: bool = False,
        confirm: Callable[[RunRecord], Awaitable[None]] | None = None,
    ) -> RunRecord:
        """A new run made from a stored one's model, or its samples, without touching the plant.

        With `replace`, a new proposal takes the place of an open one that it was made from, unless
        someone has decided on that meanwhile. With `confirm`, a person has chosen these very
        settings: the run is stored only as a proposal, and only if `confirm` does not raise.
        """
        source = await in_store(self.store.runs.get, run_id)
        if confirm:
            source.require_open()
        traces = await in_store(self.store.runs.traces, source.id)
        test = traces.get("test")
        samples = None
        if refit or source.identification is None:
            if test is None:
                raise InputError(f"run {source.id} has no samples to fit: tune {source.loop} again")
            if source.identification and source.identification.points:
                raise InputError(
                    f"run {source.id} has a model for each of several operating points, and one "
                    "fit of its samples would hide that: leave out --refit"
                )
            in_manual = source.test is not None and source.test.kind in ("relay", "step")
            columns = test["time"], test["op"], test["pv"], test.get("sp")
            samples = Samples(
                *columns,
                deliberate=in_manual,
                live=True,
                pulse_period=self.config.loop(source.loop).test.pulse_period,
            )
        settings = last_seen_settings(source, await in_store(self.store.runs.find, source.loop))
        run = self.new_run(source.loop, caller.actor).deriving_from(source)
        context = self.context(run, caller)
        for name in traces.keys() & {"test", "inner_test"}:
            context.keep_trace(name, dict(traces[name]))
        run.begin(context.timestamp())
        redesign = procedures.redesign
        if source.inner is not None and source.inner.identification is not None:
            inner_runs = await in_store(self.store.runs.find, source.inner.loop)
            run.inner = source.inner.model_copy(deep=True)
            inner = self.context(run.inner, caller)
            held = last_seen_settings(run.inner, inner_runs)
            redesign = partial(redesign_behind_inner, inner=inner, inner_today=held)
        with recording_the_end(context):
            await redesign(
                context,
                source=source,
                settings=settings,
                specification=specification,
                samples=samples,
                may_keep=confirm is None,
            )
        if confirm:
            if run.outcome is not Outcome.PROPOSED:
                raise AutotunerError(f"nothing was written: {run.reason}")
            await confirm(run)
        if replace and source.state is State.OPEN and run.state is State.OPEN:
            await in_store(self.store.runs.replace_proposal, source.id, run, context.traces)
        else:
            await context.save()
        return run

    def _procedures(self, name: str, caller: Caller) -> Procedures:
        """A loop of a cascade takes the other with it."""
        inner, outers = self.config.loop(name).inner, outers_of(self.config, name)
        if (other := inner or next(iter(outers), None)) is None:
            return procedures
        require_two_loops(self.config, name)
        if inner:
            require_writable(inner, self.config.loop(inner))
        partner = Partner(
            other,
            partial(self.new_run, other, caller.actor),
            partial(self.context, caller=caller),
            partial(self.identity, other),
        )
        return OuterRuns(partner) if inner else InnerRuns(partner)

    async def _begin(self, run: RunRecord, caller: Caller, stored: bool = False) -> Context:
        context = self.context(run, caller)
        now = context.timestamp()
        if stored:
            await in_store(context.store.runs.change, run.id, partial(RunRecord.begin, now=now))
        run.begin(now)
        run.address = context.address
        await context.save()
        return context


@asynccontextmanager
async def open_tuner(config: ConfigSource, data: str | PathLike[str]) -> AsyncIterator[Tuner]:
    config = load_config(config)
    with await asyncio.to_thread(Store, data, config.store) as store:
        async with Connections(config) as connections:
            yield Tuner(config, store, connections, _FITTING)
