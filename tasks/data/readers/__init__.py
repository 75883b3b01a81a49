"""Read a file into rows for the warehouse's tables, or refuse it with the cause and a remedy.

A daily CSV goes through these modules, in this order:

    read.py          `read_chunks`, the entry point, opens the file and loops over its chunks
    formats/text.py  bytes to a header and cells of text (`formats/` also has Excel, JSON and Parquet)
    columns.py       which column is the date, the close, ...; `layouts.py` tells long from wide tables
    rows.py          cells to typed rows, with `dates.py`, `stamps.py` and `numbers.py`
    prices.py        each row's symbol, and whether the rows are daily, bars or ticks
    daily.py         trading days and units; the result is a `Reading` (`results.py`)

Bars and ticks take `intraday.py` or `ticks.py` as their last step. Option chains go from their cells to
`chain_columns.py` and `chains.py`. `last_line.py` holds back a last line that was cut off.

Formats and units are detected on the first rows and then kept, so that memory use is bounded (`limits.py`).
`options.py` and `paths.py` must not import pandas, since `volcast --help` loads them.
"""
