"""Zumbach (2004), sections 8.6 to 8.8: long memory in hourly returns, by likelihood and by forecast error."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tasks.analysis.studies.business_time import Spans, without_pattern
from tasks.analysis.studies.processes import MODELS, NAMES, create_process
from tasks.analysis.studies.study import Study, Subject, Unsuited
from tasks.core.problems import InputError
from tasks.core.validation import FINITE, between, positive, present
from tasks.data.measure.intraday import intraday_returns
from volmodels import evaluation
from volmodels.core.windows import Windows, trailing_means
from volmodels.stats.inference import ljung_box
from warehouse.analysis import market_of
from warehouse.database import Database

FEWEST_HOURS, FEWEST_WEEKS = 1000, 16
#: Unless the user sets the interval, which in the paper is a day.
MOST_ESTIMATIONS = 20
RELATIVE = ("loglik", "in_sample_error", "out_of_sample_error")


class LongMemory(Study):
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

    def read(self, db: Database, symbol: str) -> Subject:
        (calendar, days_per_year), bars = market_of(db, symbol), self.history(db, symbol, with_bars=True).bars
        if bars is None or bars.empty:
            raise Unsuited("no intraday bars")
        try:
            hours = intraday_returns(bars, calendar, 60).dropna(subset="returns")
        except InputError as error:
            raise Unsuited(str(error)) from None
        hours = hours.assign(ts=hours.index).set_index("date").loc[self.dates]
        weeks = hours.index.nunique() / round(days_per_year / 52)
        if len(hours) < FEWEST_HOURS or weeks < FEWEST_WEEKS:
            has = f"{len(hours):,} hourly returns in {int(weeks)} weeks"
            raise Unsuited(f"{has}, and it takes {FEWEST_HOURS:,} in {FEWEST_WEEKS}")
        returns = without_pattern(hours.set_index("ts").returns, Spans.of(hours.index, days_per_year))
        return Subject(symbol, pd.DataFrame({"returns": returns}, hours.index), days_per_year)

    def compute(self, subject: Subject, part: str) -> pd.DataFrame:
        returns, spans = subject.rows.returns.to_numpy(), Spans.of(subject.rows.index, subject.days_per_year)
        process = create_process(part, returns, spans)
        first, last = spans.build_up + spans.window - 1, len(returns) - spans.day - 1
        days = self.options.refit_every or math.ceil((last - first + 1) / spans.day / MOST_ESTIMATIONS)
        windows = Windows.ending_at(np.arange(first, last + 1, days * spans.day), first + 1, last)
        with np.errstate(all="ignore"):
            (variance, nu), in_sample = process.likeliest(), process.in_sample()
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
