"""Identification when the shocks' volatility changes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from deepvar_pyro.analysis.covariance import geometric_mean, typical_covariance_factors
from tests.analysis.structural.truth import B, values

PERIODS = 2400
SD = np.column_stack([np.repeat([4.0, 1.0], PERIODS // 2), np.ones(PERIODS)])
SHOCKS = np.random.default_rng(0).standard_normal((PERIODS, 2)) * SD
MODEL = dv.VAR(1, volatility="stochastic", errors="normal")

pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|effective|diverge):deepvar_pyro.errors.FitWarning")


def fit_to(impact):
    y = SHOCKS @ np.transpose(impact)
    for t in range(1, PERIODS):
        y[t] += 0.5 * y[t - 1]
    return MODEL.fit(pd.DataFrame(y, columns=["y", "r"]), dv.NUTS(draws=150, warmup=100, chains=1))


@pytest.fixture(scope="module")
def recursive():
    return fit_to([[1, 0.5], [0, 1]])


def assert_covers(result, truth, width):
    lower, upper = np.quantile(values(result)[:, 0], [0.005, 0.995], axis=0)
    assert (lower <= truth).all() and (truth <= upper).all() and (upper - lower < width).all()


@pytest.mark.parametrize("kind", [dv.Cholesky, dv.LongRun])
def test_an_order_other_than_the_datas_covers_the_truth(recursive, kind):
    # The first shock's typical sd is the geometric mean of 4 and 1.
    assert_covers(recursive.irf(0, kind(["r", "y"])), [[2, 0.5], [0, 1]], 0.6)


def test_shares_and_history_add_up_with_the_covariance_measured_again(recursive):
    order = dv.Cholesky(["r", "y"])
    assert_allclose(values(recursive.fevd(3, order)).sum(axis=-1), 1)
    assert_allclose(
        values(recursive.historical_decomposition(order)).sum(axis=-1)[0], recursive.data, atol=1e-8
    )


def test_the_datas_own_order_keeps_the_fitted_covariance(recursive):
    impact = values(recursive.irf(0))[:, 0]
    assert_allclose(impact @ impact.mT, recursive.posterior["Sigma"][0])


def test_an_instrument_covers_the_truth_from_either_half():
    fit = fit_to([[1, 0.5], [-0.5, 1]])
    z = pd.Series(SHOCKS[:, 1] + 0.5 * np.random.default_rng(1).standard_normal(PERIODS))
    for known in (z, z.where(z.index >= PERIODS // 2)):
        assert_covers(fit.irf(0, dv.Instrument(known, "r"), unit=True), [[0.5], [1]], 0.5)


@given(st.integers(0, 1000))
def test_the_geometric_mean_averages_each_shocks_log_variance(seed):
    logs = np.random.default_rng(seed).normal(0, 2, (6, 1, 3))
    root, _ = geometric_mean((B * np.exp(logs)) @ B.T)
    assert_allclose(root @ root.T, (B * np.exp(logs.mean(axis=0))) @ B.T, rtol=1e-6, atol=1e-8)


def test_too_few_complete_periods_warn(data):
    fit = dv.VAR(1, volatility="stochastic").fit(data.iloc[:30], "map")
    with pytest.warns(dv.FitWarning, match="Refit with the columns in the order"):
        fit.irf(0, dv.Cholesky(["r", "pi", "y"]))


def test_the_measured_covariance_is_unbiased_for_the_scale_of_heavy_tails():
    rng = np.random.default_rng(0)
    scales = np.broadcast_to(rng.gamma(2.5, 0.4, (1, 20_000, 1)) ** -0.5, (1, 20_000, 3))
    errors = scales * rng.standard_normal(scales.shape) @ B.T
    L = typical_covariance_factors(errors, scales, np.ones(20_000, dtype=bool), rng)[0]
    assert_allclose(L @ L.T, B @ B.T, atol=0.05)


def test_least_squares_resamples_runs_and_minnesota_owns_up(ols, bayes):
    assert "runs of" not in ols.irf(0, replications=20).note and "too narrow" not in bayes.irf(0).note
    shocks = pd.DataFrame(SHOCKS[-600:].copy())
    shocks.iloc[:150, 0] *= 40  # wild for a quarter of the sample, which doubles a coefficient's error
    fit = dv.VAR(1).fit(shocks)
    result = fit.irf(1, "reduced", unit=True, replications=300)
    assert "runs of 15 periods" in result.note
    assert_allclose(result.replications[0, :, 1, 0, 0].std(), 2 / np.sqrt(600), rtol=0.3)
    assert "volatility changes" in dv.MinnesotaVAR(1, draws=20).fit(shocks).irf(0).note
