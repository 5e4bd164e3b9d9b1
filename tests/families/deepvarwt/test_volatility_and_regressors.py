import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from tests.truth import QUICK, SIGMA, A

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
PERIODS = 240
DATES = pd.period_range("1960Q1", periods=PERIODS, freq="Q")
SEASON, EFFECT = np.array([[2.0, -1.0], [-1.0, 0.5], [0.5, 1.5], [-1.5, -1.0]]), np.array([0.03, -0.02])


def with_scales(scales):
    u = dv.simulate([], SIGMA[:2, :2], PERIODS).to_numpy() * scales
    for t in range(1, PERIODS):
        u[t] += A[0, :2, :2] @ u[t - 1]
    return pd.DataFrame(u, DATES, ["a", "b"])


@pytest.fixture(scope="module")
def seasonal():
    x = 50 + 30 * np.random.default_rng(5).standard_normal(PERIODS)
    return (with_scales(1.0) + np.tile(SEASON, (PERIODS // 4, 1)) + np.outer(x, EFFECT)).assign(x=x)


def test_calm_normal_data_get_the_plain_model():
    assert not {"nu", "volatility_step"} & set(dv.DeepVARwT(1).fit(with_scales(1.0), QUICK).posterior)


def test_a_fall_in_volatility_is_found_and_narrows_the_forecast():
    scales = np.exp(np.linspace(1, -1, PERIODS))[:, None]
    fit = dv.DeepVARwT(1).fit(with_scales(scales), QUICK)
    table, truth = fit.volatility().to_frame(0.9), (scales * np.sqrt(np.diag(SIGMA)[:2])).ravel()
    assert ((table.lower < truth) & (truth < table.upper)).mean() > 0.8
    spread, on_average = (
        fit.forecast(1, draws=4000).draws.std(["chain", "draw"])[0],
        fit.residuals.std().to_numpy(),
    )
    assert (0.8 * truth[-2:] < spread).all() and (spread < 0.5 * on_average).all()
    line = fit.volatility().plot().axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), table["median"][::2])


def test_heavy_tails_are_found_and_carried_into_the_forecast():
    fit = dv.DeepVARwT(1).fit(
        with_scales((np.random.default_rng(1).chisquare(3, (PERIODS, 1)) / 3) ** -0.5), QUICK
    )
    assert fit.posterior["nu"].quantile(0.005) < 3 < fit.posterior["nu"].quantile(0.995) < 8
    forecast = fit.forecast(1, draws=20_000)
    wide, narrow = (forecast.to_frame(level).eval("upper - lower") for level in (0.99, 0.5))
    assert (wide / narrow > 5).all()  # a normal gives 3.8


@pytest.mark.parametrize("method", [QUICK, dv.SVI(max_steps=200), dv.MAP(trend_steps=300, max_steps=100)])
@pytest.mark.parametrize("model", [dv.DeepVARwT(1, season=True, hidden_size=3), dv.VAR(1, season=4)])
def test_season_and_regressor_are_recovered_and_forecast(seasonal, model, method):
    fit = model.fit(seasonal, method, exog="x")
    np.testing.assert_allclose(fit.posterior["effect"].mean(["chain", "draw"])[0], EFFECT, atol=0.007)
    low, high = (
        fit.forecast(12, exog=np.full(12, x)).to_frame()["mean"].to_numpy().reshape(12, 2) for x in (0, 100)
    )
    np.testing.assert_allclose(low[-4:] - low[-4:].mean(axis=0), SEASON, atol=0.45)
    np.testing.assert_allclose(high - low, np.tile(100 * EFFECT, (12, 1)), atol=0.7)
    assert not any("seasonal" in doubt for doubt in fit.warnings)


def test_an_overlooked_season_draws_a_warning(seasonal):
    with pytest.warns(dv.FitWarning, match="'a', 'b' are seasonal.*season=True"):
        dv.VAR(1).fit(seasonal, "map", exog="x")


def test_future_regressors_are_required_and_checked(seasonal):
    fit = dv.VAR(1, season=True).fit(seasonal, "map", exog="x")
    for exog, message in [
        (None, r"regressors \(x\)"),
        ({"x": [1.0]}, "'x' has no value.*2020Q2"),
        ({"y": [1, 2]}, "no regressor 'x'"),
    ]:
        with pytest.raises(dv.DataError, match=message):
            fit.forecast(2, exog=exog)


def test_predict_goes_on_where_the_forecast_does(seasonal):
    fit = dv.DeepVARwT(2, season=True).fit(seasonal[:200], dv.MAP(trend_steps=100, max_steps=10), exog="x")
    predicted = fit.predict(seasonal[198:])
    assert predicted[:2].isna().all(axis=None)
    np.testing.assert_allclose(predicted.iloc[2], fit.forecast(1, exog=seasonal[["x"]]).to_frame()["mean"])


def test_an_update_is_the_fit_to_all_the_data(seasonal):
    model = dv.VAR(1, season=True)
    updated = model.fit(seasonal[:220], "map", exog="x").update(seasonal[220:])
    assert updated.loglik == pytest.approx(model.fit(seasonal, "map", exog="x").loglik, abs=1e-6)


def test_numbered_regressors_that_run_on_past_the_sample_are_read_by_their_numbers(seasonal):
    table = seasonal.reset_index(drop=True)
    fit = dv.VAR(1, season=4).fit(table[:200], "map", exog="x")
    whole, ahead = (
        fit.forecast(3, exog=exog).to_frame() for exog in (table[["x"]], table["x"][200:203].to_numpy())
    )
    pd.testing.assert_frame_equal(whole, ahead)
    with pytest.raises(dv.DataError, match="240 rows and the data 200"):
        dv.VAR().fit(seasonal[["a", "b"]][:200], exog=table[["x"]])


def test_a_peg_keeps_the_volatility_constant_unless_asked_and_then_warns():
    data = with_scales(np.exp(np.linspace(1, -1, PERIODS))[:, None])
    data.iloc[100:112, 1] = 0.25
    assert "volatility_step" not in dv.VAR(1).fit(data, QUICK).posterior
    with pytest.warns(dv.FitWarning, match="'b' stays fixed"):
        dv.VAR(1, volatility="stochastic").fit(data, dv.SVI(max_steps=1, draws=20))
