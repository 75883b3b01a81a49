"""FIEGARCH on the S&P 500: as in Taylor's (2000) Table 1, and out of sample.

python benchmarks/taylor.py spx_ohlc_1950_2025.csv
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import volmodels as vm

RESTRICTIONS: dict[str, dict[str, Any]] = {
    "d = psi = 0": {"fixed": {"d": 0, "psi": 0}},
    "d = 0": {"fixed": {"d": 0}},
    "phi = psi = 0": {"fixed": {"phi": 0, "psi": 0}},
    "psi = 0": {"fixed": {"psi": 0}},
    "none": {},
    "declining": {"declining": True},
    "declining, d = 0.4": {"declining": True, "fixed": {"d": 0.4}},
}


def taylors_table(returns: pd.Series) -> pd.DataFrame:
    sample, rows = returns["1984-03-06":"1998-12-31"], {}
    for name, settings in RESTRICTIONS.items():
        fit = vm.fit("fiegarch", sample, burn_in=len(sample[:"1989"]), **settings)
        shape = fit.params[["gamma", "alpha", "phi", "psi", "d"]]
        rows[name] = {**shape, "loglik": fit.loglik, "C": fit.centre, "location": fit.location}
    table = pd.DataFrame(rows).T
    return table.assign(loglik=table.loglik - table.loglik.iloc[0])


def out_of_sample(returns: pd.Series) -> pd.DataFrame:
    """QLIKE less that of garch on 1,000 days, over the origins that have a forecast."""
    returns = returns["1990":]

    def losses(name: str, window: int, **settings: bool) -> pd.DataFrame:
        made = vm.rolling(
            name, returns[2500 - window :], window=window, refit_every=126, horizons=(1, 22), **settings
        )
        actual = pd.DataFrame({days: (returns**2).rolling(days).mean().shift(-days) for days in made})
        return (actual.loc[made.index] / made + np.log(made)).assign(missing=made.isna().any(axis=1))

    garch, rows = losses("garch", 1000).astype(float), {}
    for window in (1000, 2500):
        for monotone in (False, True):
            excess = losses("fiegarch", window, monotone=monotone) - garch
            rows[window, monotone] = {"missing": excess.missing.sum(), **excess[[1, 22]].mean()}
    return pd.DataFrame(rows).T.rename_axis(["window", "monotone"])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "fiegarch")
    daily = np.log(pd.read_csv(sys.argv[1], index_col="date").close).diff()
    print(taylors_table(daily).round(3), out_of_sample(daily).round(3), sep="\n\n")
