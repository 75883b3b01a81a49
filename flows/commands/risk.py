"""`volcast risk`: the newest VaR and expected shortfall, and how they fared in the backtest."""

from typing import Any, Literal

from flows.commands.flags import Home, OutputFormat, split_list
from flows.home import find_home
from flows.printing.output import print_rows, print_table
from tasks.errors import UsageError

#: Heading, column and format of the table for people.
SHOWN = (
    ("symbol", "symbol", ""),
    ("model", "model", ""),
    ("method", "method", ""),
    ("origin_date", "origin_date", ""),
    ("days", "horizon", ""),
    ("level", "level", ".2%"),
    ("VaR", "value_at_risk", ".2%"),
    ("ES", "expected_shortfall", ".2%"),
    ("sqrt-time VaR", "sqrt_time_value_at_risk", ".2%"),
    ("exceeded", "exception_rate", ".2%"),
    ("coverage p", "conditional_coverage_p_value", ".3f"),
    ("ES p", "shortfall_p_value", ".3f"),
    ("zone", "zone", ""),
    ("capital", "capital_charge", ".1%"),
)


def risk(
    *,
    symbols: str | None = None,
    methods: str | None = None,
    position: Literal["long", "short"] = "long",
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Show the newest value-at-risk (VaR) and expected shortfall, with their backtest.

    Parameters
    ----------
    symbols
        Symbols or portfolios, as in AAPL,KO; default: all.
    methods
        Any of evt, filtered, parametric and historical, as in evt,historical; default: the home's first.
    position
        Whose losses to show: those of a long position or of a short one.
    """
    from flows.config import load_config
    from warehouse.files import reading
    from warehouse.freshness import stored_lateness
    from warehouse.risk import latest_with_verdicts

    folder = find_home(home)
    settings, named = load_config(folder).risk, split_list(symbols)
    running = settings.methods
    chosen = split_list(methods) or [running[0]]
    for method in chosen:
        if method not in running:
            raise UsageError(f"--methods: this home runs {', '.join(running)}, not {method!r}")
    with reading(folder) as db:
        table = latest_with_verdicts(db, named, list(settings.models or ()), chosen, position)
        due = stored_lateness(db).set_index("symbol").expected_date
    missing = [symbol for symbol in named or () if symbol not in table["symbol"].to_pylist()]
    if missing or not table.num_rows:
        whose = f" for {missing[0]!r}" if missing else ""
        raise UsageError(f"there is no VaR{whose}: `volcast daily` makes it for symbols with 100 returns")
    origins = table["origin_date"].to_pandas(date_as_object=False).to_numpy()
    table = table.append_column("is_late", [origins < due.reindex(table["symbol"].to_pylist()).to_numpy()])
    if format == "table":
        _print_for_people(table.to_pylist(), position)
    else:
        print_table(table, format)


def _print_for_people(rows: list[dict[str, Any]], position: str) -> None:
    print(f"Losses of a {position} position, as log returns, and their backtest\n")
    print_rows([heading for heading, _, _ in SHOWN], [_cells(row) for row in rows], "table")
    notes = {
        "* The model or the method failed, and a fallback stands in.": any(
            row["status"] == "fallback" for row in rows
        ),
        "(old) There are newer or revised prices.": not all(row["is_current"] for row in rows),
        "(late) The data of a later trading day are missing.": any(row["is_late"] for row in rows),
        "`volcast monthly` runs the backtest.": all(row["observations"] is None for row in rows),
    }
    for note in filter(notes.get, notes):
        print(f"\n{note}")


def _cells(row: dict[str, Any]) -> list[Any]:
    cells = {
        name: f"{row[name]:{how}}" if how and row[name] is not None else row[name] for _, name, how in SHOWN
    }
    if row["status"] == "fallback":
        cells["value_at_risk"] += "*"
    if not row["is_current"]:
        cells["origin_date"] = f"{row['origin_date']} (old)"
    elif row["is_late"]:
        cells["origin_date"] = f"{row['origin_date']} (late)"
    return list(cells.values())
