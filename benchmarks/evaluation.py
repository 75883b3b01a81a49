"""How often each test rejects a true null, on simulated overlapping forecasts.

python -m benchmarks.evaluation [SIMULATIONS]
"""

import sys

import numpy as np
import pandas as pd

from tests.volmodels.simulated_forecasts import rejection_rates

CASES = [(250, 1), (250, 5), (250, 22), (1000, 1), (1000, 5), (1000, 22), (1000, 66), (5000, 22), (5000, 252)]

if __name__ == "__main__":
    simulations, rng = int(sys.argv[1]) if sys.argv[1:] else 1000, np.random.default_rng(0)
    rates = {case: rejection_rates(rng, *case, simulations) for case in CASES}
    print(f"% rejected of {simulations} simulations, by origins and horizon; nominal 5, and 10 for the set")
    print((100 * pd.DataFrame(rates)).round(1).to_string())
