"""Backtests on vintages, of views, and beside outside forecasts, held to the same sums done by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.analysis.linear_process import LinearProcess
from deepvar_pyro.cli.app import app

QUARTERS = pd.period_range("2000Q1", periods=40, freq="Q")
GROWTH = {"growth": "gdp:growth4", "rate": "rate"}
WALK = {"walk": dv.RandomWalk()}


@pytest.fixture(scope="module")
def vintages():
    """Each ends in the quarter before its release, revises every figure, and has a base year of its own."""
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(
        {"gdp": 100 * np.exp(rng.normal(0.01, 0.01, 40).cumsum()), "rate": 5 + rng.normal(size=40).cumsum()},
        QUARTERS,
    )
    return {
        str(QUARTERS[rows - 1] + 1): truth[:rows] * [1.2**rows, 1] * rng.normal(1, 0.001, (rows, 2))
        for rows in range(30, 41)
    }


def long(tables, keys):
    return pd.concat(tables, names=[*keys, "date"]).reset_index()


def growth(table):
    return 100 * (table["gdp"] / table["gdp"].shift(4) - 1)


def no_change(table, periods):
    ahead = pd.period_range(table.index[-1] + 1, periods=periods)
    return pd.DataFrame([table.iloc[-1]] * periods, ahead)


@pytest.mark.parametrize("release", [0, 2, None])
def test_outcomes_are_of_the_release_asked_for(vintages, release):
    result = dv.backtest(WALK, vintages, 2, views=GROWTH, outcome=release).forecasts
    assert result["horizon"].to_numpy().tolist() == [0, 1, 2]
    assert result["origin"].to_numpy().tolist() == list(vintages)[:-1]
    last = pd.Period(list(vintages)[-1])
    for window, origin in enumerate(result["origin"].to_numpy()):
        for horizon in range(3):
            target = pd.Period(origin) + horizon
            source = last if release is None else min(target + 1 + release, last)
            expected = growth(vintages[str(source)]).get(target, np.nan)
            np.testing.assert_allclose(result["outcome"][window, horizon, 0], expected)


def test_each_fit_sees_its_own_vintage_alone(vintages):
    medians = dv.backtest(WALK, vintages, 1, views=GROWTH).forecasts["median"].sel(series="rate", horizon=0)
    expected = [table["rate"].iloc[-1] for table in vintages.values()][:-1]
    np.testing.assert_allclose(medians[0], expected, atol=0.08)
    changed = vintages | {"2009Q1": vintages["2009Q1"] + 1}
    again = dv.backtest(WALK, changed, 1, views=GROWTH).forecasts["median"].sel(series="rate", horizon=0)
    assert (again != medians)[0].to_numpy().tolist() == [name == "2009Q1" for name in list(vintages)[:-1]]


def test_a_long_table_in_any_order_is_the_same_as_a_mapping(vintages, tmp_path):
    table = long(dict(reversed(vintages.items())), ["vintage"])
    table.to_csv(tmp_path / "long.csv", index=any(table.index.names))
    expected = dv.backtest(WALK, vintages, 1, views=GROWTH).table()
    for data in (table, tmp_path / "long.csv"):
        pd.testing.assert_frame_equal(dv.backtest(WALK, data, 1, views=GROWTH).table(), expected)


def test_a_few_paths_whose_growth_is_undefined_cost_no_window(vintages, monkeypatch):
    original = LinearProcess.paths

    def one_at_zero(*arguments):
        paths = original(*arguments)
        paths.draws[0] = 0
        return paths

    expected = dv.backtest(WALK, vintages, 3, views={"growth": "gdp:growth"}).table()
    monkeypatch.setattr(LinearProcess, "paths", one_at_zero)
    found = dv.backtest(WALK, vintages, 3, views={"growth": "gdp:growth"}).table()
    np.testing.assert_allclose(found[["rmse", "crps"]], expected[["rmse", "crps"]], rtol=0.01)


def test_a_longer_delay_moves_the_horizons(vintages):
    late = {str(pd.Period(name) + 1): table for name, table in vintages.items()}
    result = dv.backtest(WALK, late, 1, views=GROWTH, origins="2007Q4").forecasts
    expected = growth(vintages["2010Q1"])["2007Q4":"2008Q1"]
    np.testing.assert_allclose(result["outcome"].sel(series="growth")[0], expected)


def test_vintages_without_dates_count_from_their_last_row(vintages):
    named = {f"v{number}": table for number, table in enumerate(vintages.values())}
    result = dv.backtest(WALK, named, 2, views=GROWTH)
    dated = dv.backtest(WALK, vintages, 1, views=GROWTH)
    assert result.scores["horizon"].to_numpy().tolist() == [1, 2]
    np.testing.assert_array_equal(result.scores["mase"], dated.scores["mase"])


def test_annual_views_count_years_from_that_of_the_release(vintages):
    result = dv.backtest(WALK, vintages, 7, views={"rate": "rate:annual"}, origins="2008Q2..2008Q4")
    years = vintages["2010Q1"]["rate"].groupby(QUARTERS.year).mean()
    np.testing.assert_allclose(result.forecasts["outcome"][:, :2, 0], [years[[2008, 2009]]] * 3)
    assert result.table("horizon").index.get_level_values("horizon")[0] == 0


def test_levels_on_another_base_year_are_warned_of(vintages):
    with pytest.warns(dv.DataWarning, match="revise 'gdp' by far more.*gdp:growth"):
        dv.backtest(WALK, vintages, 1)


def test_outside_forecasts_are_viewed_and_compared_on_common_outcomes(vintages):
    rounds = {name: no_change(vintages[name], 2) for name in list(vintages)[2:6]}
    outside = long({("flat", name): table for name, table in rounds.items()}, ["source", "vintage"])
    result = dv.backtest(WALK, vintages, 3, views=GROWTH, outside=outside)
    final = growth(vintages["2010Q1"])
    errors = [
        (growth(pd.concat([vintages[name], table])) - final)[table.index] for name, table in rounds.items()
    ]
    table = result.table()
    assert table.loc[("flat", "growth"), "rmse"] == pytest.approx(np.sqrt(np.square(errors).mean()))
    assert table.loc["flat", ["coverage", "sis", "crps"]].isna().all(axis=None)
    # The walk's median is the same forecast, so only scores over other outcomes could differ by much.
    assert result.ratios("flat").loc["walk", "rmse"].between(0.95, 1.05).all()
    assert "4 window(s), and 16 of the" in repr(result)
    assert result.diebold_mariano("flat").loc["walk", "rate", 0]["pvalue"] > 0


def test_a_source_that_lacks_a_series_narrows_only_averages_over_series(vintages):
    published = {name: no_change(table, 2).assign(growth=2.0)[["growth"]] for name, table in vintages.items()}
    result = dv.backtest(WALK, vintages, 1, views=GROWTH, outside={"two": published})
    assert (result.forecasts["median"].sel(model="two", series="growth") == 2).all()
    by_series = result.table()["rmse"]
    assert np.isfinite(by_series["walk", "rate"])
    assert np.isnan(by_series["two", "rate"])
    assert result.table(None).loc["walk", "rmse"] == pytest.approx(by_series["walk", "growth"])


def test_one_table_takes_views_outside_forecasts_and_periods_to_leave_out(vintages):
    data = vintages["2010Q1"]
    outside = {"flat": {number: no_change(data[:rows], 4) for number, rows in enumerate(range(30, 40))}}
    options = {"origins": "2007Q2..2009Q3", "views": GROWTH, "outside": outside}
    result = dv.backtest(WALK, data, 4, **options, leave_out=["2008Q2..2008Q3"]).forecasts
    expected = growth(data).mask(data.index.isin(QUARTERS[33:35]))
    np.testing.assert_allclose(result["outcome"].sel(series="growth", horizon=1), expected[30:])
    np.testing.assert_allclose(
        result["median"].sel(model="flat", series="rate", horizon=3), data["rate"][29:39]
    )
    years = dv.backtest(
        WALK, data, 8, origins="2007Q2..2009Q3", views={"rate": "rate:annual"}, leave_out="2008Q2"
    )
    assert (
        years.forecasts["outcome"][:, 0, 0].notnull().to_numpy().tolist()
        == [True] * 2 + [False] * 4 + [True] * 4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": "2001Q1"}, "no vintage '2001Q1'. They run from 2007Q3"),
        ({"origins": "2010Q1"}, "No later vintage"),
        ({"windows": 3}, "Each vintage is one window"),
        ({"exog": "rate"}, "not known at each vintage"),
        ({"outcome": -1}, "outcome"),
        ({"leave_out": "2000..2009"}, "No outcome is left"),
        ({"outside": pd.DataFrame({"gdp": [1.0]})}, "source, vintage and date"),
        ({"outside": {"old": {"1990Q1": pd.DataFrame({"gdp": 1.0}, QUARTERS)}}}, "No forecast of 'old'"),
    ],
)
def test_mistakes_are_refused(vintages, options, message):
    with pytest.raises(ValueError, match=message):
        dv.backtest(WALK, vintages, 1, views=GROWTH, **options)


def test_a_vintage_that_holds_its_own_future_is_refused(vintages):
    early = {str(pd.Period(name) - 3): table for name, table in vintages.items()}
    with pytest.raises(dv.DataError, match="not known then"):
        dv.backtest(WALK, early, 1, views=GROWTH)


def test_a_series_called_vintage_is_a_series(vintages):
    data = vintages["2010Q1"].rename(columns={"rate": "vintage"})
    assert dv.backtest(WALK, data, 1, 2).table().loc["walk"].index.tolist() == ["gdp", "vintage"]


@pytest.mark.slow
def test_the_command_gives_the_errors_of_the_bank_of_england(shared):
    folder = shared / "data/uk_real_time"
    words = "--sources MPR,AR --outcome 12 --horizon 12 --model randomwalk --by both --format csv"
    shown = "--show gdp=gdp:growth4 --show cpi=cpi:growth4 --show unemp=unemp"
    files = [str(folder / "vintages.csv"), "--outside", str(folder / "forecasts.csv")]
    done = CliRunner().invoke(
        app, ["backtest", *files, *words.split(), *shown.split()], catch_exceptions=False
    )
    rmse = pd.read_csv(io.StringIO(done.stdout), index_col=["model", "series", "horizon"])["rmse"].unstack()
    # From the data's README. For GDP at 12 quarters it has 5.49 and 5.51, which leave out the last five of
    # the 65 origins: release 0.2.0's Auto, which it scores too, had no median at some of those.
    expected = {
        ("MPR", "gdp"): [1.41, 3.28, 4.17, 5.45, 5.28],
        ("MPR", "cpi"): [0.20, 0.62, 2.06, 2.65, 2.60],
        ("MPR", "unemp"): [0.63, 0.83, 1.04, 1.27, 1.52],
        ("AR", "gdp"): [3.67, 4.52, 5.48, 5.51, 5.30],
        ("AR", "cpi"): [0.58, 1.06, 2.41, 2.68, 2.71],
        ("AR", "unemp"): [0.28, 0.44, 0.95, 1.42, 1.82],
    }
    assert {row: rmse.loc[row, [0, 1, 4, 8, 12]].round(2).tolist() for row in expected} == expected
