"""A grant's valuation as one document: sections of rows, each row named by its first cell."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from importlib.metadata import version
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from tasks.analysis.eso.estimates import (
    SIX_DAYS,
    ExpectedVolatility,
    GrantPrices,
    forecast_volatilities,
    horizon_weeks,
    last_years_dividends,
    overlaps,
    require_fresh,
    used_returns,
    why_unusable,
    window_weeks,
)
from tasks.analysis.eso.grant import Grant
from tasks.analysis.studies.long_run import MOST_TIMES_HISTORICAL, WINDOWS
from tasks.core.problems import DataError, UsageError
from tasks.core.text import count
from tasks.data.screening.suspects import describe_split
from tasks.forecasting.resampling import WEEKS_PER_YEAR, wednesday_of
from volmodels.options import black_scholes
from volmodels.options.employee import STEPS, EmployeeOption, employee_option

Row = dict[str, Any]
Source = Literal["given", "default", "data", "derived"]

#: Of the volatility, in the table of sensitivities.
SHIFTS = (-0.1, -0.05, -0.01, 0.0, 0.01, 0.05, 0.1)
#: These cannot be estimated from prices, so a default for one of them gets a warning.
GENERIC_DEFAULTS = ("life", "vesting", "rate", "dividend_yield", "exit_rate", "multiple")
#: A higher value gets a warning: it is more often a slip in the unit, or a special dividend.
UNUSUAL = {"rate": 0.15, "dividend_yield": 0.08, "exit_rate": 0.4, "forfeiture_rate": 0.4, "volatility": 1.5}
MAX_UNMOVED_SHARE = 0.1
ASSUMPTIONS = {
    "returns": "Weekly log returns, Wednesday to Wednesday, of the adjusted close where there is one. Where "
    "a Wednesday has no close, the last before it counts. No price after the grant date is used.",
    "exclusions": "A week with an excluded day or an unknown return is dropped whole. The others are joined "
    "end to end, and the window is not lengthened.",
    "volatility": "historical is the sample standard deviation of the weekly returns. The other models are "
    "fitted by normal maximum likelihood, and give the root of their mean expected variance over the life. "
    "All are multiplied by sqrt(weeks_per_year). egarch_geometric is EGARCH with the lower exp(E ln h).",
    "substitution": "The historical volatility stands in where a fit fails, or where a forecast is more than "
    f"{MOST_TIMES_HISTORICAL:g} times as high.",
    "market": "The price is lognormal, with a constant volatility, rate and dividend yield. New shares do "
    "not dilute it. The whole grant vests on one date, with no market condition.",
    "black_scholes": "A European call that ends at the expected term, which alone allows for early exercise. "
    "Unless it is given, that term is midway between vesting and expiry: the SEC's simplified method, for "
    "plain options at the money where there is no record of exercises.",
    "lattice": "Hull and White (2004), trinomial. Once it has vested, the option is exercised when the price "
    "reaches the barrier. A holder who leaves exercises it if it is in the money, and else loses it.",
    "forfeiture": "Leaving before vesting is not in the fair value: under IFRS 2 and ASC 718 it lowers the "
    "number of options that are expensed. net_of_forfeitures is the fair value x share_that_vests.",
}


class Input(NamedTuple):
    value: Any
    source: Source
    note: str


Inputs = dict[str, Input]


@dataclass(frozen=True)
class OptionTerms:
    """The inputs that decide its value."""

    spot: float
    strike: float
    life: float
    vesting: float
    expected_term: float
    rate: float
    dividend_yield: float
    exit_rate: float
    forfeiture_rate: float
    multiple: float
    volatility: float

    @property
    def share_that_vests(self) -> float:
        return (1 - self.forfeiture_rate) ** self.vesting

    def by_black_scholes(self, volatility: float, years: float) -> float:
        return black_scholes(self.spot, self.strike, years, self.rate, volatility, self.dividend_yield)

    def by_lattice(self, volatility: float, steps: int = STEPS) -> EmployeeOption:
        return employee_option(
            *(self.spot, self.strike, self.life, self.rate, volatility, self.dividend_yield),
            vesting=self.vesting,
            exit_rate=self.exit_rate,
            multiple=self.multiple,
            steps=steps,
        )

    def values(self, volatility: float) -> dict[str, float]:
        return {
            "black_scholes": self.by_black_scholes(volatility, self.expected_term),
            "lattice": self.by_lattice(volatility).value,
        }


def value_grant(grant: Grant, prices: GrantPrices) -> dict[str, list[Row]]:
    weeks = window_weeks(prices.returns, grant.window, grant.exclude)
    unusable = why_unusable(weeks)
    if grant.volatility is None:
        require_fresh(prices)
        if unusable:
            raise DataError(
                f"{prices.symbol} has no volatility as of {prices.grant_date}: {unusable}. "
                "Pass --volatility, such as that of similar companies"
            )
    elif "model" in grant.model_fields_set:
        raise UsageError("--volatility takes the place of --model: pass only one of them")
    expected = [] if unusable else forecast_volatilities(used_returns(weeks), grant.life)
    chosen = None if grant.volatility else next(each for each in expected if each.model == grant.model)
    inputs = _resolve_inputs(grant, prices, chosen)
    option = OptionTerms(*(inputs[field.name].value for field in fields(OptionTerms)))
    first = weeks.index[0] - SIX_DAYS if len(weeks) else prices.returns.index[0]
    findings = prices.findings[prices.findings.date >= first]

    warnings = [
        *_input_warnings(grant, prices, inputs),
        *_window_warnings(grant, weeks, findings),
        *(
            f"{describe_split(split)}."
            for split in prices.unconfirmed_splits.itertuples()
            if split.date >= first
        ),
        *(_model_warnings(chosen, expected) if chosen else ()),
        *([f"No model is fitted: {unusable}."] if unusable else []),
    ]
    paid = last_years_dividends(prices.closes) if grant.dividend_yield is None else None
    return {
        "fair_value": _fair_values(option),
        "warnings": [{"number": number, "text": text} for number, text in enumerate(warnings, 1)],
        "inputs": [{"name": name, **each._asdict()} for name, each in inputs.items()],
        "volatility": [_model_row(each, option) for each in expected],
        "sensitivity": _sensitivity(option),
        "workings": _workings(option),
        "estimates": [{"model": each.model, **each.estimates} for each in expected if each.estimates],
        "data": [{"name": name, "value": value} for name, value in _data(grant, prices, weeks).items()],
        "findings": _dated(findings.set_index("date"), "date"),
        "dividends": [] if paid is None else _dated(paid.to_frame("share_of_price"), "ex_date"),
        "assumptions": [{"topic": topic, "text": text} for topic, text in ASSUMPTIONS.items()],
        "weeks": _dated(weeks, "wednesday"),
    }


def _resolve_inputs(grant: Grant, prices: GrantPrices, chosen: ExpectedVolatility | None) -> Inputs:
    """Each input with its source. `chosen` is the model's forecast, or None if the volatility is given."""

    def stated(name: str, note: str, value: Any = None, source: Source = "default", how: str = "") -> Input:
        if name in grant.model_fields_set:
            return Input(getattr(grant, name), "given", note)
        return Input(getattr(grant, name) if value is None else value, source, f"{note}{how}")

    spot = _spot(grant, prices)
    midpoint = (grant.vesting + grant.life) / 2
    periods = ", ".join(f"{first}:{last}" for first, last in grant.exclude)
    return {
        "symbol": Input(prices.symbol, "given", "the share"),
        "as_of": stated("as_of", "grant date", prices.grant_date, "data", ": that of the last sound price"),
        "spot": spot,
        "strike": stated("strike", "exercise price", spot.value, "default", ": at the money"),
        "life": stated("life", "years to expiry"),
        "vesting": stated("vesting", "years until it can be exercised"),
        "expected_term": stated(
            "expected_term", "years, for Black-Scholes", midpoint, "derived", ": (vesting + life) / 2"
        ),
        "rate": stated("rate", "risk-free, a year, continuous"),
        "dividend_yield": _dividend_yield(grant, prices),
        "exit_rate": stated("exit_rate", "share of holders who leave in a year, after vesting"),
        "forfeiture_rate": stated(
            "forfeiture_rate", "the same before vesting", grant.exit_rate, "default", ": the exit rate"
        ),
        "multiple": stated("multiple", "holders exercise once the price is this many times the strike"),
        "window": stated("window", "years of weekly returns"),
        "exclude": stated("exclude", "periods left out of the window")._replace(value=periods or None),
        "model": stated("model", "of the volatility") if chosen else Input(None, "derived", "none is used"),
        "volatility": _volatility(chosen) if chosen else stated("volatility", "annualised"),
    }


