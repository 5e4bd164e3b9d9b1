"""The warning for a trained trend that has taken the swings which belong to the VAR."""

import numpy as np
import pytest

import deepvar_pyro as dv
from deepvar_pyro.families.deepvarwt.swallowing import share_taken, swallowed_dynamics
from tests.truth import SIGMA, A

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

TIME = np.linspace(0, 1, 400)[:, None]
NO_COLUMNS = TIME[:, :0]


def swallowed(fit):
    return [doubt for doubt in fit.warnings if "swallowed the dynamics" in doubt]


def test_both_stages_warn_on_persistent_data_and_name_the_remedy():
    data = dv.simulate(0.9 * np.eye(3), SIGMA, 150)
    point = dv.DeepVARwT(1, volatility="constant").fit(data, dv.MAP(trend_steps=1500, engine="compiled"))
    assert np.diag(point.posterior["A"][0, 0, 0]).mean() < 0.5
    assert 'trend_uncertainty="weights"' in swallowed(point)[0]
    assert swallowed(point.posterior_given_trend(dv.NUTS(draws=20, warmup=20, chains=1)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("frequencies", [[0, 0, 0], [3, 5, 4], [20, 30, 25]])
def test_the_true_trend_takes_nothing_however_rich(seed, frequencies):
    trend = 5 * TIME + 8 * np.sin(TIME * frequencies)
    y = dv.simulate(A, SIGMA, trend=trend, seed=seed).to_numpy()
    assert share_taken(y, trend, NO_COLUMNS, len(A)).max() < 0.1


def test_only_the_series_that_lost_its_cycle_is_named_with_gaps_and_a_regressor():
    rng = np.random.default_rng(0)
    cycle = dv.simulate(0.9 * np.eye(2), np.eye(2), len(TIME)).to_numpy()
    x = rng.standard_normal(TIME.shape)
    y = np.where(rng.uniform(size=cycle.shape) < 0.05, np.nan, cycle + 9 * x)
    trend = np.column_stack([np.zeros(len(y)), np.convolve(cycle[:, 1], np.ones(9) / 9, "same")])
    (doubt,) = swallowed_dynamics(y, trend, x, 1, ["kept", "lost"])
    assert "'lost'" in doubt and "'kept'" not in doubt


def test_the_papers_simulation_is_not_warned_of(shared, monkeypatch):
    monkeypatch.setenv("DEEPVAR_DATA", str(shared / "data"))
    fit = dv.DeepVARwT(2).fit(dv.datasets.simulation(0), dv.MAP(trend_steps=1500, engine="compiled"))
    assert not swallowed(fit)
