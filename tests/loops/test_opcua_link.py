"""Deadlines, reconnection and batching, against the simulated PLC and through a faulty relay."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from autotuner.config import load_config
from autotuner.errors import InputError, LinkError
from autotuner.loops import Connections, LinkTiming, Mode
from simulators import PlcServer
from simulators.tag_service import TagService
from tests.support.blocks import Held, configuration, served_loop
from tests.support.node_server import free_port


class Relay:
    """Passes bytes on to a loopback port, late if `delay` is set, and not at all while stalled."""

    def __init__(self, port):
        self.port, self.delay = port, 0.0
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.tasks = []

    async def serve(self, reader, writer):
        self.tasks.append(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(self.copy(reader, far_writer), self.copy(far_reader, writer))

    async def copy(self, reader, writer):
        try:
            while data := await reader.read(65536):
                await self.flowing.wait()
                await asyncio.sleep(self.delay)
                writer.write(data)
        except ConnectionError:
            pass
        finally:
            writer.close()


@asynccontextmanager
async def plant(count=1, *, timeout=5, edit=lambda table: None, **options):
    pairs = {f"L{k}": served_loop(f"L{k}", pv=60 + k / 10, cycle_time=0.05) for k in range(count)}
    for _, table in pairs.values():
        edit(table)
    async with PlcServer([plc for plc, _ in pairs.values()], **options) as server:
        relay = Relay(server.port)
        async with await asyncio.start_server(relay.serve, "127.0.0.1", 0) as listener:
            url = f"opc.tcp://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
            tables = {name: table for name, (_, table) in pairs.items()}
            async with Connections(load_config(configuration(url, tables, timeout=timeout))) as c:
                yield c, server, relay
            relay.flowing.set()
            await asyncio.gather(*relay.tasks, return_exceptions=True)


@pytest.fixture
def request_sizes(monkeypatch):
    sizes, admit = [], TagService.admit_read
    monkeypatch.setattr(
        TagService, "admit_read", lambda self, nodes: sizes.append(nodes) or admit(self, nodes)
    )
    return sizes


async def test_many_loops_are_read_in_few_requests_within_the_servers_limit(request_sizes):
    async with plant(30, max_nodes_per_read=100) as (connections, server, _):
        await connections.reader("L0").read()
        request_sizes.clear()
        readings = await connections.read_many(server.loops)
        assert [r.pv for r in readings.values()] == pytest.approx([60 + k / 10 for k in range(30)])
        assert request_sizes == [100, 100, 10]
        request_sizes.clear()
        singles = await asyncio.gather(*(connections.reader(f"L{k}").read() for k in range(10)))
        assert [r.pv for r in singles] == pytest.approx([60 + k / 10 for k in range(10)])
        assert request_sizes == [70]


async def test_an_unreachable_server_is_named_for_each_of_its_loops():
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    config = load_config(configuration(url, {name: served_loop(name)[1] for name in "AB"}))
    async with Connections(config) as connections:
        for error in (await connections.read_many("AB")).values():
            assert type(error) is LinkError
            assert f"cannot reach server plc ({url})" in str(error)


async def test_every_bad_node_is_named_at_once():
    def edit(table):
        nodes = table["block"]["nodes"]
        nodes |= {"i": nodes["i"] + "x", "d": "nsu=urn:absent;s=D", "b": nodes["p"][:-2]}
        nodes |= {"op": nodes["manual_op"], "manual_op": nodes["op"]}

    async with plant(edit=edit) as (connections, server, _):
        with pytest.raises(InputError) as caught:
            await connections.reader("L0").open()
        assert not server.writes
    for words in ("L0.Ix) is unknown", "s=D) is unknown", "not a variable", "L0.OP) is read-only"):
        assert words in str(caught.value)


@pytest.mark.parametrize("by_index", [False, True])
async def test_nodes_are_found_again_after_a_restart_moves_their_namespace(by_index):
    def edit(table):
        nodes = table["block"]["nodes"]
        nodes |= {role: "ns=2;" + node.split(";")[1] for role, node in nodes.items() if by_index}

    async with plant(edit=edit) as (connections, server, relay):
        loop = Held(connections, "L0")
        await loop.open()
        await server.restart(namespace_shift=3)
        await asyncio.gather(*relay.tasks)
        await asyncio.sleep(0.3)
        await loop.set_mode(Mode.MANUAL)
        assert server.loops["L0"].block.mode == "manual"


async def test_a_write_in_doubt_is_audited_and_one_without_a_link_is_never_sent():
    async with plant(timeout=1) as (connections, server, relay):
        loop, writes = Held(connections, "L0"), []
        loop.on_write = writes.append
        await loop.open()
        relay.flowing.clear()
        with pytest.raises(LinkError, match="no answer within 1 s"):
            await loop.write_setpoint(61)
        with pytest.raises(LinkError, match="not sent"):
            await loop.write_setpoint(62)
        assert [(write.new, write.result[:8]) for write in writes] == [(61, "unknown:")]
        relay.flowing.set()
        await loop.open()
        await asyncio.sleep(0.1)
        assert 62 not in [value for *_, value in server.writes]
        assert await loop.write_setpoint(63) == (await loop.read()).sp == 63


async def test_a_cancelled_read_does_not_disturb_those_that_share_its_request():
    async with plant(3) as (connections, _, relay):
        await connections.reader("L0").open()
        relay.flowing.clear()
        alone, first, second = (
            asyncio.create_task(connections.reader(f"L{k}").read()) for k in range(3)
        )
        await asyncio.sleep(0.02)
        first.cancel()
        relay.flowing.set()
        assert ((await alone).pv, (await second).pv) == pytest.approx((60, 60.2))


async def test_a_slow_link_is_measured_and_warned_of():
    async with plant() as (connections, _, relay):
        await connections.reader("L0").open()
        relay.delay = 0.02
        timing = await connections.reader("L0").measure_link(5)
    assert timing.latency >= 0.03
    assert "raise sample_time" in timing.warnings(0.05)[0]
    assert LinkTiming(0.04, 0.01, 0.06).warnings(1, delay=5) == []
    assert "vary" in LinkTiming(0.04, 0.4, 0.6).warnings(1)[0]
