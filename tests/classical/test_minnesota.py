import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import deepvar_pyro as dv


def textbook_prior(y, tightness):
    """X, Y, B0, V and S0 for two lags, in the data's units, with the lags centred."""
    residuals = [y[1:, i] - np.polyval(np.polyfit(y[:-1, i], y[1:, i], 1), y[:-1, i]) for i in range(3)]
    s2 = np.sum(np.square(residuals), axis=1) / (len(y) - 3)
    lagged = np.hstack([y[1:-1], y[:-2]])
    X = np.column_stack([np.ones(len(lagged)), lagged - lagged.mean(axis=0)])
    B0 = np.vstack([lagged.mean(axis=0)[:3], np.eye(3), np.zeros((3, 3))])
    return X, y[2:], B0, np.diag(np.r_[1e6, tightness**2 / s2, tightness**2 / (4 * s2)]), np.diag(s2)


def sequential_update(X, Y, B, V, S):
    """The marginal likelihood as a product of one-step Student densities, and the posterior."""
    total, freedom = 0.0, 5
    for x, y in zip(X, Y, strict=True):
        spread, error = 1 + x @ V @ x, y - x @ B
        total += stats.multivariate_t(shape=spread * S / (freedom - 2), df=freedom - 2).logpdf(error)
        gain = V @ x / spread
        B, V = B + np.outer(gain, error), V - spread * np.outer(gain, gain)
        S, freedom = S + np.outer(error, error) / spread, freedom + 1
    return total, B, V, S / (freedom - 4)


@pytest.mark.parametrize("tightness", [0.05, 0.7])
def test_marginal_likelihood_and_draws_equal_sequential_updating(data, tightness):
    data = data.iloc[:40] * [1, 30, 0.1]
    evidence, B, V, Sigma = sequential_update(*textbook_prior(data.to_numpy(), tightness))
    fit = dv.MinnesotaVAR(2, tightness=tightness, draws=20_000).fit(data)
    assert_allclose(fit.log_marginal_likelihood, evidence, rtol=1e-8)
    draws = fit.posterior["A"].values[0].mT.reshape(20_000, 18)
    covariance = np.kron(V[1:, 1:], Sigma)
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(draws.mean(axis=0) - B[1:].ravel()) < 4 * sd / np.sqrt(20_000)).all()
    assert (np.abs(np.cov(draws.T) - covariance) < 0.05 * np.outer(sd, sd)).all()
    assert_allclose(fit.posterior["Sigma"].mean(("chain", "draw")), Sigma, rtol=0.015)
    fitted = textbook_prior(data.to_numpy(), tightness)[0] @ B
    assert (np.abs(fit.predict(data).to_numpy()[2:] - fitted) < 0.02 * np.sqrt(np.diag(Sigma))).all()


def test_chosen_tightness_maximises_the_marginal_likelihood(data):
    fit = dv.MinnesotaVAR(2, draws=10).fit(data)
    for factor in (0.2, 0.98, 1.02, 5):
        other = dv.MinnesotaVAR(2, tightness=factor * fit.tightness, draws=10).fit(data)
        assert other.log_marginal_likelihood < fit.log_marginal_likelihood


def test_more_coefficients_than_rows():
    walks = np.random.default_rng(0).standard_normal((40, 11)).cumsum(axis=0)
    table = dv.MinnesotaVAR(10, draws=100).fit(walks).forecast(2).to_frame()
    assert np.isfinite(table[["lower", "upper"]]).all(axis=None)


def test_recovers_a_season_and_a_regressor(data, regressor):
    rng, pattern = np.random.default_rng(3), np.resize([3.0, -1, 0, -2], len(data))
    y = (pattern + 2 * regressor["x"][:-8] - 6 + 0.1 * rng.standard_normal(len(data))).cumsum()
    fit = dv.MinnesotaVAR(1, season=True).fit(y.rename("y"), exog=regressor)
    assert_allclose(fit.posterior["effect"].mean(), 2, atol=0.03)
    assert fit.residuals.std().item() < 0.15


def test_loo(data):
    from deepvar_pyro.inference.runtime import import_arviz

    loo = import_arviz().loo(dv.MinnesotaVAR(2, draws=1000).fit(data).to_arviz())
    loglik = dv.VAR(2).fit(data, "ols").loglik
    assert loglik - 50 < (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) < loglik - 10
