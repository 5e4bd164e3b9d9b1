from dataclasses import replace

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


def test_dummy_priors_equal_updating_on_their_observations_first(data):
    data = data.iloc[:40] * [1, 30, 0.1] + [5, -40, 1]
    y = data.to_numpy()
    X, Y, B0, V, S = textbook_prior(y, 0.3)
    centre = np.hstack([y[1:-1], y[:-2]]).mean(axis=0)
    B0[0, 1], B0[2, 1] = centre[1], 0  # the second series is stationary
    rest = np.where([True, False, True], y[:2].mean(axis=0), centre[:3])
    sums = np.diag(rest)[[0, 2]] / 2.0
    dummy_X = np.vstack(
        [np.hstack([np.zeros((2, 1)), sums, sums]), np.r_[1, np.tile(rest, 2) - centre] / 0.5]
    )
    dummy_Y = np.vstack([sums, rest / 0.5])
    evidence, B, _, Sigma = sequential_update(np.vstack([dummy_X, X]), np.vstack([dummy_Y, Y]), B0, V, S)
    options = {"sum_of_coefficients": 2.0, "single_unit_root": 0.5, "stationary": data.columns[1]}
    fit = dv.MinnesotaVAR(2, tightness=0.3, draws=20_000, **options).fit(data)
    assert_allclose(fit.log_marginal_likelihood, evidence - sequential_update(dummy_X, dummy_Y, B0, V, S)[0])
    draws = fit.posterior["A"].values[0].mT.reshape(20_000, 6, 3)
    assert (np.abs(draws.mean(axis=0) - B[1:]) < 4 * draws.std(axis=0) / np.sqrt(20_000)).all()
    assert_allclose(fit.posterior["Sigma"].mean(("chain", "draw")), Sigma, rtol=0.015)


def test_all_three_hyperparameters_maximise_the_marginal_likelihood():
    data = dv.datasets.example()
    fit = dv.MinnesotaVAR(4, sum_of_coefficients=True, single_unit_root=True, draws=10).fit(data)
    best = {name: getattr(fit, name) for name in ("tightness", "sum_of_coefficients", "single_unit_root")}
    for name, value in best.items():
        for factor in (0.1, 0.9, 1.1, 10):
            other = dv.MinnesotaVAR(4, draws=10, **best | {name: factor * value}).fit(data)
            assert other.log_marginal_likelihood < fit.log_marginal_likelihood


def test_a_tight_prior_makes_stationary_series_white_noise(data):
    fit = dv.MinnesotaVAR(1, tightness=1e-4, stationary=True, sum_of_coefficients=True).fit(data + 50)
    assert_allclose(fit.posterior["A"], 0, atol=0.01)
    assert_allclose(fit.posterior["intercept"].mean(("chain", "draw")), data.mean() + 50, atol=0.1)
    assert fit.sum_of_coefficients is None


def test_an_outliers_value_reaches_neither_the_fit_nor_its_forecast(data, tmp_path):
    spoilt = data.copy()
    spoilt.iloc[[50, 51, -1]] += 1000
    outliers = [f"{data.index[50]}..{data.index[51]}", data.index[-1]]
    model = dv.MinnesotaVAR("bic", outliers=outliers, single_unit_root=True, draws=2000)
    clean, fit = model.fit(data), model.fit(spoilt)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(dv.load(tmp_path / "fit.nc").forecast(3).draws, clean.forecast(3).draws)
    # An unobserved last period makes the next a forecast two periods ahead.
    earlier = replace(model, outliers=outliers[:1]).fit(data.iloc[:-1]).forecast(2).draws[0, :, 1]
    ahead = fit.forecast(1).draws[0, :, 0]
    assert_allclose(ahead.std(axis=0), earlier.std(axis=0), rtol=0.08)
    assert (np.abs(ahead.mean(axis=0) - earlier.mean(axis=0)) < 0.12 * ahead.std(axis=0)).all()
    parts = fit.historical_decomposition().draws[0].mean("draw")
    assert_allclose(parts.sum("part"), spoilt)
    assert_allclose(parts.sel(part="outliers")[50], 1000, atol=5)
    assert fit.residuals.abs().max(axis=None) < 10
    assert fit.to_arviz().log_likelihood["y"].sizes["time"] == len(fit.residuals.dropna())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sum_of_coefficients": -1}, "sum_of_coefficients, if not True or False"),
        ({"stationary": ["nothing"]}, "no series named 'nothing'"),
        ({"foreign": True}, "list of names"),
        ({"foreign": ["gdp", "inflation", "rate"]}, "names every series"),
        ({"outliers": "1960Q1..2009Q1"}, "Name fewer outliers"),
        ({"outliers": "2020Q2"}, "not in the data"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        dv.MinnesotaVAR(**options).fit(dv.datasets.example())


def test_only_arviz_takes_the_jacobian_and_it_skips_outliers(data):
    options = {"draws": 10, "outliers": data.index[50]}
    logged = dv.MinnesotaVAR(1, transform="log", **options).fit(np.exp(data))
    plain = dv.MinnesotaVAR(1, **options).fit(data)
    assert_allclose(logged.log_marginal_likelihood, plain.log_marginal_likelihood)
    jacobian = -data.drop(data.index[[0, 50, 51, 52]]).sum(axis=1).to_numpy()
    ours, theirs = (fit.to_arviz().log_likelihood["y"].to_numpy() for fit in (logged, plain))
    assert_allclose(ours, theirs + jacobian, atol=1e-5)
