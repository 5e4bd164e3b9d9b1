import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp, ortho_group

import deepvar_pyro as dv
from deepvar_pyro.analysis.rotations import Constraints, search
from tests.analysis.structural.truth import NAMES, A, B, simulate, values

LONG = 6000
TOLERANCE = 5 * np.sqrt(2 / LONG)  # about five standard errors
SIGNS = {"demand": {"y": "+", "pi": "+", "r": "+"}, "supply": {"y": "+", "pi": "-"}}


def impact(data, identification):
    return values(dv.VAR(2).fit(data, "ols").irf(0, identification, replications=0))[:, 0]


def test_cholesky_recovers_a_recursive_impact():
    truth = np.array([[0.8, 0.0, 0.7], [-0.5, 0.6, 0.9], [0.0, 0.0, 1.0]])
    found = impact(simulate(LONG, 2, truth)[0], dv.Cholesky(["r", "y", "pi"]))[0]
    assert_allclose(found, truth, atol=TOLERANCE)
    assert (found[truth == 0] == 0).all()


def test_generalised_recovers_the_mean_error_given_one():
    sigma = B @ B.T
    assert_allclose(
        impact(simulate(LONG, 3)[0], "generalised")[0], sigma / np.sqrt(np.diag(sigma)), atol=TOLERANCE
    )


def test_long_run_recovers_an_impact_with_triangular_total_effects():
    total = np.array([[2.0, 1.5, 0.0], [0.0, 2.0, 0.0], [1.0, -0.5, 1.5]])
    truth, order = (np.eye(3) - A.sum(axis=0)) @ total, dv.LongRun(["pi", "y", "r"])
    data = simulate(LONG, 4, truth)[0]
    assert_allclose(impact(data, order)[0], truth, atol=TOLERANCE)
    limit = values(dv.VAR(2).fit(data, "ols").irf(300, order, cumulative=True, replications=0))[0, -1]
    assert_allclose(limit[total == 0], 0, atol=1e-9)


def test_an_instrument_recovers_its_shock_from_part_of_the_sample():
    data, shocks = simulate(LONG, 5)
    z = (-2 * shocks[2] + np.random.default_rng(0).standard_normal(LONG) + 7).iloc[2000:]
    assert_allclose(impact(data, dv.Instrument(z, "r"))[0, :, 0], B[:, 2], atol=TOLERANCE)


def test_an_instrument_is_two_stage_least_squares_with_a_robust_first_stage(ols, bayes):
    from statsmodels.api import OLS, add_constant

    z = (simulate(200, 1)[1][2] + np.random.default_rng(0).standard_normal(200)).iloc[40:]
    result, e = ols.irf(0, dv.Instrument(z, "r"), unit=True, replications=200), ols.residuals.loc[z.index]
    first = OLS(e["r"], add_constant(z)).fit(cov_type="HC1")
    second = np.array([OLS(e[name], add_constant(first.fittedvalues)).fit().params.iloc[1] for name in NAMES])
    assert_allclose(values(result).ravel(), second, rtol=1e-8)
    assert_allclose(result.strength, first.tvalues.iloc[1] ** 2, rtol=1e-8)
    # Both kinds of band carry the instrument's own sampling error.
    posterior = values(bayes.irf(0, dv.Instrument(z, "r"), unit=True))[:, 0, :2, 0]
    spread = [
        np.subtract(*np.quantile(x, [0.84, 0.16], axis=0))
        for x in (posterior, result.replications[0, :, 0, :2, 0])
    ]
    assert_allclose(*spread, rtol=0.4)


def test_a_sparse_instrument_survives_the_bootstrap(ols):
    z = (ols.residuals["r"].rank() > 196).astype(float)
    result = ols.irf(2, dv.Instrument(z, "r"), replications=100)
    assert result.replications.sizes["draw"] < 100 and np.isfinite(result.replications).all()


