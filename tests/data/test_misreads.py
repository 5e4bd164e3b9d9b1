"""Kinds of file that are easy to misread without an error. Those in cases/ have invented numbers."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, DataWarning, read_series
from deepvar_pyro.data.calendar import frequency_text, label_text
from deepvar_pyro.data.reader import read_side_files, read_with_notes

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"


def read(text, **options):
    return read_series(io.StringIO(text), **options)


def span(values):
    index = values.dropna().index
    return f"{label_text(index[0])} {label_text(index[-1])}"


def dated(labels, header="period"):
    """A file with a row for each label, in which `a` counts from 0.5."""
    return f"{header};a\n" + "".join(f"{label};{row}.5\n" for row, label in enumerate(labels.split("|")))


@pytest.mark.parametrize(
    ("file", "options", "names", "dates", "rows"),
    [
        ("side_by_side_dates.csv", {"columns": "prices"}, ["prices"], "2013Q1 2017Q4", 20),
        ("side_by_side_frequencies.csv", {"columns": "output"}, ["output"], "2020Q1 2021Q4", 8),
        ("notes_column_as_name.tsv", {}, ["Output gap", "Inflation"], "2005 2020", 16),
        ("notes_column_as_name.tsv", {"columns": "percent change"}, ["Percent change"], "2005 2020", 16),
        ("utc_local_midnight.csv", {}, ["month_no", "load"], "2020-01 2021-06", 18),
        ("year_by_month_grid.csv", {"frequency": "monthly"}, ["value"], "1995-01 2019-12", 300),
        ("serial_date_column.csv", {}, ["gas"], "1960-01 1962-06", 30),
        ("chinese_quarters_newest_first.csv", {}, ["产出"], "2017Q1 2021Q4", 20),
        ("era_dates.csv", {}, ["1年", "10年"], "2019-04-15 2019-05-14", 22),
        ("quarter_month_ranges.csv", {}, ["Output", "Spending"], "2018Q1 2021Q4", 16),
        ("year_day_of_year.csv", {}, ["T2M", "RH"], "2020-01-01 2020-01-24", 24),
        ("stata_quarter_numbers.csv", {"date_format": "%tq"}, ["gdp", "cpi"], "2010Q1 2013Q4", 16),
        ("annual.dta", {}, ["jobless", "inflation"], "1990 2014", 25),
        ("weekends_blank.csv", {}, ["Fechamento"], "2021-03-01 2021-04-02", 25),
        ("code_in_brackets.csv", {"columns": "abc.a.n.bb.w0.x1"}, ["ABC.A.N.BB.W0.X1"], "2005 2019", 15),
        ("long_two_name_columns.csv", {"columns": "4T"}, ["4T"], "2020Q1 2020Q3", 3),
    ],
)
def test_cases_that_read_without_a_doubt(file, options, names, dates, rows):
    table = read_series(CASES / file, **options)
    assert (list(table), span(table), len(table)) == (names, dates, rows)


@pytest.mark.parametrize(
    ("file", "doubt", "rows"),
    [
        ("dash_means_zero.csv", "--zero -", 24),
        ("year_by_month_grid.csv", "--frequency monthly", 25),
        ("trailing_empty_rows.csv", "the data end at 2022-07", 31),
        ("stata_quarter_numbers.csv", "--date-format %tq", 16),
    ],
)
def test_what_could_change_a_result_is_a_warning(file, doubt, rows):
    with pytest.warns(DataWarning, match=doubt):
        assert len(read_series(CASES / file)) == rows


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,a,date,b\n2020Q1,1.5,2020Q3,7.5\n2020Q2,2.5,2020Q4,8.5\n2020Q3,3.5\n", "a b"),
        (
            "when_a,a,,when_b,b\n2020Q3,3.5,,2020Q4,8.5\n2020Q2,2.5,,2020Q3,7.5\n2020Q1,1.5,,#N/A,#N/A\n",
            "a b",
        ),
        ("a,date,b,date.1\n1.5,2020Q1,7.5,2020Q3\n2.5,2020Q2,8.5,2020Q4\n3.5,2020Q3,,\n", "a b"),
        ("year,qtr,a,year,qtr,b\n2020,1,1.5,2020,3,7.5\n2020,2,2.5,2020,4,8.5\n2020,3,3.5,,,\n", "a b"),
        ("X,,Y,\nDate,Last,Date,Last\n2020Q1,1.5,2020Q3,7.5\n2020Q2,2.5,2020Q4,8.5\n2020Q3,3.5,,\n", "X Y"),
    ],
)
def test_blocks_side_by_side_keep_their_own_dates(text, names):
    table = read(text)
    assert (list(table), str(table.index[0])) == (names.split(), "2020Q1")
    np.testing.assert_array_equal(table.T, [[1.5, 2.5, 3.5, np.nan], [np.nan, np.nan, 7.5, 8.5]])


@pytest.mark.parametrize("label", ["Year.1", "year_b", ""])
def test_bare_years_date_a_second_block(label):
    table = read(f"Year,a,{label},b\n" + "".join(f"{2001 + n},{n}.5,{2003 + n},{n}.25\n" for n in range(6)))
    assert (list(table), span(table["b"])) == (["a", "b"], "2003 2008")


def test_a_later_date_that_only_describes_the_row_starts_no_block():
    rows = "2024-01-01,1.5,{},7.5\n2024-01-08,2.5,{},8.5\n2024-01-15,3.5,{},9.5\n"
    ends = read("from,a,to,b\n" + rows.format("2024-01-07", "2024-01-14", "2024-01-21"))
    releases = read("date,a,release date,b\n" + rows.format("2024-02-01", "2024-02-08", "2024-02-15"))
    assert span(ends["b"]) == span(releases["b"]) == "2024-01-01 2024-01-15"


def test_blocks_of_different_frequencies_are_named():
    with pytest.raises(DataError, match="'jobless' is monthly, 'output' is quarterly"):
        read_series(CASES / "side_by_side_frequencies.csv")


def test_a_dash_is_zero_or_missing_as_stated():
    file = CASES / "dash_means_zero.csv"
    np.testing.assert_array_equal(read_series(file, zero="-").iloc[:4, 1], [np.nan, 0.3, 0, 0.2])
    np.testing.assert_array_equal(read_series(file, missing="-").iloc[:4, 1], [np.nan, 0.3, np.nan, 0.2])
    text = "year,a\n2001,1.5\n2002,–\n2003,2.5\n"
    assert read(text)["a"].isna().sum() == 1
    assert read(text, zero="-")["a"].tolist() == [1.5, 0, 2.5]
    with pytest.warns(DataWarning, match="a note says"):
        read(text + "\n– = nil\n")


def test_words_of_a_header_are_stacked_and_merged_cells_are_spread():
    with pytest.warns(DataWarning, match="share a name"):
        names = list(read_series(CASES / "stacked_header_words.csv"))
    assert names[1:5] == ["Long Interest Rate", "Real Price", "Real Dividend", "Real Total Return Price"]
    rows = "2001,1.5,2.5,3.5,4.5\n2002,2.5,3.5,4.5,6.5\n"
    assert list(read(",Long,,,Real\nyear,Rate,Price,Wage,Price\n" + rows)) == [
        *("Long Rate", "Price", "Wage", "Real Price")
    ]
    assert list(read(",In,,Out,\nyear,Oil,All,Cars,All\n" + rows)) == [
        "In Oil",
        "In All",
        "Out Cars",
        "Out All",
    ]


def test_notes_never_name_series_that_labels_can():
    text = "Country,Subject,Subject Notes,2001,2002,2003\n" + "".join(
        f"{land},{subject},See {land} {subject},1.5,2.5,{value}\n"
        for value, (land, subject) in enumerate([("A", "gap"), ("A", "debt"), ("B", "gap"), ("B", "debt")])
    )
    assert list(read(text)) == ["A gap", "A debt", "B gap", "B debt"]
    assert read(text, columns="see b gap").iloc[-1, 0] == 2


@pytest.mark.parametrize(
    "labels",
    [
        "2019年第3季度|2019年第4季度|2020年第1季度",
        "2019年三季度|2019年四季度|2020年一季度",
        "2019年7-9月期|2019年10-12月期|2020年1-3月期",
        "2019년 3분기|2019년 4분기|2020년 1분기",
        "2019 3/4분기|2019 4/4분기|2020 1/4분기",
        "民國108年第3季|民國108年第4季|民國109年第1季",
        "Third quarter of 2019|Fourth quarter of 2019|First quarter of 2020",
        "3. Vierteljahr 2019|4. Vierteljahr 2019|1. Vierteljahr 2020",
        "3ème trimestre 2019|4ème trimestre 2019|1er trimestre 2020",
        "Tercer trimestre de 2019|Cuarto trimestre de 2019|Primer trimestre de 2020",
        "3º trimestre 2019|4º trimestre 2019|1º trimestre 2020",
        "III trimestre 2019|IV trimestre 2019|I trimestre 2020",
        "2019 3e kwartaal|2019 4e kwartaal|2020 1e kwartaal",
        "III квартал 2019 г.|IV квартал 2019 г.|I квартал 2020 г.",
        "Jul-Sep 2019|Oct-Dec 2019|Jan-Mar 2020",
        "2019 Q3|Q4|2020 Q1",
        "2019.3/4|2019.4/4|2020.1/4",
    ],
)
def test_quarters_in_words(labels):
    assert read(dated(labels)).index.equals(pd.period_range("2019Q3", periods=3, freq="Q"))


@pytest.mark.parametrize(
    ("header", "labels", "dates"),
    [
        ("period", "平成31年3月|平成31年4月|令和元年5月", "2019-03 2019-05"),
        ("period", "2019年11月|12月|2020年1月", "2019-11 2020-01"),
        ("年;月", "2019;11月|;12月|2020;1月", "2019-11 2020-01"),
        ("Jahr;Quartal", "2019;3. Quartal|;4. Quartal|2020;1. Quartal", "2019Q3 2020Q1"),
        ("year;day", "2020;365|2020;366|2021;1", "2020-12-30 2021-01-01"),
        ("date", "2020365|2020366|2021001", "2020-12-30 2021-01-01"),
        ("date", "2020-01-01|2020-01-15|2020-02-01|2020-02-15", "2020-01-01 2020-02-15"),
        ("date", "2020-01-31T21:00Z|2020-02-28T21:00Z|2020-03-31T20:00Z", "2020-01 2020-03"),
        ("date", "2020-01-31T21:00Z|2020-02-29T21:00Z|2020-03-31T20:00Z", "2020-01 2020-03"),
        ("date", "1577833200|1585692000|1593554400|1601503200", "2020Q1 2020Q4"),
    ],
)
def test_other_ways_to_write_dates(header, labels, dates):
    table = read(dated(labels, header))
    assert (list(table), span(table)) == (["a"], dates)


def test_an_unread_date_is_quoted_as_the_file_has_it():
    with pytest.raises(DataError, match="line 3 has '2021 366'"):
        read(dated("2021;365|2021;366", "year;doy"))


def test_unread_labels_whose_years_fall_are_refused_or_turned_round():
    text = dated("kausi B 2021|kausi A 2021|kausi B 2020|kausi A 2020", "x y")
    with pytest.raises(DataError, match="newest first"):
        read(text)
    assert read(text, date_column="none")["a"].tolist() == [3.5, 2.5, 1.5, 0.5]


@pytest.mark.parametrize("name", ["serial", "unix", "compact", "Julian date"])
def test_a_second_form_of_the_date_is_no_series(name):
    days = pd.date_range("2001-01-01", periods=14, freq="MS")
    forms = {
        "serial": (days - pd.Timestamp("1899-12-30")).days + 14,
        "unix": days.as_unit("s").asi8,
        "compact": days.strftime("%Y%m"),
        "Julian date": days.to_julian_date(),
    }
    frame = pd.DataFrame({"date": days, "a": np.arange(14) ** 1.5, name: forms[name], "t": np.arange(14)})
    assert list(read(frame.to_csv(index=False))) == ["a", "t"]


@pytest.mark.parametrize(
    "months", [range(1, 13), [f"{n}月" for n in range(1, 13)], [f"M{n:02}" for n in range(1, 13)]]
)
def test_months_across_the_top_are_noticed_however_they_are_written(months):
    text = pd.DataFrame(np.arange(36).reshape(3, 12) + 0.5, [2001, 2002, 2003], months).to_csv(
        index_label="Year"
    )
    with pytest.warns(DataWarning, match="divide the year"):
        read(text)
    assert read(text, frequency="annual").shape == (3, 12)
    assert read(text, frequency="monthly")["value"].tolist() == list(np.arange(36) + 0.5)


@pytest.mark.parametrize(
    "cell", ["▲1.4", "△ 1.4", "-1.4¹", "-1.4 1)", "-1.4[2]", "-1.4 (3)", "-1.4a", "r ▲1.4", "-1.4‡"]
)
def test_signs_and_footnote_marks(cell):
    assert read(f"year,a\n2001,1.5\n2002,{cell}\n2003,2.5\n")["a"].tolist() == [1.5, -1.4, 2.5]


def test_tables_below_each_other_are_named_and_one_can_be_picked():
    file = CASES / "two_blocks.csv"
    with pytest.raises(DataError, match="1, 'Value Weighted.*2, 'Equal Weighted.*--table"):
        read_series(file)
    firsts = [read_series(file, table=table).iloc[0, 0] for table in (1, 2, "equal")]
    assert firsts == [-0.9, 1.18, 1.18]
    text = "Prices\nyear,a,b\n2001,1.5,2.5\n2002,3.5,4.5\n\nWages\nyear,c\n2001,7.5\n2002,8.5\n"
    with pytest.warns(DataWarning, match="'Prices'.*'Wages'"):
        read(text)
    assert read(text, table="Wages").to_dict("list") == {"c": [7.5, 8.5]}
    assert len(read("year,a\n2001,1.5\n2002,3.5\n\nPage 2\nyear,a\n2003,7.5\n2004,8.5\n")) == 4


@pytest.mark.parametrize(
    "text",
    [
        "Prices\n2001,1.5\n2002,2.5\n\nWages\n2001,7.5\n2002,8.5\n",
        "Prices\n,2001,2002\nx,1.5,2.5\n\nWages\n,2001,2002\nx,7.5,8.5\n",
    ],
)
def test_tables_with_no_header_or_with_dates_across_are_told_apart_too(text):
    with pytest.raises(DataError, match="1, 'Prices'.*2, 'Wages'"):
        read(text)
    assert read(text, table="wages").iloc[:, 0].tolist() == [7.5, 8.5]


def test_suggestions_show_where_long_names_differ():
    with pytest.raises(DataError, match=r"Did you mean '[^']*N\.BB\.W0[^']*' or '[^']*N\.AA\.W0"):
        read_series(CASES / "code_in_brackets.csv", columns="Public borrowing outstanding (consolidated) BB")


def test_a_mistyped_code_gets_a_suggestion():
    with pytest.raises(DataError, match="Did you mean 'ABC.A.N.BB.W0.X1'"):
        read_series(CASES / "code_in_brackets.csv", columns="ABC.A.N.BB.W0.X2")


def test_a_stata_file_keeps_its_quarters_and_short_floats():
    frame = pd.DataFrame(
        {"when": pd.date_range("2010", periods=3, freq="QS"), "a": np.float32([0.1, 2.3, 4])}
    )
    frame.to_stata(buffer := io.BytesIO(), convert_dates={"when": "tq"}, write_index=False, version=118)
    table = read_series(io.BytesIO(buffer.getvalue()))
    assert (span(table), table["a"].tolist()) == ("2010Q1 2010Q3", [0.1, 2.3, 4])


def test_notes_name_real_places_and_reach_python():
    assert "the header is in column 1" in read_with_notes(CASES / "packed_label_column.tsv").notes
    assert "business days" in read_series(CASES / "weekends_blank.csv").attrs["notes"][0]
    with pytest.warns(DataWarning, match="'claims': each Saturday's value was moved to the Wednesday before"):
        read_series([CASES / "weekly_wed.csv", CASES / "weekly_sat.csv"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,a\n2020-01-01,1\n2020-01-02,2\n", {"date_format": "%d.%m.%Y"}),
        ("date,a\n2020-01-01,x1\n2020-01-02,x2\n", {"separator": ";"}),
        ("date,a\n2020-01-01,é\n", {"encoding": "ascii"}),
    ],
)
def test_a_message_does_not_ask_for_an_option_that_was_given(text, options):
    with pytest.raises(DataError, match=f"check that {next(iter(options))}="):
        read_series(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("date,x\n2023-01-01,5\n", {}, [5]),
        ("date,x\n01/01/2023,5\n01/02/2023,6\n01/03/2023,7\n", {}, [5, 6, 7]),
        ("Datum;x\n01.01.2023;1.500\n01.02.2023;-9\n", {"decimal": ",", "zero": "-9"}, [1500, 0]),
        ("when,x\n2023-01,1.5\n", {"separator": ";", "date_column": "Datum", "decimal": ","}, [1.5]),
        (pd.Series(2, pd.date_range("2023", periods=31), name="x").to_csv(), {"aggregate": "sum"}, [62]),
    ],
)
def test_a_side_file_takes_the_options_and_the_frequency_of_the_fit(tmp_path, text, options, values):
    (file := tmp_path / "side.csv").write_text(text)
    table = read_side_files([file], pd.period_range("2020", "2022-12", freq="M"), **options).table
    assert table["x"].to_dict() == dict(
        zip(pd.period_range("2023", periods=3, freq="M"), values, strict=False)
    )


def test_local_hours_with_offsets_keep_their_clock():
    hours = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris")
    table = read(pd.Series(np.arange(60) + 0.5, hours, name="a").to_csv())
    assert (table.index == hours).all() and (table.index.hour == hours.hour).all()
    assert frequency_text(table.index) == "hourly"
