"""FIEGARCH on the S&P 500, with the sample and the restrictions of Taylor's (2000) Table 1.

python benchmarks/taylor.py spx_ohlc_1950_2025.csv
"""

import sys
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

if __name__ == "__main__":
    returns = np.log(pd.read_csv(sys.argv[1], index_col="date").close).diff()["1984-03-06":"1998-12-31"]
    rows = {}
    for name, settings in RESTRICTIONS.items():
        fit = vm.fit("fiegarch", returns, burn_in=len(returns[:"1989"]), **settings)
        shape = fit.params[["gamma", "alpha", "phi", "psi", "d"]]
        rows[name] = {**shape, "loglik": fit.loglik, "C": fit.centre, "location": fit.location}
    table = pd.DataFrame(rows).T
    print(table.assign(loglik=table.loglik - table.loglik.iloc[0]).round(3))
