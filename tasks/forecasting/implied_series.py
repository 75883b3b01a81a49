"""Give each symbol the implied series that the configuration names for it."""

from collections.abc import Mapping

from tasks.core.run import Run
from warehouse.implied import store_implied_series, symbols_with_implied
from warehouse.sources import known_markets


def link_implied_series(run: Run, series: Mapping[str, str]) -> None:
    """A name that is not in the warehouse is a problem of the run: models would go missing unseen."""
    store_implied_series(run.db, series)
    if not series:
        return
    symbols, implied = known_markets(run.db), symbols_with_implied(run.db)
    for symbol, name in series.items():
        if symbol not in symbols:
            run.findings.problems.append(f"[symbol.{symbol}]: no such symbol in the warehouse")
        elif name not in implied:
            others = f"it has {', '.join(implied[:10])}" if implied else "ingest it with --kind implied"
            run.findings.problems.append(
                f"[symbol.{symbol}]: the warehouse has no implied volatility named {name!r}; {others}"
            )
