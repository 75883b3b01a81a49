"""Zumbach (2004), sections 8.6 to 8.8: long memory in hourly returns, by likelihood and by forecast error.

Hourly returns without their weekly pattern of activity stand in for the paper's business time.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from tasks.analysis.studies.study import ModelSpecs, Study, StudySample, UnsuitableSymbol, build_model
from tasks.core.problems import InputError
from tasks.core.validation import FINITE, between, positive, present
from tasks.data.measure.paths import intraday_returns
from volmodels import evaluation
from volmodels.core.sample import Array, Sample
from volmodels.core.windows import Windows, trailing_means
from volmodels.family.distributions import DISTRIBUTIONS
from volmodels.family.forecast_error import ForecastError
from volmodels.family.model import ArchModel
from volmodels.family.parameters import Values
from volmodels.models.activity import COLUMN, Pattern, seconds_of_week
from volmodels.stats.inference import ljung_box
from warehouse.database import Database
from warehouse.sources import known_markets

#: The paper's, where the data allow them.
BUILD_UP_WEEKS, WINDOW_WEEKS = 26, 261

PAST = {"past_day": "day", "past_week": "week", "past_month": "month"}
MODELS: ModelSpecs = {
    "igarch1": {"kind": "ewma", "decay": "estimate"},
    "igarch2": {"kind": "igarch2"},
    "garch": {"kind": "garch"},
    "garch_2_2": {"kind": "garch", "p": 2, "q": 2},
    **{
        kind: {"kind": kind, "components": 12}
        for kind in ("lm_mic_lin", "lm_agg_lin", "lm_mic_aff", "lm_agg_aff")
    },
    **{
        f"{kind}_{lags}": {"kind": kind, "q": 0, "truncation": lags}
        for kind in ("lin_figarch", "figarch")
        for lags in (512, 2048)
    },
}
NAMES = ("constant", *PAST, *MODELS)
FIRST_GUESSES, MINIMA_FOLLOWED = 8, 3
#: Of the variance so far. A day of unchanged prices would make the next return infinitely unlikely.
LEAST_SHARE = 0.01

FEWEST_HOURS, FEWEST_WEEKS = 1000, 16
#: Unless the user sets the interval, which in the paper is a day.
MOST_ESTIMATIONS = 20
RELATIVE = ("loglik", "in_sample_error", "out_of_sample_error")


@dataclass(frozen=True)
class HourlyPeriods:
    """In hourly returns."""

    day: int
    week: int
    year: int
    build_up: int
    window: int

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, days_per_year: int) -> "HourlyPeriods":
        """The build-up takes a quarter of the returns at most, and the moving window half of the rest."""
        day = round(dates.value_counts().median())
        week = day * round(days_per_year / 52)
        build_up = min(BUILD_UP_WEEKS * week, len(dates) // 4)
        window = min(WINDOW_WEEKS * week, (len(dates) - build_up) // 2)
        return cls(day, week, day * days_per_year, build_up, window)

    @property
    def month(self) -> int:
        return round(self.year / 12)


def without_pattern(returns: pd.Series, spans: HourlyPeriods) -> Array:
    """Scale each week by the pattern of the `build_up` returns before it, and the build-up by its own."""
    sample = Sample({"returns": returns.to_numpy(), COLUMN: seconds_of_week(returns.index)})
    pieces = []
    for start in (0, *range(spans.build_up, len(sample), spans.week)):
        stop, known = (start + spans.week, start) if start else (spans.build_up, spans.build_up)
        pattern = Pattern.of(sample.cut(known - spans.build_up, known))
        pieces.append(pattern.remove(sample.cut(start, stop))["returns"])
    return np.concatenate(pieces)


@dataclass(frozen=True)
class HourlyProcess(ABC):
    """Forecasts are of the volatility per hour over the next day, from each origin that has an outcome."""

    returns: Array
    spans: HourlyPeriods

    @abstractmethod
    def fit_likelihood(self) -> tuple[Array, float]:
        """Under t errors: the variance of each return after the build-up, and the degrees of freedom."""

    @abstractmethod
    def in_sample(self) -> Array:
        """From the first return after the build-up on."""

    @abstractmethod
    def out_of_sample(self, windows: Windows) -> Array:
        """From the windows' origins; NaN where a fit failed."""

    @property
    def outcomes(self) -> Array:
        """By origin, from the first return on."""
        return np.sqrt(trailing_means(self.returns**2, self.spans.day)[self.spans.day :])

    def loglik(self, variance: Array, nu: float) -> float:
        counted = self.returns[self.spans.build_up :]
        return float(DISTRIBUTIONS["t"].log_density(Values(nu=nu), counted, variance).mean())


