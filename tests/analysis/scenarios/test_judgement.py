"""Judgement, and scenarios that are saved and assumed again."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro import Condition, Judgement
from deepvar_pyro.cli.app import app
from tests.analysis.scenarios import dense
from tests.analysis.scenarios.dense import cells, paths


def test_every_path_moves_by_the_regression_on_the_judged_figures(fit):
    free = paths(fit.forecast(5, draws=500)).reshape(500, -1)
    rows = np.array([cells(5, 0, 0, 1), cells(5, 1, 0, 0.25, 0.25, 0.25, 0.25)])
    given = [Judgement("a", 11, "2015Q1"), Judgement("b:annual", by=-0.5, at="2015")]
    judged = fit.forecast(5, given=given, draws=500)
    _, loadings = dense.future(fit, 5)
    move, _ = dense.given(np.zeros(15), loadings, rows, [11 - np.median(free @ rows[0]), -0.5])
    np.testing.assert_allclose(paths(judged).reshape(500, -1), free + move, atol=1e-8)
    assert (
        "the median of 'a' is 11 in 2015Q1; the median of 'b' (annual average) is moved by -0.5"
        in judged.note
    )


def test_a_judged_growth_rate_keeps_its_width_in_a_posterior(levels):
    fit = dv.MinnesotaVAR(2, transform={"a": "logdiff", "b": "diff"}, draws=400).fit(levels)
    text = "a:annual:growth - c:annual"
    free, judged = (
        paths(fit.forecast(5, given=given).view(text))[:, 1, 0]
        for given in (None, Judgement(text, 4, "2015"))
    )
    np.testing.assert_allclose(judged - 4, free - np.median(free), atol=1e-4)


def test_conditions_go_on_holding_under_judgement(fit):
    given = [Condition("b", 0.5, "2015Q1"), Condition("c", above=-5.5), Judgement("a", by=-2, at="2015Q1")]
    before, after = (paths(fit.forecast(3, given=each, draws=500)) for each in (given[:2], given))
    assert (after[:, 1, 1] == 0.5).all() and after[..., 2].min() > -5.5 - 1e-6
    np.testing.assert_allclose(after[:, 1, 0], before[:, 1, 0] - 2, atol=1e-6)
    assert abs(np.median(after[:, 2, 2] - before[:, 2, 2])) > 0.01  # a range does not pin its series


def test_named_shocks_deliver_a_judgement(fit):
    free = paths(fit.forecast(2, draws=100))
    judged = paths(fit.forecast(2, given=Judgement("b", by=1, at="2014Q4"), shocks="b", draws=100))
    Sigma = fit.posterior["Sigma"].to_numpy()[0, 0]
    impact = np.linalg.cholesky(Sigma)[:, 1]
    np.testing.assert_allclose(judged[:, 0] - free[:, 0], np.tile(impact / impact[1], (100, 1)), atol=1e-8)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([Condition("a", 10), Judgement("a", 11, "2015Q1")], "'a' at 2015Q1 cannot move it"),
        ([Judgement("a", 10, "2015Q1"), Judgement("a", 11, "2015Q1")], "'a' at 2015Q1 cannot move it"),
        ([Condition("a", below=10.5), Judgement("a", 11, "2015Q1")], "cannot be moved that far"),
        (Judgement("a", 10, "2017Q1"), "judgement on 'a' at 2017Q1 is outside"),
        (Judgement("a:grwth", 10), "Did you mean 'growth'"),
    ],
)
def test_an_impossible_judgement_is_refused(fit, given, message):
    with pytest.raises(dv.DataError, match=message):
        fit.forecast(2, given=given, draws=100)


def test_a_judgement_needs_a_value_or_a_move():
    for numbers in ({}, {"value": 1, "by": 1}, {"by": np.inf}):
        with pytest.raises(dv.DataError, match="judgement on 'a'"):
            Judgement("a", **numbers)


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_a_saved_scenario_keeps_its_paths_views_and_assumptions(levels, tmp_path):
    data = levels.assign(x=np.sin(np.arange(len(levels))))
    fit = dv.MinnesotaVAR(1, transform={"a": "logdiff"}, draws=100).fit(data, exog="x")
    story = dv.Narrative("demand", pd.Period("2010Q1"), sign="+")
    signs = dv.SignRestrictions({"demand": {"a": "+", ("b", 1): "+"}}, narrative=story)
    given = [{"a:growth": [1.1]}, Judgement("b", by=0.3, at="2015Q2")]
    scenario = fit.forecast(3, given=given, shocks="demand", identification=signs, exog={"x": [0, 1, 0]})
    for shown in (scenario.change(), scenario.view(real="a:growth4 - 2 * c")):
        shown.save(tmp_path / "scenario.nc")
        loaded = dv.load_forecast(tmp_path / "scenario.nc")
        assert loaded.draws.equals(shown.draws) and repr(loaded) == repr(shown)
    assert loaded.view("b:annual").draws.equals(scenario.view("b:annual").draws)
    assert fit.forecast(3, given=loaded.assumptions).draws.equals(scenario.draws)
    table = loaded.assumptions.to_frame()
    assert table["kind"].tolist() == ["condition", "judgement", *["regressor"] * 3, "driving shock"]
    assert table.loc[1, ["view", "from", "to", "by"]].tolist() == ["b", "2015Q2", "2015Q2", 0.3]
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(dv.DataError, match="saved fit, not a saved forecast"):
        dv.load_forecast(tmp_path / "fit.nc")


def test_the_next_round_assumes_the_same_of_the_periods_still_ahead(transformed, levels):
    earlier = transformed.model.fit(levels[:-1], "ols").forecast(3, given={"c": 0.3}, levels=True, draws=20)
    with pytest.warns(dv.DataWarning, match="now give 'c' up to 2014Q3"):
        later = transformed.forecast(3, given=earlier.assumptions, draws=20)
    for forecast in (later, transformed.forecast(3, given=later.assumptions, draws=20)):
        assert np.isclose(paths(forecast)[..., 2], np.log(0.3)).all(axis=0).tolist() == [True, True, False]


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_the_command_judges_and_takes_a_saved_scenario(transformed, tmp_path):
    transformed.save(tmp_path / "fit.nc")
    transformed.forecast(2, given={"b:change": [0.2]}).save(tmp_path / "scenario.nc")
    flags = [
        "--judge",
        "a:annualised@2015Q1=5",
        "--judge",
        "c@2014Q4-=0.1",
        "--given",
        "a:change@2014Q4=0.001",
    ]
    words = ["forecast", str(tmp_path / "fit.nc"), "--horizon", "2", "--given", str(tmp_path / "scenario.nc")]
    result = CliRunner().invoke(app, [*words, *flags, "--format", "csv"], catch_exceptions=False)
    medians = [float(line.split(",")[3]) for line in result.stdout.splitlines()[1:]]
    assert medians[0] == pytest.approx(transformed.data["a"].iloc[-1] + 0.001)  # as modelled
    assert medians[1] == pytest.approx(0.2) and medians[3] == pytest.approx(np.log(1.05) / 4)
    assert "moved by -0.1" in result.stderr
