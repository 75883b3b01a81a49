"""From one symbol's quotes of one day to each expiry's rate, forward and smile, and the day's composites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tasks.data.chains.conventions import EUROPEAN, ExpiryClock, Term, bare_root, working_calendar
from tasks.data.settings import OptionSettings
from volmodels.options import composites, parity
from volmodels.options.composites import at_the_money
from volmodels.options.maturities import YEAR, Unsupported
from volmodels.options.model_free import VIX_DAYS, strip_variance, thirty_day_variance
from volmodels.options.smile import Expiry, Smile, as_european, out_of_order, smile_of, without_holes

#: Over less time, the gap between forward and spot is mostly that they were not quoted at one instant.
LEAST_YEARS_OF_CARRY = 0.2
#: A forward and a spot that lie further apart, as a log, beyond a year's carry, are not of one instrument.
FARTHEST_SPOT = 0.1
#: As a share of the forward: a bound rests on that and on the rate, which are estimates.
BOUND_PRECISION = 2e-4

#: Hwang and Satchell (1998), section 2.
LEAST_WORKING_DAYS = 15
#: Cboe takes the Fridays that lie within this many days of the thirtieth.
FRIDAY, WEEK = 4, 7
SMILE = ("strike", "kind", "price", "volatility", "call_volatility", "put_volatility")
COMPOSITES = ("at_the_money", "vega_weighted", "least_squares", "vix", "vxo", "vxo_trading_day")

Row = dict[str, Any]


@dataclass(frozen=True)
class ListedExpiry:
    """An expiry that has not passed, and where its quotes lie among the chain's."""

    root: str
    expiration_date: pd.Timestamp
    term: Term
    expiry: Expiry
    stated_exercise: str | None
    rows: np.ndarray
    #: Of each of those rows, in `expiry.price`.
    cells: tuple[np.ndarray, np.ndarray]


def list_expiries(quotes: pd.DataFrame, clock: ExpiryClock) -> tuple[list[ListedExpiry], np.ndarray]:
    """Nearest first; and for each quote why it was dropped, or None."""
    strike, bid, ask = (quotes[name].to_numpy() for name in ("strike", "bid", "ask"))
    side = quotes.kind.eq("put").to_numpy(int)
    reasons = np.full(len(quotes), None, object)
    reasons[~(bid > 0)] = "no_bid"
    reasons[bid > ask] = "crossed"
    reasons[~(ask > 0)] = "empty"
    reasons[(bid < 0) | (ask < 0)] = "out_of_bounds"
    # Only a zero bid marks the end of the quoted strikes. An empty quote is missing data.
    is_unbid = reasons == "no_bid"

    listings = []
    for (expiration, root), rows in quotes.groupby(["expiration_date", "root"]).indices.items():
        expiration = pd.Timestamp(expiration)
        term = clock.term(root, expiration, _stated(quotes.settlement, rows))
        if term.years <= 0:
            reasons[rows] = "expired"
            continue
        strikes, columns = np.unique(strike[rows], return_inverse=True)
        cells, shape = (side[rows], columns), (2, len(strikes))
        bids, asks, mids = np.full((3, *shape), np.nan)
        is_listed = np.zeros(shape, bool)
        bids[cells], asks[cells], is_listed[cells] = bid[rows], ask[rows], True
        reasons[rows[out_of_order(bids, asks)[cells]]] = "out_of_bounds"
        usable = np.where(pd.isna(reasons[rows]), (bid[rows] + ask[rows]) / 2, np.nan)
        mids[cells] = np.where(is_unbid[rows], 0.0, usable)
        expiry = Expiry(term.years, strikes, mids, is_listed)
        listings.append(
            ListedExpiry(root, expiration, term, expiry, _stated(quotes.exercise, rows), rows, cells)
        )
    return sorted(listings, key=lambda listing: (listing.term.years, listing.root)), reasons


def _stated(column: pd.Series, rows: np.ndarray) -> str | None:
    first = column.array[rows[0]]
    return first if isinstance(first, str) else None


@dataclass(frozen=True)
class PricedExpiry:
    #: Of `option_expiries`.
    row: dict[str, Any]
    smile: Smile