def _is_spot_adjusted(grant: Grant, prices: GrantPrices) -> bool:
    return grant.spot is None and math.isnan(prices.closes.close.iloc[-1])


def _spot(grant: Grant, prices: GrantPrices) -> Input:
    if grant.spot is not None:
        return Input(grant.spot, "given", "share price")
    require_fresh(prices)
    close, adjusted = map(float, prices.closes.iloc[-1])
    if not _is_spot_adjusted(grant, prices):
        return Input(close, "data", f"share price: the close of {prices.last_date}, as the vendor gave it")
    if math.isnan(adjusted):
        raise UsageError(f"{prices.symbol} has no daily close for {prices.last_date}: pass --spot")
    # Only at the end of a series is the adjusted close the quoted one.
    if grant.strike is not None and prices.has_later_prices:
        raise UsageError(
            f"--strike needs --spot here: {prices.symbol} has only an adjusted close for {prices.last_date}, "
            f"{adjusted:g}, which later splits and dividends may have moved away from the quoted price"
        )
    return Input(adjusted, "data", f"share price: the adjusted close of {prices.last_date}")


def _dividend_yield(grant: Grant, prices: GrantPrices) -> Input:
    unit = "a year, continuous"
    if grant.dividend_yield is not None:
        return Input(grant.dividend_yield, "given", unit)
    paid = last_years_dividends(prices.closes)
    if paid is None:
        return Input(0.0, "default", f"{unit}: it takes a year of precise closes and adjusted closes")
    return Input(
        float(paid.sum()), "data", f"{unit}: the sum of the last year's dividends, {len(paid)} found"
    )


