"""Columns that label the rows are not series, in a file or in memory."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, DataWarning, read_series
from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.table import as_table

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
VALUES = np.random.default_rng(0).normal(50, 9, (24, 3)).round(1)
DAYS = pd.date_range("2022-04-01", periods=24).strftime("%Y-%m-%d")


def from_file(frame, **options):
    return read_series(io.StringIO(frame.to_csv(index=False)), **options)


def long(header, names, steps):
    key, time, value = header.split()
    return pd.DataFrame({key: np.repeat(names, 24), time: np.tile(steps, 3), value: VALUES.T.ravel()})


def test_the_numbered_steps_of_a_long_file():
    table = read_series(CASES / "long_integer_steps.csv")
    assert (list(table), len(table)) == (["north", "south"], 24)
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[50.5, 80.4], [54.2, 81.6]]


@pytest.mark.parametrize("load", [from_file, as_table])
@pytest.mark.parametrize(
    ("header", "names", "steps"),
    [
        ("unique_id ds y", [7, 8, 9], range(1, 25)),
        ("item_id step target", ["a", "b", "c"], range(24)),
        ("shop week sales", [1, 2, 3], range(1, 25)),
        ("Proband Welle Wert", [1, 2, 3], range(101, 125)),
        ("plant minutes height", ["a", "b", "c"], range(0, 120, 5)),
        ("gvkey year assets", [1004, 2817, 1690], range(1990, 2014)),
        ("gauge date flow", [4417250, 4417300, 12], DAYS),
    ],
)
def test_a_long_table_whatever_its_words_and_order(load, header, names, steps):
    frame = long(header, names, steps)
    key, time, value = frame
    for layout in (frame, frame.sort_values(time, kind="stable")[[time, value, key]], frame[::-1]):
        table = load(layout.assign(lat=layout[key].map(dict(zip(names, [1.5, 2.5, 3.5], strict=True)))))
        np.testing.assert_array_equal(table[list(map(str, names))], VALUES)
        assert table.shape == VALUES.shape


def test_long_steps_of_one_series_of_unequal_series_and_in_an_index():
    frame = long("unique_id ds y", ["a", "b", "c"], range(1, 25))
    assert from_file(frame[:24]).to_dict("list") == {"y": list(VALUES[:, 0])}
    assert from_file(frame[5:-2]).count().tolist() == [19, 24, 22]
    np.testing.assert_array_equal(read_series(io.StringIO(frame.to_csv())), VALUES)
    np.testing.assert_array_equal(from_file(frame, date_column="ds"), VALUES)
    np.testing.assert_array_equal(
        as_table(frame.rename(columns={"ds": "k"}).set_index(["unique_id", "k"])), VALUES
    )
    with pytest.raises(DataError, match="is repeated"):
        from_file(pd.concat([frame, frame[3:4]]))


@pytest.mark.parametrize("load", [from_file, as_table])
def test_series_that_share_no_step(load):
    table = load(long("unique_id ds y", ["a", "b", "c"], range(24)).assign(ds=range(1, 73)))
    assert table.shape == (72, 3) and table["b"].dropna().tolist() == list(VALUES[:, 1])


@pytest.mark.parametrize("slip", ["NORTH", "north.", "ｎｏｒｔｈ"])
def test_a_name_that_is_spelt_in_two_ways_is_doubted(slip):
    text = (CASES / "long_integer_steps.csv").read_text().replace("north", slip, 1)
    with pytest.warns(DataWarning, match="'north' were read as different series"):
        read_series(io.StringIO(text))


def test_series_stacked_without_steps_are_doubted():
    with pytest.warns(DataWarning, match="'id' seems to name several series"):
        from_file(long("id day y", ["a", "b", "c"], range(24)).drop(columns="day"))


@pytest.mark.parametrize("seed", range(10))
def test_counts_are_series(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.poisson([0.5, 2, 4], (rng.integers(8, 40), 3)), columns=list("abc"))
    assert list(from_file(frame)) == list(as_table(frame)) == list("abc")
    with pytest.raises(DataError, match="is repeated"):
        from_file(frame.assign(date=np.repeat(DAYS, 2)[: len(frame)]))


def test_a_station_number_is_no_series():
    table = read_series(CASES / "station_number.txt")
    assert (list(table), len(table), table.iloc[0, 0]) == (["flow"], 120, 206)
    assert "'site_no'" in table.attrs["notes"][0]
    assert list(read_series(CASES / "station_number.txt", columns="site_no")) == ["site_no"]


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"Pegel": 260, "date": DAYS}, []),
        ({"date": DAYS, "Messstelle": 4417250}, []),
        ({"date": DAYS, "estacion": 3195, "param_cd": 60, "sensor": 7}, []),
        ({"date": DAYS, "wmo": "0370", "Latitude": 51.5}, []),
        ({"date": DAYS, "strike": 0, "rate": 1.5, "budget": 250000}, ["strike", "rate", "budget"]),
    ],
)
def test_a_constant_is_a_label_only_with_a_second_sign(columns, kept):
    assert list(from_file(pd.DataFrame(columns).assign(flow=VALUES[:, 0]))) == [*kept, "flow"]


@pytest.mark.parametrize(("order", "kind"), [(1, int), (-1, int), (1, float)])
def test_an_unnamed_index_of_years_five_apart(order, kind):
    frame = pd.read_csv(CASES / "five_year_index.csv", index_col=0)
    frame.index = pd.Index(frame.index.to_numpy(kind))
    table = as_table(frame[::order])
    assert (list(future_index(table.index, 2)), table.iloc[0, 0]) == ([2025, 2030], 3.36)
    with pytest.raises(DataError, match="skips 1960"):
        as_table(frame.drop(1960))
