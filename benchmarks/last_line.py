"""Both error rates of the check for a cut last line, on real files. It takes minutes.

python benchmarks/last_line.py DATA_FOLDER [ENDINGS] [ROWS_ABOVE]
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.formats.containers import open_parts
from tasks.data.readers.last_line import hold_back_cut_line
from tasks.data.readers.names import Vocabulary
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import preview_file

#: One ending in so many is also cut at each byte of its last cell, and of all its last line.
CELL_CUT_EVERY, LINE_CUT_EVERY = 10, 100
HEADER_LINES = {"firstrate": 0, "histdata": 0, "mt4": 0, "yfinance": 3, "cboe_spx": 4}
OPTIONS = {
    "histdata": {"timezone": "America/New_York", "calendar": "FX"},
    "binance": {"calendar": "24/7"},
    "treasury": {"layout": "wide"},
    "nikkei": {"returns": "log"},
    "ftse": {"returns": "log"},
}


def samples(data: Path) -> Iterator[tuple[str, str, str]]:
    """The group, name and text of each file."""
    patterns = ("vendor/*.csv", "vendor/*.txt", "daily/*.csv", "realized/*.csv", "options/*.csv")
    for path in sorted(path for pattern in (*patterns, "*/[nf]*_returns.csv") for path in data.glob(pattern)):
        yield "as found", path.name, path.read_text("utf-8-sig")
    stocks = pd.read_parquet(data / "daily/us_stocks_ohlcv_2000_2024.parquet")
    rates = pd.read_parquet(data / "daily/ecb_fx_1999_2026.parquet").rename(columns={"per_eur": "close"})
    for rows, symbols, decimals in (
        (stocks, sorted(stocks.symbol.unique())[::20][:4], 2),
        (rates, ("USD", "GBP"), 4),
    ):
        for symbol in symbols:
            own = (
                rows[rows.symbol == symbol][["date", "close"]]
                .astype({"close": float})
                .round({"close": decimals})
            )
            for group, spelling in (("fixed decimals", f"%.{decimals}f"), ("zeros dropped", "%.10g")):
                yield group, f"{symbol}.csv", own.to_csv(index=False, float_format=spelling)


def is_held(path: Path, options: ReadOptions) -> bool:
    with open_parts(path, Vocabulary({})) as [part]:
        return any(cells.cut_line for cells in hold_back_cut_line(part.open(), options, ()).chunks())


def outcome_of_cut(
    path: Path, whole: str, cut: str, options: ReadOptions
) -> tuple[str, tuple[str, float] | None]:
    """And, where a wrong value is read, its column and relative error."""
    path.write_text(cut)
    if is_held(path, options):
        return "held", None
    read = preview_file(path, options)
    path.write_text(whole)
    truth = preview_file(path, options).rows
    if read.row_count < len(truth):
        return "left out otherwise", None
    found, right = (rows.select_dtypes(float).reset_index(drop=True) for rows in (read.rows, truth))
    errors = ((found - right) / right).abs().max()
    if errors.max() > 0:
        return "wrong", (errors.idxmax(), errors.max())
    return ("same values" if found.equals(right) else "a value missing"), None


def main(data: str, endings: str = "100", above: str = "250") -> None:
    random, tally, wrong = np.random.default_rng(0), Counter(), []
    for group, name, text in samples(Path(data)):
        top = next((lines for start, lines in HEADER_LINES.items() if name.startswith(start)), 1)
        options = ReadOptions(**next((own for start, own in OPTIONS.items() if name.startswith(start)), {}))
        lines = text.rstrip("\n").split("\n")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / name
            for number, end in enumerate(random.integers(top + int(above), len(lines), int(endings))):
                path.write_text(whole := "\n".join(lines[:top] + lines[end - int(above) : end + 1]))
                tally[group, f"whole: {'held' if (held := is_held(path, options)) else 'read'}"] += 1
                if held:
                    print("whole and held:", name, lines[end - 1][-25:], lines[end][-25:], file=sys.stderr)
                for lost in range(1, len(lines[end])) if number % CELL_CUT_EVERY == 0 else ():
                    place = "before" if set(whole[-lost:]) & set(",;") else "in"
                    if place == "before" and number % LINE_CUT_EVERY:
                        break
                    try:
                        outcome, error = outcome_of_cut(path, whole + "\n", whole[:-lost], options)
                    except InputError as refusal:
                        outcome, error = f"refused, {name}: {str(refusal)[:40]}", None
                    tally[group, f"cut {place} the last cell: {outcome}"] += 1
                    wrong += [(group, *error)] if error else []
                    if outcome not in ("held", "same values"):
                        print(outcome, name, lines[end][-25:], lost, error, file=sys.stderr)
    print(pd.Series(tally).sort_index().to_string())
    errors = pd.DataFrame(wrong, columns=["group", "column", "error"]).groupby(["group", "column"]).error
    print(errors.agg(["count", "median", "max"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
