"""The engine alone: its arithmetic, its Newton step and its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose
from scipy import optimize, special

import volmodels
from tests.volmodels.simulated import returns
from volmodels.engine.batch import WindowTable, run_windows
from volmodels.engine.codegen import compile_scan
from volmodels.engine.expression import exp, log, log_gamma, mean, partial
from volmodels.engine.quadratic import Quadratic, solve_step
from volmodels.engine.scan import Recursion, column_at

X = column_at(0)


def run(values, sums=(), records=()):
    scan = Recursion([0], [0], [1]).scan(1, sums, records)
    start, length = np.zeros(1, np.int64), np.array([len(values)])
    table = WindowTable(np.array(values, dtype=float).reshape(-1, 1), start, length, np.empty((1, 0)))
    totals, history = run_windows(
        compile_scan(scan), table, np.empty((1, 0)), start, length, len(sums), len(records)
    )
    return totals[0] if sums else history


def test_exp_and_log_are_accurate_to_the_last_digit_or_two():
    powers = np.append(np.linspace(-700, 700, 20_001), np.linspace(-1e-3, 1e-3, 1000))
    assert_allclose(run(powers, records=[exp(X)])[0], np.exp(powers), rtol=5e-16)
    assert_allclose(run(np.exp(powers), records=[log(X)])[0], np.log(np.exp(powers)), rtol=7e-16)


def test_arguments_out_of_range_give_nan_and_never_a_plausible_number():
    assert_allclose(run([-1e9, 710, 1e300, np.nan], records=[exp(X)])[0], [0, np.nan, np.nan, np.nan])
    assert np.isnan(run([0, -1, np.inf, np.nan], records=[log(X)])).all()
    for flaw in (0.0, -1.0, np.nan):
        assert np.isnan(run([2.0, flaw, flaw, 3.0], sums=[log(X)])).all()


def test_log_gamma_and_its_derivatives():
    x, first = np.geomspace(0.02, 300, 200), partial(log_gamma(X), X)
    values = run(x, records=[log_gamma(X), first, partial(first, X)])
    assert_allclose(
        values, [special.gammaln(x), special.digamma(x), special.polygamma(1, x)], rtol=1e-12, atol=1e-13
    )


def test_a_sum_of_logarithms_survives_any_product():
    x = np.exp(np.random.default_rng(0).normal(100, 100, 50_000))
    assert_allclose(
        run(x, sums=[3 * log(X) + 1, X / mean(X)]), [3 * np.log(x).sum() + len(x), len(x)], rtol=1e-12
    )


def test_a_recursion_that_branches_is_told_what_to_do():
    with pytest.raises(TypeError, match="is_negative"):
        bool(X)


@pytest.mark.slow
def test_the_newton_step_solves_its_quadratic_programme():
    random, solve = np.random.default_rng(0), njit(lambda q: solve_step(q, 0.0))
    for _ in range(100):
        root, normals = random.normal(size=(4, 4)), random.normal(size=(6, 4))
        curvature, gradient = root @ root.T + 0.1 * np.eye(4), 3 * random.normal(size=4)
        slack = np.maximum(random.normal(0.5, 1, 6), 0)
        q = Quadratic.within(normals)
        q.curvature[:], q.gradient[:], q.slack[:] = curvature, gradient, slack
        solve(q)
        # The conditions of Karush, Kuhn and Tucker
        left = slack + normals @ q.step
        pull, active = curvature @ q.step - gradient, normals[left < 1e-9]
        assert left.min() > -1e-9
        assert (optimize.nnls(active.T, pull)[1] if len(active) else np.abs(pull).max()) < 1e-7


def python(code, folder=None, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], text=True, cwd=folder, env=os.environ | environment
    )


FIT = """
import volmodels as vm
from tests.volmodels.simulated import returns
fit = vm.fit("egarch", returns(), dist="t")
print(fit.loglik, fit.forecast(5)[-1], vm.rolling("egarch", returns(), dist="t", window=2950).iloc[20, 0])
"""
ROOT = Path(__file__).parents[2]


def test_a_new_process_compiles_nothing():
    fit = volmodels.fit("egarch", returns(), dist="t")
    fit.forecast(5)
    log = python(FIT, ROOT, NUMBA_DEBUG_CACHE="1")
    assert "saved" not in log
    loaded = [line for line in log.splitlines() if "data loaded" in line]
    assert (
        sum("scan_" in line for line in loaded) == 2
        and sum("_maximize_windows" in line for line in loaded) == 1
    )


def test_editing_a_callee_in_another_file_recompiles_its_caller(tmp_path):
    package = tmp_path / "volmodels"
    (package / "engine").mkdir(parents=True)
    (package / "__init__.py").touch()
    for name in ("engine/caching.py", "engine/numba_internals.py", "fingerprint.py"):
        shutil.copy(Path(volmodels.__file__).parent / name, package / name)
    header = "from volmodels.engine.caching import compiled\n"
    (package / "caller.py").write_text(
        f"{header}from volmodels.callee import g\n@compiled\ndef f(): return g()\n"
    )
    code = "from volmodels.caller import f; print(f(), sum(f.stats.cache_hits.values()))"
    outcomes = []
    for value in (1, 1, 22):
        (package / "callee.py").write_text(f"{header}@compiled\ndef g(): return {value}\n")
        outcomes.append(python(code, tmp_path).split())
    assert outcomes == [["1", "0"], ["1", "1"], ["22", "0"]]


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gets_the_same_numbers(tmp_path):
    plain = python(FIT, ROOT, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))
    assert_allclose(*(np.array(text.split(), dtype=float) for text in (plain, python(FIT, ROOT))), rtol=1e-6)
