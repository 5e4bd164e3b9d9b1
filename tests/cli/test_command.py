import io
import json
import re
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.api.base import Model
from deepvar_pyro.cli.app import main

SPECS = Path(__file__).resolve().parents[2] / "models"


@pytest.fixture
def deepvar(capsys, monkeypatch, tmp_path):
    """Runs the command in a folder with macro.csv; gives its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    dv.datasets.example()[-80:].to_csv("macro.csv")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["deepvar", *line.split()])
        with pytest.raises(SystemExit) as exit, warnings.catch_warnings():
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_the_main_job_prints_and_writes_and_a_saved_fit_repeats_it(deepvar):
    status, out, err = deepvar("forecast macro.csv --horizon 3 --draws 60 --out out --format csv")
    assert status == 0
    assert "Sampling" in err and "R-hat" in err and "warning: The effective sample size" in err
    assert (
        Path("out/forecast.csv").read_text()
        == out
        == deepvar("forecast out/fit.nc --horizon 3 --format csv --out out")[1]
    )
    assert Path("out/forecast.png").read_bytes().startswith(b"\x89PNG")
    expected = dv.load("out/fit.nc").forecast(3).to_frame()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["upper"], expected["upper"])


def test_scenarios_targets_and_levels(deepvar):
    line = "forecast macro.csv --model var --transform gdp=diff --levels --horizon 2 --format json"
    rows = json.loads(deepvar(f"{line} --given rate=4 --given inflation@2010Q1=1 --target rate,gdp")[1])
    assert [(row["time"], row["series"]) for row in rows[:2]] == [("2009Q4", "rate"), ("2009Q4", "gdp")]
    assert rows[2]["lower"] == rows[2]["upper"] == 4
    assert 930 < rows[1]["median"] < 960


def test_published_views_and_soft_and_structural_scenarios(deepvar):
    line = "forecast macro.csv --model var --transform gdp=logdiff --levels --horizon 5 --format csv"
    conditions = "--given gdp:annual:growth@2010=0.1 --given rate@2010=0..1 --given inflation@2009Q4=2+-0.5"
    table = pd.read_csv(io.StringIO(deepvar(f"{line} {conditions} --show annual:growth --target gdp")[1]))
    assert table["time"].tolist() == [2009, 2010]
    np.testing.assert_allclose(table.iloc[1, 2:].astype(float), 0.1, atol=1e-6)
    _, out, err = deepvar(
        f"{line} --given rate=1 --given rate@2010=0.5 --shocks rate --order rate,gdp,inflation"
    )
    fit = dv.VAR(transform={"gdp": "logdiff"}).fit(dv.read_series("macro.csv"))
    structural = {"shocks": "rate", "identification": dv.Cholesky(["rate", "gdp", "inflation"])}
    expected = fit.forecast(5, given={"rate": [1] + [0.5] * 4}, levels=True, **structural)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["median"], expected.to_frame()["median"])
    assert "by shocks to rate alone. Plausibility" in err


def test_regressors_take_their_future_from_a_file(deepvar):
    Path("future.csv").write_text("date,rate\n2009Q4,1\n2010Q1,2\n")
    out = deepvar(
        "forecast macro.csv --model var --method map --exog rate --future future.csv --horizon 2 --format csv"
    )[1]
    fit = dv.VAR().fit(dv.read_series("macro.csv"), "map", exog="rate")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(out))["mean"], fit.forecast(2, exog=[1, 2]).to_frame()["mean"]
    )


def test_fit_saves_updates_and_nowcasts(deepvar):
    assert "A[1, gdp, rate]" in deepvar("fit macro.csv --model var --method map --out old.nc")[1]
    Path("new.csv").write_text("date,gdp,inflation,rate\n2009Q3,947,3,0.1\n2009Q4,,2,0.1\n")
    (row,) = json.loads(deepvar("fit new.csv --update old.nc --out new.nc --imputed --format json")[1])
    assert (row["time"], row["series"], len(dv.load("new.nc").data)) == ("2009Q4", "gdp", 81)
    assert row["lower"] < 947.5 < row["upper"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast", "--example"),
        ("forecast absent.csv", "absent.csv"),
        ("forecast macro.csv --model vra", "must be one of"),
        ("forecast macro.csv --model minnesota --method nuts", "'conjugate'"),
        ("forecast macro.csv --lags many", "'auto'"),
        ("forecast macro.csv --lags 60", "rows"),
        ("forecast macro.csv --bounds rate=0", "rate=0..20"),
        ("forecast macro.csv --anchor rate=low", "rate=2,0.5"),
        ("forecast macro.csv --anchor rate=2 --anchor rate=3", "twice"),
        ("forecast macro.csv --horizon 0", "--horizon"),
        ("forecast macro.csv --level 95", "0.95"),
        ("forecast macro.csv --set hiden_size=3", "Did you mean 'hidden_size'"),
        ("forecast macro.csv --exog rate", "--future"),
        ("forecast macro.csv --model var --given rate@2030Q1=1", "2030Q1"),
        ("forecast macro.csv --given rate=high", "4+-0.5"),
        ("forecast macro.csv --show yearly", "no series named 'yearly'"),
        ("forecast macro.csv --shocks rate", "--given"),
        ("forecast macro.csv --given rate=1 --order rate,gdp", "--shocks"),
        ("forecast --example --columns gdp,nothing", "nothing"),
    ],
)
def test_a_mistake_is_one_line(deepvar, line, message):
    status, out, err = deepvar(line)
    assert (status, out) == (1, "")
    assert err.splitlines()[-1].startswith("error: ") and message in err.splitlines()[-1]


def test_an_output_never_replaces_an_input(deepvar):
    before = Path("macro.csv").rename("forecast.csv").read_text()
    assert deepvar("forecast forecast.csv --model var --out .")[0] == 1
    assert Path("forecast.csv").read_text() == before


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_ready_specification_is_read_as_written(path):
    model, method = dv.read_spec(path)
    assert f'name = "{type(model).__name__}"\nlags = {model.lags}\n' in path.read_text()
    assert f'name = "{method.name}"' in path.read_text()


@pytest.mark.parametrize(
    "source", ["fred_unrate_cpi.csv", "FRED-QD.csv --columns GDPC1,UNRATE,CPIAUCSL,FEDFUNDS"]
)
def test_real_downloads_forecast_as_they_are(deepvar, shared, source):
    status, out, _ = deepvar(
        f"forecast {shared}/messy/{source} --horizon 1 --draws 100 --set chains=1 --format json"
    )
    row = next(row for row in json.loads(out) if row["series"] == "UNRATE")
    assert status == 0 and 3 < row["lower"] < row["median"] < row["upper"] < 6


@pytest.fixture
def cases(tmp_path):
    """Copies of the reader's awkward files, in the folder where the command runs."""
    shutil.copytree(Path(__file__).parents[1] / "data/cases", tmp_path, dirs_exist_ok=True)


