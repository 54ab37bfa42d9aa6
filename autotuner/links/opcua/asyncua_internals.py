"""Every use that the client makes of asyncua's private parts. Check it on a new version.

They serve three ends: taking up a dead session, dropping a socket with what it has not yet sent,
and reads that are encoded once (benchmarks/link_shortcuts.py measures what that saves).
"""

import asyncio
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NewType

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_to_binary

ReadItem = NewType("ReadItem", bytes)

_READ = ua.ReadRequest().TypeId
_AFTER_THE_NODE = struct.Struct("<IiHi")  # the attribute, no index range, no data encoding


@dataclass(frozen=True)
class Ticket:
    """What it takes to activate a session again on a new channel (OPC 10000-4, section 6.7)."""

    token: ua.NodeId = field(repr=False)
    nonce: bytes | None = field(repr=False)
    server_certificate: bytes | None
    timeout: float
    """Seconds, as the server granted them."""


class OpenedClient(Client):
    _server_nonce: Any

    @property
    def connected(self) -> bool:
        return self.state is UaClientState.CONNECTED

    @property
    def transport(self) -> asyncio.Transport | None:
        return self.uaclient.protocol.transport if self.uaclient.protocol else None

    def ticket(self) -> Ticket:
        token, certificate = (
            self.uaclient.session.authentication_token,
            self.security_policy.peer_certificate,
        )
        return Ticket(token, self._server_nonce, certificate, self.session_timeout / 1000)

    def take_up(self, ticket: Ticket) -> None:
        """The next activation is of that session."""
        self.uaclient.session.restore_authentication_token(ticket.token)
        self._server_nonce = ticket.nonce
        self.session_timeout = round(ticket.timeout * 1000)
        policy: Any = self.security_policy
        policy.peer_certificate = policy.peer_certificate or ticket.server_certificate

    def keep_alive_every(self, seconds: float) -> None:
        self._watchdog_intervall = seconds

    async def read_encoded(self, items: Sequence[ReadItem]) -> Buffer:
        """The ReadResponse, not yet decoded."""
        if (protocol := self.uaclient.protocol) is None:
            raise ConnectionError("Connection is not open")
        return await protocol.send_request(read_request(items))


def read_item(node: ua.NodeId, attribute: int = ua.AttributeIds.Value) -> ReadItem:
    return ReadItem(nodeid_to_binary(node) + _AFTER_THE_NODE.pack(attribute, -1, 0, -1))


def with_attribute(item: ReadItem, attribute: int) -> ReadItem:
    return ReadItem(item[: -_AFTER_THE_NODE.size] + _AFTER_THE_NODE.pack(attribute, -1, 0, -1))


class _EncodedArray(bytes):
    """Goes out as a ByteString, which like an array is its length followed by its contents."""

    items: int

    def __len__(self) -> int:
        return self.items


@dataclass(kw_only=True)
class ReadRequest:
    """The layout is that of OPC 10000-4, section 5.11.2, and OPC 10000-6, section 5.2.5."""

    TypeId: ua.NodeId = field(default_factory=lambda: _READ)
    RequestHeader: ua.RequestHeader = field(default_factory=ua.RequestHeader)
    MaxAge: ua.Double = field(default=ua.Double(0))
    TimestampsToReturn: ua.TimestampsToReturn = ua.TimestampsToReturn.Source
    NodesToRead: ua.ByteString


def read_request(items: Sequence[ReadItem]) -> ReadRequest:
    array = _EncodedArray(b"".join(items))
    array.items = len(items)
    return ReadRequest(NodesToRead=array)  # type: ignore[arg-type]
