"""The stage that gives each symbol the implied series that the settings name for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from tasks.core.problems import Kind
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from warehouse.sources import known_markets, store_implied_series, symbols_with_implied


@dataclass
class LinkImplied(Stage):
    """A name that is not in the warehouse is a problem of the run: models would go missing unseen."""

    series: Mapping[str, str]

    name = "link-implied"
    writes = ("implied_series",)
    computes = False

    def plan(self, run: Run) -> list[Mapping[str, str]]:
        return [self.series]

    def store(self, run: Run, done: list[Mapping[str, str]], tables: Tables) -> None:
        store_implied_series(run.db, self.series)
        if not self.series:
            return
        symbols, implied = known_markets(run.db), symbols_with_implied(run.db)
        for symbol, name in self.series.items():
            place = {"symbol": symbol, "source": f"[symbol.{symbol}]"}
            if symbol not in symbols:
                run.report(Kind.DATA, "no such symbol in the warehouse", **place)
            elif name not in implied:
                others = f"it has {', '.join(implied[:10])}" if implied else "ingest it with --kind implied"
                cause = f"the warehouse has no implied volatility named {name!r}"
                run.report(Kind.DATA, cause, remedy=others, **place)
