"""The engine on a family that is neither linear nor normal, against its own free paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import deepvar_pyro as dv
from deepvar_pyro import Condition
from deepvar_pyro.analysis.next_period import NextPeriod
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.families.classical.random_walk import RandomWalkFit
from tests.analysis.scenarios.dense import paths

FLOOR = -1.5


@dataclass
class SkewedPeriod(NextPeriod):
    mean: np.ndarray = None
    scale: np.ndarray = None

    def draw(self, shocks, known=None):
        return self.mean + self.scale * np.sinh(0.6 * shocks) @ np.array([[1.0, 0.7], [0.0, 1.0]])

    def log_density(self, values):
        raise NotImplementedError


class SkewedProcess(Process):
    """Heavy-tailed shocks whose size follows the last ones, and a floor under the second series."""

    def start(self, pick, scale_noise):
        return SkewedPeriod(np.zeros(2), 1.0)

    def predict(self, state, row):
        return state

    def advance(self, state, row, period, values):
        scale = np.sqrt(0.6 + 0.5 * (values - period.mean)[..., :1] ** 2)
        return SkewedPeriod(values @ np.array([[0.8, 0.3], [-0.2, 0.6]]), scale)

    def simulator(self):
        return super().simulator()._replace(through=None)


class SkewedFit(RandomWalkFit):
    def _process(self, span):
        bounds = np.array([[-np.inf, FLOOR], [np.inf, np.inf]])
        return SkewedProcess(values=span.data.to_numpy(), horizon=span.horizon, count=1, bounds=bounds)


@pytest.fixture(scope="module")
def fit():
    values = np.random.default_rng(0).normal(size=(22, 2))
    values[-2:] = 0
    walk = dv.RandomWalk().fit(
        pd.DataFrame(values, pd.period_range("2010Q1", periods=22, freq="Q"), ["x", "y"])
    )
    return SkewedFit(walk.model, walk.method, walk.state)


@pytest.fixture(scope="module")
def free(fit):
    return np.concatenate([paths(fit.forecast(3, draws=200_000, seed=seed)) for seed in range(2)])


@pytest.mark.parametrize(
    ("condition", "nearly"),
    [
        (Condition("x", at="2015Q4", above=2.5), lambda y: y[:, 1, 0] > 2.5),
        (
            [Condition("x", at="2015Q4..2016Q1", above=1), Condition("y", 0.5, "2015Q3")],
            lambda y: (y[:, 1:, 0] > 1).all(axis=1) & (np.abs(y[:, 0, 1] - 0.5) < 0.1),
        ),
        (Condition("y", FLOOR, "2015Q4"), lambda y: y[:, 1, 1] == FLOOR),
        (Condition("y", -0.7, "2015", aggregate="annual"), lambda y: np.abs(y[:, :2, 1].sum(1) + 2.8) < 0.03),
    ],
    ids=["range", "range and value", "at its floor", "average near its floor"],
)
def test_a_scenario_matches_the_free_paths_that_meet_it(fit, free, condition, nearly):
    values = paths(fit.forecast(3, given=condition))
    assert nearly(values).all()
    assert values[..., 1].min() >= FLOOR
    expected, found = (np.quantile(each, [0.1, 0.5, 0.9], axis=0) for each in (free[nearly(free)], values))
    width = np.maximum(expected[2] - expected[0], 1.5)
    assert (np.abs(found - expected) < 0.1 * width).all()


def test_a_value_weights_the_period_before_by_its_exact_density(fit, free):
    x, y = free[:, 0].T
    unbounded = y > FLOOR  # elsewhere the free paths hide what the next period starts from
    scale = 0.6 * np.sqrt(0.6 + 0.5 * x**2)
    error = 0.6 * (3 - 0.8 * x + 0.2 * y) / scale
    density = norm.pdf(np.arcsinh(error) / 0.6) / np.sqrt(1 + error**2) / scale
    values = paths(fit.forecast(2, given=Condition("x", 3.0, "2015Q4")))[:, 0]
    found = values[values[:, 1] > FLOOR, 0]
    for cut in (0.0, 0.5, 1.0, 2.0, 2.5):
        expected = np.average(x < cut, weights=density * unbounded)
        assert (found < cut).mean() == pytest.approx(expected, abs=0.04)


def test_plausibility_is_the_share_of_free_paths_that_go_as_far(fit, free):
    forecast = fit.forecast(3, given=Condition("x", 2.0, "2016Q1"), draws=1000)
    assert forecast.plausibility == pytest.approx((np.abs(free[:, 2, 0]) > 2).mean(), rel=0.25)


def test_a_condition_beyond_a_bound_is_refused(fit):
    with pytest.raises(dv.DataError, match="'y' at 2015Q3 is outside its bounds"):
        fit.forecast(3, given={"y": [-2.0]})
    with pytest.raises(dv.DataError, match=r"No path .* 'y' \(annual average\) at 2015"):
        fit.forecast(3, given=Condition("y", -2.0, "2015", aggregate="annual"), draws=50)


def test_a_value_at_a_bound_says_how_it_was_read(fit):
    at_floor, inside = (fit.forecast(3, given={"y": [value]}, draws=500) for value in (FLOOR, FLOOR + 1e-3))
    assert "-1.5 is the bound of 'y'" in at_floor.note and "bound" not in inside.note
    # x moves with y, so it is lower on paths that the floor holds than on those that only touch it.
    assert np.median(paths(at_floor)[:, 0, 0]) < np.median(paths(inside)[:, 0, 0]) - 0.2


def test_a_slow_scenario_shows_its_progress(fit, capsys, monkeypatch):
    given = Condition("x", at="2015Q4", above=1)
    monkeypatch.setattr("deepvar_pyro.api.scenario.PATIENCE", 0)
    fit.forecast(2, given=given, draws=50, progress=True)
    assert "Scenario: 0/50" in capsys.readouterr().err
