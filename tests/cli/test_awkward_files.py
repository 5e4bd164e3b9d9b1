"""Files that are easy to misread, all the way to a forecast."""

import io
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.cli.app import main

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.fixture
def forecast(capsys, monkeypatch):
    """Runs `deepvar forecast` on a sample file; gives the forecast and standard error."""

    def run(line):
        file, *options = line.split()
        monkeypatch.setattr(sys, "argv", ["deepvar", "forecast", str(CASES / file), "--format=csv", *options])
        with pytest.raises(SystemExit) as exit, warnings.catch_warnings():
            main()
        out, err = capsys.readouterr()
        assert exit.value.code == 0, err
        return pd.read_csv(io.StringIO(out)), err

    return run


def test_a_forecast_after_a_stray_saturday_starts_on_monday(forecast):
    table, err = forecast("stray_saturday.csv --model var --horizon 1")
    assert list(table["time"]) == ["2023-10-02"] and "2023-05-13" in err


@pytest.mark.slow
def test_one_short_series_among_many_is_named_and_the_rest_are_forecast(forecast):
    table, err = forecast("many_series_one_short.csv --horizon 1")
    assert len(table) == 33 and "MIL" not in set(table["series"]) and "'MIL': left out" in err


def test_the_advice_on_too_many_series_names_the_one_that_auto_would_refuse():
    with pytest.raises(dv.DataError, match="leave out 'MIL'.* use Auto"):
        dv.DeepVARwT().fit(dv.read_series(CASES / "many_series_one_short.csv"))


def test_years_five_apart_are_forecast_five_apart():
    frame = pd.read_csv(CASES / "five_year_index.csv", index_col=0)
    fit = dv.RandomWalk().fit(frame.set_axis(frame.index.tolist()))
    assert list(fit.forecast(2).to_frame()["time"]) == [2025, 2030]