def test_future_regressors_are_read_with_the_options_even_beside_a_saved_fit(cases, deepvar):
    future = "--horizon 3 --future options_future.csv --decimal , --format csv"
    status, out, _ = deepvar(
        f"forecast options_main.csv --model var --method ols --exog x --out out {future}"
    )
    expected = dv.load("out/fit.nc").forecast(3, exog=[1500, 1600, 1700]).to_frame().to_csv(index=False)
    assert (status, out) == (0, expected)
    assert deepvar(f"forecast out/fit.nc {future}")[1] == expected


def test_a_new_row_may_lack_a_series_that_is_not_yet_published(deepvar):
    deepvar("fit macro.csv --model var --method map --out a.nc")
    Path("new.csv").write_text("date,gdp,inflation,rate\n2009-10-01,,2,0.1\n")
    (row,) = json.loads(deepvar("fit new.csv --update a.nc --imputed --format json")[1])
    assert (row["time"], row["series"]) == ("2009Q4", "gdp")


def test_one_new_row_updates_a_fit(cases, deepvar):
    deepvar("fit update_base.csv --model var --method ols --out a.nc")
    assert deepvar("fit update_one_row.csv --update a.nc --out b.nc")[0] == 0
    data = dv.load("b.nc").data
    assert (str(data.index[-1]), data.iloc[-1].tolist(), len(data)) == ("2023-01", [110.2, 60.3], 37)


