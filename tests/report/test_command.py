import numpy as np
import pytest
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    data[:-2].to_csv("data.csv")
    data[-2:].to_csv("future.csv")
    return tmp_path


def run(flags):
    result = CliRunner().invoke(app, ["report", *flags.split()], catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (0, ""), result.output


def test_the_example_goes_to_report_html(folder):
    run("--example --model rw")
    assert "Forecast for 2009Q4 to 2011Q3" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_scenario_without_the_track_record(folder):
    run("data.csv --model var --columns rate --given rate@2009Q3=0..1 --horizon 2 --no-backtest")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "is above 0 and below 1 in 2009Q3" in page
    assert "no test of past forecasts" in page


def test_a_backtest_with_transforms_and_regressors(folder):
    options = "--columns gdp --exog rate --future future.csv --transform diff --horizon 2"
    run(f"data.csv --model var {options} --backtest --windows 3 --out new/folder")
    page = (folder / "new/folder/report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("This model", "Bayesian VAR", "Least-squares VAR", "No change"))
    assert "failed" not in page


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_a_saved_fit_with_gaps_names_the_baselines_that_failed(folder, data):
    gappy = data[["rate"]].copy()
    gappy.iloc[30] = np.nan
    dv.VAR(lags=1).fit(gappy, "map").save("fit.nc")
    run("fit.nc --horizon 2 --backtest --windows 2 --out page.html")
    assert "Bayesian VAR failed in 2 of 2" in (folder / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("table.html --out table.html", "overwrite"),
        ("data.csv --windows 3", "Add --backtest"),
        ("data.csv --backtest --windows 0", "--windows"),
        ("data.csv --exog rate", "--future"),
        ("data.csv --horizon 0", "--horizon"),
        ("data.csv --out page.pdf", "HTML page"),
    ],
)
def test_refusals(flags, message, folder):
    (folder / "table.html").write_text("kept")
    with pytest.raises(ValueError, match=message):
        run(flags)
    assert (folder / "table.html").read_text() == "kept"
