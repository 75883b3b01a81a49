"""Settle every input of a valuation, and say where it came from."""

import math
from typing import Any, Literal, NamedTuple

from tasks.analysis.eso.dividends import last_years_dividends
from tasks.analysis.eso.grant import Grant
from tasks.analysis.eso.prices import Known, require_fresh
from tasks.analysis.eso.volatility import Expectation
from tasks.core.problems import UsageError

Source = Literal["given", "default", "data", "derived"]


class Input(NamedTuple):
    value: Any
    source: Source
    note: str


Inputs = dict[str, Input]


def settle_inputs(grant: Grant, known: Known, chosen: Expectation | None) -> Inputs:
    """`chosen` is the model's expectation, unless the volatility is given."""

    def stated(name: str, note: str, value: Any = None, source: Source = "default", how: str = "") -> Input:
        if name in grant.model_fields_set:
            return Input(getattr(grant, name), "given", note)
        return Input(getattr(grant, name) if value is None else value, source, f"{note}{how}")

    spot = _spot(grant, known)
    midpoint = (grant.vesting + grant.life) / 2
    periods = ", ".join(f"{first}:{last}" for first, last in grant.exclude)
    return {
        "symbol": Input(known.symbol, "given", "the share"),
        "as_of": stated("as_of", "grant date", known.grant_date, "data", ": that of the last sound price"),
        "spot": spot,
        "strike": stated("strike", "exercise price", spot.value, "default", ": at the money"),
        "life": stated("life", "years to expiry"),
        "vesting": stated("vesting", "years until it can be exercised"),
        "expected_term": stated(
            "expected_term", "years, for Black-Scholes", midpoint, "derived", ": (vesting + life) / 2"
        ),
        "rate": stated("rate", "risk-free, a year, continuous"),
        "dividend_yield": _dividend_yield(grant, known),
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


def is_spot_adjusted(grant: Grant, known: Known) -> bool:
    return grant.spot is None and math.isnan(known.closes.close.iloc[-1])


def _spot(grant: Grant, known: Known) -> Input:
    if grant.spot is not None:
        return Input(grant.spot, "given", "share price")
    require_fresh(known)
    close, adjusted = map(float, known.closes.iloc[-1])
    if not is_spot_adjusted(grant, known):
        return Input(close, "data", f"share price: the close of {known.last_date}, as the vendor gave it")
    if math.isnan(adjusted):
        raise UsageError(f"{known.symbol} has no daily close for {known.last_date}: pass --spot")
    # Only at the end of a series is the adjusted close the quoted one.
    if grant.strike is not None and known.has_sequel:
        raise UsageError(
            f"--strike needs --spot here: {known.symbol} has only an adjusted close for {known.last_date}, "
            f"{adjusted:g}, which later splits and dividends may have moved away from the quoted price"
        )
    return Input(adjusted, "data", f"share price: the adjusted close of {known.last_date}")


def _dividend_yield(grant: Grant, known: Known) -> Input:
    unit = "a year, continuous"
    if grant.dividend_yield is not None:
        return Input(grant.dividend_yield, "given", unit)
    paid = last_years_dividends(known.closes)
    if paid is None:
        return Input(0.0, "default", f"{unit}: it takes a year of precise closes and adjusted closes")
    return Input(
        float(paid.sum()), "data", f"{unit}: the sum of the last year's dividends, {len(paid)} found"
    )


def _volatility(chosen: Expectation) -> Input:
    whose = f"historical, in place of {chosen.model}" if chosen.failure else chosen.model
    return Input(chosen.volatility, "data", f"annualised, over the life: {whose}")
