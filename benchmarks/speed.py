"""CPU time of the estimators beside arch and scivol, on the S&P 500 returns that arch ships.

    OPENBLAS_NUM_THREADS=1 python benchmarks/speed.py

Everything goes through each library's public API. Contestants take turns in every round, so that a busy
machine slows all alike, and each figure is the median of the rounds. Doubts are settled for the peers: they
get returns in percent and make no forecasts, and scivol has no mean to estimate.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scivol
from arch import arch_model
from arch.data import sp500

import volmodels as vm

WINDOW, ROUNDS = 1000, 7
RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
#: The peers are too slow for all 4,031 windows. They get runs of neighbouring ones, spread over the sample.
RUN = 12
STARTS = np.linspace(0, len(RETURNS) - WINDOW - RUN, 10).astype(int)
SCIVOL_GARCH = scivol.GARCH(1, 1) + scivol.Normal()

FIRST_USE = """
import time, numpy as np
start = time.process_time()
import volmodels as vm
imported = time.process_time()
returns = np.random.default_rng(0).normal(size=1100)
for name in ("ewma", "garch", "gjr", "egarch"):
    vm.fit(name, returns).forecast(22), vm.rolling(name, returns)
print(f"import {imported - start:.1f} s, then {time.process_time() - imported:.1f} s")
"""


def seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def roll_ours(name: str, **settings: Any) -> float:
    return seconds(lambda: vm.rolling(name, RETURNS, window=WINDOW, **settings)) / (len(RETURNS) - WINDOW + 1)


def roll_arch(**settings: Any) -> float:
    """The first fit of a run only provides a warm start, and is not counted."""
    total = 0.0
    for first in STARTS:
        params = None
        for start in range(first, first + RUN + 1):
            began = time.process_time()
            model = arch_model(RETURNS[start : start + WINDOW], **settings)
            params = model.fit(disp="off", starting_values=params, show_warning=False).params.to_numpy()
            total += (time.process_time() - began) * (start > first)
    return total / (RUN * len(STARTS))


def roll_scivol() -> float:
    runs = [RETURNS[first : first + WINDOW + RUN - 1] for first in STARTS]
    total = seconds(lambda: [SCIVOL_GARCH.fit_rolling(run, window=WINDOW, n_jobs=1) for run in runs])
    return total / (RUN * len(STARTS))


def fit_each(fit: Callable[[np.ndarray], Any]) -> float:
    windows = [RETURNS[start : start + WINDOW] for start in range(0, len(RETURNS) - WINDOW, 100)]
    return seconds(lambda: [fit(window) for window in windows]) / len(windows)


def race(contestants: dict[str, Callable[[], float]]) -> dict[str, float]:
    """The first round warms up and is dropped."""
    rounds = [[timed() for timed in contestants.values()] for _ in range(ROUNDS + 1)]
    return dict(zip(contestants, np.median(rounds[1:], axis=0), strict=True))


def compare(task: str, ours: Callable[[], float], **peers: Callable[[], float]) -> None:
    times = race({"volmodels": ours, **peers})
    ratios = [
        f"{name} {1e3 * times[name]:.2f} ms ({times[name] / times['volmodels']:.1f}x)" for name in peers
    ]
    print(f"{task:<20}{1e3 * times['volmodels']:.4f} ms; {', '.join(ratios)}", flush=True)


def show_growth() -> None:
    simulated = vm.fit("garch", RETURNS).simulate(50_000, seed=0).returns[0]

    def mean_fit(n: int) -> float:
        pieces = simulated[: len(simulated) // n * n].reshape(-1, n)
        return seconds(lambda: [vm.fit("garch", piece) for piece in pieces]) / len(pieces)

    for n, each in race({str(n): partial(mean_fit, n) for n in (5000, 10_000, 25_000, 50_000)}).items():
        print(f"garch on {n:>5} simulated returns: {1e3 * each:.2f} ms, {1e9 * each / int(n):.0f} ns each")


def show_first_use() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            command, environment = [sys.executable, "-c", FIRST_USE], os.environ | {"NUMBA_CACHE_DIR": cache}
            print(
                f"first use, cache {state}: {subprocess.check_output(command, env=environment, text=True)}",
                end="",
            )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="arch|scivol|__main__")
    print(f"{platform.machine()}, Python {platform.python_version()}; time per window of {WINDOW}")
    compare("rolling garch", partial(roll_ours, "garch"), arch=roll_arch, scivol=roll_scivol)
    compare("rolling gjr, t", partial(roll_ours, "gjr", dist="t"), arch=partial(roll_arch, o=1, dist="t"))
    compare("rolling egarch", partial(roll_ours, "egarch"), arch=partial(roll_arch, vol="EGARCH", o=1))
    compare(
        "one cold garch fit",
        partial(fit_each, partial(vm.fit, "garch")),
        arch=partial(fit_each, lambda window: arch_model(window).fit(disp="off")),
        scivol=partial(fit_each, SCIVOL_GARCH.fit),
    )
    show_growth()
    show_first_use()
