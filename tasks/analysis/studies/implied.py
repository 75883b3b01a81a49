"""Hwang and Satchell (1998), section 4: forecasts of implied volatility on the day `horizon` days ahead."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tasks.analysis.studies.study import ModelSpecs, Study, StudySample, UnsuitableSymbol, build_model
from tasks.core.validation import FINITE, between, present
from volmodels import evaluation
from volmodels.core.model import Model
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import trailing_means
from volmodels.observed.model import SeriesModel
from warehouse.analysis import users_of_implied
from warehouse.database import Database

WINDOW = 778
HORIZONS = np.array([1, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120])
INTERVALS = (1, 5, 10, 20, 60)
AVERAGE_DAYS, INCREASES = (1, 10, 20, 60), (0.02, 0.04, 0.06)
#: The paper has 240 origins. With fewer than its longest interval, Table 3 would compare nothing.
ORIGINS, FEWEST_ORIGINS = 1200, max(INTERVALS)
FEWEST_DAYS = WINDOW + FEWEST_ORIGINS + HORIZONS[-1] - 1
#: In calendar days. A longer one is missing data, across which a horizon would mean nothing.
LONGEST_GAP = 21

LOG_ARFIMAS = ("log_arfima", "detrended_log_arfima", "scaled_log_arfima")
MODELS: ModelSpecs = {
    "garch": {"kind": "garch", "mean": "zero"},
    **{kind: {"kind": kind, "target": "implied"} for kind in LOG_ARFIMAS},
    **{
        f"{kind}_geometric": {"kind": kind, "target": "implied", "average": "geometric"}
        for kind in LOG_ARFIMAS
    },
}
#: Models that forecast from another's estimates.
SHARING = {
    "log_arfima": ["log_arfima_geometric", "detrended_log_arfima", "detrended_log_arfima_geometric"],
    "scaled_log_arfima": ["scaled_log_arfima_geometric"],
}

#: The columns that name a forecast; its variances, by origin and horizon, are NaN where a fit failed.
NamedForecast = tuple[dict[str, Any], Array]


class ImpliedStudy(Study):
    needs = f"{FEWEST_DAYS} days of implied volatility"
    parts = ("garch", "log_arfima", "scaled_log_arfima", "averages")
    where = "{model} at {horizon} days"
    rules = (
        present("msfe", "the errors are not numbers"),
        between("msfe", 0.0, FINITE, "the errors are not finite"),
        between("mafe", 0.0, 1.0, "the mean error is over 100 points: check the unit", "warning"),
        between("fallbacks", 0, 0, "some fits failed, and the window's mean stands in", "warning"),
    )

    @property
    def design(self) -> dict[str, Any]:
        return {"window": WINDOW, "origins": self.options.origins or ORIGINS, "models": MODELS}

    def read(self, db: Database, symbol: str) -> StudySample:
        history = self.history(db, symbol)
        days = history.days[["implied", "returns"]]
        alone, both = _longest_stretch(days[["implied"]].dropna()), _longest_stretch(days.dropna())
        if alone.empty:
            raise UnsuitableSymbol("no implied volatility")
        if len(alone) < FEWEST_DAYS:
            raise UnsuitableSymbol(
                f"{len(alone)} days of implied volatility in a row, and it takes {FEWEST_DAYS}"
            )
        users = users_of_implied(db, symbol)
        if users and not self.options.symbols and len(both) < FEWEST_DAYS:
            raise UnsuitableSymbol(f"it is the implied volatility of {', '.join(users)}")
        if len(both) >= FEWEST_DAYS:
            rows, note = both, None
        elif days.returns.count():
            rows, note = alone, f"no models of returns, as only {len(both)} days in a row have them too"
        elif users:
            rows, note = alone, f"no models of returns: for those, study {', '.join(users)}"
        else:
            setting = f'[symbol.NAME] implied = "{symbol}"'
            rows, note = alone, f"no models of returns: name its underlying in volcast.toml, as {setting}"
        used = WINDOW + self.design["origins"] + HORIZONS[-1] - 1
        return StudySample(symbol, rows[-used:], history.days_per_year, note)

    def compute(self, data: StudySample, part: str) -> pd.DataFrame:
        sample = Sample({name: values.to_numpy() for name, values in data.rows.items()})
        origins, year = np.arange(WINDOW - 1, len(sample) - HORIZONS[-1]), data.days_per_year
        forecasts = _averages(sample, origins, year) if part == "averages" else _fitted(part, sample, origins)
        outcomes = np.sqrt(year * sample["implied"][origins[:, None] + HORIZONS])
        rows = []
        for names, variance in forecasts:
            has_failed = ~np.isfinite(variance)
            observed = sample["returns"] ** 2 if part == "garch" else sample["implied"]
            variance = np.where(has_failed, trailing_means(observed, WINDOW)[origins, None], variance)
            rows += [
                {**names, "horizon": horizon, "origins": len(origins), "fallbacks": failed.sum()}
                | {
                    "bias": evaluation.me(outcome, forecast),
                    "mafe": evaluation.mae(outcome, forecast),
                    "msfe": evaluation.mse(outcome, forecast),
                }
                for horizon, outcome, forecast, failed in zip(
                    HORIZONS, outcomes.T, np.sqrt(year * variance).T, has_failed.T, strict=True
                )
            ]
        return pd.DataFrame(rows)


def _longest_stretch(days: pd.DataFrame) -> pd.DataFrame:
    stretch = np.cumsum(days.index.diff() > pd.Timedelta(days=LONGEST_GAP))
    return days[stretch == np.bincount(stretch, minlength=1).argmax()]


def _fitted(name: str, sample: Sample, origins: np.ndarray) -> Iterator[NamedForecast]:
    """Every interval takes its estimates from the daily ones."""
    models = {each: build_model(MODELS[each]) for each in (name, *SHARING.get(name, ()))}
    if not set(models[name].needs) <= set(sample.columns):
        return
    variances = np.full((len(models), len(INTERVALS), len(origins), len(HORIZONS)), np.nan)
    for i, end in enumerate(origins):
        estimate = models[name].estimate(sample.cut(end - WINDOW + 1, end + 1))
        if not estimate.converged:
            continue
        due = {row: min(days, len(origins) - i) for row, days in enumerate(INTERVALS) if i % days == 0}
        seen = sample.cut(end - WINDOW + 1, end + max(due.values()))
        for model, by_interval in zip(models.values(), variances, strict=True):
            paths = _paths(model, estimate.params, seen)[:, HORIZONS - 1]
            for row, served in due.items():
                by_interval[row, i : i + served] = paths[:served]
    for each, by_interval in zip(models, variances, strict=True):
        for days, variance in zip(INTERVALS, by_interval, strict=True):
            yield {"model": each, "refit_every": days}, variance


def _paths(model: Model, params: Any, sample: Sample) -> Array:
    """Without the check for a plausible range, which the paper does not have."""
    if isinstance(model, SeriesModel):
        return model.paths(params, sample, WINDOW, WINDOW - 1, HORIZONS[-1])
    return model.forecast(params, sample, WINDOW, HORIZONS[-1])


def _averages(sample: Sample, origins: np.ndarray, year: int) -> Iterator[NamedForecast]:
    for days in AVERAGE_DAYS:
        volatilities = {"implied_average": np.sqrt(trailing_means(sample["implied"], days))}
        if "returns" in sample.columns:
            plain = np.sqrt(trailing_means(sample["returns"] ** 2, days))
            # Over those days of the window whose average lies within it, as in `moving_average`.
            premium = trailing_means(np.sqrt(sample["implied"]) - plain, WINDOW - days + 1)
            volatilities |= {
                "return_average": plain,
                **{f"return_average_plus_{more}": plain + more / np.sqrt(year) for more in INCREASES},
                "return_average_plus_premium": np.maximum(plain + premium, 0),
            }
        for name, volatility in volatilities.items():
            variances = np.tile(volatility[origins, None] ** 2, len(HORIZONS))
            yield {"model": name, "average_days": days}, variances
