"""Nodes as one session sees them: their ids, types and values."""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from operator import attrgetter

from asyncua import ua

from autotuner.config.node_id import is_plain, parse_node
from autotuner.errors import LinkError
from autotuner.links.link import NODE_TYPES, UNKNOWN_NODE, NodeInfo, NodeType, NotSent, Value
from autotuner.links.opcua.asyncua_internals import ReadItem, read_item, with_attribute
from autotuner.links.opcua.data_types import DataTypes
from autotuner.links.opcua.parts import Part, learn_part, not_a_number
from autotuner.links.opcua.session import Session, standard_node
from autotuner.links.opcua.structures import PartError
from autotuner.links.opcua.values import as_value, content_of, decode_values, fault_of

_UNKNOWN = "BadNodeIdUnknown"
_NO_NODE = frozenset({_UNKNOWN, "BadNodeIdInvalid"})
_FAULT = attrgetter("fault")
# A gateway that answers so may still deliver the value to its device.
_DOUBTFUL = ("Uncertain", "BadTimeout", "BadCommunicationError", "BadNoCommunication")
_ATTRIBUTES = (
    ua.AttributeIds.Value,
    ua.AttributeIds.DataType,
    ua.AttributeIds.AccessLevel,
    ua.AttributeIds.UserAccessLevel,
)
_CURRENT_WRITE = 2
_RECHECK_EVERY = 1.0  # seconds between looks at the namespaces while a node is unknown


