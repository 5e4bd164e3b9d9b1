import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.cli.backtest import OUTPUTS, specify_all
from deepvar_pyro.cli.model_options import ModelOptions


def run(flags, *paths):
    result = CliRunner().invoke(app, ["backtest", *flags.split(), *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_prints_what_python_gives_and_resumes(data, tmp_path, fitted):
    data.to_csv(tmp_path / "data.csv")
    flags = "--model var:ols --model rw --lags 3 --horizon 2 --windows 3 --format csv"
    printed = pd.read_csv(io.StringIO(run(f"{flags} --out", tmp_path / "out", tmp_path / "data.csv")))
    expected = dv.backtest({"var:ols": (dv.VAR(3), "ols"), "rw": dv.RandomWalk()}, data, 2, 3).table()
    assert_allclose(printed.set_index(["model", "series"]).loc[expected.index], expected)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*OUTPUTS, "windows"}
    fitted.clear()
    alone = "--model rw --horizon 2 --windows 3 --format json --by none --baseline rw --out"
    assert json.loads(run(alone, tmp_path / "out", tmp_path / "data.csv"))[0]["mase"] == 1
    assert not fitted


def test_an_input_is_never_overwritten(data, tmp_path):
    data.to_csv(tmp_path / "scores.csv")
    with pytest.raises(dv.DataError, match="overwrite"):
        run("--model rw --out", tmp_path, tmp_path / "scores.csv")


def test_flags_go_to_the_models_that_take_them(tmp_path):
    spec = tmp_path / "a:b.toml"
    spec.write_text('[model]\nname = "VAR"\ntrend_degree = 3\n')
    models = specify_all([f"{spec}:ols", "bvar", "rw"], ModelOptions(lags="4", draws=50))
    assert [model for model, _ in models.values()] == [
        dv.VAR(4, trend_degree=3),
        dv.MinnesotaVAR(4, draws=50),
        dv.RandomWalk(),
    ]
    (plain, _), (robust, _) = specify_all(["var:ols", "var:nuts"], ModelOptions(errors="student")).values()
    assert (plain, robust) == (dv.VAR(), dv.VAR(errors="student"))
    for options in (ModelOptions(method="nuts"), ModelOptions(set=["hiden=3"])):
        with pytest.raises(ValueError, match="None of bvar, rw takes"):
            specify_all(["bvar", "rw"], options)
