"""Files that share a series, and files that hold a table for each vintage."""

import io

import pandas as pd
import pytest

from deepvar_pyro import DataError, read_series
from deepvar_pyro.data.reader import read_side_files, split_tables

pytestmark = pytest.mark.filterwarnings("error")
MONTHS = pd.period_range("2020-01", periods=12, freq="M", name="date")
VINTAGES = "Vintage,date,a,b\n2020-08,2020Q1,1.5,\n2020-08,2020Q2,2.5,\n2020-11,2020-Q3,3.5,7\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "q.csv").write_text("date,gdp,ip\n2020Q1,1,9\n2020Q2,2,9\n2020Q3,4,8\n2020Q4,3,7\n")
    pd.DataFrame({"ip": range(12), "jobs": 0.5}, MONTHS).to_csv(tmp_path / "m.csv")
    return [tmp_path / "q.csv", tmp_path / "m.csv"]


def test_a_series_in_two_files_comes_from_the_faster(files):
    table = read_series(files, columns=["gdp", "IP"], aggregate="none")
    assert (table["ip"].tolist(), table["gdp"].count()) == (list(range(12)), 4)
    assert "the monthly one was taken: for another, ask for 'q ip'" in table.attrs["notes"][0]
    assert read_series(files, columns="q ip").iloc[:, 0].tolist() == [9, 9, 8, 7]
    with pytest.raises(DataError, match="more than one series"):
        read_series([files[0], io.StringIO(files[0].read_text())], columns="ip")


def test_a_later_release_may_hold_only_some_of_the_series(files):
    options = {"columns": ["gdp", "sales"], "aggregate": "none", "partial": True}
    table = read_side_files(files[:1], MONTHS, **options).table
    assert (list(table), table["gdp"].dropna().index.month.tolist()) == (["gdp"], [3, 6, 9, 12])
    with pytest.raises(DataError, match="no series named 'gdp'"):
        read_side_files(files[1:], MONTHS, **options)


@pytest.mark.parametrize("load", [lambda file: file, pd.read_csv])
def test_a_table_for_each_vintage(load):
    tables = split_tables(load(io.StringIO(VINTAGES)), [("origin", "vintage")])
    assert {key: (list(table), table["a"].rename(str).to_dict()) for key, table in tables.items()} == {
        ("2020-08",): (["a", "b"], {"2020Q1": 1.5, "2020Q2": 2.5}),
        ("2020-11",): (["a", "b"], {"2020Q3": 3.5}),
    }
    assert split_tables(load(io.StringIO(VINTAGES)), [("vintage",), ("source",)]) is None
