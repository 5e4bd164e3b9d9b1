"""Monthly and quarterly series in one table."""

import io

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, DataWarning, read_series
from deepvar_pyro.data.mixed import rows_per_period

pytestmark = pytest.mark.filterwarnings("error")
MONTHS = pd.Series(np.arange(16) + 0.5, pd.date_range("2019-02", periods=16, freq="MS"), name="jobs")
QUARTERS = pd.Series([1.5, 3.5, 2.5, 4.5, 7.5, 6.5], pd.date_range("2019", periods=6, freq="QS"), name="gdp")
PLACED = dict(zip(pd.period_range("2019-03", periods=16, freq="M")[::3], QUARTERS, strict=True))


def files(*tables):
    return [io.StringIO(table.to_csv(index_label="date")) for table in tables]


@pytest.mark.parametrize(
    "tables",
    [
        (MONTHS, QUARTERS),
        (QUARTERS.to_period("Q"), MONTHS),
        (pd.concat([MONTHS, QUARTERS], axis=1, sort=True),),  # one download, with quarters on their first day
        (pd.concat([QUARTERS.to_period("Q").to_frame(), MONTHS.to_period("M").to_frame()]),),  # stacked
    ],
)
def test_a_quarter_stands_in_its_last_month(tables):
    table = read_series(files(*tables), aggregate="none")
    assert table.index.equals(pd.period_range("2019-01", "2020-06", freq="M"))
    assert table["gdp"].dropna().to_dict() == PLACED
    assert table["jobs"].dropna().to_dict() == MONTHS.to_period("M").to_dict()
    assert rows_per_period(table["gdp"]) == 3


def test_a_year_stands_in_its_last_quarter():
    years = pd.Series([1.5, 2.5], pd.period_range("2018", periods=2, freq="Y"), name="debt")
    table = read_series(files(QUARTERS, years), aggregate="none")
    assert list(table["debt"].dropna().index.astype(str)) == ["2018Q4", "2019Q4"]
    assert rows_per_period(table["debt"]) == 4


def test_a_slower_series_off_its_calendar_is_named_with_the_date():
    table = pd.concat([MONTHS, QUARTERS], axis=1, sort=True).to_period("M")
    with pytest.warns(DataWarning, match="--aggregate none"):
        read_series(files(table))
    with pytest.raises(DataError, match="'gdp' has a value at 2019-01, which does not end a quarter"):
        rows_per_period(table["gdp"])
    table.loc[["2020-04", "2020-05"], "gdp"] = np.nan, 6.5
    with pytest.raises(DataError, match="'gdp' has a value at 2020-05"):
        read_series(files(table), aggregate="none")
    with pytest.raises(DataError, match="'jobs' is not slower"):
        rows_per_period(table["jobs"])


def test_days_do_not_mix_with_quarters():
    days = pd.Series(np.arange(40.0), pd.date_range("2019", periods=40), name="price")
    with pytest.raises(DataError, match="'price' is daily, 'gdp' is quarterly"):
        read_series(files(days, QUARTERS), aggregate="none")


@pytest.mark.parametrize("aggregate", [None, "none"])
def test_a_real_mixed_table_reads_as_it_is(shared, aggregate):
    file = shared / "data/sweden_mixed_frequency.csv"
    table = read_series(file, aggregate=aggregate)
    np.testing.assert_allclose(table, pd.read_csv(file, index_col=0), rtol=1e-12)
    assert rows_per_period(table["gdp"]) == 3
