import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import deepvar_pyro as dv
from deepvar_pyro.analysis.dynamics import companion_eigenvalues


def close(ours, theirs):
    assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


def stacked(group):
    """Coefficients in statsmodels' order: deterministic rows, then the lags."""
    m = group.sizes["equation"]
    fixed = [
        group[name].values.reshape(-1, m) for name in ("intercept", "polynomial", "effect") if name in group
    ]
    return np.vstack([*fixed, group["A"].values.mT.reshape(-1, m)])


def assert_equal_to_statsmodels(fit, theirs, future=None):
    point = fit.posterior.isel(chain=0, draw=0)
    close(stacked(point), theirs.params)
    close(stacked(fit.state.standard_errors), theirs.stderr)
    close(point["Sigma"], theirs.sigma_u)
    close(fit.loglik, theirs.llf)
    assert_allclose(fit.residuals, theirs.resid, atol=1e-9)
    table = fit.forecast(8, exog=future).to_frame(0.9)
    exog = None if future is None else future.to_numpy()[-8:]
    expected = theirs.forecast_interval(theirs.endog[-fit.lags :], 8, alpha=0.1, exog_future=exog)
    for column, values in zip(("mean", "lower", "upper"), expected, strict=True):
        close(table[column], values.ravel())


@pytest.mark.parametrize(("degree", "trend"), [(0, "c"), (1, "ct"), (2, "ctt")])
def test_equals_statsmodels(data, degree, trend):
    fit = dv.VAR(2, trend_degree=degree).fit(data, "ols")
    assert_equal_to_statsmodels(fit, VAR(data.to_numpy()).fit(2, trend=trend))


def test_equals_statsmodels_with_a_regressor(data, regressor):
    theirs = VAR(data.to_numpy(), exog=regressor.to_numpy()[:-8]).fit(3)
    assert_equal_to_statsmodels(dv.VAR(3).fit(data, "ols", exog=regressor), theirs, regressor)


def test_lutkepohl_example(lutkepohl):
    fit = dv.VAR(2, transform="logdiff").fit(lutkepohl, "ols")
    assert_equal_to_statsmodels(fit, VAR(np.diff(np.log(lutkepohl), axis=0)).fit(2))
    assert_allclose(fit.posterior["A"][0, 0, 0, 0], [-0.320, 0.146, 0.961], atol=5e-4)


def test_season_equals_dummies(data):
    dummies = np.eye(4)[np.arange(len(data) + 5) % 4, 1:]
    theirs = VAR(data.to_numpy(), exog=dummies[:-5]).fit(2)
    fit = dv.VAR(2, season=True).fit(data, "ols")
    close(fit.forecast(5).to_frame()["mean"], theirs.forecast(theirs.endog[-2:], 5, dummies[-5:]).ravel())
    close(fit.predict(data.iloc[7:]).iloc[2:], theirs.fittedvalues[7:])


def test_no_lags_forecasts_the_mean(data):
    table = dv.VAR(0).fit(data, "ols").forecast(2).to_frame()
    close(table["mean"], np.tile(data.mean(), 2))
    close(table["upper"] - table["mean"], np.tile(1.959963984540054 * data.std(), 2))


def test_one_series(data):
    slope, intercept = np.polyfit(data["a"][:-1], data["a"][1:], 1)
    forecast = dv.VAR(1).fit(data["a"], "ols").forecast(1)
    close(forecast.to_frame()["mean"], intercept + slope * data["a"].iloc[-1])


def test_too_few_rows_names_the_rows_needed():
    noise = np.random.default_rng(0).standard_normal((132, 11))
    with pytest.raises(dv.DataError, match="at least 132 rows"):
        dv.VAR(10).fit(noise[:99], "ols")
    with pytest.warns(dv.FitWarning):
        assert np.isfinite(dv.VAR(10).fit(noise, "ols").loglik)


def test_explosive_fit_names_the_root_and_the_alternative(data):
    growing = data.add(1.06 ** np.arange(len(data)), axis=0)
    root = 1 / np.abs(VAR(growing.to_numpy()).fit(2).roots).min()
    with pytest.warns(dv.FitWarning, match=f"explosive.*{root:.4f}.*DeepVARwT"):
        dv.VAR(2).fit(growing, "ols")


def test_exact_relations_are_named(data):
    clock = pd.DataFrame({"clock": np.arange(len(data))}, data.index)
    for model in (dv.VAR(1), dv.VAR(2), dv.MinnesotaVAR(), dv.RandomWalk(drift=True)):
        with pytest.raises(dv.DataError, match="'clock' follows exactly"):
            model.fit(data.join(clock), "ols" if isinstance(model, dv.VAR) else None)
    with pytest.raises(dv.DataError, match="regressor 'clock'"):
        dv.VAR(1, trend_degree=1).fit(data, "ols", exog=clock)


def test_bootstrap_refits_the_rebuilt_series(data):
    fit = dv.VAR(2, trend_degree=1).fit(data, "ols")
    replicated, rows = fit._bootstrap(400, np.random.default_rng(0))
    assert rows.shape == (400, 118)
    theirs, y = VAR(data.to_numpy()).fit(2, trend="ct"), data.to_numpy().copy()
    for t, shock in enumerate(theirs.resid[rows[7]] * np.sqrt(118 / 110), 2):
        y[t] = np.r_[1, t + 1, y[t - 1], y[t - 2]] @ theirs.params + shock
    close(stacked(replicated.isel(chain=0, draw=7)), VAR(y).fit(2, trend="ct").params)
    spread = replicated["A"].std(("chain", "draw"))
    assert_allclose(spread, fit.state.standard_errors["A"], rtol=0.2)


@pytest.mark.parametrize("drift", [False, True])
def test_random_walk(data, drift):
    changes, steps = data.diff().dropna().to_numpy(), np.arange(1, 5)[:, None]
    step = changes.mean(axis=0) * drift
    variance = ((changes - step) ** 2).sum(axis=0) / (len(changes) - drift)
    fit = dv.RandomWalk(drift=drift).fit(data)
    table = fit.forecast(4).to_frame()
    close(table["median"], (data.to_numpy()[-1] + steps * step).ravel())
    close(table["upper"] - table["median"], 1.959963984540054 * np.sqrt(steps * variance).ravel())
    assert (fit._bootstrap(5, np.random.default_rng(0))[0]["A"] == np.eye(3)).all()


def test_random_walk_refuses_lags_and_regressors(data, regressor):
    with pytest.raises(ValueError, match="one lag"):
        dv.RandomWalk(lags=2)
    with pytest.raises(dv.DataError, match="no regressors"):
        dv.RandomWalk().fit(data, exog=regressor)


def test_roots_equal_statsmodels(data, lutkepohl):
    for table in (data, np.log(lutkepohl).diff().dropna()):
        ours = companion_eigenvalues(dv.VAR(2).fit(table, "ols")._A)[0]
        close(np.sort_complex(ours), np.sort_complex(1 / VAR(table.to_numpy()).fit(2).roots))
