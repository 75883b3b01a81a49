"""`volcast inspect`: how a file would be read."""

import logging
from pathlib import Path

from tasks.core.problems import InputError, UsageError
from tasks.core.text import count
from volcast.cli.flags import (
    NO_READ_FLAGS,
    Home,
    OutputFormat,
    ReadFlags,
)
from volcast.printing import (
    print_table,
)

log = logging.getLogger("volcast")


def inspect(
    file: Path, /, *, reading: ReadFlags = NO_READ_FLAGS, home: Home = None, format: OutputFormat = "table"
) -> None:
    """Show how a file would be read, without storing it.

    The rows go to standard output, and what was detected to standard error. No quality check is run.

    Parameters
    ----------
    file
        CSV or other text, Excel, JSON or Parquet; packed or not.
    """
    import pyarrow as pa

    from tasks.data.readers.read import preview_file

    if not file.is_file():
        raise UsageError(f"{file}: {'name one file in this folder' if file.is_dir() else 'no such file'}")
    try:
        preview = preview_file(file, reading.options())
    except InputError as error:
        raise InputError(f"{file}: {error.cause}", error.remedy) from None
    for line in preview.detected:
        log.info("%s", line)
    rows, symbols = count(preview.row_count, "row"), count(len(preview.symbols), "symbol")
    log.info("%s of %s, for %s", rows, symbols, ", ".join(preview.tables))
    for warning in preview.warnings:
        log.warning("%s", warning)
    for symbol, cause in preview.refused.items():
        log.warning("%s left out: %s", symbol, cause)
    if preview.fault_count:
        log.warning("%s left out", count(preview.fault_count, "line"))
    for fault in preview.faults:
        log.warning("%s", fault)
    if len(preview.rows) < preview.row_count:
        log.warning("only the first %s are printed", count(len(preview.rows), "row"))
    print_table(pa.Table.from_pandas(preview.rows, preserve_index=False), format)
