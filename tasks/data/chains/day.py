"""All that one symbol's chain of one day gives."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tasks.data.chains.clock import Clock, working_calendar
from tasks.data.chains.expiries import Priced, price_expiries
from tasks.data.chains.settings import OptionSettings
from volmodels.options import composites
from volmodels.options.maturities import YEAR, Unsupported
from volmodels.options.model_free import VIX_DAYS, thirty_day_variance

#: Hwang and Satchell (1998), section 2.
LEAST_WORKING_DAYS = 15
#: Cboe takes the Fridays that lie within this many days of the thirtieth.
FRIDAY, WEEK = 4, 7
SMILE = ("strike", "kind", "price", "volatility", "call_volatility", "put_volatility")
COMPOSITES = ("at_the_money", "vega_weighted", "least_squares", "vix", "vxo", "vxo_trading_day")

Row = dict[str, Any]


def compute_chain(
    quotes: pd.DataFrame, calendar: str | None, repeats_last: bool, settings: OptionSettings
) -> dict[str, pd.DataFrame]:
    """Rows by table. `option_quotes` are the quotes, each with the `reason` why it was dropped, if it was."""
    key = {"symbol": quotes.symbol.iloc[0], "date": quotes.date.iloc[0]}
    calendar = working_calendar(calendar, quotes.root.unique())
    clock = Clock(calendar, key["date"], quotes.hour.median(), quotes.expiration_date.max())
    notes = [] if clock.is_trading_day else ["no trading day, so taken as quoted at the last close"]
    row: Row = {"expiration_date": pd.NaT, **dict.fromkeys(COMPOSITES, math.nan)}
    if repeats_last and clock.is_trading_day:
        priced: list[Priced] = []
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


def _composites(priced: Sequence[Priced], notes: list[str]) -> Row:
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


def _one_per_date(priced: Sequence[Priced], column: str) -> list[Priced]:
    """Those that have this figure. Of two roots the morning's, as Cboe chooses, or else the fuller."""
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
