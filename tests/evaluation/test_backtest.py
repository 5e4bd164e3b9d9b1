import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from deepvar_pyro.evaluation.windows import plan_windows


def test_reproduces_the_papers_varwt_row(shared):
    data = pd.read_csv(shared / "data" / "jorda.csv", index_col=0)
    table = dv.backtest((dv.VAR(2, trend_degree=3), "ols"), data, period=4).table()
    assert table["ape"].round(3).tolist() == [394.507, 61.539, 43.246]
    assert table["sis"].round(3).tolist() == [4.130, 5.084, 4.351]


def test_nothing_after_a_window_reaches_its_forecast(data):
    models = {
        "bvar": dv.MinnesotaVAR("auto", season=True, draws=100),
        "var": (dv.VAR("aic", trend_degree=2, transform={"gdp": "diff"}), "ols"),
    }
    data = data.assign(x=np.sin(np.arange(90.0) ** 2))
    changed = data.copy()
    changed.iloc[70:, :3] = np.random.default_rng(0).uniform(1, 2000, (20, 3))
    changed.iloc[74:, 3] = 1e6  # a regressor is given to the forecast, but only over its horizon
    first, second = (
        dv.backtest(models, table, 4, origins=data.index[[69, 70]], exog="x").forecasts.drop_vars(
            ["outcome", "pit"]
        )
        for table in (data, changed)
    )
    xr.testing.assert_identical(first.isel(window=0), second.isel(window=0))
    for name in ("median", "scale"):  # one row more, and the change does show
        assert (first[name] != second[name]).isel(window=1).all()


@given(st.integers(40, 300), st.integers(1, 8), st.integers(1, 20), st.integers(3, 12))
def test_window_plans(rows, horizon, count, length):
    index = pd.RangeIndex(rows)
    size = rows - horizon - count + 1
    assert plan_windows(index, horizon, count, None, False, None) == [(at, at + size) for at in range(count)]
    starts = np.floor(np.linspace(0, rows - length - horizon, count) + 1e-9)
    assert plan_windows(index, horizon, count, length, False, None) == [(at, at + length) for at in starts]
    assert plan_windows(index, horizon, count, length, True, None) == [(0, at + length) for at in starts]


def test_a_window_does_not_depend_on_the_others(data, models):
    many = dv.backtest(models, data, 3, 3, expanding=True)
    one = dv.backtest({"bvar": models["bvar"]}, data, 3, origins="2008Q3")
    assert_allclose(one.scores["crps"][0, 0], many.scores["crps"][0, 1], rtol=0, atol=0)
    other = dv.backtest({"bvar": models["bvar"]}, data, 3, origins="2008Q3", seed=1)
    assert (other.scores["crps"] != one.scores["crps"]).all()


def test_transformed_models_are_scored_on_the_data_as_given(data):
    models = {"changes": (dv.VAR(0, transform="diff"), "ols"), "drift": dv.RandomWalk(drift=True)}
    table = dv.backtest(models, data.loc[:"2006"], 3, 5).table()
    assert_allclose(table.loc["changes"], table.loc["drift"], rtol=0.08)


def test_missing_outcomes_are_skipped_and_a_ragged_edge_is_bridged(data):
    holed = data.copy()
    holed.iloc[-4, 1] = np.nan
    result = dv.backtest(dv.RandomWalk(), holed, 3, origins=data.index[[-5, -4]])
    assert result.scores.isnull().sum().to_array().values.tolist() == [1] * 7
    assert result.table().notna().all(axis=None)
    bridged = result.forecasts["upper"][0]
    assert_allclose(bridged[1, :2], bridged[0, 1:])
    assert result.warnings["window"].tolist() == [1]


def test_each_window_keeps_the_outliers_that_it_holds(data, monkeypatch):
    seen, plain = [], dv.VAR._estimate

    def record(model, *rest):
        seen.append(model.outliers)
        return plain(dv.VAR(transform="diff"), *rest)

    monkeypatch.setattr(dv.VAR, "_estimate", record)
    model = dv.VAR(transform="diff", outliers=["1987Q2", "2008Q3..2009Q1"])  # differencing loses 1987Q2
    dv.backtest((model, "ols"), data, 1, origins=["2008Q2", "2008Q4", "2009Q2"])
    assert seen == [(), ("2008Q3", "2008Q4"), ("2008Q3", "2008Q4", "2009Q1")]


