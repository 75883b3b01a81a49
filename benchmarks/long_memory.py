"""FIGARCH and FIEGARCH beside arch's FIGARCH, on the last 5,000 of the S&P 500 returns that arch ships.

    OPENBLAS_NUM_THREADS=1 python benchmarks/long_memory.py

All have 1,000 lags, a constant mean and normal errors. Timing is as in speed.py.
"""

import warnings
from functools import partial

import numpy as np
from arch import arch_model
from speed import RETURNS, compare, seconds

import volmodels as vm

SAMPLE = RETURNS[-5000:]


def fit_ours(name: str, returns: np.ndarray = SAMPLE, **settings: int) -> float:
    return seconds(lambda: vm.fit(name, returns, **settings))


def fit_arch() -> float:
    return seconds(lambda: arch_model(SAMPLE, vol="FIGARCH").fit(disp="off"))


def show_agreement() -> None:
    model = arch_model(SAMPLE, vol="FIGARCH")
    peer, presample = model.fit(disp="off"), float(model.volatility.backcast(SAMPLE - SAMPLE.mean()))
    equal, own = (vm.fit("figarch", SAMPLE, presample=presample, fixed=held) for held in (peer.params, {}))
    print(
        f"log-likelihood: arch {peer.loglikelihood:.6f}; ours at its parameters {equal.loglik:.6f}, "
        f"at our own {own.loglik:.6f}"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="arch")
    show_agreement()
    compare("figarch", partial(fit_ours, "figarch"), arch=fit_arch)
    compare("fiegarch", partial(fit_ours, "fiegarch"), **{"arch's FIGARCH": fit_arch})
    for lags in (100, 10_000):
        compare(f"figarch, {lags} lags", partial(fit_ours, "figarch", truncation=lags))
