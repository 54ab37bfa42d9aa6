"""Sessions, logins, browsing and identities, against the simulated PLC."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from asyncua import ua
from asyncua.client.ua_client import UaClient
from asyncua.crypto.security_policies import SecurityPolicyNone

from autotuner.config.server import ServerConfig
from autotuner.errors import InputError, LinkError
from autotuner.links.clock import RealClock
from autotuner.links.identity import Identity
from autotuner.links.link import NotSent, ServerFullError
from autotuner.links.opcua.client import Memory, TunerClient
from autotuner.links.opcua.discovery import discover
from autotuner.links.opcua.link import OpcUaLink
from simulators import PlcServer, Sessions
from tests.support.blocks import served_loop


@asynccontextmanager
async def linked(keys=(), **options):
    plc = served_loop("TIC")[0]
    async with PlcServer([plc], **options) as server:
        config = ServerConfig(url=server.url, security="none", timeout=20, **dict(keys))
        link = OpcUaLink("plc", config, RealClock())
        try:
            yield link, server, plc
        finally:
            await link.close()


async def cut(link, server, plc):
    await link.describe([plc.node_id("SP")])
    server.drop()
    while link._space.session.alive:  # noqa: ASYNC110
        await asyncio.sleep(0.01)


async def test_a_full_server_gives_the_dead_session_back():
    async with linked(sessions=Sessions(shortest_timeout=60)) as (link, server, plc):
        await cut(link, server, plc)
        assert await link.write({plc.node_id("SP"): 80}) == [None]
        assert plc.read("SP") == 80


@pytest.mark.parametrize(("shortest", "granted"), [(0, 600), (900, 900)])
async def test_one_that_does_not_says_how_long_the_place_is_held(shortest, granted):
    sessions = Sessions(shortest_timeout=shortest, resumable=False)
    async with linked({"session_timeout": 600}, sessions=sessions) as (link, server, plc):
        await cut(link, server, plc)
        with pytest.raises(ServerFullError, match="own lost session") as caught:
            await link.describe([plc.node_id("SP")])
        assert granted - 60 < caught.value.free_in <= granted + 1


@pytest.mark.parametrize("turns", [1, 2], ids=["not yet sent", "sent"])
async def test_closing_the_link_ends_every_read(turns):
    async with linked() as (link, _, plc):
        nodes = [plc.node_id("SP")] * 100  # too many to share a request
        await link.read(nodes)
        reads = [asyncio.create_task(link.read(nodes)) for _ in range(3)]
        for _ in range(turns):
            await asyncio.sleep(0)
        await link.close()
        assert not (await asyncio.wait(reads, timeout=5))[1]
        assert all(isinstance(read.exception(), LinkError) for read in reads)


async def test_nothing_is_sent_to_a_read_only_server():
    async with linked({"read_only": True}) as (link, server, plc):
        assert not (await link.describe([plc.node_id("SP")]))[0].writable
        assert isinstance((await link.write({plc.node_id("SP"): 80}))[0], NotSent)
        assert not server.writes


async def test_two_plcs_with_one_application_uri_are_told_apart():
    async with linked() as (one, server, plc), linked() as (other, _, _):
        first, second = [await link.identify(plc.node_id("OP")) for link in (one, other)]
        assert first.application == second.application
        assert not first.is_surely(second)
        assert not set(first.lock_keys) & set(second.lock_keys)
        await cut(one, server, plc)
        await server.restart(namespace_shift=2)
        assert Identity.from_json(first.to_json()).is_surely(await one.identify("ns=4;s=TIC.OP"))


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        (["None", "Basic128Rsa15", "Basic256Sha256"], "Basic256Sha256"),
        (["ECC_nistP256", "None"], "None"),
        (["ECC_nistP256"], None),
    ],
)
def test_the_best_of_several_token_policies_is_chosen(offered, chosen):
    kind, family = ua.UserTokenType.UserName, SecurityPolicyNone.URI.removesuffix("None")
    logins = [ua.UserTokenPolicy(name, kind, SecurityPolicyUri=family + name) for name in offered]
    config = ServerConfig(url="opc.tcp://127.0.0.1:4840", security="none")  # never connected to
    client = TunerClient(config, Memory(logins=logins))
    client.security_policy.peer_certificate = b"the server's"
    if chosen:
        assert client.server_policy(kind).PolicyId == chosen
    else:
        with pytest.raises(InputError, match="only with ECC_nistP256"):
            client.server_policy(kind)


@pytest.mark.parametrize(("failures", "found"), [(0, 1), (1, 1), (99, 0)])
async def test_a_listing_that_breaks_off_is_asked_again_or_warned_of(monkeypatch, failures, found):
    browse, pages, left = UaClient.browse, [], [failures]

    async def first_page(self, request):
        results = await browse(self, request)
        for result in results:
            if len(result.References) > 10:
                pages[:] = [[], result.References[3:]]
                result.References, result.ContinuationPoint = result.References[:3], b"more"
        return results

    async def next_page(self, request):
        if left[0]:
            left[0] -= 1
            return [ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadContinuationPointInvalid))]
        return [ua.BrowseResult(References=pages.pop(0), ContinuationPoint=b"more" * len(pages))]

    monkeypatch.setattr(UaClient, "browse", first_page)
    monkeypatch.setattr(UaClient, "browse_next", next_page)
    async with PlcServer([served_loop("TIC")[0]]) as server:
        blocks, warnings = await discover(ServerConfig(url=server.url, security="none"), limit=999)
    assert (len(blocks), len(warnings)) == (found, 1 - found)
    assert all("TIC (BadContinuationPointInvalid)" in warning for warning in warnings)
