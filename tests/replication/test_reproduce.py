import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.cli.model_options import ModelOptions
from deepvar_pyro.families.shipped import shipped_specifications
from deepvar_pyro.replication import forecasts, simulation


@pytest.fixture
def papers_data(shared, monkeypatch):
    monkeypatch.setenv("DEEPVAR_DATA", str(shared / "data"))


def test_the_command_matches_the_published_baseline(papers_data, tmp_path):
    flags = [
        "reproduce",
        "jorda",
        "--model",
        "varwt",
        "--jobs",
        "1",
        "--format",
        "csv",
        "--out",
        str(tmp_path),
    ]
    result = CliRunner().invoke(app, flags, catch_exceptions=False)
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table["ours"].round(3).tolist() == [394.507, 61.539, 43.246, 4.130, 5.084, 4.351]
    assert "every published digit" in result.stderr
    assert len(list((tmp_path / "fits").iterdir())) == 20


def test_other_data_are_not_called_a_match(monkeypatch, tmp_path):
    monkeypatch.setattr(dv.datasets, "load", lambda name: dv.datasets.example())
    monkeypatch.setattr(forecasts, "WINDOWS", 2)
    assert "should match exactly" in dv.reproduce("preprint", model="varwt", jobs=1, folder=tmp_path).verdict


def test_least_squares_on_fred_md_equals_an_independent_run(papers_data, tmp_path):
    ours = dv.reproduce("deepvar", model="var", jobs=1, folder=tmp_path).table["ours"]
    assert ours.xs("test", level="period").round(5).tolist() == [0.01921, 0.96506, 0.00396, 0.63947]


def test_the_simulations_errors_are_in_the_order_of_table_1(monkeypatch, tmp_path):
    sample = dv.simulate(simulation.A, simulation.SIGMA, 20_000, seed=0)
    monkeypatch.setattr(dv.datasets, "simulation", lambda number: sample)
    result = dv.reproduce("simulation", model="varwt", samples=1, jobs=1, folder=tmp_path)
    assert result.table["ours"].max() < 0.03
    assert "rough comparison" in repr(result)
    assert_allclose(np.sqrt((simulation.TABLE_1_RMSE[:18] ** 2).mean()), 0.103, atol=5e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "jordan"}, "jorda"),
        ({"name": "jorda", "model": "var"}, "varwt"),
        ({"name": "jorda", "samples": 3}, "Leave it out"),
    ],
)
def test_a_slip_is_named_before_any_download(arguments, message):
    with pytest.raises(ValueError, match=message):
        dv.reproduce(**arguments)


def test_a_shipped_specification_is_found_by_name():
    found = ModelOptions().specify("journal_jorda")
    assert found == dv.read_spec(shipped_specifications()["journal_jorda"])
    assert (found[0].lags, found[1].hidden_sizes) == (4, (5, 10, 15))
