"""In-memory input, checks, calendars and transforms."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
import xarray as xr

from deepvar_pyro import DataError, DataWarning, datasets
from deepvar_pyro.data.calendar import decode_index, encode_index, future_index, locate, seasonal_period
from deepvar_pyro.data.checks import check_series, trim_incomplete
from deepvar_pyro.data.limits import check_cells, check_count
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms, undo_transforms

pytestmark = pytest.mark.filterwarnings("error")
MACRO = datasets.example()
STAMPED = MACRO.to_timestamp()
TRADING = pd.bdate_range("2024-01-02", periods=40).delete([9, 34])


@pytest.mark.parametrize(
    "data",
    [
        MACRO[::-1],
        STAMPED.reset_index(),
        STAMPED.set_axis(STAMPED.index.strftime("%d/%m/%Y")),
        MACRO.reset_index().astype({"date": str}),
        MACRO.assign(year=MACRO.index.year, quarter=MACRO.index.quarter).reset_index(drop=True),
        xr.DataArray(STAMPED.rename_axis(columns="series")).T,
    ],
)
def test_every_form_gives_the_same_table_and_is_left_alone(data):
    before = data.copy()
    table = as_table(data)
    pd.testing.assert_frame_equal(table, MACRO)
    table.iloc[0, 0] = 0.0
    assert data.equals(before)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (MACRO.drop(MACRO.index[5]), "skip 1960Q3"),
        (MACRO.iloc[[0, 1, 1, 2]], "1959Q3 is repeated"),
        (MACRO.replace(2.34, np.inf), "'inflation' is infinite at 1959Q2"),
        (MACRO.assign(note="high"), "'note' has 'high' at 1959Q2"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
    ],
)
def test_faults_are_named(data, message):
    with pytest.raises(DataError, match=message):
        as_table(data)


@pytest.mark.parametrize(
    ("index", "period", "following"),
    [
        (MACRO.index, 4, "2009Q4"),
        (pd.date_range("2020", periods=5, freq="ME"), 12, "2020-06"),
        (TRADING, 5, "2024-02-27 00:00:00"),
        (
            pd.DatetimeIndex(["2024-01-05", "2024-01-12", "2024-01-18", "2024-01-26"]),
            52,
            "2024-02-02 00:00:00",
        ),
        (
            pd.date_range("2024-03-31", periods=2, freq="h", tz="Europe/Paris"),
            24,
            "2024-03-31 03:00:00+02:00",
        ),
        (pd.Index([7, 8, 9]), 1, "10"),
    ],
)
def test_calendars(index, period, following):
    table = as_table(pd.Series(range(len(index)), index))
    assert (seasonal_period(table.index), str(future_index(table.index, 1)[0])) == (period, following)
    stored = decode_index(*encode_index(table.index))
    pd.testing.assert_index_equal(stored, table.index, exact=True)
    assert getattr(stored, "freq", None) == getattr(table.index, "freq", None)
    pd.testing.assert_frame_equal(as_table(table[-1:]), table[-1:])
    assert locate(table.index, str(table.index[1])) == locate(table.index, table.index[1]) == 1


def test_a_slice_of_trading_days_keeps_the_holidays_ahead():
    index = as_table(pd.Series(0.0, TRADING)).index
    assert future_index(index[:8], 5).equals(TRADING[8:13])


def test_degenerate_series_are_named_at_any_scale():
    with pytest.raises(DataError, match="series 'c' is constant"):
        check_series(MACRO.assign(c=1e9))
    summed = MACRO.assign(total=1e9 * (MACRO.gdp + MACRO.rate))
    summed.iloc[3, 1] = np.nan
    with pytest.raises(DataError, match="'gdp', 'rate', 'total', one is a sum"):
        check_series(summed)
    check_series(
        as_table(1e4 * np.arange(300)[:, None] + 30 * np.random.default_rng(0).normal(size=(300, 3)))
    )


def test_ends_are_trimmed_and_holes_refused():
    table = MACRO.copy()
    table.iloc[-1, 0] = np.nan
    with pytest.warns(DataWarning, match="'gdp'"):
        assert trim_incomplete(table, "OLS").equals(MACRO[:-1])
    table.iloc[4, 2] = np.nan
    with pytest.raises(DataError, match="'rate' has no value at 1960Q2"):
        trim_incomplete(table, "OLS")


@pytest.mark.parametrize("transform", [1, 2, 3, 4, 5, 6, "7", "diff3"])
def test_undoing_a_transform_recovers_the_levels_across_a_ragged_edge(transform):
    table = MACRO[["gdp", "rate"]]
    transforms = resolve_transforms(transform, table)
    changed = apply_transforms(table, transforms).to_numpy()[None]
    past = table[:-5].copy()
    past.iloc[-2:, 1] = np.nan
    levels = undo_transforms(changed[:, -5:], past, transforms, changed[:, -8:-5])
    np.testing.assert_allclose(levels[0], table[-5:], rtol=1e-9)


def test_transform_values_and_refusals():
    table = as_table({"a": [1.0, 2.0, 6.0], "b": [1.0, 4.0, 8.0]})
    changed = apply_transforms(table, resolve_transforms({"A": 7, "b": "logdiff"}, table))
    np.testing.assert_allclose(changed, [[1.0, np.log(2)]])
    with pytest.raises(DataError, match="'inflation' is -0.4 at 1961Q1"):
        apply_transforms(MACRO, resolve_transforms("log", MACRO))


def test_limits():
    for value in (True, 2.0, 0, 61):
        with pytest.raises(ValueError, match="lags"):
            check_count("lags", value, maximum=60)
    with pytest.raises(DataError, match="fewer draws"):
        check_cells("the forecast", 10**9, "ask for fewer draws")


LONG = STAMPED.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")


@pytest.mark.parametrize(
    "data",
    [
        LONG,
        LONG.sort_values("ds", ascending=False, kind="stable"),
        LONG.astype({"unique_id": "category", "ds": str}).assign(country="US"),
        LONG.set_index(["unique_id", "ds"]),
        LONG.set_index(["ds", "unique_id"])["y"],
        LONG.set_index("ds"),
        LONG.convert_dtypes(dtype_backend="pyarrow"),
        pyarrow.table(LONG),
        pyarrow.table(STAMPED.reset_index().assign(date=STAMPED.index.date)),
    ],
)
def test_long_and_arrow_tables(data):
    pd.testing.assert_frame_equal(as_table(data), MACRO, check_names=False)


def test_polars_tables():
    polars = pytest.importorskip("polars")
    wide = polars.from_pandas(STAMPED.reset_index()).with_columns(polars.col("date").dt.date())
    for data in (wide, wide.lazy(), polars.from_pandas(LONG)):
        pd.testing.assert_frame_equal(as_table(data), MACRO, check_names=False)


def test_long_tables_with_numbers_for_names_one_series_or_a_repeat():
    numbered = pd.DataFrame({"unique_id": [7, 7, 7, 9, 9], "ds": [1, 2, 3, 2, 3], "y": [1, 2, 4, 8, 9]})
    expected = pd.DataFrame({"7": [1.0, 2, 4], "9": [np.nan, 8, 9]}, pd.RangeIndex(1, 4, name="ds"))
    pd.testing.assert_frame_equal(as_table(numbered), expected)
    assert list(as_table(LONG[LONG["unique_id"] == "rate"])) == ["rate"]
    assert list(as_table(MACRO.assign(country="US"))) == list(MACRO)
    assert as_table(MACRO.astype(object).add_prefix("series ")).shape == MACRO.shape
    assert list(as_table(LONG.assign(x=LONG["y"] ** 2)))[:3] == ["gdp y", "gdp x", "inflation y"]
    with pytest.raises(DataError, match="1959-07-01 is repeated for 'gdp'"):
        as_table(pd.concat([LONG, LONG[1:2]]))


@pytest.mark.parametrize(("step", "first"), [("MS", "2020-01"), ("B", "2020-01-01 00:00:00")])
def test_local_midnights_that_were_stored_in_utc(step, first):
    def stored(zone):
        return pd.Series(0.0, pd.date_range("2020", "2020-12-01", freq=step, tz=zone).tz_convert("UTC"))

    for zone in ("Europe/Berlin", "Europe/London"):
        assert str(as_table(stored(zone)).index[0]) == first
    with pytest.warns(DataWarning, match="local midnight"):  # with no summer time, it is only likely
        assert str(as_table(stored("Asia/Tokyo")).index[0]) == first
    assert str(as_table(stored("America/New_York")).index[0]).startswith(first[:10])


@pytest.mark.parametrize(("step", "following"), [("SMS", "2020-04-01"), ("SME", "2020-04-15")])
def test_twice_a_month(step, following):
    index = pd.date_range("2020", periods=6, freq=step)
    for labels in (index, pd.DatetimeIndex(index.to_numpy())):
        assert future_index(as_table(pd.Series(0.0, labels)).index, 1)[0] == pd.Timestamp(following)
