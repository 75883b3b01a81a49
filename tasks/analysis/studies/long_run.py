"""The study of employee stock options, section 4: five-year forecasts from weekly returns."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tasks.analysis.studies.long_run_method import (
    MODELS,
    MOST_TIMES_HISTORICAL,
    WINDOWS,
    historical_volatility,
    is_credible,
)
from tasks.analysis.studies.models import build
from tasks.analysis.studies.study import Study, Subject, Unsuited
from tasks.core.validation import FINITE, between, present
from tasks.forecasting.resampling import wednesday_returns
from volmodels.core.sample import Sample
from volmodels.core.windows import Windows
from warehouse.database import Database

#: In weeks.
HORIZON = 260
FEWEST_WEEKS = min(WINDOWS.values()) + HORIZON


class LongRun(Study):
    needs = f"{FEWEST_WEEKS} weeks of returns in a row"
    parts = ("all",)
    where = "{model}, {estimation_years} years to {origin_date:%Y-%m-%d}"
    rules = (
        present("substitution_rate", "the window has no symbols"),
        between("mre", -1.0, FINITE, "a forecast is negative or infinite"),
        between("mrse", 0.0, FINITE, "the errors are not finite"),
        between("mrae", 0.0, 10.0, "errors are ten times the outcome: look for stale prices", "warning"),
    )

    @property
    def design(self) -> dict[str, Any]:
        return {
            "window_weeks": WINDOWS,
            "horizon_weeks": HORIZON,
            "most_times_historical": MOST_TIMES_HISTORICAL,
            "models": MODELS,
        }

    def read(self, db: Database, symbol: str) -> Subject:
        history = self.history(db, symbol)
        if not history.days.returns.count():
            raise Unsuited("no returns")
        weeks = wednesday_returns(history.days.returns[history.days.is_measured])
        stretch = np.cumsum(weeks.index.diff() != pd.Timedelta(days=7))
        lengths = np.bincount(stretch, minlength=1)
        if lengths.max() < FEWEST_WEEKS:
            raise Unsuited(f"{lengths.max()} weeks of returns in a row, and it takes {FEWEST_WEEKS}")
        is_used = lengths[stretch] >= FEWEST_WEEKS
        note = None if is_used.all() else f"gaps cut off {np.sum(~is_used)} weeks"
        rows = pd.DataFrame({"returns": weeks, "stretch": stretch})[is_used]
        return Subject(symbol, rows, history.days_per_year, note)

    def compute(self, subject: Subject, part: str) -> pd.DataFrame:
        return pd.concat(
            _forecasts(stretch.returns, weeks).assign(estimation_years=years)
            for _, stretch in subject.rows.groupby("stretch")
            for years, weeks in WINDOWS.items()
            if len(stretch) >= weeks + HORIZON
        )

    def summarise(self, rows: pd.DataFrame) -> pd.DataFrame:
        windows = [rows.estimation_years, rows.start_date, rows.origin_date]
        found = []
        for model in ("historical", *MODELS, "last_week"):
            is_valid = is_credible(rows[model], rows.historical)
            counts = (~is_valid).groupby(windows).agg(symbols="size", substitution_rate="mean")
            for failures, stand_in in (("substituted", rows.historical), ("discarded", np.nan)):
                error = rows[model].where(is_valid, stand_in) / rows.outcome - 1
                means = (
                    pd.DataFrame({"mre": error, "mrae": error.abs(), "mrse": error**2})
                    .groupby(windows)
                    .mean()
                )
                found.append(counts.join(means).assign(model=model, failures=failures))
        return pd.concat(found).reset_index()


def _forecasts(returns: pd.Series, weeks: int) -> pd.DataFrame:
    """Weekly volatilities, a row per window. Errors are relative, so none needs to be annualised."""
    values, ends = returns.to_numpy(), np.arange(weeks - 1, len(returns) - HORIZON)
    sample, windows = Sample({"returns": values}), Windows.ending_at(ends, weeks, ends[-1])
    seen = sliding_window_view(values, weeks)[windows.start]
    rows = pd.DataFrame(
        {
            "start_date": returns.index[windows.start] - pd.Timedelta(days=7),
            "origin_date": returns.index[ends],
            "historical": historical_volatility(seen),
            # The printed EWMA: a variance that contains its own return is likeliest with no memory.
            "last_week": np.abs(seen[:, -1] - seen.mean(axis=1)),
            "outcome": historical_volatility(sliding_window_view(values, HORIZON)[ends + 1]),
        }
    )
    with np.errstate(over="ignore"):  # an explosive forecast is a failed one
        for name, model in MODELS.items():
            rows[name] = np.sqrt(
                build(model).roll(sample, windows, [HORIZON], warm_start=True).variance[:, 0]
            )
    return rows[(rows.historical > 0) & (rows.outcome > 0)]
