"""Size limits. They are far above real use, and keep a broken file from exhausting the memory."""

from dataclasses import dataclass

from tasks.core.problems import InputError

MB = 1 << 20

#: Of a file, and of all that an archive unpacks to.
FILE_BYTES = 64_000 * MB
#: Prices compress about 10 to 1. The ratio is checked only beyond `PACKING_FREE_BYTES`.
PACKING_RATIO = 200
PACKING_FREE_BYTES = 32 * MB
ARCHIVE_MEMBERS = 50_000
COLUMNS = 20_000
LINE_CHARACTERS = MB
#: Of Parquet: the text of one cell, and the list of row groups and columns.
CELL_BYTES = 100_000
FOOTER_BYTES = 64 * MB
#: What cannot be streamed: JSON documents, workbooks, and Parquet inside an archive.
WHOLE_BYTES = 200 * MB
WHOLE_CELLS = 10_000_000
#: A day's ticks are cleaned together.
TICKS_A_DAY = 5_000_000

#: The size of a chunk.
CHUNK_CHARACTERS = 32 * MB
CHUNK_CELLS = 4_000_000


def check(amount: int, limit: int, what: str, remedy: str = "split it") -> None:
    if amount > limit:
        raise InputError(f"over the limit of {limit:,} {what}", remedy)


def check_bytes(size: int, limit: int, what: str, remedy: str = "split it") -> None:
    check(-(-size // MB), limit // MB, f"MB for {what}", remedy)


def check_columns(width: int) -> None:
    check(width, COLUMNS, "columns", "split it, or give it a symbol column")


def check_unpacked(
    size: int, packed_size: int, what: str = "an unpacked archive", remedy: str = "unpack it first"
) -> None:
    check_bytes(size, FILE_BYTES, what)
    if size > PACKING_FREE_BYTES:
        remedy = f"if it does hold prices, {remedy}"
        check(size // max(packed_size, 1), PACKING_RATIO, "bytes unpacked for each byte packed", remedy)


@dataclass
class UnpackedSize:
    """A running total of unpacked Parquet data. Repeated values take almost no room in the file."""

    packed_size: int
    size: int = 0

    def add(self, size: int) -> None:
        self.size += size
        remedy = "drop the columns that are not needed, or save it as CSV"
        check_unpacked(self.size, self.packed_size, "an unpacked file", remedy)
