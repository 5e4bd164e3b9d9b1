import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.api.base import Fit
from deepvar_pyro.cli.app import app
from deepvar_pyro.cli.source import Source

VIEWS = {"growth": "gdp:annual:growth", "rise": "gdp:annualised", "real": "rate - inflation"}
SHOW = [f"--show={name}={text}" for name, text in VIEWS.items()]


@pytest.fixture(autouse=True)
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dv.datasets.example()[-80:]
    data.assign(gdp=np.exp(data["gdp"] / 100)).to_csv("data.csv")
    return dv.VAR(transform={"gdp": "logdiff"}).fit(dv.read_series("data.csv"))


def run(*flags, command="forecast", model="var"):
    line = [command, "data.csv", "--model", model, "--transform", "gdp=logdiff", *flags]
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def printed(*flags, **options):
    return pd.read_csv(io.StringIO(run(*flags, "--format=csv", **options).stdout), dtype={"time": str})


def test_each_series_has_its_own_view_and_frequency(fit):
    table = printed(*SHOW)
    for name, text in VIEWS.items():
        expected = fit.forecast(8).view(text).to_frame()
        rows = table[table["series"] == name]
        assert rows["time"].tolist() == expected["time"].astype(str).tolist()
        assert_allclose(rows["median"], expected["median"])


def test_words_alone_apply_to_each_series_that_has_no_view(fit):
    assert "'rate' can come near zero" in run("--levels", "--show=annual:growth").stderr
    table = printed("--levels", "--show=annual:growth", "--show=rate=rate:annual", "--target=gdp,rate")
    assert_allclose(
        table["median"], fit.forecast(8).view(VIEWS["growth"], "rate:annual").to_frame()["median"]
    )


def test_a_specification_names_views_and_flags_override_them(fit, tmp_path):
    text = '[model]\nname = "VAR"\n[views]\nrise = "gdp:growth4"\nreal = "rate - inflation"\n'
    (tmp_path / "spec.toml").write_text(text)
    table = printed("--show=rise=gdp:annualised", model="spec.toml")
    expected = fit.forecast(8).view(rise=VIEWS["rise"], real=VIEWS["real"]).to_frame()
    assert_allclose(table["median"], expected["median"])


def test_probabilities_of_events(fit, tmp_path):
    events = ["--probability=rise < 0 for 2 within 4", "--probability=inflation > 3 in 2010Q4"]
    expected = [fit.forecast(8).probability(e) for e in ("gdp:growth < 0 for 2 within 4", events[1][14:])]
    assert_allclose(printed(*SHOW, *events)["probability"], expected)
    assert f"{expected[1]:.1%}  inflation is above 3 in 2010Q4" in run(*SHOW, *events, "--out=out").stdout
    assert_allclose(pd.read_csv("out/probabilities.csv")["probability"], expected)


def test_the_workbook_holds_the_views_their_bands_and_the_assumptions(fit):
    run(*SHOW, "--format=xlsx", "--given=rate=1", "--level=0.9", "--probability=real < 0")
    sheets = pd.read_excel("forecast.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    forecast = fit.forecast(8, given={"rate": 1})
    real = forecast.view(VIEWS["real"])
    figures = sheets["By period"].loc["real"].iloc[1:].astype(float)
    assert_allclose(figures, [*real.history.iloc[-4:, 0], *real.to_frame()["median"]])
    growth = forecast.view(VIEWS["growth"]).to_frame()["median"]
    for name in ("growth", "rise"):
        assert_allclose(sheets["By year"].loc[name, ["2009", "2010"]].astype(float), growth)
    assert_allclose(sheets["Bands"].loc["real", "upper 90%"][:8], real.to_frame(0.9)["upper"])
    assert sheets["Probabilities"]["probability"].item() == forecast.probability("rate - inflation < 0")
    assert "'rate' is 1 from 2009Q4" in sheets["Assumptions"].loc["Note", "detail"]


def test_names_stay_text_in_a_workbook(tmp_path):
    names = ["=1+1", "+cmd|' /C calc'!A0", "007", "#N/A", "a\x1bb"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5)), columns=names)
    dv.RandomWalk().fit(table).forecast(2, draws=50).to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert [cell.value for cell in book["By period"]["A"][1:6]] == [*names[:4], r"a\x1bb"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


@pytest.mark.parametrize("command", ["forecast", "report"])
@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--show=g=gdp:grwth4", "character 5.*Did you mean 'growth4'"),
        ("--show=g=gpd", "no series named 'gpd'"),
        ("--probability=rate > 3 in 2030", "past the forecast|not a date within"),
        ("--out=data.csv/out", "cannot write data.csv/out"),
        ("--out=taken", "it is a folder"),
    ],
)
def test_a_mistake_is_found_before_fitting(command, flag, message, tmp_path, monkeypatch):
    for name in ("fit.nc", "report.html"):
        (tmp_path / "taken" / name).mkdir(parents=True)
    monkeypatch.delattr(Source, "fit")
    with pytest.raises((ValueError, OSError), match=message):
        run(flag, command=command)
    assert len(list((tmp_path / "taken").iterdir())) == 2


def test_the_forecast_survives_a_fit_that_cannot_be_saved(monkeypatch):
    def full(*_):
        raise MemoryError

    monkeypatch.setattr(Fit, "save", full)
    with pytest.raises(MemoryError):
        run("--out=out")
    assert len(pd.read_csv("out/forecast.csv")) == 24


def test_the_fit_survives_a_bad_condition(fit):
    with pytest.raises(ValueError, match="2030Q1"):
        run("--given=rate@2030Q1=1", "--out=out")
    assert dv.load("out/fit.nc").data.equals(fit.data)


def test_the_report_takes_views_and_events(tmp_path):
    run(*SHOW, "--probability=real < 0 in 2010", "--no-backtest", "--horizon=5", command="report")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "gdp, % change on the quarter before, annualised" in page
    assert "rate - inflation is below 0 in at least one quarter from 2010Q1 to 2010Q4" in page


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        (["--show=rise=gdp:annualised", "--judge=rise@2009Q4=3"], "rise", 3),
        (["--show=gdp=gdp:change", "--target=rate", "--given=gdp@2009Q4=100"], "gdp", 100),
        (["--show=output=gdp", "--given=gdp@2009Q4=13100"], "output", 13100),
    ],
)
def test_an_assumption_is_in_the_units_that_are_shown(flags, name, value):
    assert printed(*flags).set_index(["series", "time"]).loc[(name, "2009Q4"), "median"] == pytest.approx(
        value
    )
