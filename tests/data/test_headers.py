"""Where the names come from, and where one table ends and the next begins."""

# ruff: noqa: E501 (each header is kept on one line)

import io
from pathlib import Path

import numpy as np
import pytest

from deepvar_pyro import DataError, DataWarning, read_series

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
DEPARTURES = ["Monthly Departure", "Monthly Err.", "Annual Departure", "Annual Err."]


def read(text, **options):
    return read_series(io.StringIO(text), **options)


def rows(pattern, first=0.5, years=(2001, 2002)):
    return "".join(
        pattern.format(y=year, m=month, v=first + month) + "\n" for year in years for month in range(1, 13)
    )


@pytest.mark.parametrize(
    ("file", "names", "length", "first"),
    [
        ("metadata_rows.csv", ["XKQ7.D.VLT.ORN.000"], 64, [2.389]),
        ("names_in_comments.txt", DEPARTURES, 48, [0.219, 0.207, np.nan, np.nan]),
        (
            "wrapped_header.csv",
            ["CH4", "seasonally corrected", "model", "seasonally corrected model"],
            48,
            [1797.91, 1797.91, 1799.39, 1799.39],
        ),
    ],
)
def test_cases(file, names, length, first):
    table = read_series(CASES / file)
    assert (list(table), len(table)) == (names, length)
    np.testing.assert_array_equal(table.iloc[0], first)


@pytest.mark.parametrize(
    "header",
    [
        ",XK7|,Middle rate|Decimals,4|Time format,P1D|unit multiplier,one|category,WEDE",
        ",XK7|Takt,P1D",
        "Title,Middle rate|CDID,XK7|Source dataset ID,MRET|Unit,VLT|Release date,14-02-2024|Next release,Soon",
        "Title,Middle rate|Frequency,Monthly|Type,Original|Series ID,XK7",
        "Titre :,Cours moyen|Code série :,XK7|Unité :,VLT|Magnitude :,Un",
        "Sarja,XK7|Yksikkö,VLT|Tiheys,P1M",
        "Series,XK7|Unit,VLT|Date format,YYYY-MM",
        "Station:,Orvan|Height:,high|Stichtag,XK7",
        "Series,Middle|Unit,VLT|Kind,P1M|Date,XK7",
    ],
)
def test_the_name_among_rows_of_metadata(header):
    assert list(read(header.replace("|", "\n") + "\n" + rows("{y}-{m:02},{v}"))) == ["XK7"]


SPACED = "{y}  {m:3}  {v:8}  {v:8}  {v:8}  {v:8}"
COMMAS = "{y},{m},{v},{v},{v},{v}"
GROUPED = ["Land mean", "Land sd", "Sea mean", "Sea sd"]


