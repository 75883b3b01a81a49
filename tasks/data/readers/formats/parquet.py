"""Parquet, read a batch of rows at a time once its unpacked size is known to be within the limits."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from pyarrow.parquet import ParquetFile

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.formats.table import Cells, Header, Opener, RawTable, read_whole

#: A value takes this much memory, beside any text, however few bits it takes in the file.
VALUE_BYTES = 8
#: The most text that is unpacked at once.
BATCH_BYTES = 64 * limits.MB
DAMAGED = "cannot be read: the header of a Parquet page is damaged"
DELTA_BYTE_ARRAY = 7
#: Thrift's types.
STOP, TRUE, FALSE, INTEGERS, BINARY, STRUCT = 0, 1, 2, (4, 5, 6), 8, 12


def open_parquet(opener: Opener, container: limits.UnpackedSize) -> RawTable:
    """`container` is the file on disk, which may be an archive of many."""
    with _open(opener) as (file, stream):
        limits.check_columns(file.metadata.num_columns)
        names = file.schema_arrow.names
        rows = limits.CHUNK_CELLS // max(len(names), 4)
        rows = min(rows, max(BATCH_BYTES // max(_check_size(file, stream, container), 1), 1))
    return RawTable("Parquet", Header(names), partial(_read_chunks, opener, rows))


def _check_size(file: ParquetFile, stream: IO[bytes], container: limits.UnpackedSize) -> int:
    """Refuse a file that unpacks beyond the limits, cheapest check first. Returns the widest row's bytes."""
    columns, flat = list(file.schema), _flat_columns(file)
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    rows = sum(max(group.num_rows, 0) for group in groups)
    sizes = [max(VALUE_BYTES, column.length or 0) for column in columns]
    container.add(size := rows * sum(sizes))

    # Headers and the footer do not count as packed data, or many small row groups would hide any ratio.
    packed, unpacked, values, widths = 0, 0, 0, [1] * len(columns)
    for group in groups:
        for position in range(len(columns)):
            for page in _read_page_headers(stream, group.column(position)):
                packed, unpacked = packed + page.packed_bytes, unpacked + page.unpacked_bytes
                values += page.values * sizes[position]
                width = page.unpacked_bytes // (1 if page.is_shared else max(page.values, 1))
                widths[position] = max(widths[position], width)
    limits.UnpackedSize(packed).add(unpacked)
    own = limits.UnpackedSize(packed)
    own.add(max(size, values))
    container.add(own.size - size)

    row_bytes = sum(sizes[position] for position in flat)
    for position in (position for position in flat if columns[position].physical_type == "BYTE_ARRAY"):
        limits.check_bytes(widths[position], limits.WHOLE_BYTES, "a page of text", "save it as CSV")
        longest = 0
        for batch in _batches(file, min(max(BATCH_BYTES // widths[position], 1), 1 << 16), [position]):
            lengths = _lengths(batch.column(0))
            longest = max(longest, pc.max(lengths).as_py() or 0)
            name = columns[position].name[:40]
            limits.check(
                longest, limits.CELL_BYTES, f"bytes in a cell of {name!r}", "drop or mend that column"
            )
            for total in (own, container):
                total.add(pc.sum(lengths).as_py() or 0)
        row_bytes += longest
    return row_bytes


def _lengths(texts: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(texts.type):
        return _lengths(texts.dictionary).take(texts.indices)
    texts = getattr(texts, "storage", texts)
    if pa.types.is_decimal(texts.type):
        return pa.array([0])
    is_view = pa.types.is_string_view(texts.type) or pa.types.is_binary_view(texts.type)
    return pc.binary_length(texts.cast(pa.large_binary()) if is_view else texts)


def _flat_columns(file: ParquetFile) -> list[int]:
    """Lists and structs are never loaded: they have no role, and one row of them can be of any size."""
    return [
        i
        for i, column in enumerate(file.schema)
        if column.path == column.name and not column.max_repetition_level
    ]


def _batches(file: ParquetFile, rows: int, columns: list[int]) -> Iterator[pa.RecordBatch]:
    # By position, since names may repeat.
    yield from file.reader.iter_batches(rows, range(file.num_row_groups), column_indices=columns)


def _read_chunks(opener: Opener, rows: int) -> Iterator[Cells]:
    with _open(opener) as (file, _):
        first_row, schema = 1, file.schema_arrow
        is_nested = [pa.types.is_nested(getattr(kind, "storage_type", kind)) for kind in schema.types]
        for batch in _batches(file, rows, _flat_columns(file)):
            flat = (c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in batch.columns)
            columns = [pa.nulls(len(batch)) if nested else next(flat) for nested in is_nested]
            frame = pa.table(columns, names=schema.names).to_pandas(date_as_object=False)
            yield Cells(frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame))))
            first_row += len(frame)


@contextmanager
def _open(opener: Opener) -> Iterator[tuple[ParquetFile, IO[bytes]]]:
    with opener() as stream:
        source = stream
        if not isinstance(getattr(stream, "raw", None), io.FileIO):
            content = read_whole(opener, "Parquet inside an archive")
            stream, source = io.BytesIO(content), pa.BufferReader(content)
        stream.seek(max(stream.seek(0, io.SEEK_END) - 8, 0))
        if (end := stream.read()).endswith(b"PAR1"):
            advice = "write it with fewer row groups or columns"
            limits.check_bytes(
                int.from_bytes(end[:4], "little"), limits.FOOTER_BYTES, "a Parquet footer", advice
            )
        yield pyarrow.parquet.ParquetFile(source, buffer_size=limits.MB, pre_buffer=False), stream


@dataclass(frozen=True)
class _PageHeader:
    packed_bytes: int
    unpacked_bytes: int
    #: Zero for a dictionary.
    values: int
    #: In a dictionary, or where texts share their beginnings, each value may be as long as the whole page.
    is_shared: bool


def _read_page_headers(
    stream: IO[bytes], chunk: pyarrow.parquet.ColumnChunkMetaData
) -> Iterator[_PageHeader]:
    """The headers of the pages that Arrow would read, parsed from Thrift's compact protocol.

    They decide how much memory is taken. The footer may understate that, and Arrow does not expose them.
    """
    position, values = chunk.data_page_offset, 0
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < position:
        position = chunk.dictionary_page_offset
    while values < chunk.num_values:
        try:
            stream.seek(position)
            header = _read_struct(stream)
            # By the page's type: data, an index, a dictionary, or data of the second version.
            data = header[5] if header[1] == 0 else header[8] if header[1] == 3 else {1: 0}
            encoding = data.get(4 if header[1] == 3 else 2)
            page = _PageHeader(header[3], header[2], data[1], header[1] == 2 or encoding == DELTA_BYTE_ARRAY)
            if min(page.packed_bytes, page.unpacked_bytes, page.values) < 0:
                raise InputError(DAMAGED)
        except (LookupError, TypeError, AttributeError, ValueError, RecursionError):
            raise InputError(DAMAGED) from None
        position, values = stream.tell() + page.packed_bytes, values + page.values
        yield page


def _read_struct(stream: IO[bytes]) -> dict[int, Any]:
    """A Thrift struct's integers and nested structs, by field number."""
    fields: dict[int, Any] = {}
    number = 0
    while (byte := stream.read(1)[0]) != STOP:
        number, kind = number + (byte >> 4) if byte >> 4 else _read_signed(stream), byte & 15
        if kind in INTEGERS:
            fields[number] = _read_signed(stream)
        elif kind == STRUCT:
            fields[number] = _read_struct(stream)
        elif kind == BINARY:
            stream.seek(_read_unsigned(stream), 1)
        elif kind not in (TRUE, FALSE):
            raise InputError(DAMAGED)
    return fields


def _read_signed(stream: IO[bytes]) -> int:
    number = _read_unsigned(stream)
    return (number >> 1) ^ -(number & 1)


def _read_unsigned(stream: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 35, 7):  # a page header has only 32-bit sizes
        number |= ((byte := stream.read(1)[0]) & 127) << shift
        if byte < 128:
            return number
    raise InputError(DAMAGED)
