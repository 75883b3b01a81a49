"""Commands that need no Prefect and change no warehouse."""

import logging
from importlib.resources import files
from pathlib import Path

from flows.home import CONFIG_NAME, find_home
from tasks.core.problems import InputError, UsageError
from tasks.core.text import count
from volcast.cli.flags import NO_READ_FLAGS, Home, OutputFormat, ReadFlags
from volcast.printing.output import print_rows, print_table

log = logging.getLogger("volcast")


def init(*, home: Home = None) -> None:
    """Write a volcast.toml that explains the settings and shows their defaults."""
    from warehouse.errors import explaining_full_disk
    from warehouse.layout import drafting, put_in_place

    path = find_home(home) / CONFIG_NAME
    if path.exists():
        raise UsageError(f"{path} exists already, and was left as it is")
    with explaining_full_disk(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafting(path) as draft:
            draft.write_bytes((files("flows") / "templates" / CONFIG_NAME).read_bytes())
            put_in_place(draft, path)
    print(path)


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

    from tasks.data.readers.preview import preview_file

    if not file.is_file():
        raise UsageError(f"{file}: {'name one file in this folder' if file.is_dir() else 'no such file'}")
    try:
        preview = preview_file(file, reading.options())
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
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


def sql(query: str, /, *, home: Home = None, format: OutputFormat = "table") -> None:
    """Run a read-only SQL query on the warehouse.

    Parameters
    ----------
    query
        DuckDB SQL, as in "FROM latest_forecasts"; "SHOW TABLES" lists the tables and views.
    """
    from warehouse import listings
    from warehouse.files import reading

    if not query.strip():
        raise UsageError('the query is empty; "SHOW TABLES" lists what there is to query')
    with reading(find_home(home)) as db:
        print_table(listings.user_query(db, query), format)


def models(*, home: Home = None, format: OutputFormat = "table") -> None:
    """List the models, the data they need, and which of them this home runs."""
    from flows.config import load_config
    from tasks.forecasting.plans import describe_models

    plans = load_config(find_home(home)).live_plans()
    print_rows(["model", "refit", "needs", "description"], describe_models(plans), format)
