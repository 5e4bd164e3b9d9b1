import numpy as np
import pytest

import deepvar_pyro as dv
from deepvar_pyro.inference.mode import climb_in_turn, find_mode

PRECISION = np.array([[4.0, 1.0, 2.0], [1.0, 3.0, -1.0], [2.0, -1.0, 5.0]])


def gaussian(x):
    return -0.5 * x @ PRECISION @ x, -PRECISION @ x


def test_a_gaussian_gives_its_covariance_and_its_integral():
    mode = find_mode(gaussian, np.array([3.0, -2.0, 1.0]))
    assert mode.settled
    np.testing.assert_allclose(mode.root @ mode.root.T, np.linalg.inv(PRECISION), atol=1e-6)
    assert mode.log_evidence == pytest.approx(-0.5 * np.linalg.slogdet(PRECISION / (2 * np.pi))[1], abs=1e-3)


def test_climbing_in_turn_reaches_each_conditional_mean():
    start = np.array([30.0, -2.0, 1.0])
    mode = climb_in_turn(gaussian, start, [slice(1, None), slice(1)], 3)
    rest = -np.linalg.solve(PRECISION[1:, 1:], PRECISION[1:, 0] * start[0])
    np.testing.assert_allclose(mode.point, [-PRECISION[0, 1:] @ rest / PRECISION[0, 0], *rest], atol=1e-2)
    assert not mode.settled


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_many_lags_with_stochastic_volatility_keep_trajectories_short():
    model = dv.DeepVARwT(8, volatility="stochastic", errors="normal")
    fit = model.fit(dv.datasets.example()[:100], dv.NUTS(draws=100, chains=1))
    # Whitened at the spike, a draw takes well over 100 steps.
    assert fit.to_arviz().sample_stats["n_steps"].mean() < 70