def price_expiries(
    quotes: pd.DataFrame, clock: ExpiryClock, settings: OptionSettings
) -> tuple[list[PricedExpiry], np.ndarray]:
    """Those with a forward, nearest first; and for each quote why it was dropped, or None."""
    listings, reasons = list_expiries(quotes, clock)
    spot, priced = float(quotes.underlying_price.median()), []
    exercises = _exercises(listings, quotes.symbol.iloc[0] in settings.american)
    rates = _rates(listings, exercises, spot, settings)
    for listing, exercise, (rate, rate_source) in zip(listings, exercises, rates, strict=True):
        expiry, is_kept = listing.expiry, pd.isna(reasons[listing.rows])
        forward, forward_source = _forward(expiry, spot, rate, settings)
        if math.isnan(forward):
            reasons[listing.rows[is_kept]] = "no_forward"
            continue
        if exercise == "american" and abs(math.log(forward / spot)) < FARTHEST_SPOT * (1 + expiry.years):
            expiry, forward = as_european(expiry, spot, forward, rate)
        volatilities = expiry.volatilities(forward, rate)
        failed = listing.rows[is_kept & np.isnan(volatilities[listing.cells])]
        is_near = _is_at_intrinsic(
            quotes.iloc[failed], forward, math.exp(-rate * expiry.years), exercise, spot
        )
        reasons[failed] = np.where(is_near, "no_time_value", "out_of_bounds")
        smile = smile_of(expiry, volatilities, forward, rate)
        row = {
            "root": listing.root,
            "expiration_date": listing.expiration_date,
            **vars(listing.term),
            "exercise": exercise,
            "forward": forward,
            "forward_source": forward_source,
            "rate": rate,
            "rate_source": rate_source,
            "strikes": len(smile.strike),
            "at_the_money": at_the_money(smile),
        }
        priced.append(PricedExpiry(row | _model_free(expiry, volatilities, smile), smile))
    return priced, reasons


def _is_at_intrinsic(
    quotes: pd.DataFrame, forward: float, discount: float, exercise: str, spot: float
) -> np.ndarray:
    """Whether the lower bound lies within the spread: such a quote is sound, but has no volatility."""
    sign, strike = np.where(quotes.kind.eq("call"), 1, -1), quotes.strike.to_numpy()
    held = discount * sign * (forward - strike)
    best = np.fmax(held, sign * (spot - strike)) if exercise == "american" else held
    slack = BOUND_PRECISION * forward
    return (held > 0) & (quotes.ask.to_numpy() >= held - slack) & (quotes.bid.to_numpy() <= best + slack)


def _exercises(listings: list[ListedExpiry], is_american: bool) -> list[str]:
    if is_american:
        return ["american"] * len(listings)
    known = [
        each.stated_exercise or ("european" if bare_root(each.root) in EUROPEAN else None)
        for each in listings
    ]
    unknown = [each.expiry.pairs() for each, exercise in zip(listings, known, strict=True) if not exercise]
    shown = "american" if parity.shows_early_exercise(unknown) else "european"
    return [exercise or shown for exercise in known]


def _rates(
    listings: list[ListedExpiry], exercises: list[str], spot: float, settings: OptionSettings
) -> list[tuple[float, str]]:
    if settings.rate is not None:
        return [(settings.rate, "settings")] * len(listings)
    chain = [listing.expiry.pairs() for listing in listings]
    european = [
        pairs if exercise == "european" else pairs.part(slice(0))
        for pairs, exercise in zip(chain, exercises, strict=True)
    ]
    if rates := parity.parity_rates(european):
        return rates
    carries = [
        math.log(parity.parity_forward(pairs, 0.0) / spot) / pairs.years
        for pairs in chain
        if pairs.years >= LEAST_YEARS_OF_CARRY and len(pairs.strike)
    ]
    # Dividends only lower the forward, so the rate is at least the carry.
    rate = float(np.median(carries)) + (settings.dividend_yield or 0.0) if carries else math.nan
    return [(rate, "carry") if 0 < rate < parity.HIGHEST_RATE else (0.0, "none")] * len(listings)


def _forward(expiry: Expiry, spot: float, rate: float, settings: OptionSettings) -> tuple[float, str]:
    forward = parity.parity_forward(expiry.pairs(), rate)
    if math.isnan(forward) and settings.rate is not None and settings.dividend_yield is not None:
        return spot * math.exp((rate - settings.dividend_yield) * expiry.years), "spot"
    return forward, "parity"


def _model_free(expiry: Expiry, volatilities: np.ndarray, smile: Smile) -> dict[str, Any]:
    call, put = without_holes(expiry, volatilities, smile)
    try:
        _, doubt, variance = strip_variance(expiry.strike, call, put, smile.forward, smile.years, smile.rate)
    except Unsupported as error:
        variance, doubt = math.nan, str(error)
    note = f"corrected: {doubt}" if doubt and variance > 0 else doubt
    return {"model_free": math.sqrt(variance), "note": note or None}


