"""The Link to an OPC UA server, shared by all its loops."""

import asyncio
import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from autotuner.config.node_id import parse_node
from autotuner.config.server import ServerConfig
from autotuner.errors import LinkError
from autotuner.links.clock import Clock
from autotuner.links.identity import Identity
from autotuner.links.link import NodeInfo, NotSent, Snapshot
from autotuner.links.opcua.address_space import AddressSpace
from autotuner.links.opcua.client import Memory
from autotuner.links.opcua.security import RefusedError
from autotuner.links.opcua.session import Session
from autotuner.links.read_only import REFUSAL

_RETRY_AFTER = 0.25  # seconds for which a failed connection answers for all who ask
_RETRY_AFTER_REFUSAL = 10.0  # trying a wrong password again and again could lock the account
_SHARED_READ = 128  # nodes; small reads that come together go in one request of up to this size

_Waiting = list[tuple[Sequence[str], asyncio.Future[Snapshot]]]


class OpcUaLink:
    """Connects on first use, and again on the first use after a failure."""

    def __init__(self, name: str, config: ServerConfig, clock: Clock) -> None:
        self._name = name
        self._config = config
        self._clock = clock
        self._memory = Memory()
        self._space: AddressSpace | None = None
        self._connecting: asyncio.Task[AddressSpace | LinkError] | None = None
        self._retry_at = 0.0
        self._waiting: _Waiting = []
        self._room = 0
        self._tasks: set[asyncio.Task[None]] = set()

    async def describe(self, nodes: Sequence[str]) -> list[NodeInfo]:
        found = await (await self._connected(None)).describe(nodes)
        return (
            [each._replace(writable=False) for each in found] if self._config.read_only else found
        )

    async def identify(self, node: str) -> Identity:
        whole = parse_node(node).node
        identity = await (await self._connected(None)).session.identify(whole)
        return replace(identity, node=node.removesuffix(whole) + identity.node)

    async def read(self, nodes: Sequence[str]) -> Snapshot:
        if len(nodes) > _SHARED_READ:
            return await self._read(nodes)
        if len(nodes) > self._room or not self._waiting:
            self._waiting = []
            self._room = min(_SHARED_READ, self._space.session.max_read) if self._space else 0
            task = asyncio.create_task(self._read_together(self._waiting))
            self._tasks.add(task)
            task.add_done_callback(partial(self._end_read, self._waiting))
        answer: asyncio.Future[Snapshot] = asyncio.get_running_loop().create_future()
        self._waiting.append((nodes, answer))
        self._room -= len(nodes)
        return await answer

    async def _read_together(self, waiting: _Waiting) -> None:
        """Starts once every task that was ready to run has had its turn to join."""
        if waiting is self._waiting:
            self._waiting = []
        try:
            time, values = await self._read([node for nodes, _ in waiting for node in nodes])
        except Exception as error:
            return _fail(waiting, error)
        start = 0
        for nodes, answer in waiting:
            if not answer.done():
                answer.set_result(Snapshot(time, values[start : start + len(nodes)]))
            start += len(nodes)

    def _end_read(self, waiting: _Waiting, task: asyncio.Task[None]) -> None:
        """A task that is cancelled before it starts runs none of its own code."""
        self._tasks.discard(task)
        if waiting is self._waiting:
            self._waiting = []
        if task.cancelled():
            _fail(waiting, LinkError("the link was closed"))

    async def _read(self, nodes: Sequence[str]) -> Snapshot:
        space = await self._connected(self._config.timeout if self._space else None)
        start = self._clock.now()
        values = await space.read(nodes)
        return Snapshot((start + self._clock.now()) / 2, values)

    async def write(self, values: Mapping[str, float]) -> Sequence[str | None]:
        """One deadline covers connecting and sending, so a write is never sent late."""
        if self._config.read_only:
            return [REFUSAL] * len(values)
        deadline = asyncio.get_running_loop().time() + self._config.timeout
        try:
            space = await self._connected(self._config.timeout)
            await space.learn_types(list(values))
        except LinkError as error:
            return [NotSent.because(error)] * len(values)
        if asyncio.get_running_loop().time() >= deadline:
            return [NotSent.because("the link came back too late")] * len(values)
        return await space.write(values, until=deadline)

    async def _connected(self, patience: float | None) -> AddressSpace:
        if self._space and self._space.session.alive:
            return self._space
        attempt = self._connecting
        if attempt is None or (attempt.done() and self._clock.now() >= self._retry_at):
            attempt = self._connecting = asyncio.create_task(self._connect())
        # The attempt outlives a caller's deadline, so a slow handshake still ends in a connection.
        await asyncio.wait([attempt], timeout=patience)
        if not attempt.done() or attempt.cancelled():
            raise LinkError(f"server {self._name} ({self._config.url}) is not connected yet")
        result = attempt.result()
        if isinstance(result, LinkError):
            raise copy.copy(result)
        return result

    async def _connect(self) -> AddressSpace | LinkError:
        if self._space:
            await self._space.session.close()
        try:
            session = await Session(self._name, self._config, self._memory).connect()
        except LinkError as error:
            # A server that is starting up may refuse a login that it has taken before.
            lasting = isinstance(error, RefusedError) and self._space is None
            self._retry_at = self._clock.now() + (_RETRY_AFTER_REFUSAL if lasting else _RETRY_AFTER)
            return error
        self._space = AddressSpace(session)
        return self._space

    async def close(self) -> None:
        tasks = [*self._tasks, *([self._connecting] if self._connecting else [])]
        self._connecting = None
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if self._space:
            await self._space.session.close()


def _fail(waiting: _Waiting, error: Exception) -> None:
    for _, answer in waiting:
        if not answer.done():
            answer.set_exception(error)
