"""Reads Thrift's compact protocol, in which a Parquet file's footer is written.

Damaged data raises IndexError, TypeError or RecursionError.
"""

import io
from typing import Any

#: The numbers of the protocol's types.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
#: The length in a list's first byte which says that the true length follows.
_LONG_LIST = 15


def read_struct(stream: io.BytesIO) -> dict[int, Any]:
    """Read a struct, and return its fields by their numbers.

    Each field starts with a byte. Its high half is the step from the last field's number, or zero if the number follows
    in full. Its low half is the type, which for a boolean is the value too. A zero byte ends the struct.
    """
    fields: dict[int, Any] = {}
    number = 0
    while first_byte := _read_byte(stream):
        step, value_type = divmod(first_byte, 16)
        number = number + step if step else _read_signed(stream)
        if value_type in (_TRUE, _FALSE):
            fields[number] = value_type == _TRUE
        else:
            fields[number] = _read_value(stream, value_type)
    return fields


def _read_value(stream: io.BytesIO, value_type: int) -> Any:
    if value_type in (_I16, _I32, _I64):
        return _read_signed(stream)
    if value_type in (_TRUE, _FALSE, _BYTE):
        return _read_byte(stream)
    if value_type == _DOUBLE:
        return stream.read(8)
    if value_type == _BINARY:
        return stream.read(_read_unsigned(stream) % 2**32)
    if value_type in (_LIST, _SET):
        return _read_list(stream)
    if value_type == _STRUCT:
        return read_struct(stream)
    raise TypeError(value_type)


def _read_list(stream: io.BytesIO) -> list[Any]:
    length, item_type = divmod(_read_byte(stream), 16)
    if length == _LONG_LIST:
        length = _read_unsigned(stream)
    if item_type == _DOUBLE:  # a footer has no list of these, and a damaged one could go on for ever
        raise TypeError(item_type)
    return [_read_value(stream, item_type) for _ in range(length)]


def _read_byte(stream: io.BytesIO) -> int:
    return stream.read(1)[0]


def _read_unsigned(stream: io.BytesIO) -> int:
    """Read a number that has seven bits in each byte, lowest first. A byte's top bit says that another follows."""
    number = 0
    for shift in range(0, 70, 7):
        byte = _read_byte(stream)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


def _read_signed(stream: io.BytesIO) -> int:
    """Read a number whose sign is its lowest bit."""
    number = _read_unsigned(stream)
    return (number >> 1) ^ -(number & 1)