def compute_chain(
    quotes: pd.DataFrame, calendar: str | None, repeats_last: bool, settings: OptionSettings
) -> dict[str, pd.DataFrame]:
    """Rows by table. `option_quotes` are the quotes, each with the `reason` why it was dropped, if it was."""
    key = {"symbol": quotes.symbol.iloc[0], "date": quotes.date.iloc[0]}
    calendar = working_calendar(calendar, quotes.root.unique())
    clock = ExpiryClock(calendar, key["date"], quotes.hour.median(), quotes.expiration_date.max())
    notes = [] if clock.is_trading_day else ["no trading day, so taken as quoted at the last close"]
    row: Row = {"expiration_date": pd.NaT, **dict.fromkeys(COMPOSITES, math.nan)}
    if repeats_last and clock.is_trading_day:
        priced: list[PricedExpiry] = []
        reasons = np.full(len(quotes), "stale", object)
        notes.append("the quotes repeat those of the chain before, as on a holiday")
    else:
        priced, reasons = price_expiries(quotes, clock, settings)
        if priced:
            row |= _composites(priced, notes)
        elif "no_forward" in reasons:
            notes.append(
                "no forward: no strike has both a call and a put; set [options] rate and dividend_yield"
            )
        else:
            notes.append("no quote can be used")
    row |= {
        "is_trading_day": clock.is_trading_day,
        "underlying_price": quotes.underlying_price.median(),
        "note": "; ".join(notes) or None,
        "quotes": len(quotes),
        "dropped_quotes": int(pd.notna(reasons).sum()),
    }
    tables = {
        "option_chains": pd.DataFrame([key | row]),
        "option_quotes": quotes.assign(reason=pd.Series(reasons, quotes.index, "str")),
    }
    if priced:
        tables["option_expiries"] = expiries = pd.DataFrame([key | each.row for each in priced])
        smiles = {name: np.concatenate([getattr(each.smile, name) for each in priced]) for name in SMILE}
        repeated = expiries.loc[expiries.index.repeat(expiries.strikes)]
        tables["option_smiles"] = repeated[[*key, "root", "expiration_date", "years"]].assign(**smiles)
    return tables


def _composites(priced: Sequence[PricedExpiry], notes: list[str]) -> Row:
    row: Row = {}
    centred = _one_per_date(priced, "at_the_money")
    if nearest := next((each for each in centred if each.row["working_days"] >= LEAST_WORKING_DAYS), None):
        row = {name: nearest.row[name] for name in ("expiration_date", "at_the_money")}
        row["vega_weighted"] = composites.vega_weighted(nearest.smile)
        row["least_squares"] = composites.least_squares(nearest.smile)
    else:
        notes.append(f"no composites: no expiry with {LEAST_WORKING_DAYS} working days left is at the money")
    for name, index, expiries in (("vix", _vix, _one_per_date(priced, "model_free")), ("vxo", _vxo, centred)):
        try:
            values, note = index([each.row for each in expiries])
        except Unsupported as error:
            notes.append(f"no {name}: {error}")
        else:
            row |= values
            notes += [f"{name} {note}"] if note else []
    if any(each.row["rate_source"] == "none" for each in priced):
        notes.append("the rate was taken as zero; set [options] rate")
    return row


def _one_per_date(priced: Sequence[PricedExpiry], column: str) -> list[PricedExpiry]:
    """Those that have this figure. Of two roots: the AM-settled, as Cboe chooses, else more strikes."""
    ranked = sorted(priced, key=lambda each: (each.row["settlement"] == "am", each.row["strikes"]))
    best = {each.row["expiration_date"]: each for each in ranked if not math.isnan(each.row[column])}
    return [best[date] for date in sorted(best)]


def _vix(expiries: list[Row]) -> tuple[Row, str]:
    ahead = np.array([each["years"] * YEAR - VIX_DAYS for each in expiries])
    is_friday = np.array([each["expiration_date"].day_of_week == FRIDAY for each in expiries], bool)
    is_usual = is_friday & (np.abs(ahead) <= WEEK)
    if (ahead[is_usual] <= 0).any() and (ahead[is_usual] > 0).any():
        expiries = [each for each, is_taken in zip(expiries, is_usual, strict=True) if is_taken]
    years, variances = [each["years"] for each in expiries], [each["model_free"] ** 2 for each in expiries]
    variance, used, note = thirty_day_variance(years, variances)
    is_corrected = any(expiries[position]["note"] for position in used)
    notes = [note, "corrected for strikes that lie far apart" if is_corrected else ""]
    return {"vix": math.sqrt(variance)}, ", ".join(filter(None, notes))


def _vxo(expiries: list[Row]) -> tuple[Row, str]:
    years, levels = [each["years"] for each in expiries], [each["at_the_money"] for each in expiries]
    plain, converted, note = composites.vxo(years, levels)
    return {"vxo": plain, "vxo_trading_day": converted}, note