def _volatility(chosen: ExpectedVolatility) -> Input:
    whose = f"historical, in place of {chosen.model}" if chosen.failure else chosen.model
    return Input(chosen.volatility, "data", f"annualised, over the life: {whose}")


def _fair_values(option: OptionTerms) -> list[Row]:
    return [
        {
            "method": method,
            "fair_value": value,
            "share_of_spot": value / option.spot,
            "net_of_forfeitures": value * option.share_that_vests,
        }
        for method, value in option.values(option.volatility).items()
    ]


def _sensitivity(option: OptionTerms) -> list[Row]:
    base, rows = option.values(option.volatility), []
    for shift in SHIFTS:
        if (volatility := option.volatility + shift) > 0:
            values = option.values(volatility)
            changes = {f"{method}_change": values[method] - base[method] for method in values}
            rows.append({"shift": shift, "volatility": volatility, **values, **changes})
    return rows


def _workings(option: OptionTerms) -> list[Row]:
    volatility, term, cdf = option.volatility, option.expected_term, NormalDist().cdf
    share = option.spot * math.exp(-option.dividend_yield * term)
    cash, deviation = option.strike * math.exp(-option.rate * term), volatility * math.sqrt(term)
    d1 = math.log(share / cash) / deviation + deviation / 2
    half = option.by_lattice(volatility, STEPS // 2).value
    steps = (
        ("discounted_spot", share, "spot x exp(-dividend_yield x expected_term)"),
        ("discounted_strike", cash, "strike x exp(-rate x expected_term)"),
        ("deviation", deviation, "volatility x sqrt(expected_term)"),
        ("d1", d1, "ln(discounted_spot / discounted_strike) / deviation + deviation / 2"),
        ("d2", d1 - deviation, "d1 - deviation"),
        ("n_d1", cdf(d1), "the standard normal distribution at d1"),
        ("n_d2", cdf(d1 - deviation), "black_scholes = discounted_spot x n_d1 - discounted_strike x n_d2"),
        (
            "held_to_expiry",
            option.by_black_scholes(volatility, option.life),
            "Black-Scholes over the whole life",
        ),
        ("exercise_barrier", option.multiple * option.strike, "multiple x strike"),
        ("lattice_steps", STEPS, "over the life"),
        ("lattice_at_half_the_steps", half, "its distance from the fair value shows the lattice's error"),
        ("lattice_term", option.by_lattice(volatility).expected_term, "mean years held, risk-neutral"),
        ("share_that_vests", option.share_that_vests, "(1 - forfeiture_rate) ^ vesting"),
    )
    return [{"name": name, "value": value, "note": note} for name, value, note in steps]


def _model_row(expected: ExpectedVolatility, option: OptionTerms) -> Row:
    return {
        "model": expected.model,
        "forecast": expected.forecast,
        "volatility": expected.volatility,
        **option.values(expected.volatility),
        "substituted": expected.failure is not None,
        "reason": expected.failure,
    }


def _data(grant: Grant, prices: GrantPrices, weeks: pd.DataFrame) -> dict[str, Any]:
    has_adjusted = prices.closes.adj_close.notna().any()
    return {
        "volcast_version": version("volcast"),
        "first_price_date": prices.returns.index[0].date(),
        "last_price_date": prices.last_date,
        "returns_from": "adjusted closes" if has_adjusted else "closes or returns as given",
        "window_start_date": (weeks.index[0] - pd.Timedelta(days=7)).date() if len(weeks) else None,
        "window_end_date": weeks.index[-1].date() if len(weeks) else None,
        **{f"weeks_{each}": int((weeks.status == each).sum()) for each in ("used", "excluded", "missing")},
        "weeks_forecast": horizon_weeks(grant.life),
        "weeks_per_year": WEEKS_PER_YEAR,
    }


def _dated(rows: pd.DataFrame, name: str) -> list[Row]:
    return [{name: day.date(), **row} for day, row in zip(rows.index, rows.to_dict("records"), strict=True)]


def _input_warnings(grant: Grant, prices: GrantPrices, inputs: Inputs) -> Iterator[str]:
    defaults = [
        f"--{name.replace('_', '-')}" for name in GENERIC_DEFAULTS if inputs[name].source == "default"
    ]
    if defaults:
        yield f"Defaults stand in for {', '.join(defaults)}: replace them with this grant's figures."
    if _is_spot_adjusted(grant, prices):
        yield (
            "The spot is an adjusted close, which later splits and dividends rescale. share_of_spot "
            "holds all the same; for amounts, pass the quoted price as --spot."
        )
    if missed := np.busday_count(prices.last_date + timedelta(1), np.datetime64(prices.grant_date) + 1):
        weekdays = count(int(missed), "weekday")
        yield f"The last sound price is of {prices.last_date}, {weekdays} before the grant."
    if not 2 / 3 < (ratio := inputs["strike"].value / inputs["spot"].value) < 3 / 2:
        yield f"The strike is {ratio:.3g} times the spot: check that both are for the same shares and unit."
    for name, most in UNUSUAL.items():
        if inputs[name].value > most and inputs[name].source != "default":
            yield f"{name} is {inputs[name].value:.1%} a year, which is unusually high."


def _window_warnings(grant: Grant, weeks: pd.DataFrame, findings: pd.DataFrame) -> Iterator[str]:
    if len(weeks) < WINDOWS[grant.window]:
        yield f"The history is short: it covers {len(weeks)} of the window's {WINDOWS[grant.window]} weeks."
    if missing := np.sum(weeks.status == "missing"):
        yield f"Gaps or withheld prices leave {count(missing, 'week')} of the window without a return."
    returns = used_returns(weeks)
    if (unmoved := np.sum(returns == 0)) > MAX_UNMOVED_SHARE * len(returns):
        yield f"The price did not move in {unmoved} of {len(returns)} weeks: it may be stale, or rounded."
    for period in grant.exclude:
        if not overlaps(weeks.index, period).any():
            yield f"The excluded period {period[0]}:{period[1]} lies outside the window, and changes nothing."
    is_excluded = wednesday_of(pd.DatetimeIndex(findings.date)).isin(weeks.index[weeks.status == "excluded"])
    for row in findings[(findings.treatment == "flagged") & ~is_excluded].itertuples():
        yield (
            f"The price of {row.date:%F} is doubtful, and taken as real ({row.reason}). If it is false, "
            "reject it: see `volcast quarantine`."
        )


def _model_warnings(chosen: ExpectedVolatility, expected: Sequence[ExpectedVolatility]) -> Iterator[str]:
    if chosen.failure:
        yield f"The historical volatility stands in for {chosen.model}: {chosen.failure}."
    elif chosen.volatility < expected[0].volatility / MOST_TIMES_HISTORICAL:
        yield (
            f"{chosen.model} expects less than half the historical volatility. The study's rule has no lower "
            "limit, so it stands, but it is hard to defend."
        )
