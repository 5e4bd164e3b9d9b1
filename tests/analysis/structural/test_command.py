import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from tests.analysis.structural.truth import simulate

STORY = dv.Narrative("m", "1995Q2", sign="+", series="r", contribution="least")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, data):
    folder, index = (
        tmp_path_factory.mktemp("irf"),
        pd.period_range("1990Q1", periods=200, freq="Q", name="date"),
    )
    data.set_axis(index).to_csv(folder / "irf.csv")
    simulate(200, 1)[1].set_axis(index).set_axis(list("abc"), axis=1).to_csv(folder / "shocks.csv")
    dv.MinnesotaVAR(2, draws=50).fit(data.set_axis(index), seed=4).save(folder / "fit.nc")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def run(line):
    return CliRunner().invoke(app, ["irf", *line.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--order r,y,pi --unit", lambda fit: fit.irf(3, dv.Cholesky(["r", "y", "pi"]), unit=True)),
        ("--identification generalised --fevd", lambda fit: fit.fevd(3, "generalised")),
        ("--identification long-run --cumulative", lambda fit: fit.irf(3, "long-run", cumulative=True)),
        (
            "--sign d:y=+,pi=+ --sign m:r=+,y=0 --sign-horizon 1",
            lambda fit: fit.irf(
                3, dv.SignRestrictions({"d": {"y": 1, "pi": 1}, "m": {"r": 1, "y": 0}}, horizon=1)
            ),
        ),
        (
            "--sign m:r=+ --narrative m:date=1995Q2,sign=+,series=r,contribution=least",
            lambda fit: fit.irf(3, dv.SignRestrictions({"m": {"r": 1}}, narrative=STORY)),
        ),
        (
            "--instrument shocks.csv --instrument-column c --instrument-for r",
            lambda fit: fit.irf(3, dv.Instrument(dv.read_series("shocks.csv")["c"], "r")),
        ),
    ],
)
def test_a_saved_fit_gives_what_python_does(flags, expected):
    table = pd.read_csv(io.StringIO(run(f"fit.nc --horizon 3 --format csv {flags}").stdout))
    assert_allclose(table.iloc[:, 3:], expected(dv.load("fit.nc")).to_frame().iloc[:, 3:], atol=1e-12)


def test_a_file_gives_a_table_and_a_chart(folder, ols):
    result = run("irf.csv --model var --method ols --replications 0 --format json --out results")
    rows = json.loads(result.stdout)
    assert_allclose([row["mean"] for row in rows], ols.irf(replications=0).to_frame()["mean"], atol=1e-9)
    assert rows[0]["lower"] is None and "no bands" in result.stderr
    assert sorted(path.name for path in (folder / "results").iterdir()) == ["irf.csv", "irf.png"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out .", "overwrite the input"),
        ("--sign y=+", "a shock and its signs"),
        ("--sign d:y=+ --order y,pi,r", "one way"),
        ("--identification generalised --order y,pi,r", "--order applies"),
        ("--instrument shocks.csv", "--instrument-for"),
        ("--instrument shocks.csv --instrument-for r", "--instrument-column"),
        ("--fevd --unit", "not to --fevd"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(ValueError, match=message):
        run(f"irf.csv --model var {flags}")
