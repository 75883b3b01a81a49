"""One day's option chain, read off at any expiry and strike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from volmodels.core.sample import Array

#: In years. Between expiries that lie closer, the growth of the forward is mostly noise.
SHORTEST_SPAN = 0.05


@dataclass(frozen=True)
class Chain:
    date: pd.Timestamp
    #: expiration_date, years, forward, rate, rate_source, strike and volatility, by years and strike.
    smiles: pd.DataFrame

    @cached_property
    def expiries(self) -> pd.DataFrame:
        return self.smiles.drop_duplicates("years")

    @cached_property
    def carry(self) -> float | None:
        """The yearly growth of its forwards, which is the rate less the dividend yield."""
        years, forwards = self.expiries.years, self.expiries.forward
        if years.iloc[-1] - years.iloc[0] < SHORTEST_SPAN:
            return None
        return float(np.polyfit(years, np.log(forwards), 1)[0])

    @property
    def has_rate(self) -> bool:
        return bool((self.expiries.rate_source != "none").any())

    @property
    def tells_dividends(self) -> bool:
        """Without a rate found apart from the forwards, their growth cannot be split into its two causes."""
        return not self.expiries.rate_source.isin(["none", "carry"]).any()

    def rates(self, years: Array) -> Array:
        return np.interp(years, self.expiries.years, self.expiries.rate)

    def forwards(self, years: Array, carry: Array | float) -> Array:
        """Beyond its first and last expiry they grow by `carry`."""
        listed = self.expiries.years.to_numpy()
        beyond = years - np.clip(years, listed[0], listed[-1])
        return np.exp(np.interp(years, listed, np.log(self.expiries.forward)) + carry * beyond)

    def volatility(self, years: float, moneyness: float) -> float:
        """Linear in the log strike, and then in total variance. NaN beyond what is quoted."""
        quoted = {
            life: np.interp(
                np.log(moneyness), np.log(smile.strike / smile.forward), smile.volatility, np.nan, np.nan
            )
            for life, smile in self._around(years).groupby("years")
        }
        lives, volatilities = np.array(list(quoted)), np.array(list(quoted.values()))
        if len(lives) == 1:
            return float(volatilities[0]) if abs(lives[0] - years) <= 2 / 365 else np.nan
        return float(np.sqrt(np.interp(years, lives, volatilities**2 * lives) / years))

    def _around(self, years: float) -> pd.DataFrame:
        """The smiles of the nearest expiry on each side."""
        listed = self.expiries.years
        nearest = listed[listed <= years].max(), listed[listed >= years].min()
        return self.smiles[self.smiles.years.isin(nearest)]