def test_signs_hold_and_their_set_contains_the_truth():
    found = impact(simulate(LONG, 6)[0], dv.SignRestrictions(SIGNS))
    assert (found[:, :, 0] > 0).all() and (found[:, 0, 1] > 0).all() and (found[:, 1, 1] < 0).all()
    assert (found.min(axis=0) < B[:, :2]).all() and (B[:, :2] < found.max(axis=0)).all()


def test_signs_match_plain_rejection_sampling(ols):
    every = ols._L @ ortho_group.rvs(3, 20_000, random_state=0)
    kept = every[(every[:, :, 0] > 0).all(axis=1) & (every[:, 0, 1] > 0) & (every[:, 1, 1] < 0)]
    result = ols.irf(0, dv.SignRestrictions(SIGNS), replications=0)
    # Either of the two columns may be turned round, which makes four times as many pass.
    assert_allclose(result.acceptance_rate, 4 * len(kept) / len(every), rtol=0.2)
    assert (
        ks_2samp(values(result)[:, 0, :, :2].reshape(-1, 6), kept[..., :2].reshape(-1, 6)).pvalue.min() > 1e-3
    )


def test_enough_zeros_give_cholesky(bayes):
    signs = {"y": {"y": "+"}, "pi": {"y": 0, "pi": "+"}, "r": {"y": 0, "pi": 0, "r": "+"}}
    result = bayes.irf(4, dv.SignRestrictions(signs))
    assert result.acceptance_rate == 1
    assert_allclose(result.draws, bayes.irf(4).draws, atol=1e-9)


def test_signs_and_zeros_at_later_horizons(bayes):
    signs = dv.SignRestrictions({"s": {"y": "+", ("pi", 2): 0, ("r", 3): "+"}}, horizon=1)
    found = values(bayes.irf(3, signs))[..., 0]
    assert (found[:, :2, 0] > 0).all() and (found[:, 3, 2] > 0).all()
    assert_allclose(found[:, 2, 1], 0, atol=1e-9)


def test_draws_that_cannot_meet_the_signs_are_dropped_with_a_warning(bayes):
    signs = dv.SignRestrictions({"s": {"y": "+", "pi": 0, "r": 0, ("pi", 1): "+"}}, tries=5)
    with pytest.warns(dv.FitWarning, match="hard to meet"):
        result = bayes.irf(1, signs)
    assert result.draws.sizes["draw"] == (bayes.posterior["A"][0, :, 0, 1, 0] > 0).sum()


@given(st.integers(0, 10_000), st.integers(2, 5))
def test_rotations_are_orthonormal_and_meet_their_constraints(seed, m):
    rng = np.random.default_rng(seed)
    zeros = [rng.integers(m - earlier) for earlier in range(rng.integers(1, m + 1))]
    shocks = [Constraints(rng.standard_normal((4, 1, m)), rng.standard_normal((4, z, m))) for z in zeros]
    Q = search(shocks, 2, rng).Q
    assert_allclose(Q.mT @ Q - np.eye(len(shocks)), 0, atol=1e-8)
    for column, shock in enumerate(shocks):
        assert (shock.positive @ Q[..., [column]] > 0).all()
        assert_allclose(shock.zero @ Q[..., [column]], 0, atol=1e-8)


@pytest.mark.parametrize("name", ["cholesky", "generalised", "long-run", "signs", "instrument"])
def test_units_do_not_matter(data, ols, name):
    scale = pd.Series([1e-6, 1e9, 1.0], NAMES)
    others = {"signs": dv.SignRestrictions(SIGNS), "instrument": dv.Instrument(simulate(200, 1)[1][2], "r")}
    plain, scaled = (
        fit.irf(3, others.get(name, name), replications=20)
        for fit in (ols, dv.VAR(2).fit(data * scale, "ols"))
    )
    assert_allclose(scaled.draws / scale.to_numpy()[:, None], plain.draws, atol=1e-7)
    assert_allclose(scaled.replications / scale.to_numpy()[:, None], plain.replications, atol=1e-7)
