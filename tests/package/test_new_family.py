"""The recipe in docs/architecture.md, followed to the letter: one file, and one line in the registry."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.families import registry

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.fixture
def model(tmp_path, monkeypatch):
    (recipe,) = re.findall(r"^```py\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    (tmp_path / "average.py").write_text(recipe)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry.MODELS, "Average", "average")
    yield registry.model_class("average")()
    del sys.modules["average"]


def test_it_is_saved_backtested_and_reported(model, tmp_path):
    data = dv.datasets.example()
    fit = model.fit(data)
    fit.save(tmp_path / "fit.nc")
    loaded = dv.load(tmp_path / "fit.nc")
    assert loaded.forecast(2).draws.equals(fit.forecast(2).draws)
    record = dv.backtest({"average": model}, data, 1, 2)
    np.testing.assert_allclose(
        record.forecasts["mean"][0, -1, 0], data[:-1].mean(), atol=0.1 * data.std().max()
    )
    loaded.report(tmp_path / "page.html", backtest=record)
    assert "varies around its average" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_command_takes_it(model):
    def run(command):
        return CliRunner().invoke(app, [command, "--example", "--model", "average"])

    assert "2009Q4" in run("forecast").stdout
    assert "has no responses" in str(run("irf").exception)