class ConstantProcess(HourlyProcess):
    """The constant with the least squared error is the mean of the outcomes."""

    def fit_likelihood(self) -> tuple[Array, float]:
        squares = self.returns[self.spans.build_up :] ** 2
        found = scipy.optimize.minimize(
            lambda x: -self.loglik(squares.mean() * np.exp(x[0]), 1 / x[1]),
            [0.0, 0.2],
            bounds=[(-10, 10), _inverse_nu_bounds()],
            tol=1e-14,
        )
        return np.full(len(squares), squares.mean() * np.exp(found.x[0])), 1 / found.x[1]

    def in_sample(self) -> Array:
        outcomes = self.outcomes[self.spans.build_up :]
        return np.full(len(outcomes), outcomes.mean())

    def out_of_sample(self, windows: Windows) -> Array:
        day = self.spans.day
        means = trailing_means(self.outcomes, self.spans.window - day)[windows.end - day]
        return means[windows.window_of_origin]


@dataclass(frozen=True)
class TrailingProcess(HourlyProcess):
    """The volatility of the last `hours`, which has nothing to estimate."""

    hours: int

    def fit_likelihood(self) -> tuple[Array, float]:
        variance = self._variance[self.spans.build_up - 1 : -1]
        found = scipy.optimize.minimize_scalar(
            lambda x: -self.loglik(variance, 1 / x), bounds=_inverse_nu_bounds(), options={"xatol": 1e-8}
        )
        return variance, 1 / found.x

    def in_sample(self) -> Array:
        return np.sqrt(self._variance[self.spans.build_up : -self.spans.day])

    def out_of_sample(self, windows: Windows) -> Array:
        return np.sqrt(self._variance[windows.origins])

    @property
    def _variance(self) -> Array:
        recent, so_far = (trailing_means(self.returns**2, hours) for hours in (self.hours, len(self.returns)))
        return np.maximum(recent, LEAST_SHARE * so_far)


@dataclass(frozen=True)
class EstimatedProcess(HourlyProcess):
    described: Mapping[str, Any]

    def fit_likelihood(self) -> tuple[Array, float]:
        fit = self._model(dist="t").fit(self._sample)
        return fit.conditional_variance[self.spans.build_up :], fit.params.nu

    def in_sample(self) -> Array:
        guesses = self._by_error.likelihood.space.guesses
        criterion = ForecastError(self._by_error, self._sample, guesses[0])
        errors = criterion.errors(criterion.local_minima(guesses[:FIRST_GUESSES]).point[:1])[0]
        return (errors + criterion.realized) * criterion.scale

    def out_of_sample(self, windows: Windows) -> Array:
        """The error has several local minima. A window follows those of the last, and one new guess."""
        model, forecasts = self._by_error, []
        guesses = model.likelihood.space.guesses
        starts = guesses[:FIRST_GUESSES]
        for i, (start, end, last) in enumerate(
            zip(windows.start, windows.end, windows.last_origin, strict=True)
        ):
            found = ForecastError(model, self._sample.cut(start, end + 1), guesses[0]).local_minima(starts)
            starts = np.vstack([found.point[:MINIMA_FOLLOWED], guesses[(FIRST_GUESSES + i) % len(guesses)]])
            seen = self._sample.cut(start, last + 1)
            steps = model.forecast(found.params.take(0), seen, end - start + 1, self.spans.day)
            forecasts.append(np.sqrt(steps.mean(axis=1)))
        return np.concatenate(forecasts)

    @property
    def _sample(self) -> Sample:
        return Sample({"returns": self.returns})

    @property
    def _by_error(self) -> ArchModel:
        return self._model(criterion="forecast_error", fit_horizon=self.spans.day)

    def _model(self, **more: Any) -> ArchModel:
        return cast(ArchModel, build_model(self.described, mean="zero", burn_in=self.spans.build_up, **more))


def create_process(name: str, returns: Array, spans: HourlyPeriods) -> HourlyProcess:
    if name in MODELS:
        return EstimatedProcess(returns, spans, MODELS[name])
    return (
        TrailingProcess(returns, spans, getattr(spans, PAST[name]))
        if name in PAST
        else ConstantProcess(returns, spans)
    )


