"""`volcast risk`: the newest VaR and expected shortfall, and how they fared in the backtest."""

from datetime import UTC, datetime
from typing import Literal

from flows.home import CONFIG_NAME, find_home
from tasks.core.problems import UsageError
from volcast.cli.flags import Home, OutputFormat, parse_symbols, split_list

MOST_REASONS = 10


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
    from flows.health import Health
    from tasks.data.behind import is_behind
    from volcast.printing.risk import print_risk, why_no_risk
    from warehouse.files import reading
    from warehouse.listings import newest_date
    from warehouse.risk import latest_with_verdicts, return_counts

    folder = find_home(home)
    config = load_config(folder)
    settings, named = config.risk, parse_symbols(symbols, folder)
    if not settings.enabled:
        raise UsageError(
            f"VaR is switched off in {folder / CONFIG_NAME}: set risk.enabled = true, and run `volcast daily`"
        )
    running = settings.methods
    chosen = split_list(methods) or [running[0]]
    for method in chosen:
        if method not in running:
            raise UsageError(
                f"--methods: risk.methods in {CONFIG_NAME} has {', '.join(running)}, not {method!r}"
            )
    with reading(folder) as db:
        table = latest_with_verdicts(db, named, list(settings.models or ()), chosen, position)
        due = Health(folder, db, config, datetime.now(UTC)).expected_dates(table["symbol"].to_pylist())
        newest, counts = newest_date(db), return_counts(db)
    absent = {
        name: why_no_risk(counts.get(name, 0), config.portfolio.get(name), position, chosen)
        for name in sorted({*(named or [*counts, *config.portfolio])} - {*table["symbol"].to_pylist()})
    }
    if not table.num_rows or (named and absent):
        reasons = [f"there is no VaR for {name!r}: {reason}" for name, reason in absent.items()]
        raise UsageError("\n".join(reasons[:MOST_REASONS]) or "there is no VaR: there are no prices yet")
    origins = table["origin_date"].to_pandas(date_as_object=False).to_numpy()
    # `note` and `is_old` go last, so that no column of the CSV output moves.
    table = table.add_column(table.num_columns - 1, "is_late", [origins < due])
    table = table.append_column("is_old", [is_behind(origins, newest)])
    print_risk(table, position, absent, format)
