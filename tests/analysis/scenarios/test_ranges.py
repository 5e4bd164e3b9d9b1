"""Ranges, bounds and the plausibility of scenarios that have them."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.stats import chi2

import deepvar_pyro as dv
from deepvar_pyro import Condition
from tests.analysis.scenarios import dense


def test_two_ranges_on_one_cell_are_their_overlap(fit):
    above, below = Condition("a", at="2015Q2", above=12), Condition("a", at="2015Q1..2015Q2", below=13)
    overlap = [Condition("a", at="2015Q1", below=13), Condition("a", at="2015Q2", above=12, below=13)]
    expected = fit.forecast(4, given=overlap, draws=200)
    for given in ([above, below], [below, above]):
        found = fit.forecast(4, given=given, draws=200)
        assert found.draws.equals(expected.draws) and found.plausibility == expected.plausibility < 0.3


@pytest.mark.parametrize("idle", [Condition("b", above=-1000), Condition("b", 0, "2015Q3", sd=1e5)])
def test_a_condition_that_says_nothing_leaves_the_plausibility(fit, idle):
    point = Condition("a", 13, "2015Q1")
    alone = fit.forecast(4, given=point, draws=50).plausibility
    assert alone < 0.1
    assert fit.forecast(4, given=[idle, point], draws=50).plausibility == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_plausibility_of_ranges_is_that_of_their_nearest_point(fit, seed):
    rng = np.random.default_rng(seed)
    mean, loadings = dense.future(fit, 3)
    cells = rng.choice(9, 5, replace=False)
    lower = mean[cells] + np.linalg.norm(loadings[cells], axis=1) * rng.uniform(-1.5, 1, 5)
    upper = lower + np.array([0, 1, 1, 2, 50])
    dates = fit.forecast(3, draws=1).draws["time"].to_numpy()
    given = [Condition("abc"[cells[0] % 3], lower[0], dates[cells[0] // 3])] + [
        Condition("abc"[cell % 3], at=dates[cell // 3], above=least, below=most)
        for cell, least, most in zip(cells[1:], lower[1:], upper[1:], strict=True)
    ]
    gaps = lower - mean[cells], upper - mean[cells]
    met = [LinearConstraint(loadings[[cell]], *ends) for cell, *ends in zip(cells, *gaps, strict=True)]
    least = minimize(lambda z: z @ z, np.zeros(9), method="SLSQP", constraints=met, tol=1e-12)
    binding = np.isclose(loadings[cells] @ least.x, gaps, atol=1e-6).any(axis=0).sum()
    forecast = fit.forecast(3, given=given, draws=100)
    assert forecast.plausibility == pytest.approx(chi2.sf(least.fun, binding), rel=1e-4)


def test_ranges_that_do_not_overlap_are_refused(fit):
    with pytest.raises(dv.DataError, match="'a' at 2015Q1 contradicts"):
        fit.forecast(2, given=[Condition("a", at="2015Q1", above=12), Condition("a", below=11)])
