"""Parquet, a batch of rows at a time."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from tasks.readers import limits
from tasks.readers.cells import Cells, Header, Table
from tasks.readers.formats.decoding import Opener, read_whole


def open_parquet(opener: Opener) -> Table:
    with _opened(opener) as file:
        names, metadata = file.schema_arrow.names, file.metadata
        limits.check_columns(len(names))
        size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        limits.check_bytes(size, limits.FILE_BYTES, "an unpacked file")
    return Table("Parquet", Header(names), partial(_chunks, opener))


def _chunks(opener: Opener) -> Iterator[Cells]:
    with _opened(opener) as file:
        first_row, rows = 1, limits.CHUNK_CELLS // max(len(file.schema_arrow), 4)
        for batch in file.iter_batches(batch_size=rows):
            columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in batch.columns]
            frame = pa.table(columns, names=batch.schema.names).to_pandas(date_as_object=False)
            yield Cells(frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame))))
            first_row += len(frame)


@contextmanager
def _opened(opener: Opener) -> Iterator[pyarrow.parquet.ParquetFile]:
    with opener() as stream:
        is_on_disk = isinstance(getattr(stream, "raw", None), io.FileIO)
        source = stream if is_on_disk else pa.BufferReader(read_whole(opener, "Parquet inside an archive"))
        yield pyarrow.parquet.ParquetFile(source, buffer_size=limits.MB, pre_buffer=False)
