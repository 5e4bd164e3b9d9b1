"""The calendar that most rows fit, and what a reading drops or invents."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, DataWarning, read_series
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.data.table import as_table

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
MONTHLY_MEAN = {"aggregate": "mean", "frequency": "monthly"}
DAYS = pd.date_range("2023-01-02", "2023-06-30")
HOURS = pd.date_range("2024-03-04", periods=24 * 21, freq="h")
MONTHS = pd.date_range("2015", periods=72, freq="MS")


def series(dates):
    return pd.Series(np.arange(len(dates)) + 0.5, pd.DatetimeIndex(dates, name="date"), name="a")


def read(data, **options):
    return read_series(io.StringIO(data if isinstance(data, str) else data.to_csv()), **options)


def test_working_hours_warn_of_the_others():
    with pytest.warns(DataWarning, match="00:00 to 08:00, 17:00 to 23:00 were never observed"):
        read_series(CASES / "working_hours.csv", fill_gaps=True)


@pytest.mark.parametrize(
    ("rows", "seen", "when"),
    [
        (HOURS, HOURS.hour != 3, "03:00"),
        (HOURS, HOURS.day_of_week < 5, "Saturday to Sunday"),
        (DAYS, DAYS.day_of_week < 4, "Friday"),
        (MONTHS, MONTHS.month.isin(range(4, 11)), "January to March, November to December"),
    ],
)
def test_any_part_of_a_cycle_that_is_never_observed(rows, seen, when):
    stop = np.flatnonzero(seen)[-1] + 1
    rows, seen = rows[:stop], seen[:stop]
    for load in (
        lambda: read(series(rows[seen]), fill_gaps=True),
        lambda: read(series(rows).where(seen)),
        lambda: prepare(series(rows).where(seen), None, None),
    ):
        with pytest.warns(DataWarning, match=f"{when}.* were never observed"):
            load()


def test_scattered_gaps_warn_only_when_they_are_many():
    chance = np.random.default_rng(0).random(len(DAYS))
    assert "skipped date(s)" in read(series(DAYS[chance > 0.1]), fill_gaps=True).attrs["notes"][0]
    with pytest.warns(DataWarning, match=r"4\d% of the rows are in no file"):
        read(series(DAYS[chance > 0.5]), fill_gaps=True)


def test_a_stray_saturday_leaves_business_days():
    with pytest.warns(DataWarning, match="2023-05-13"):
        table = read_series(CASES / "stray_saturday.csv")
    assert table.index.equals(pd.bdate_range("2023-01-02", "2023-09-29")) and table.index.freq == "B"


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    ("closed", "strays"),
    [([5, 6], ["2023-03-04", "2023-05-14"]), ([4, 5], ["2023-03-03"]), ([6], ["2023-03-05"])],
)
def test_strays_in_any_working_week(closed, strays, listed):
    working = ~DAYS.day_of_week.isin(closed) & (DAYS != "2023-05-01")
    values = series(DAYS).where(working | DAYS.isin(pd.to_datetime(strays)))
    values = values[: DAYS[working][-1]]
    with pytest.warns(DataWarning, match=strays[-1]):
        table = read(values if listed else values.dropna())
    assert table["a"].to_dict() == series(DAYS)[working].to_dict()


@pytest.mark.parametrize(
    ("dates", "stray"),
    [
        (HOURS, "2024-03-05 10:30"),
        (MONTHS[::3], "2016-02-01"),
        (pd.bdate_range("2023", "2024"), "2023-05-13"),
    ],
)
def test_a_refusal_names_the_date_that_is_off_the_calendar(dates, stray):
    with pytest.raises(DataError, match=f"evenly spaced but for {stray}"):
        as_table(series(dates.union([pd.Timestamp(stray)])))


def test_months_of_alternate_days_have_a_mean_and_no_sum():
    table = read_series(CASES / "alternate_days.csv", **MONTHLY_MEAN)
    assert table["area"].count() == len(table) == 28
    np.testing.assert_allclose(table["area"].iloc[[0, 17, 18]], [7.740, 5.371, 4.239], atol=5e-4)
    with pytest.warns(DataWarning, match=r"18 of 28 periods were dropped \(2018-01 to 2019-06\)"):
        read_series(CASES / "alternate_days.csv", aggregate="sum", frequency="monthly")


@pytest.mark.parametrize(
    ("dates", "frequency", "unit"),
    [
        (DAYS[:120:3].union(DAYS[120:]), "monthly", "M"),
        (DAYS[:90].union(DAYS[90::7]), "monthly", "M"),
        (HOURS[:240:6].union(HOURS[240:]), "daily", "D"),
        (MONTHS[:36:3].union(MONTHS[36:]), "annual", "Y"),
    ],
)
def test_a_mean_follows_a_change_of_pace(dates, frequency, unit):
    values = series(dates)
    means = values.groupby(dates.to_period(unit)).mean()
    table = read(values, aggregate="mean", frequency=frequency)
    np.testing.assert_allclose(table["a"][-len(means) + 1 :], means[1:])


def test_a_few_incomplete_periods_are_named_in_a_note():
    table = read(series(MONTHS.delete(13)), aggregate="mean", frequency="quarterly")
    assert table["a"].isna().sum() == 1 and "(2016Q1)" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("frequency", "first", "rows", "values"),
    [("monthly", "2021-01", 41, [3.909, 1.901]), ("annual", "2019", 5, [45.5, 21.5])],
)
def test_month_13_is_the_year(frequency, first, rows, values):
    table = read_series(CASES / "month_13.csv", frequency=frequency)
    assert (str(table.index[0]), len(table)) == (first, rows)
    assert table.iloc[0].to_dict() == dict(zip(["PEATX", "WINDX"], values, strict=True))


@pytest.mark.parametrize(
    ("header", "pattern", "parts"),
    [
        ("period", "{}-{:02}", range(1, 14)),
        ("period", "{}M{:02}", range(1, 14)),
        ("tid", "{}{:02}", range(13)),
        ("year,month", "{},{}", range(1, 14)),
        ("year,month", "{},{}", [*range(1, 13), "Total"]),
        ("period", "{}Q{}", range(1, 6)),
        ("year,quarter", "{},{}", range(1, 6)),
    ],
)
def test_other_ways_to_write_the_whole_year(header, pattern, parts):
    rows = [
        (pattern.format(year, part), part in range(1, len(parts))) for year in (2021, 2022) for part in parts
    ]
    text = f"{header},a\n" + "".join(f"{label},{1.5 if within else 99.5}\n" for label, within in rows)
    finer = read(text, frequency="monthly" if len(parts) > 5 else "quarterly")
    assert finer["a"].tolist() == [1.5] * (len(rows) - 2)
    assert read(text, frequency="annual")["a"].tolist() == [99.5, 99.5]


def test_two_decimal_years_in_a_month():
    table = read_series(CASES / "decimal_years.txt", **MONTHLY_MEAN)
    assert table.index.equals(pd.period_range("2010-01", "2013-12", freq="M"))
    np.testing.assert_allclose(table.loc["2012-01"], [-288.68, 27.92])
    assert "2012-01" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("labels", "extra", "frequency"),
    [
        ([f"{2010 + n / 12:.3f}" for n in range(24)], "2010.200", "monthly"),
        ([f"{2010 + (n + 0.5) / 12:.2f}" for n in range(24)], "2010.99", "monthly"),
        ([f"{2000.5 + n}" for n in range(24)], "2010.51", "annual"),
        (list(MONTHS[:24].strftime("%Y-%m-15")), "2015-03-28", "monthly"),
        (list(DAYS[::7][:24].astype(str)), "2023-01-18", "weekly"),
    ],
)
def test_two_dates_in_any_period(labels, extra, frequency):
    text = "time,a\n" + "".join(
        f"{label},{3 if label == extra else 1}\n" for label in sorted([*labels, extra])
    )
    with pytest.raises(DataError, match=f"--aggregate mean.*--frequency {frequency}"):
        read(text)
    expected = np.ones(24)
    expected[sorted([*labels, extra]).index(extra) - 1] = 2
    np.testing.assert_array_equal(read(text, aggregate="mean", frequency=frequency)["a"], expected)