def test_late_origins_score_the_outcomes_that_exist(data):
    result = dv.backtest(dv.RandomWalk(), data, 4, origins=["2009Q1"])
    assert result.scores["mase"].notnull().all("series").values.ravel().tolist() == [True, True, False, False]


def test_failures_are_reported_and_comparisons_stay_fair(data, fragile):
    models = {
        "walk": dv.RandomWalk(),
        "flaky": fragile(draws=50, fails_at=("2008Q4",)),
        "long": (dv.VAR(40), "ols"),
    }
    with pytest.warns(dv.FitWarning, match="flaky failed in 1 of 3.*2008Q4.*no luck") as caught:
        result = dv.backtest(models, data, 2, 3, expanding=True)
    assert len([each for each in caught if each.category is dv.FitWarning]) == 1
    assert result.failures["model"].value_counts().to_dict() == {"long": 3, "flaky": 1}
    assert result.scores["mase"].sel(model="walk").notnull().all()
    rest = dv.backtest({"walk": dv.RandomWalk()}, data, 2, origins=["2008Q3", "2009Q1"])
    pd.testing.assert_frame_equal(result.table().loc["walk"], rest.table().loc["walk"])
    assert "long" not in result.ratios("walk").index
    assert "over the 2 window(s)" in repr(result)
    with pytest.raises(dv.DataError, match="Every window failed.*rows"):
        dv.backtest(models["long"], data, 2, 2)


def test_warnings_are_counted_rather_than_shown(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error", dv.FitWarning)
        result = dv.backtest((dv.VAR(1), "ols"), data.add(1.1 ** np.arange(90), axis=0), 2, 3)
    assert "VAR warned in 3 of 3 window(s)" in repr(result)


def test_names_stay_text(data, models):
    import matplotlib

    matplotlib.use("agg")
    named = {"<b>$_": models["var"], "_walk\x1b": models["walk"]}
    result = dv.backtest(named, data.rename(columns={"gdp": "<i>$\\oops$"}), 2, 3)
    assert "<b>" not in result._repr_html_() and "<i>" not in result._repr_html_()
    assert "\x1b" not in repr(result)
    figure = result.plot_cumulative_loss("crps", baseline="_walk\x1b")
    crps = result.scores["crps"].isel(series=0).mean("horizon")
    assert_allclose(figure.axes[0].lines[0].get_ydata(), (crps[0] - crps[1]).cumsum())
    for chart in (figure, result.plot_calibration()):
        chart.canvas.draw()
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": 85}, "need 95 rows"),
        ({"origins": ["2009Q3"]}, "last row"),
        ({"origins": ["1970Q1"]}, "not in the data"),
        ({"origins": ["1990Q1"], "length": 50}, "needs 50"),
        ({"period": 70}, "period"),
        ({"level": 95}, "level"),
        ({"jobs": 0}, "jobs"),
        ({"models": {"a": dv.RandomWalk}}, "Expected a model"),
        ({"models": (dv.RandomWalk(), "nuts")}, "method of RandomWalk"),
    ],
)
def test_bad_options_fail_before_any_fit(data, fitted, options, message):
    with pytest.raises(ValueError, match=message):
        dv.backtest(**{"models": dv.RandomWalk(), "data": data} | options)
    assert not fitted


@pytest.mark.parametrize("name", ["var", "bvar"])
def test_a_dummy_that_a_window_cannot_see_is_dropped_there(data, models, name):
    rows = np.arange(len(data))
    dummies = data[[]].assign(early=1.0 * (rows == 2), late=1.0 * (rows >= 86), spike=1.0 * (rows == 86))
    result = dv.backtest({name: models[name]}, data, 1, 4, exog=dummies)
    assert result.failures.empty
    dropped = (
        result.warnings["message"]
        .str.extract("'(.*)' (is constant|repeats)")
        .set_index(result.warnings["window"])
    )
    assert dropped.loc[0].to_numpy().tolist() == [["late", "is constant"], ["spike", "is constant"]]
    assert ["spike", "repeats"] in dropped.loc[1].to_numpy().tolist()
    assert "dropped" in repr(result)
    plain = dv.backtest({name: models[name]}, data, 1, 4, exog=dummies[["early"]])
    assert_allclose(result.forecasts["median"][0, 0], plain.forecasts["median"][0, 0])
