"""The page headers of a Parquet file. Memory is taken by what they state, which the footer may understate.

Arrow does not show them, so they are read here, from Thrift's compact protocol.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import pyarrow.parquet

from tasks.core.problems import InputError

DAMAGED = "cannot be read: the header of a Parquet page is damaged"
DELTA_BYTE_ARRAY = 7
#: Thrift's types.
STOP, TRUE, FALSE, INTEGERS, BINARY, STRUCT = 0, 1, 2, (4, 5, 6), 8, 12


@dataclass(frozen=True)
class Page:
    packed_bytes: int
    unpacked_bytes: int
    #: Zero for a dictionary.
    values: int
    #: In a dictionary, or where texts share their beginnings, each value may be as long as the whole page.
    is_shared: bool


def pages_of(stream: IO[bytes], chunk: pyarrow.parquet.ColumnChunkMetaData) -> Iterator[Page]:
    """Those that Arrow would read: it stops once it has the values that the footer states."""
    position, values = chunk.data_page_offset, 0
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < position:
        position = chunk.dictionary_page_offset
    while values < chunk.num_values:
        try:
            stream.seek(position)
            header = _struct(stream)
            # By the page's type: data, an index, a dictionary, or data of the second version.
            data = header[5] if header[1] == 0 else header[8] if header[1] == 3 else {1: 0}
            encoding = data.get(4 if header[1] == 3 else 2)
            page = Page(header[3], header[2], data[1], header[1] == 2 or encoding == DELTA_BYTE_ARRAY)
            if min(page.packed_bytes, page.unpacked_bytes, page.values) < 0:
                raise InputError(DAMAGED)
        except (LookupError, TypeError, AttributeError, ValueError, RecursionError):
            raise InputError(DAMAGED) from None
        position, values = stream.tell() + page.packed_bytes, values + page.values
        yield page


def _struct(stream: IO[bytes]) -> dict[int, Any]:
    """Its integers and structures, by the number of their field."""
    fields: dict[int, Any] = {}
    number = 0
    while (byte := stream.read(1)[0]) != STOP:
        number, kind = number + (byte >> 4) if byte >> 4 else _signed(stream), byte & 15
        if kind in INTEGERS:
            fields[number] = _signed(stream)
        elif kind == STRUCT:
            fields[number] = _struct(stream)
        elif kind == BINARY:
            stream.seek(_unsigned(stream), 1)
        elif kind not in (TRUE, FALSE):
            raise InputError(DAMAGED)
    return fields


def _signed(stream: IO[bytes]) -> int:
    number = _unsigned(stream)
    return (number >> 1) ^ -(number & 1)


def _unsigned(stream: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 35, 7):  # a page header has only 32-bit sizes
        number |= ((byte := stream.read(1)[0]) & 127) << shift
        if byte < 128:
            return number
    raise InputError(DAMAGED)