@pytest.mark.parametrize("command", ["forecast --model rw", "fit --model rw", "read --format csv"])
def test_notes_and_doubts_reach_every_command(cases, deepvar, command):
    assert "note: the weekends have no values" in deepvar(f"{command} weekends_blank.csv")[2]
    assert "warning: 'Jan' to 'Dec' divide the year" in deepvar(f"{command} year_by_month_grid.csv")[2]


def test_the_flags_for_zeros_tables_and_mixed_frequencies(cases, deepvar):
    assert "2020-03,100.3,0.0" in deepvar("read dash_means_zero.csv --zero - --format csv")[1]
    assert "2020-01,1.18,-1.0" in deepvar("read two_blocks.csv --table 2 --format csv")[1]
    mixed = deepvar("read side_by_side_frequencies.csv --aggregate none --format csv")[1]
    assert "2020-02,4.9,\n2020-03,4.8,100.3\n" in mixed


def test_an_instrument_is_read_with_the_options(cases, deepvar):
    model = "--model var --method ols --lags 1 --columns output,rate --missing 123456789 --replications 0"
    instrument = "--instrument instrument_data.csv --instrument-column surprise --instrument-for rate"
    status, _, err = deepvar(f"irf instrument_data.csv {model} {instrument}")
    assert status == 0
    assert float(re.search(r"F of ([\d.]*\d)", err)[1]) == pytest.approx(520, rel=0.02)


def test_the_flags_for_foreign_and_stationary_series(deepvar):
    flags = "--foreign rate --stationary inflation --set single_unit_root=True --draws 50"
    assert deepvar(f"fit macro.csv --model minnesota {flags} --out a.nc")[0] == 0
    expected = dv.MinnesotaVAR(foreign=["rate"], stationary=["inflation"], single_unit_root=True, draws=50)
    assert dv.load("a.nc").model == expected


def test_slower_series_on_every_command(deepvar):
    months = pd.period_range("2010-01", periods=95, freq="M")
    jobs = pd.Series(np.random.default_rng(0).normal(size=95), months, name="jobs")
    noise = np.random.default_rng(1).normal(scale=0.1, size=32)
    output = (jobs.groupby(months.asfreq("Q")).mean() + noise).rename("output")
    jobs[:-3].to_csv("jobs.csv")
    output[:-2].to_csv("output.csv")
    jobs[-4:].to_csv("later_jobs.csv")
    output[-3:-1].to_csv("later_output.csv")
    model = "jobs.csv output.csv --model var --method map --lags 1"

    assert deepvar(f"fit {model} --mixed output=mean --out a.nc")[0] == 0
    status, out, err = deepvar(f"nowcast {model} --format csv")
    assert status == 0 and "taken as --mixed output=mean" in err
    assert out == deepvar("nowcast a.nc --format csv")[1] and "2017Q3,output" in out
    assert "2017-09,jobs,new" in deepvar("nowcast a.nc --news later_jobs.csv --format csv")[1]
    assert deepvar("fit later_jobs.csv later_output.csv --update a.nc --out b.nc")[0] == 0
    assert "2017Q4,output" in deepvar("nowcast b.nc --format csv")[1]
    assert "takes no slower series" in deepvar("forecast jobs.csv output.csv --aggregate none --model rw")[2]


@pytest.mark.parametrize(
    ("line", "model"),
    [
        ("forecast macro.csv --seed 3", dv.Auto()),
        ("report macro.csv", dv.Auto()),
        (
            "irf macro.csv --bounds rate=0..,inflation=-20..20",
            dv.Auto(bounds={"rate": (0, None), "inflation": (-20, 20)}),
        ),
        (
            "fit macro.csv --anchor inflation=2,0.5 --anchor gdp:change4=3",
            dv.Auto(anchors={"inflation": (2, 0.5), "gdp:change4": 3}),
        ),
        ("forecast macro.csv --lags 2", dv.DeepVARwT()),
        ("forecast sparse.csv", dv.DeepVARwT()),
        ("fit macro.csv", dv.DeepVARwT()),
    ],
)
def test_the_model_that_a_command_takes_unasked(deepvar, monkeypatch, line, model):
    def refuse(self, *arguments, **options):
        raise ValueError(repr(self))

    monkeypatch.setattr(Model, "fit", refuse)
    data = dv.datasets.example()[-80:]
    data.assign(rate=data["rate"][::2]).to_csv("sparse.csv")
    assert deepvar(line)[2].splitlines()[-1] == f"error: {model!r}"
