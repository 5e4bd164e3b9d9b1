"""Small look-alikes of what people download."""

# ruff: noqa: E501 (each look-alike is kept on one line)

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, DataWarning, read_series

A, B = [1.5, 2.25, -3.0, 4.5], [10.0, 30.0, 20.0, 50.0]


def read(text, **options):
    return read_series(io.BytesIO(text.encode()), **options)


def rows(pattern, dates="2019Q3 2019Q4 2020Q1 2020Q2"):
    """`pattern` once for each date, with {t}, {a} and {b} filled in."""
    dates = dates.split("|" if "|" in dates else " ")
    return "".join(pattern.format(t=t, a=a, b=b) + "\n" for t, a, b in zip(dates, A, B, strict=True))


YEARS, DAYS = "1990 1991 1992 1993", "2024-01-11 2024-01-12 2024-01-16 2024-01-17"
KINDS = {
    "world bank": ('"Source","WDI",\n\n"Updated","2024-06-28",\n\n"Country Name","Country Code","1989","1990","1991","1992","1993",\n"Korea, Rep.","a","","1.5","2.25","-3","4.5",\n"Peru","b","","10","30","20","50",\n', "1990"),
    "databank": ("Series,1990 [YR1990],1991 [YR1991],1992 [YR1992],1993 [YR1993]\na,1.5,2.25,-3,4.5\nb,10,30,20,50\n,,,,\nLast Updated: 06/28/2024,,,,\n", "1990"),
    "eurostat": ("freq,geo\\TIME_PERIOD\t2020-Q2 \t2020-Q1 \t2019-Q4 \t2019-Q3 \nQ,a\t4.5 p\t-3 \t2.25 b\t1.5 \nQ,b\t50 \t20 e\t30 \t10 \n", "2019Q3"),
    "years over quarters": (",2019,,2020,\n,Q3,Q4,Q1,Q2\na,1.5,2.25,-3,4.5\nb,10,30,20,50\n", "2019Q3"),
    "sdmx": ("LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,DECIMALS\n" + rows("01/02/24 23:00:00,a,{t},{a},,2\n01/02/24 23:00:00,b,{t},{b},p,1"), "2019Q3"),
    "ecb": ("DATE,TIME PERIOD,a,b\n" + rows("{t},{a},{b}", "2019-11-30,2019Nov 2019-12-31,2019Dec 2020-01-31,2020Jan 2020-02-29,2020Feb"), "2019-11"),
    "noaa": ("# CO2\n# it's \"open\nyear,month,decimal date,a,b\n" + rows("{t},{a},{b}", "1958,11,1958.87 1958,12,1958.96 1959,1,1959.04 1959,2,1959.13"), "1958-11"),
    "header in a comment": ("# title\n# year  a  b\n" + rows("  {t}   {a}  {b}", YEARS), "1990"),
    "yfinance": ("Price,a,b\nTicker,X,X\nDate,,\n" + rows("{t},{a},{b}", DAYS), "2024-01-11"),
    "prices": ("Date,a,b\n" + rows('"{t}",{a}%,${b}', "Jan 11, 2024|Jan 12, 2024|Jan 16, 2024|Jan 17, 2024"), "2024-01-11"),
    "panel": ("Entity,Code,Year,GDP\n" + rows("a,AA,{t},{a}", YEARS) + rows("b,BB,{t},{b}", YEARS), "1990"),
    "labour": ("Series ID,Year,Period,Value\n" + rows("a,{t},{a}\nb,{t},{b}", "2019,M11 2019,M12 2020,M01 2020,M02"), "2019-11"),
    "year on its first row": ("Year,Quarter,a,b\n" + rows("{t},{a},{b}", "2019,3 ,4 2020,1 ,2"), "2019Q3"),
    "german": ("Titel\nDatum;a;b\n;Mrd;%\n" + rows("{t};{a};{b}", "Dez 19|Jan 20|Feb 20|Mär 20").replace(".", ",") + "Quelle: Amt\n", "2019-12"),
    "spaces in dates": ("date a b\n" + rows("{t} {a} {b}", "2019 Q3|2019 Q4|2020 Q1|2020 Q2"), "2019Q3"),
    "jmulti": ("/* about,\nthis */\n<1960 Q2>\na   b\n" + rows("{a}  {b}"), "1960Q2"),
    "r row names": ('"a" "b"\n' + rows('"{t}" {a} {b}', "1 2 3 4"), "0"),
    "returns": ("Made from 202312 data.\n\n,a,b\n" + rows("{t},  {a},  {b}", "192611 192612 192701 192702") + "\nCopyright 2024\n", "1926-11"),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_download(kind):
    text, first = KINDS[kind]
    table = read(text)
    assert table.to_dict("list") == {"a": A, "b": B}
    assert str(table.index[0]).removesuffix(" 00:00:00") == first


@pytest.mark.parametrize(
    ("dates", "first", "frequency"),
    [
        ("01/07/1953 01/10/1953 01/01/1954 01/04/1954", "1953Q3", "Q"),
        ("01-11-59 01-12-59 01-01-60 01-02-60", "1959-11", "M"),
        ("Nov-99 Dec-99 Jan-00 Feb-00", "1999-11", "M"),
        ("1979m7 1979m8 1979m9 1979m10", "1979-07", "M"),
        ("1990.5 1990.75 1991 1991.25", "1990Q3", "Q"),
        ("1871.09 1871.1 1871.11 1871.12", "1871-09", "M"),
        ("1990:3 1990:4 1991:1 1991:2", "1990Q3", "Q"),
        ("43831 43862 43891 43922", "2020-01", "M"),
        ("2001-02 2002-03 2003-04 2004-05", "2001", "Y"),
        ("2020 2021 2022 2023*", "2020", "Y"),
    ],
)
def test_ways_to_write_dates(dates, first, frequency):
    index = read("period,a\n" + rows("{t},{a}", dates)).index
    assert index.equals(pd.period_range(first, periods=4, freq=frequency))


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            rows("{t},{a}", "01/01/2020 01/02/2020 01/03/2020 01/04/2020"),
            "--date-format",
            {"date_format": "dmy"},
        ),
        (rows("{t},{a}", "1990 1991 1993 1994"), "skip 1992", {"fill_gaps": True}),
        (rows("{t},{a}", "1990 1991 1991 1992"), "1991 is repeated", {"date_column": "none"}),
        (rows("{t},{a}") + "2019,7\n2020,8\n", "2 annual and 4 quarterly", {"frequency": "quarterly"}),
        (rows("{t},{a}") + "2020Q3,oops\n", "'oops' in 'a', line 6", {"missing": "oops"}),
        (rows("{t},{a}") + "2020Q5,1\n", "line 6 has '2020Q5'", {"date_column": "none"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the last 1 row")
def test_a_refusal_names_the_cause_and_an_option_settles_it(text, message, options):
    with pytest.raises(DataError, match=message):
        read("date,a\n" + text)
    assert read("date,a\n" + text, **options)["a"].dropna().tolist()[:4] == A


def test_iso_weeks_are_dated_by_their_sunday():
    index = read("week,a\n" + rows("{t},{a}", "2020-W52 2020-W53 2021-W01 2021-W02")).index
    assert list(index) == list(pd.date_range("2020-12-27", periods=4, freq="W"))


def test_doubtful_numbers_are_never_guessed_silently():
    with pytest.raises(DataError, match="--decimal"):
        read("year\ta\n1990\t1,234\n1991\t2,345\n")
    with pytest.raises(DataError, match="line 3 has 3 cells"):
        read("year,a\n1990,5.5\n1991,2,345\n1992,7.5\n")
    text = "a\n" + "\n".join(map(str, [1, 2, -99.99, 3, 4, -99.99, 5]))
    with pytest.warns(DataWarning, match="-99.99"):
        read(text)
    assert read(text, missing=-99.99)["a"].isna().sum() == 2


def test_columns_match_loosely_and_a_miss_gets_a_suggestion():
    text = "date,GDP ,rate\nTransform:,5,2\n" + rows("{t},{a},{b}")
    table = read_series(io.BytesIO(gzip.compress(text.encode())), columns=["RATE", "gdp"])
    assert table.to_dict("list") == {"rate": B, "GDP": A}
    assert table.attrs["transform_codes"] == {"rate": 2, "GDP": 5}
    with pytest.raises(DataError, match="Did you mean 'rate'"):
        read(text, columns="rates")


def test_files_join_on_their_dates_and_aggregate_whole_periods_only(tmp_path):
    (tmp_path / "q.csv").write_text("date,a\n" + rows("{t},{a}"))
    (tmp_path / "m.csv").write_text("date,m\n" + "".join(f"2020-0{n}-01,{n}\n" for n in range(1, 6)))
    files = [tmp_path / "q.csv", tmp_path / "m.csv"]
    with pytest.raises(DataError, match="--aggregate"):
        read_series(files)
    np.testing.assert_array_equal(read_series(files, aggregate="sum").T, [A, [np.nan, np.nan, 6, np.nan]])


def test_empty_weekdays_are_holidays():
    table = read("date,a\n2024-01-15,.\n" + rows("{t},{a}", DAYS))
    assert table["a"].tolist() == A


@pytest.mark.filterwarnings("ignore::deepvar_pyro.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("messy/fred_unrate_cpi.csv", (277, 2), "1947Q1"),
        ("messy/fred_two_digit_years.csv", (726, 6), "1959-01"),
        ("messy/FRED-QD.csv", (264, 245), "1959Q1"),
        ("messy/GLB.Ts+dSST.csv", (140, 18), "1880"),
        ("messy/Canada.csv", (84, 4), "0"),
        ("messy/SW2001_Data.xlsx", (164, 3), "1960Q1"),
        ("messy/ons_prdy.csv", (266, 129), "1959Q2"),
        ("messy/e1.dat", (92, 3), "1960Q1"),
        ("data/usmacro.csv", (195, 3), "1953Q1"),
        ("data/fred_md_2021-04.csv", (747, 128), "1959-01"),
    ],
)
def test_real_files(shared, name, shape, first):
    table = read_series(shared / name, frequency="quarterly" if "ons" in name else None)
    assert (table.shape, str(table.index[0])) == (shape, first)


@pytest.mark.parametrize(
    "values", ["1001.25 1002.5 1003.4 1004.9", "20010 20041 20075 20105", "2001 1990 2010 2005"]
)
def test_a_series_that_only_resembles_dates_stays_a_series(values):
    assert read("a,b\n" + rows("{t},{b}", values))["a"].tolist() == list(map(float, values.split()))


def test_a_year_to_a_row_unfolds_on_request():
    table = read("Year,Qtr1,Qtr2,Qtr3,Qtr4\n2019,1,2,3,5\n2020,4,,,\n", frequency="quarterly")
    assert (table["value"].tolist(), str(table.index[-1])) == ([1, 2, 3, 5, 4], "2020Q1")
