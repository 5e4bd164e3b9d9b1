import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

import deepvar_pyro as dv
from tests.analysis.structural.truth import NAMES, values

EXACT = {"rtol": 1e-8, "atol": 1e-10}


@pytest.fixture(scope="module")
def theirs(data):
    return VAR(data).fit(2)


@pytest.mark.parametrize(
    ("options", "attribute"),
    [
        ({}, "orth_irfs"),
        ({"cumulative": True}, "orth_cum_effects"),
        ({"identification": "reduced", "unit": True}, "irfs"),
        ({"identification": "reduced", "unit": True, "cumulative": True}, "cum_effects"),
    ],
)
def test_responses(ols, theirs, options, attribute):
    ours, expected = ols.irf(12, replications=50, **options), getattr(theirs.irf(12), attribute)
    assert ours.draws.dims == ("chain", "draw", "horizon", "series", "shock")
    assert_allclose(ours.draws, expected[None, None], **EXACT)
    assert_allclose(ours.to_frame()["mean"], expected.ravel(), **EXACT)


def test_an_order_is_the_same_as_reordering_the_data(ols, data):
    order = ["r", "y", "pi"]
    ours = ols.irf(6, dv.Cholesky(order), replications=0).draws.sel(series=order, shock=order)
    assert_allclose(ours[0, 0], VAR(data[order]).fit(2).irf(6).orth_irfs, **EXACT)


def test_generalised_responses_are_those_of_each_series_ordered_first(ols, data):
    ours = ols.irf(6, dv.Generalised(), replications=0).draws[0, 0]
    for first in range(3):
        order = NAMES[first:] + NAMES[:first]
        expected = VAR(data[order]).fit(2).irf(6).orth_irfs[..., 0]
        assert_allclose(ours.sel(series=order, shock=order[0]), expected, **EXACT)


def test_variance_shares(ols, theirs):
    ours = ols.fevd(10, replications=0).draws
    assert list(ours["horizon"]) == list(range(1, 11))
    assert_allclose(ours[0, 0], theirs.fevd(10).decomp.transpose(1, 0, 2), **EXACT)


def test_generalised_shares_are_pesaran_and_shins_rescaled(ols, theirs):
    sigma = theirs.sigma_u.to_numpy()
    raw = ((theirs.ma_rep(4) @ sigma) ** 2).sum(axis=0) / np.diag(sigma)
    ours = values(ols.fevd(5, "generalised", replications=0))[0, -1]
    assert_allclose(ours, raw / raw.sum(axis=1, keepdims=True), **EXACT)


def test_each_posterior_draw_has_its_own_responses(bayes):
    ours = bayes.irf(8).draws
    for draw in (0, 17, 399):
        one = bayes.posterior.isel(chain=0, draw=draw)
        process = VARProcess(one["A"].to_numpy(), None, one["Sigma"].to_numpy())
        assert_allclose(ours[0, draw], process.orth_ma_rep(8), **EXACT)


def test_roots(ols, theirs):
    ours = ols.roots(replications=0)
    assert_allclose(ours.draws[0, 0], np.sort(1 / np.abs(theirs.roots))[::-1], **EXACT)
    assert_allclose(np.poly(ours.eigenvalues[0, 0]), np.poly(1 / theirs.roots), **EXACT)


@pytest.mark.parametrize(("cause", "effect"), [("y", "pi"), (["r", "y"], "pi"), ("pi", ["y", "r"])])
@pytest.mark.parametrize("rich", [False, True])
def test_granger(data, cause, effect, rich):
    exog = np.random.default_rng(0).standard_normal((len(data), 2)) if rich else None
    ours = dv.VAR(3, trend_degree=int(rich)).fit(data, "ols", exog=exog).granger(cause, effect).iloc[0]
    theirs = VAR(data.to_numpy(), exog).fit(3, trend="ct" if rich else "c")
    caused, causing = ([NAMES.index(name) for name in np.atleast_1d(side)] for side in (effect, cause))
    wald, f = (theirs.test_causality(caused, causing, kind=kind) for kind in ("wald", "f"))
    expected = [wald.test_statistic, wald.df, wald.pvalue, f.test_statistic, f.pvalue]
    assert_allclose(ours.iloc[2:].to_numpy(float), expected, rtol=1e-8)


def test_historical_contributions_are_responses_convolved_with_shocks(ols, theirs):
    shocks = np.linalg.solve(np.linalg.cholesky(theirs.sigma_u), theirs.resid.T).T
    theta = theirs.orth_ma_rep(len(shocks))
    ours = ols.historical_decomposition(replications=0).draws.sel(part=[f"{name} shock" for name in NAMES])
    for t in (0, 1, 50, len(shocks) - 1):
        assert_allclose(ours[0, 0, t + 2], (theta[: t + 1] * shocks[t::-1, None]).sum(axis=0), **EXACT)


@pytest.mark.parametrize("cumulative", [False, True])
def test_multipliers_are_the_change_in_a_forecast(data, cumulative):
    exog = np.random.default_rng(0).standard_normal((len(data), 2))
    ours = dv.VAR(2).fit(data, "ols", exog=exog).multipliers(5, cumulative=cumulative, replications=50)
    theirs, path, last = VAR(data.to_numpy(), exog).fit(2), np.zeros((6, 2)), data.to_numpy()[-2:]
    path[: 6 if cumulative else 1, 1] = 1
    change = theirs.forecast(last, 6, path) - theirs.forecast(last, 6, 0 * path)
    assert_allclose(ours.draws.isel(chain=0, draw=0, regressor=1), change, **EXACT)
