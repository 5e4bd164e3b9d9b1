"""Every file of a command gets the reading options and the fit's frequency, and notes reach the user."""

import shutil
import sys
import warnings
from pathlib import Path

import pytest

import deepvar_pyro as dv
from deepvar_pyro.cli.app import main


@pytest.fixture
def deepvar(capsys, monkeypatch, tmp_path):
    """Runs the command among copies of the cases; gives its status, standard output and standard error."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "cases", tmp_path / "cases"))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["deepvar", *line.split()])
        with pytest.raises(SystemExit) as exit, warnings.catch_warnings():
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_future_regressors_are_read_with_the_options_even_beside_a_saved_fit(deepvar):
    future = "--horizon 3 --future options_future.csv --decimal , --format csv"
    status, out, _ = deepvar(
        f"forecast options_main.csv --model var --method ols --exog x --out out {future}"
    )
    expected = dv.load("out/fit.nc").forecast(3, exog=[1500, 1600, 1700]).to_frame().to_csv(index=False)
    assert (status, out) == (0, expected)
    assert deepvar(f"forecast out/fit.nc {future}")[1] == expected


def test_one_new_row_updates_a_fit(deepvar):
    deepvar("fit update_base.csv --model var --method ols --out a.nc")
    assert deepvar("fit update_one_row.csv --update a.nc --out b.nc")[0] == 0
    data = dv.load("b.nc").data
    assert (str(data.index[-1]), data.iloc[-1].tolist(), len(data)) == ("2023-01", [110.2, 60.3], 37)


@pytest.mark.parametrize("command", ["forecast --model rw", "fit --model rw", "read --format csv"])
def test_notes_and_doubts_reach_every_command(deepvar, command):
    assert "note: the weekends have no values" in deepvar(f"{command} weekends_blank.csv")[2]
    assert "warning: 'Jan' to 'Dec' divide the year" in deepvar(f"{command} year_by_month_grid.csv")[2]


def test_the_flags_for_zeros_tables_and_mixed_frequencies(deepvar):
    assert "2020-03,100.3,0.0" in deepvar("read dash_means_zero.csv --zero - --format csv")[1]
    assert "2020-01,1.18,-1.0" in deepvar("read two_blocks.csv --table 2 --format csv")[1]
    mixed = deepvar("read side_by_side_frequencies.csv --aggregate none --format csv")[1]
    assert "2020-02,4.9,\n2020-03,4.8,100.3\n" in mixed