def _inverse_nu_bounds() -> tuple[float, float]:
    (nu,) = DISTRIBUTIONS["t"].parameters
    return 1 / nu.upper, 1 / nu.lower


class LongMemoryStudy(Study):
    needs = f"intraday bars for {FEWEST_WEEKS} weeks and {FEWEST_HOURS:,} trading hours"
    parts = NAMES
    where = "{model}"
    rules = (
        present("loglik", "no maximum of the likelihood was found", "warning"),
        present("robustness", "the process has no forecasts"),
        positive("in_sample_error", "the errors are not finite"),
        positive("out_of_sample_error", "the errors are not finite"),
        between(
            "nu", 2.51, FINITE, "the tails are as fat as t errors can be: look for stale prices", "warning"
        ),
        between("fallbacks", 0, 0, "some fits failed, and the window's mean stands in", "warning"),
    )

    @property
    def design(self) -> dict[str, Any]:
        limit = {} if self.options.refit_every else {"most_estimations": MOST_ESTIMATIONS}
        return {**limit, "models": MODELS}

    def read(self, db: Database, symbol: str) -> StudySample:
        history, calendar = self.history(db, symbol, with_bars=True), str(known_markets(db)[symbol][0])
        bars, days_per_year = history.bars, history.days_per_year
        if bars is None or bars.empty:
            raise UnsuitableSymbol("no intraday bars")
        try:
            hours = intraday_returns(bars, calendar, 60).dropna(subset="returns")
        except InputError as error:
            raise UnsuitableSymbol(str(error)) from None
        hours = hours.assign(ts=hours.index).set_index("date").loc[self.dates]
        weeks = hours.index.nunique() / round(days_per_year / 52)
        if len(hours) < FEWEST_HOURS or weeks < FEWEST_WEEKS:
            has = f"{len(hours):,} hourly returns in {int(weeks)} weeks"
            raise UnsuitableSymbol(f"{has}, and it takes {FEWEST_HOURS:,} in {FEWEST_WEEKS}")
        returns = without_pattern(hours.set_index("ts").returns, HourlyPeriods.of(hours.index, days_per_year))
        return StudySample(symbol, pd.DataFrame({"returns": returns}, hours.index), days_per_year)

    def compute(self, data: StudySample, part: str) -> pd.DataFrame:
        returns, spans = data.rows.returns.to_numpy(), HourlyPeriods.of(data.rows.index, data.days_per_year)
        process = create_process(part, returns, spans)
        first, last = spans.build_up + spans.window - 1, len(returns) - spans.day - 1
        days = self.options.refit_every or math.ceil((last - first + 1) / spans.day / MOST_ESTIMATIONS)
        windows = Windows.ending_at(np.arange(first, last + 1, days * spans.day), first + 1, last)
        with np.errstate(all="ignore"):
            (variance, nu), in_sample = process.fit_likelihood(), process.in_sample()
            moving = process.out_of_sample(windows)
        has_failed = ~np.isfinite(moving)
        moving[has_failed] = np.sqrt(trailing_means(returns**2, first + 1))[windows.origins[has_failed]]

        squares, yearly = returns[spans.build_up :] ** 2 / variance, math.sqrt(spans.year)
        row = {
            "model": part,
            "loglik": process.loglik(variance, nu),
            "nu": nu,
            "ljung_box_6_hours": ljung_box(squares, 6).statistic,
            "ljung_box_day": ljung_box(squares, spans.day).statistic,
            "ljung_box_week": ljung_box(squares, spans.week).statistic,
            "in_sample_error": yearly * evaluation.rmse(process.outcomes[spans.build_up :], in_sample),
            "out_of_sample_error": yearly * evaluation.rmse(process.outcomes[first:], moving),
            "robustness": yearly * evaluation.rmse(in_sample[first - spans.build_up :], moving),
            "hours_per_day": spans.day,
            "hours_per_week": spans.week,
            "build_up_hours": spans.build_up,
            "window_hours": spans.window,
            "refit_hours": days * spans.day,
            "origins": len(moving),
            "fallbacks": has_failed.sum(),
        }
        return pd.DataFrame([row])

    def summarise(self, rows: pd.DataFrame) -> pd.DataFrame:
        garch = rows[rows.model == "garch"].set_index("symbol")
        bases = {name: rows.symbol.map(garch[name]) for name in RELATIVE}
        return rows.assign(
            **{f"relative_{name}": (rows[name] - base) / base.abs() for name, base in bases.items()}
        )
