"""The options to be priced, each with its forward, its rate and the market's volatility."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.analysis.pricing.settings import PricingSettings
from tasks.analysis.pricing.underlying import Underlying


@dataclass(frozen=True)
class Rates:
    """Continuous, decimal a year. None is not stated."""

    rate: float | None = None
    dividend_yield: float | None = None


@dataclass(frozen=True)
class Contracts:
    #: days, years, moneyness, strike, forward, rate and market_volatility.
    rows: pd.DataFrame
    forward_source: str
    rate_source: str


@dataclass(frozen=True)
class Market:
    """Rates and forwards: from the `flags`, else the chain, else the `configured` ones, else zero."""

    underlying: Underlying
    configured: Rates
    flags: Rates = Rates()

    def grid(self, settings: PricingSettings) -> Contracts:
        per_year = self.underlying.days_per_year
        days = sorted({max(round(months * per_year / 12), 1) for months in settings.months})
        rows = pd.MultiIndex.from_product(
            [days, sorted({1.0, *settings.moneyness})], names=["days", "moneyness"]
        ).to_frame(index=False)
        return self.complete(rows.assign(years=rows.days / per_year))

    def years_to(self, expiry: pd.Timestamp) -> float:
        """To the hour of settlement if the day's chain lists it, so that the two prices compare."""
        underlying, chain = self.underlying, self.underlying.chain
        if chain and chain.date == underlying.date and expiry in set(chain.expiries.expiration_date):
            return float(chain.expiries.set_index("expiration_date").years[expiry])
        return (expiry - underlying.date).days / 365

    def complete(self, rows: pd.DataFrame) -> Contracts:
        """From days, years, and either strike or moneyness."""
        years, chain = rows.years.to_numpy(), self.underlying.chain
        rates, rate_source = self._rates(years)
        forwards, forward_source = self._forwards(years, rates)
        if "strike" in rows:
            rows = rows.assign(moneyness=rows.strike / forwards)
        else:
            rows = rows.assign(strike=rows.moneyness * forwards)
        quoted = list(map(chain.volatility, years, rows.moneyness)) if chain else np.nan
        rows = rows[["days", "years", "moneyness", "strike"]]
        rows = rows.assign(forward=forwards, rate=rates, market_volatility=quoted)
        return Contracts(rows, forward_source, rate_source)

    def _rates(self, years: np.ndarray) -> tuple[np.ndarray | float, str]:
        if self.flags.rate is not None:
            return self.flags.rate, "flags"
        if self.underlying.chain and self.underlying.chain.has_rate:
            return self.underlying.chain.rates(years), "chain"
        return (0.0, "none") if self.configured.rate is None else (self.configured.rate, "settings")

    def _forwards(self, years: np.ndarray, rates: np.ndarray | float) -> tuple[np.ndarray, str]:
        underlying, chain = self.underlying, self.underlying.chain
        if self.flags.dividend_yield is not None:
            return underlying.spot * np.exp((rates - self.flags.dividend_yield) * years), "flags"
        stated = self.configured.dividend_yield
        carry, source = rates - (stated or 0.0), "none" if stated is None else "settings"
        own_carry = chain.carry if chain else None
        # A rate of the user's own moves the forward, and leaves the chain's dividends as they are.
        shift = rates - chain.rates(years) if chain and chain.tells_dividends else 0.0
        is_untouched = not np.any(shift) and underlying.spot_source != "flags"
        if chain and chain.date == underlying.date and is_untouched:
            return chain.forwards(years, carry if own_carry is None else own_carry), "chain"
        if chain and own_carry is not None:
            growth = chain.forwards(years, own_carry) / chain.forwards(np.zeros(1), own_carry)
            return underlying.spot * growth * np.exp(shift * years), "chain_carry"
        return underlying.spot * np.exp(carry * years), source
