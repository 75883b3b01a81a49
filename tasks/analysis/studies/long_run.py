"""The study of employee stock options, section 4: five-year forecasts from weekly returns.

`volcast eso` values a grant by the same method.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tasks.analysis.studies.study import ModelSpecs, Study, StudySample, UnsuitableSymbol, build_model
from tasks.core.validation import FINITE, between, present
from tasks.forecasting.resampling import wednesday_returns
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows
from warehouse.database import Database

#: The estimation window in weeks, by its years.
WINDOWS = {2: 104, 5: 261}
#: A volatility forecast has failed if it is more than this many times the window's.
MOST_TIMES_HISTORICAL = 2.0

#: Those that are estimated. The sixth of the study is the historical volatility.
MODELS: ModelSpecs = {
    "garch": {"kind": "garch", "ar": 1},
    "egarch_geometric": {"kind": "egarch", "ar": 1, "average": "geometric"},
    "egarch": {"kind": "egarch", "ar": 1},
    "igarch": {"kind": "igarch", "ar": 1},
    "figarch": {"kind": "figarch", "ar": 1, "q": 0, "truncation": 20, "max_d": 0.5},
    "ewma": {"kind": "ewma", "mean": "constant", "decay": "estimate"},
}

#: In weeks.
HORIZON = 260
FEWEST_WEEKS = min(WINDOWS.values()) + HORIZON


def historical_volatility(returns: Array) -> Array:
    """Per week, of each window along the last axis."""
    return returns.std(axis=-1, ddof=1)


def is_credible(forecast: Any, historical: Any) -> Any:
    """Where it is not, the historical volatility stands in. The forecast of a failed fit is NaN."""
    return forecast <= MOST_TIMES_HISTORICAL * historical


class LongRunStudy(Study):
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

    def read(self, db: Database, symbol: str) -> StudySample:
        history = self.history(db, symbol)
        if not history.days.returns.count():
            raise UnsuitableSymbol("no returns")
        weeks = wednesday_returns(history.days.returns[history.days.is_measured])
        stretch = np.cumsum(weeks.index.diff() != pd.Timedelta(days=7))
        lengths = np.bincount(stretch, minlength=1)
        if lengths.max() < FEWEST_WEEKS:
            raise UnsuitableSymbol(f"{lengths.max()} weeks of returns in a row, and it takes {FEWEST_WEEKS}")
        is_used = lengths[stretch] >= FEWEST_WEEKS
        note = None if is_used.all() else f"gaps cut off {np.sum(~is_used)} weeks"
        rows = pd.DataFrame({"returns": weeks, "stretch": stretch})[is_used]
        return StudySample(symbol, rows, history.days_per_year, note)

    def compute(self, data: StudySample, part: str) -> pd.DataFrame:
        return pd.concat(
            _forecasts(stretch.returns, weeks).assign(estimation_years=years)
            for _, stretch in data.rows.groupby("stretch")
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
                errors = pd.DataFrame({"mre": error, "mrae": error.abs(), "mrse": error**2})
                means = errors.groupby(windows).mean()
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
            # The EWMA as printed has its own return in each variance, so its best decay is zero.
            "last_week": np.abs(seen[:, -1] - seen.mean(axis=1)),
            "outcome": historical_volatility(sliding_window_view(values, HORIZON)[ends + 1]),
        }
    )
    with np.errstate(over="ignore"):  # an explosive forecast is a failed one
        for name, model in MODELS.items():
            rolled = build_model(model).roll(sample, windows, [HORIZON], warm_start=True)
            rows[name] = np.sqrt(rolled.variance[:, 0])
    return rows[(rows.historical > 0) & (rows.outcome > 0)]
