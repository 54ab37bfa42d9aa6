"""Decodes the answer to a read of values.

Nearly every value is a number with a source timestamp. The library builds four objects for each,
which is most of the cost of watching a large plant, so those are unpacked here. Anything else is
left to the library. The layout is that of OPC 10000-6, sections 5.2.2.16 and 5.2.2.17.
"""

import math
import struct
from datetime import UTC, datetime
from functools import partial

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, nodeid_to_binary, struct_from_binary

from autotuner.links.link import FORCED, Value

_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME = 1, 2, 4
_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)
_TICKS = 1e7  # to a second
_CODE = 0xFFFF_0000  # the rest of a status is flags, such as its limit bits
_LIMITS = (None, "low", "high", "constant")
_COUNT = struct.Struct("<i")
# The first two bytes (which fields follow; the type, from Boolean to Double): the whole layout.
_LAYOUTS = {
    bytes([_HAS_VALUE | _HAS_SOURCE_TIME | status, kind]): struct.Struct(
        f"<2x{code}{'I' if status else ''}q"
    )
    for kind, code in enumerate("?bBhHiIqQfd", 1)
    for status in (0, _HAS_STATUS)
}
_READ_RESPONSE = nodeid_to_binary(ua.ReadResponse().TypeId)
_RESULT_AT = len(_READ_RESPONSE) + 12  # after the time and the request's handle
# Good, no diagnostics, a table of strings that is empty or null, and no additional header.
_ALL_IS_WELL = tuple(struct.pack("<IBi3x", 0, 0, strings) for strings in (0, -1))
_value = partial(tuple.__new__, Value)  # the class's own constructor takes twice as long


def fault_of(status: ua.StatusCode | None) -> str | None:
    """The name of a Bad or Uncertain status."""
    return _name(status) if status is not None and status.value >> 30 else None


def _name(status: ua.StatusCode) -> str:
    return ua.StatusCode(ua.UInt32(status.value & _CODE)).name


def content_of(value: ua.DataValue) -> object:
    return value.Value.Value if value.Value else None


def decode_values(response: Buffer, now: datetime) -> list[Value]:
    """The results of a ReadResponse. `now` is on the server's clock."""
    data, seconds = _after_header(response), (now - _EPOCH).total_seconds()
    values, offset = [], _COUNT.size
    for _ in range(_COUNT.unpack_from(data)[0]):
        if layout := _LAYOUTS.get(data[offset : offset + 2]):
            fields = layout.unpack_from(data, offset)
            if len(fields) == 2 or not fields[1]:  # no status, or a Good one
                age = seconds - fields[-1] / _TICKS
                values.append(_value((fields[0], None, age, False, None, None)))
                offset += layout.size
                continue
        rest = Buffer(data, offset)
        values.append(as_value(struct_from_binary(ua.DataValue, rest), now))
        offset = len(data) - len(rest)
    return values


def _after_header(response: Buffer) -> bytes:
    data = bytes(response)
    if data.startswith(_READ_RESPONSE) and data.startswith(_ALL_IS_WELL, _RESULT_AT):
        return data[_RESULT_AT + len(_ALL_IS_WELL[0]) :]
    nodeid_from_binary(response)
    struct_from_binary(ua.ResponseHeader, response).ServiceResult.check()
    return bytes(response)


def as_value(result: ua.DataValue, now: datetime) -> Value:
    fault, content, stamp = fault_of(result.StatusCode), content_of(result), result.SourceTimestamp
    if fault or not isinstance(content, int | float):
        return Value(math.nan, fault or "BadTypeMismatch")
    age, status = (now - stamp).total_seconds() if stamp else 0.0, result.StatusCode
    if status is None or not status.value:
        return Value(content, None, age)
    return Value(content, None, age, _name(status) == FORCED, _LIMITS[status.value >> 8 & 3])