class AddressSpace:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._items: dict[str, ReadItem] = {}
        self._plain: set[str] = set()
        self._types: dict[str, NodeType] = {}
        self._problems: dict[str, str] = {}
        self.parts: dict[str, Part] = {}
        self._data_types = DataTypes(session)
        self._changing_a_part = asyncio.Lock()
        self._recheck_at = 0.0
        self._server_ahead = timedelta()
        self._clocks_compared_at = -math.inf

    def node_id(self, node: str) -> ua.NodeId:
        """The null id stands in for one that cannot exist here, and is answered as unknown."""
        return (
            self.session.resolve(node if is_plain(node) else parse_node(node).node) or ua.NodeId()
        )

    def _item(self, node: str) -> ReadItem:
        if node not in self._items:
            self._items[node] = read_item(self.node_id(node))
            if is_plain(node):
                self._plain.add(node)
        return self._items[node]

    async def read(self, nodes: Sequence[str]) -> list[Value]:
        if time.monotonic() > self._clocks_compared_at + 600:
            await self._compare_clocks()
        if self._plain.issuperset(nodes) or all(map(is_plain, nodes)):
            values = await self.session.read_as(
                [self._items.get(node) or self._item(node) for node in nodes],
                lambda response: decode_values(response, datetime.now(UTC) + self._server_ahead),
            )
        else:
            values = await self._read_with_parts(nodes)
        if not _NO_NODE.isdisjoint(map(_FAULT, values)) and await self._namespaces_moved():
            return await self.read(nodes)
        return values

    async def _read_with_parts(self, nodes: Sequence[str]) -> list[Value]:
        """Each node is read once, so that its parts are of one instant."""
        await self.learn_types([node for node in nodes if not is_plain(node)])
        items = list(dict.fromkeys(map(self._item, nodes)))
        results = dict(zip(items, await self.session.read(items), strict=True))
        now, values = datetime.now(UTC) + self._server_ahead, []
        for node in nodes:
            result = results[self._item(node)]
            if part := self.parts.get(node):
                values.append(part.read(result, now))
            elif is_plain(node):
                values.append(as_value(result, now))
            else:
                values.append(Value(math.nan, fault_of(result.StatusCode) or "BadTypeMismatch"))
        return values

    async def _compare_clocks(self) -> None:
        """Source timestamps are on the server's clock, which may be hours from ours."""
        self._clocks_compared_at = time.monotonic()
        node = standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        theirs = content_of((await self.session.read([read_item(node)]))[0])
        if isinstance(theirs, datetime):
            self._server_ahead = theirs - datetime.now(UTC)

    async def _namespaces_moved(self) -> bool:
        if time.monotonic() < self._recheck_at:
            return False
        self._recheck_at = time.monotonic() + _RECHECK_EVERY
        if moved := await self.session.refresh_namespaces():
            self._items.clear()
            self._types.clear()
            self.parts.clear()
            self._data_types = DataTypes(self.session)
        return moved

    async def describe(self, nodes: Sequence[str]) -> list[NodeInfo]:
        items = [with_attribute(self._item(node), a) for node in nodes for a in _ATTRIBUTES]
        results = await self.session.read(items)
        size = len(_ATTRIBUTES)
        found = [
            await self._info(node, *results[size * k : size * (k + 1)])
            for k, node in enumerate(nodes)
        ]
        if not all(info.type for info in found) and await self._namespaces_moved():
            return await self.describe(nodes)
        self._problems |= {
            node: i.problem for node, i in zip(nodes, found, strict=True) if i.problem
        }
        self._types |= {node: i.type for node, i in zip(nodes, found, strict=True) if i.type}
        return found

    async def _info(
        self, node: str, value: ua.DataValue, data_type: ua.DataValue, *levels: ua.DataValue
    ) -> NodeInfo:
        fault, content = fault_of(value.StatusCode), content_of(value)
        address = parse_node(node)
        if address.node.startswith("nsu=") and self.session.resolve(address.node) is None:
            known = ", ".join(self.session.namespaces[1:])
            return NodeInfo(None, problem=f"is unknown: the server's namespaces are {known}")
        if fault in _NO_NODE:
            return NodeInfo(None, problem=UNKNOWN_NODE)
        if fault == "BadAttributeIdInvalid":
            return NodeInfo(None, problem="is a folder or an object, not a variable")
        if fault in ("BadNotReadable", "BadUserAccessDenied"):
            return NodeInfo(None, problem="cannot be read by this user")
        if isinstance(content, list):
            return NodeInfo(None, problem="is an array: give the node of one element")
        if not is_plain(node):
            try:
                part = self.parts[node] = await learn_part(
                    self._data_types, address, self.node_id(node), value, content_of(data_type)
                )
            except PartError as error:
                self.parts.pop(node, None)
                return NodeInfo(None, problem=str(error))
            return NodeInfo(part.type, _writable(levels))
        # The value's own type sees through vendors' subtypes, such as TIME, and enumerations.
        name, declared = "of unknown type", content_of(data_type)
        if value.Value and content is not None:
            name = value.Value.VariantType.name
        elif isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0:
            name = ua.ObjectIdNames.get(declared.Identifier, name)  # type: ignore[arg-type]
            name = {"Duration": "Double", "Number": "Double"}.get(name, name)
        if name not in NODE_TYPES and fault:
            # No value to go by. The type is learnt again before any write.
            return NodeInfo(NODE_TYPES["Double"], _writable(levels))
        if name not in NODE_TYPES:
            return NodeInfo(None, problem=not_a_number(name))
        return NodeInfo(NODE_TYPES[name], _writable(levels))

    async def learn_types(self, nodes: Sequence[str]) -> None:
        if unknown := [node for node in nodes if node not in self._types]:
            await self.describe(unknown)

    async def write(self, values: Mapping[str, float], *, until: float) -> list[str | None]:
        if unknown := [node for node in values if node not in self._types]:
            problem = self._problems.get(unknown[0], UNKNOWN_NODE)
            return [NotSent.because(f"{unknown[0]} {problem}")] * len(values)
        if not all(self._types[node].fits(value) for node, value in values.items()):
            return [NotSent.because("a node's type has changed")] * len(values)
        if not any(self._shares_its_node(node) for node in values):
            return await self._send(values, {}, until)
        async with (
            self._changing_a_part
        ):  # or two loops with flags in one word would undo each other
            items = list({self._item(node): 0 for node in values if self._shares_its_node(node)})
            try:
                present = await self.session.read(items)
            except LinkError as error:
                return [NotSent.because(error)] * len(values)
            if fault := next(filter(None, (fault_of(each.StatusCode) for each in present)), None):
                return [NotSent.because(f"the rest of the node is unknown ({fault})")] * len(values)
            if asyncio.get_running_loop().time() >= until:
                return [NotSent.because("reading the rest of the node took too long")] * len(values)
            wholes = {item: each.Value for item, each in zip(items, present, strict=True)}
            return await self._send(values, wholes, until)

    def _shares_its_node(self, node: str) -> bool:
        return node in self.parts and self.parts[node].address.shares_its_node

    async def _send(
        self, values: Mapping[str, float], wholes: dict[ReadItem, ua.Variant | None], until: float
    ) -> list[str | None]:
        """`wholes` are the present values of nodes of which only parts are to change."""
        writes: dict[ReadItem, ua.WriteValue] = {}
        for node, value in values.items():
            item = self._item(node)
            try:
                variant = wholes[item] = self._variant(node, value, wholes.get(item))
            except PartError as error:
                self._types.pop(node, None)
                return [NotSent.because(f"{node} {error}")] * len(values)
            # Many PLCs refuse a write that carries a status or a timestamp.
            writes[item] = ua.WriteValue(
                NodeId=self.node_id(node),
                AttributeId=ua.UInt32(ua.AttributeIds.Value),
                Value=ua.DataValue(variant, StatusCode=None),
            )
        session, faults, queue = self.session, list[str | None](), list(writes.values())
        for first in range(0, len(queue), session.max_write):
            request = ua.WriteParameters(queue[first : first + session.max_write])
            statuses = await session.call(session.client.uaclient.write(request), until=until)
            faults += map(fault_of, statuses or ())
        if len(faults) != len(queue):
            raise LinkError(f"{session.server} did not answer for every node of a write")
        by_item = dict(zip(writes, faults, strict=True))
        results = [by_item[self._item(node)] for node in values]
        for node, result in zip(values, results, strict=True):
            if result in (*_NO_NODE, "BadTypeMismatch"):
                self._types.pop(node, None)
            if result and result.startswith(_DOUBTFUL):
                raise LinkError(f"{session.server} answered {result} to a write of {node}")
        return results

    def _variant(self, node: str, value: float, whole: ua.Variant | None) -> ua.Variant:
        if part := self.parts.get(node):
            return part.written(value, whole)
        kind = self._types[node]
        return ua.Variant(kind.native(value), ua.VariantType[kind.name])


def _writable(levels: Sequence[ua.DataValue]) -> bool:
    """A server that does not tell a level is given the benefit of the doubt."""
    return all(
        not isinstance(level, int) or level & _CURRENT_WRITE for level in map(content_of, levels)
    )