@pytest.mark.parametrize(
    ("header", "pattern", "names"),
    [
        ("#                 Land                Sea|# yr   mo      mean        sd      mean        sd", SPACED, GROUPED),
        ("                         Land                Sea|year   mo      mean        sd      mean        sd", SPACED, GROUPED),
        ("# ,,Land,,Sea,|# year,month,mean,sd,mean,sd", COMMAS, GROUPED),
        ("year,month,a,b,c,d||,,(t),(t),(t),(t)", COMMAS, list("abcd")),
        ("// year month a b c d", SPACED, list("abcd")),
        ("* YEAR MONTH a b c d", SPACED, list("abcd")),
        ("year,month,N2O,trend,fit,trend|,,,only,,of fit|,,ppb,ppb,ppb,ppb", COMMAS, ["N2O", "trend only", "fit", "trend of fit"]),
        ("year,month,A,trend,fit,trend|,,,only,,of fit|,,DU,DU,DU,DU", COMMAS, ["A DU", "trend only DU", "fit DU", "trend of fit DU"]),
        ("% Year, Month, a, b, c, d", COMMAS, list("abcd")),
        ("# year month a b c d|# ---|# Made by us|# in May|# and checked", SPACED, list("abcd")),
        ("# year month a b c d|# - - mm mm kg kg", SPACED, list("abcd")),
        ("# Columns: year, month, sea level, b, c, d", SPACED, ["sea level", *"bcd"]),
        ("# Fields: year month a b c d", COMMAS, list("abcd")),
        ("# Column 1: year|# Column 2: month|# Column 3: sea level|# Column 4: b|# Column 5: c|# Column 6: d", COMMAS, ["sea level", *"bcd"]),
        ("HDR 1 year|HDR 2 month|HDR 3 a|HDR 4 b|HDR 5 c|HDR 6 mass of the cap|HDR end", SPACED, [*"abc", "mass of the cap"]),
        ("# Thanks to Ann, Bo, Cy, Di, Ed, and Flo", SPACED, ["y1", "y2", "y3", "y4"]),
        ("year,month,CO2,trend,fit,trend|,,,filled,,of fit", COMMAS, ["CO2", "trend filled", "fit", "trend of fit"]),
        (",,,adjusted,,adjusted|year,month,CO2,CO2,fit,fit", COMMAS, ["CO2", "adjusted CO2", "fit", "adjusted fit"]),
        (",,,In,,Out|year,month,oil,gas,oil,gas|,,(t),(t),(t),(t)", COMMAS, ["In oil", "In gas", "Out oil", "Out gas"]),
    ],
)  # fmt: skip
def test_names_in_comments_and_over_several_lines(header, pattern, names):
    table = read(header.replace("|", "\n") + "\n" + rows(pattern))
    assert (list(table), len(table)) == (names, 24)


@pytest.mark.parametrize(
    ("table", "first"), [(1, [-0.172, 0.206]), (2, [0.132, 0.204]), ("satellites", [0.132, 0.204])]
)
def test_tables_under_comments(table, first):
    found = read_series(CASES / "two_tables.txt", table=table)
    assert (list(found), len(found), found.iloc[0, :2].tolist()) == (DEPARTURES, 48, first)


@pytest.mark.parametrize(
    ("above", "pattern"),
    [
        ("# {}\n# year month a\n", "{y} {m} {v}"),
        ("\n{}\nyear month a\n", "{y} {m} {v}"),
        ("## {}\n## in degrees\ndate,a\n", "{y}-{m:02},{v}"),
        ("\n# {}\n# Base: {{}}\n", "{y};{m};{v}"),
        ("# {}\nstation,date,a\n", "260,{y}-{m:02},{v}"),
    ],
)
def test_tables_below_each_other_in_any_layout(above, pattern):
    text = (
        above.format("Buoys") + rows(pattern) + above.format("Ships") + rows(pattern, 7.5, (2002, 2003, 2004))
    )
    with pytest.raises(DataError, match="2 tables: 1, 'Buoys'.* 2, 'Ships'"):
        read(text)
    tables = [read(text, table=table) for table in (1, "ships")]
    assert [(table.shape, table.iloc[0, 0]) for table in tables] == [((24, 1), 1.5), ((36, 1), 8.5)]


def test_breaks_between_years_or_series_start_no_table():
    years = "\n# next\n".join(rows("{y} {m} {v}", years=[year]) for year in (2001, 2002, 2003))
    assert read("year month a\n" + years).shape == (36, 1)
    assert read("id,date,v\n" + rows("a,{y}-{m:02},{v}") + "\n" + rows("b,{y}-{m:02},{v}")).shape == (24, 2)
    assert read("id,date,v\n" + rows("1,{y}-{m:02},{v}") + "\n" + rows("2,{y}-{m:02},{v}")).shape == (24, 2)


def test_other_series_under_a_commented_header_are_another_table():
    text = "# year month a\n" + rows("{y} {m} {v}") + "# year month b\n" + rows("{y} {m} {v}", years=[2003])
    with pytest.warns(DataWarning, match="2 tables"):
        assert read(text).shape == (24, 1)
    assert list(read(text, table=2)) == ["b"]
