"""Labels that name whole periods, and the phase of a season."""

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError
from deepvar_pyro.data.calendar import (
    as_first_rows,
    exact_label,
    future_index,
    locate,
    locate_span,
    season_phase,
)
from deepvar_pyro.data.table import as_table

QUARTERS = pd.period_range("2019Q4", "2022Q1", freq="Q")
MONTHS = pd.period_range("2020-01", "2021-12", freq="M")
HOURS = pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Paris")  # the clocks go back on the 27th


@pytest.mark.parametrize(
    ("index", "label", "rows"),
    [
        (QUARTERS, "2020", slice(1, 5)),
        (QUARTERS, 2019, slice(0, 1)),
        (QUARTERS, "2020Q3..2021", slice(3, 9)),
        (QUARTERS, "2020-05-17", slice(2, 3)),
        (MONTHS, "2020Q2", slice(3, 6)),
        (HOURS, "2024-10-27", slice(24, 49)),
        (pd.RangeIndex(10), "3..5", slice(3, 6)),
    ],
)
def test_a_label_names_its_whole_period(index, label, rows):
    assert locate_span(index, label) == rows


@pytest.mark.parametrize(("index", "label"), [(QUARTERS, "2020"), (QUARTERS, "2022"), (MONTHS, "2020Q2")])
def test_a_longer_period_is_refused_where_one_row_is_needed(index, label):
    with pytest.raises(DataError, match="spans several periods"):
        locate(index, label)


def test_a_range_that_runs_backwards_is_refused():
    with pytest.raises(DataError, match="ends before it starts"):
        locate_span(QUARTERS, "2021..2020")


@pytest.mark.parametrize(
    "index", [QUARTERS, HOURS, HOURS[:1], pd.bdate_range("2024", periods=9), pd.RangeIndex(3, 9)]
)
def test_every_row_has_a_label_of_its_own(index):
    assert [locate(index, exact_label(index, row)) for row in range(len(index))] == list(range(len(index)))


def test_labels_of_format_1_keep_their_rows():
    labels = ["2020", "2020Q2..2021Q1", "2020..2020-05", "2020-07", "2020-07..2020"]
    meant = ["2020-01", "2020-04..2021-01", "2020..2020-05", "2020-07", ""]
    assert [as_first_rows(MONTHS, label) for label in labels] == meant


@pytest.mark.parametrize("seed", range(5))
def test_the_phase_of_trading_days_is_their_weekday(seed):
    days = pd.bdate_range("2024-01-03", periods=200)
    days = days.delete(np.random.default_rng(seed).choice(np.arange(1, 199), 8, replace=False))
    index = as_table(pd.Series(0.0, days)).index[:150]  # later holidays are in its calendar too
    rows = np.arange(220)
    weekdays = index.append(future_index(index, 70)).day_of_week
    np.testing.assert_array_equal((season_phase(index, rows, 5) + 2) % 5, weekdays)
    np.testing.assert_array_equal(season_phase(index, rows, 21), rows)  # a month of trading days


def test_the_phase_of_hours_is_the_local_clock():
    rows = np.arange(len(HOURS))
    np.testing.assert_array_equal(season_phase(HOURS[:10], rows, 24) % 24, HOURS.hour)
    np.testing.assert_array_equal(season_phase(HOURS, rows, 12.42), rows)
    np.testing.assert_array_equal(season_phase(MONTHS, rows, 12), rows)
