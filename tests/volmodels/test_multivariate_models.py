"""Each covariance model against the process that it describes, a peer, or its equation in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import volmodels as vm
from tests.volmodels import simulated_panels as simulated
from tests.volmodels.simulated_panels import R, to_correlation
from volmodels import multivariate
from volmodels.multivariate.adc import Adc, _AdcLoss
from volmodels.multivariate.adc_equation import Matrices
from volmodels.multivariate.bekk import Bekk
from volmodels.multivariate.dcc import _pairs_loglik
from volmodels.multivariate.model import named
from volmodels.multivariate.panel import build_panel

NAMES = ("0", "1", "2")
OMEGA = np.array([[0.05, 0.02], [0.02, 0.08]])
A, B, G = np.array([[0.2, 0.15], [0.0, 0.25]]), np.diag([0.92, 0.88]), np.array([[0.35, 0.0], [0.0, 0.3]])


def matrices(model, params, returns):
    return np.concatenate(list(model.run(params, build_panel(returns), len(returns), 1).blocks))[:-1]


def adc_params(omega, a, b, g, rho, phi):
    off = 1 - np.eye(len(omega))
    return Matrices(omega, a, b, g, rho * off, phi * off + np.eye(len(omega)), 0 * off).by_name(NAMES)


def test_ewma_is_the_weighted_mean_of_outer_products():
    returns = simulated.dcc(600)
    weights = 0.06 * 0.94 ** np.arange(600)[::-1]
    assert multivariate.fit("ewma", returns).forecast(5)[4] == approx((weights * returns.T) @ returns)


def test_ewma_recovers_its_decay():
    returns, _ = simulated.draw(R, lambda h, e: 0.98 * h + 0.02 * np.outer(e, e), 2000, seed=1)
    assert multivariate.fit("ewma", returns, decay="estimate").params.decay == approx(0.98, abs=0.005)


def test_ccc_recovers_the_correlations_and_uses_the_models_of_one_asset():
    returns = simulated.dcc(4000, a=0, b=0)
    fit = multivariate.fit("ccc", returns, margin="garch")
    assert to_correlation(fit.forecast(9)[8]) == approx(R, abs=0.04)
    assert fit.params[["alpha[1]", "beta[1]"]].tolist() == approx([0.08, 0.87], abs=0.04)
    assert fit.forecast(9)[:, 1, 1] == approx(vm.fit("garch", returns[:, 1]).forecast(9))
    shocks = returns - returns.mean(axis=0)
    days = zip(shocks, fit.conditional_covariance, strict=True)
    assert fit.loglik == approx(sum(stats.multivariate_normal.logpdf(e, cov=h) for e, h in days))


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_dcc_recovers_its_parameters(likelihood):
    fit = multivariate.fit("dcc", simulated.dcc(5000), margin="garch", likelihood=likelihood)
    assert fit.params.a == approx(0.04, abs=0.008)
    assert fit.params.b == approx(0.93, abs=0.015)


@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_asymmetric_dcc_recovers_its_parameters(likelihood):
    returns = simulated.dcc(8000, a=0.02, b=0.92, g=0.06)
    fit = multivariate.fit("adcc", returns, margin="garch", likelihood=likelihood)
    assert fit.params[["a", "b", "g"]].tolist() == approx([0.02, 0.92, 0.06], abs=0.018)


def test_the_composite_likelihood_recovers_dcc_on_many_assets():
    returns = simulated.dcc(1500, a=0.03, b=0.95, usual=0.4 + 0.6 * np.eye(40))
    fit = multivariate.fit("dcc", returns, margin="garch")
    assert fit.params[["a", "b"]].tolist() == approx([0.03, 0.95], abs=0.006)


@pytest.mark.parametrize("assets", [2, 3, 4])
def test_the_composite_likelihood_is_the_mean_over_all_pairs(assets):
    z, usual = np.random.default_rng(0).standard_normal((37, assets)), 0.3 + 0.7 * np.eye(assets)
    q, total, pairs = usual, 0.0, np.transpose(np.triu_indices(assets, 1))
    for day in z:
        r, n = to_correlation(q), np.minimum(day, 0)
        total += np.mean([stats.multivariate_normal.logpdf(day[p], cov=r[np.ix_(p, p)]) for p in pairs])
        q = 0.05 * usual + 0.04 * np.outer(day, day) + 0.02 * np.outer(n, n) + 0.9 * q
    found = _pairs_loglik(z.T.copy(), usual, 0.05 * usual, 0.04, 0.9, 0.02)
    assert found - len(z) * np.log(2 * np.pi) == approx(total)


@pytest.mark.slow
def test_dcc_agrees_with_scivol():
    scivol = pytest.importorskip("scivol")
    returns = simulated.dcc(2500)
    returns -= returns.mean(axis=0)
    peer = scivol.DCC(1, 1).fit(returns, univariate_spec=scivol.GARCH(1, 1) + scivol.Normal())
    own = multivariate.fit("dcc", returns, margin="garch", margin_settings={"mean": "zero"})
    assert own.params[["a", "b"]].tolist() == approx(list(peer.theta), abs=5e-4)


def test_bekk_recovers_its_parameters():
    a, b = np.array([0.2, 0.3, 0.25]), np.array([0.96, 0.92, 0.94])
    step = lambda h, e: 0.04 * R + np.outer(a * e, a * e) + np.outer(b, b) * h  # noqa: E731
    params = multivariate.fit("bekk", simulated.draw(R, step, 8000, seed=0)[0]).params
    assert params.filter(regex=r"^a\[").tolist() == approx(a, abs=0.025)
    assert params.filter(regex=r"^b\[").tolist() == approx(b, abs=0.015)
    assert params.filter(like="omega").tolist() == approx(0.04 * R[np.triu_indices(3)], abs=0.012)


@pytest.mark.slow
def test_adc_recovers_its_parameters_and_the_lag_of_an_early_market():
    shocks, _ = simulated.draw(np.eye(2), simulated.adc_step(OMEGA, A, B, G, 0.3, 0.5), 30_000, seed=0)
    returns = (shocks[1:] + shocks[:-1] @ np.array([[0, 0.4], [0, 0]]).T) * [1, 10]
    params = multivariate.fit("adc", returns, closes={0: 6, 1: 21}).params
    in_units = {"a[0,1]": 10, "g[0,1]": 10, "a[1,0]": 0.1, "g[1,0]": 0.1, "m[0,1]": 0.1}
    found = params / pd.Series(in_units).reindex(params.index, fill_value=1)
    for name, true, error in [("a", A.ravel(), 0.06), ("b", np.diag(B), 0.02), ("g", G.ravel(), 0.07)]:
        assert found.filter(regex=rf"^{name}\[").tolist() == approx(true, abs=error), name
    assert found[["rho[0,1]", "phi[0,1]"]].tolist() == approx([0.3, 0.5], abs=0.12)
    assert found[["m[0,0]", "m[0,1]"]].tolist() == approx([0, 0.4], abs=0.02)


def test_the_slopes_of_adc_are_those_of_its_likelihood():
    search = _AdcLoss(simulated.dcc(300), np.array([[0.1, 0.2, 0.3], [0, 0, 0.1], [0, 0, 0]]))
    point = search.starts[0] + np.random.default_rng(0).uniform(0, 0.06, len(search.bounds))
    numerical = optimize.approx_fprime(point, lambda near: search.loss_and_gradient(near)[0])
    assert search.loss_and_gradient(point)[1] == approx(numerical, rel=1e-3, abs=1e-5)


def test_adc_follows_poons_equations():
    full_b = B + np.array([[0, 0.03], [-0.02, 0]])
    step = simulated.adc_step(OMEGA, A, full_b, G, 0.3, 0.5)
    returns = simulated.dcc(300)[:, :2]
    found = matrices(Adc(), adc_params(OMEGA, A, full_b, G, 0.3, 0.5), returns)
    shocks = returns - returns.mean(axis=0)
    assert found[1:] == approx(np.array([step(h, e) for h, e in zip(found[:-1], shocks, strict=False)]))


def test_adc_is_ccc_without_phi_and_spillovers():
    returns = simulated.dcc(1200)
    returns -= returns.mean(axis=0)
    ccc = multivariate.fit("ccc", returns, margin="garch", margin_settings={"mean": "zero"})
    omega, alpha, beta = (np.diag(ccc.params.filter(like=name)) for name in ("omega", "alpha", "beta"))
    params = adc_params(omega, np.sqrt(alpha), np.sqrt(beta), 0 * beta, ccc.conditional_correlation[0], 0)
    # The two start from different variances, which are forgotten by then.
    assert matrices(Adc(), params, returns)[400:] == approx(ccc.conditional_covariance[400:], rel=1e-8)


def test_adc_is_bekk_without_rho_and_with_a_unit_phi():
    returns, a, b = simulated.dcc(300), np.array([0.2, 0.3, 0.25]), np.array([0.96, 0.92, 0.94])
    bekk = named("omega", 0.04 * R, NAMES, symmetric=True) | named("a", a, NAMES) | named("b", b, NAMES)
    adc = adc_params(0.04 * R, np.diag(a), np.diag(b), np.zeros((3, 3)), 0, 1)
    assert matrices(Adc(), adc, returns) == approx(matrices(Bekk(), bekk, returns), rel=1e-12)


@pytest.mark.parametrize(("rho", "phi", "error"), [(0, 1, 0.01), (0.3, 0.5, 0.025)])
def test_adc_forecasts_are_the_mean_of_simulated_paths(rho, phi, error):
    """With rho, the root of the mean variances stands for the mean of the root, which is a little smaller."""
    returns = simulated.dcc(300)[:, :2]
    blocks, ahead = Adc().run(adc_params(OMEGA, A, B, G, rho, phi), build_panel(returns), 300, 10)
    expected = ahead(next(blocks)[-1], 299)
    h, rng = np.tile(next(expected), (100_000, 1, 1)), np.random.default_rng(0)
    for _ in range(9):
        e = (np.linalg.cholesky(h) @ rng.standard_normal((len(h), 2, 1)))[..., 0]
        news, falls = e @ A, np.minimum(e, 0) @ G
        h = OMEGA + B @ h @ B + news[:, :, None] * news[:, None] + falls[:, :, None] * falls[:, None]
        h[:, 0, 1] = h[:, 1, 0] = rho * np.sqrt(h[:, 0, 0] * h[:, 1, 1]) + phi * h[:, 0, 1]
        forecast = next(expected)
    assert forecast == approx(h.mean(axis=0), rel=error)


def test_dcc_forecasts_are_close_to_the_mean_of_simulated_paths():
    returns = simulated.dcc(3000)[:, :2]
    fit = multivariate.fit("dcc", returns, margin="garch")
    a, b, rng = fit.params.a, fit.params.b, np.random.default_rng(0)
    z = (returns - returns.mean(axis=0)) / np.sqrt(np.diagonal(fit.conditional_covariance, 0, 1, 2))
    q = usual = z.T @ z / len(z)
    for day in z:
        q = (1 - a - b) * usual + a * np.outer(day, day) + b * q
    assert to_correlation(fit.forecast(1)[0]) == approx(to_correlation(q), abs=1e-5)
    q = np.tile(q, (50_000, 1, 1))
    for _ in range(22):
        rho = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1])
        x, y = rng.standard_normal((2, len(q)))
        shock = np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * y])
        q = (1 - a - b) * usual + a * shock[:, :, None] * shock[:, None] + b * q
    assert to_correlation(fit.forecast(22)[-1])[0, 1] == approx(rho.mean(), abs=0.015)


def test_var_rv_recovers_its_parameters():
    returns, rv = simulated.var_rv(6000, np.array([[0.1, 0.25], [0.0, -0.1]]), d=0.35)
    fit = multivariate.fit("var_rv", returns, realized=rv, order=1)
    assert fit.params.d == approx(0.35, abs=0.06)
    assert fit.params.filter(like="phi").tolist() == approx([0.1, 0.25, 0.0, -0.1], abs=0.07)
    assert fit.params.filter(like="scale").tolist() == approx([1.5, 1.5], rel=0.08)
    assert fit.conditional_correlation[:, 0, 1].mean() == approx(0.5, abs=0.05)


def test_var_rv_forecasts_are_the_mean_of_simulated_paths():
    returns, rv = simulated.var_rv(300, np.array([[0.3, 0.25], [0.0, -0.1]]), d=0.4)
    fit = multivariate.fit("var_rv", returns, realized=rv, order=2, d=0.4)
    phi1, phi2 = (fit.params.filter(like=name).to_numpy().reshape(2, 2) for name in ("phi1", "phi2"))
    mean, lags = np.log(rv).mean(axis=0) / 2, np.arange(1, 310)
    weights, y = np.cumprod(np.append(1, (lags - 1.4) / lags)), np.log(rv) / 2 - mean
    x = np.array([weights[: t + 1] @ y[t::-1] for t in range(300)])
    noise = np.cov((x[2:] - x[1:-1] @ phi1.T - x[:-2] @ phi2.T).T)
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], noise, (8, 100_000))
    xs, ys = list(x[-2:]), []
    for step, shock in enumerate(shocks):
        xs.append(xs[-1] @ phi1.T + xs[-2] @ phi2.T + shock)
        recent = sum(weight * later for weight, later in zip(weights[1:], ys[::-1], strict=False))
        ys.append(xs[-1] - recent - weights[step + 1 : step + 301] @ y[::-1])
    expected = fit.params.filter(like="scale").to_numpy() * np.exp(2 * (mean + np.array(ys))).mean(axis=1)
    assert np.diagonal(fit.forecast(8), 0, 1, 2) == approx(expected, rel=0.01)


def test_heavy_recovers_its_parameters():
    returns, realized = simulated.heavy(6000)
    fit = multivariate.fit("heavy", returns, realized=realized)
    assert fit.params.tolist() == approx([0.3, 0.65], abs=0.05)
