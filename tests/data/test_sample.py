"""From a table to a fit: doubts about its layout, regressors, outlying periods and seasons."""

import json

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.api import state
from deepvar_pyro.data.sample import prepare, regressors_on

pytestmark = pytest.mark.filterwarnings("error::deepvar_pyro.errors.DataWarning")
MACRO = dv.datasets.example()[-60:]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
NOISE = np.random.default_rng(0).normal(size=(600, 12))


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (MACRO.reindex(pd.period_range("1995", "2010Q2", freq="Q")), "rows after 2009Q3 have no values"),
        (MACRO.assign(rate=MACRO["rate"].where(MACRO.index.quarter == 4)), "'rate': values come less often"),
        (pd.DataFrame(NOISE[:30], columns=MONTHS).assign(Year=range(1990, 2020)), "divide the year"),
        (MACRO.assign(**{"Date.1": np.arange(60) * 91.25}), "named like dates"),
    ],
)
def test_a_table_in_memory_draws_the_doubts_that_a_file_would(data, doubt):
    with pytest.warns(dv.DataWarning, match=doubt):
        prepare(data, None, None)


def test_undated_regressors_that_may_hold_the_past_are_refused():
    future = pd.period_range("2009Q4", periods=4, freq="Q")
    with pytest.raises(dv.DataError, match="64 undated rows of 'x' for the 4 period"):
        regressors_on(np.arange(64.0), future, ["x"], history=60)
    with pytest.warns(dv.DataWarning, match="8 undated rows.*first 4 were used"):
        assert regressors_on(np.arange(8.0), future, ["x"], history=60)["x"].tolist() == [0, 1, 2, 3]
    numbered = regressors_on(np.arange(64.0), pd.RangeIndex(60, 64), ["x"], history=60)
    assert numbered["x"].tolist() == [60, 61, 62, 63]


@pytest.mark.parametrize("date", ["2009-07-01", "2009-06-30T22:00Z"])
def test_one_new_row_takes_the_frequency_of_the_fit(date):
    row = MACRO[-1:].set_axis(pd.DatetimeIndex([date]))
    updated = dv.VAR(1).fit(MACRO[:-1], "ols").update(row)
    pd.testing.assert_frame_equal(updated.data, MACRO, check_names=False)


def trading_days():
    """A series that is 5 higher on Fridays, with one weekday in twenty a holiday."""
    days = pd.bdate_range("2020-01-06", periods=600)
    values = pd.Series(5.0 * (days.day_of_week == 4) + 0.1 * NOISE[:, 0], days)
    return values.drop(days[7:-7:19])


def local_hours():
    """A series that is 5 higher at 18:00, through the change to summer time."""
    hours = pd.date_range("2024-03-18", periods=600, freq="h", tz="Europe/Paris")
    return pd.Series(5.0 * (hours.hour == 18) + 0.1 * NOISE[:, 0], hours)


@pytest.mark.parametrize(("data", "horizon", "peak"), [(trading_days(), 5, 4), (local_hours(), 24, 17)])
@pytest.mark.parametrize(("model", "method"), [(dv.VAR, "ols"), (dv.VAR, "map")])
def test_the_season_follows_the_calendar(model, method, data, horizon, peak):
    forecast = model(1, season=True).fit(data, method).forecast(horizon).to_frame()
    np.testing.assert_allclose(forecast["mean"], 5.0 * (np.arange(horizon) == peak), atol=0.1)


def test_an_outlying_year_is_left_out_whole():
    fit = dv.VAR(1, outliers=["2001", "2007Q4..2008"]).fit(MACRO, "map")
    spelled_out = dv.VAR(1, outliers=["2001Q1..2001Q4", "2007Q4..2008Q4"]).fit(MACRO, "map")
    assert fit.loglik == spelled_out.loglik
    assert fit.imputed().to_frame()["time"].nunique() == 9


def test_a_fit_of_format_1_keeps_its_season_and_outliers_through_another_save(tmp_path, monkeypatch):
    data = trading_days()[:100]
    with monkeypatch.context() as old:  # fit and write as that format's release did
        old.setattr("deepvar_pyro.data.sample.season_phase", lambda index, positions, period: positions)
        fit = dv.VAR(1, season=True, outliers=["2020-02-03"]).fit(data, "map")
        expected = fit.forecast(5, draws=10).to_frame()
        old.setattr(state, "FORMAT_VERSION", 1)
        dumps = json.dumps
        old.setattr(
            json,
            "dumps",
            lambda value, **options: dumps(value, **options).replace('["2020-02-03"]', '["2020-02"]'),
        )
        fit.save(tmp_path / "old.nc")
    assert state.read_saved(tmp_path / "old.nc").state.sample.season_by_row
    dv.load(tmp_path / "old.nc").save(tmp_path / "again.nc")
    loaded = dv.load(tmp_path / "again.nc")
    assert loaded.model.outliers == ("2020-02-03",)
    pd.testing.assert_frame_equal(loaded.forecast(5, draws=10).to_frame(), expected)
