"""Zeros and narrative restrictions, whose draws are weighted."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.stats import ortho_group

import deepvar_pyro as dv
from deepvar_pyro.analysis.paths import responses
from deepvar_pyro.analysis.rotations import Constraints, log_zero_volume, weighted_search
from tests.analysis.structural.truth import A, B, simulate, values

Signs = dv.SignRestrictions
LEVELS = [0.16, 0.5, 0.84]


def assert_quantiles(found, expected, weights, tolerance):
    """The weighted sample has the same share below each quantile of the other, column by column."""
    below = expected[None] < np.quantile(found, LEVELS, axis=0)[:, None]
    assert_allclose(np.average(below, axis=1, weights=weights).T - LEVELS, 0, atol=tolerance)


@pytest.fixture(scope="module")
def rotations():
    return ortho_group.rvs(3, 100_000, random_state=0)


def test_the_order_of_shocks_with_zeros_does_not_matter():
    fit = dv.MinnesotaVAR(draws=500).fit(dv.datasets.example())
    signs = {"policy": {"rate": "+", "gdp": 0}, "supply": {"gdp": "+", "inflation": 0}}
    one, other = (fit.irf(0, Signs(each)) for each in (signs, dict(reversed(signs.items()))))
    assert_allclose(one.draws, other.draws.sel(shock=list(signs)))
    assert 300 < one.effective_size <= 500 and "effective size" in one.note


@pytest.mark.parametrize("zero_counts", [(1, 1), (2, 1), (2, 1, 0)])
def test_weighted_rotations_are_uniform_given_their_zeros(zero_counts):
    """Against uniform rotations, weighted by how nearly the zeros hold."""
    rng, count = np.random.default_rng(0), 3000
    zeros = [rng.standard_normal((each, 4)) for each in zero_counts]
    zeros = [rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in zeros]
    shocks = [Constraints(np.ones((count, 1, 4)), np.tile(rows, (count, 1, 1))) for rows in zeros]
    Q = weighted_search(shocks, lambda draws, Q: np.zeros(len(Q)), 100, rng).Q
    # The first column is exact, since nothing comes before it.
    free = null_space(zeros[0])
    first = rng.standard_normal((200_000, free.shape[1])) @ free.T
    second = rng.standard_normal((200_000, 4))
    second -= first * (np.vecdot(first, second) / np.vecdot(first, first))[:, None]
    uniform = np.stack([first, second], axis=2)
    uniform /= np.linalg.norm(uniform, axis=1, keepdims=True)
    nearly = np.abs(uniform[..., 1] @ zeros[1][0]) < 0.02
    assert_quantiles(Q[..., :2].reshape(count, -1) ** 2, uniform.reshape(-1, 8) ** 2, nearly, 0.04)


def test_the_zeros_volume_is_that_of_their_jacobian_in_the_structural_coefficients():
    L = np.linalg.cholesky(B @ B.T)
    zeros = np.array([[0, 1, 0], [1, 0, 0], [3, 2, 1]])

    def restricted(structural):
        impact = torch.linalg.inv(structural[0])
        paths = [impact]
        for _ in range(3):
            paths.append(impact @ sum(G @ R for G, R in zip(structural[1:], paths[::-1], strict=False)))
        return torch.stack(paths)[tuple(zeros.T)]

    structural = torch.tensor(np.linalg.inv(B) @ np.concatenate([np.eye(3)[None], A]))
    jacobian = torch.autograd.functional.jacobian(restricted, structural).flatten(1)
    found = log_zero_volume(responses(A[None], L[None], 4), np.linalg.solve(L, B)[None, :, :2], zeros, 2)
    assert_allclose(found, torch.logdet(jacobian @ jacobian.T) / 2)


@pytest.mark.parametrize("other", [{"y": "+", "pi": "+"}, {"y": "-", "pi": "-"}, {"y": "+"}])
def test_patterns_that_do_not_tell_shocks_apart_warn(bayes, other):
    with pytest.warns(dv.FitWarning, match="do not tell 'one' and 'other' apart"):
        bayes.irf(0, Signs({"one": {"y": "+", "pi": "+"}, "other": other}))


def test_the_note_says_how_far_a_pattern_identifies(bayes, recwarn):
    assert "a set" in bayes.irf(0, Signs({"a": {"y": "+", "pi": "+"}, "b": {"y": "+", "pi": "-"}})).note
    assert "overlap" in bayes.irf(0, Signs({"a": {"y": "+"}, "b": {"pi": "+"}})).note
    assert "exactly" in bayes.irf(0, Signs({"a": {"y": 0, "pi": 0, "r": "+"}})).note
    assert not recwarn.list


@pytest.mark.parametrize("contribution", ["most", "overwhelming", "least", "negligible"])
def test_narratives_match_weighted_rejection_sampling(ols, rotations, contribution):
    dates = ols.residuals.index[40:42]
    story = [
        dv.Narrative("s", dates[1], sign="+"),
        dv.Narrative("s", f"{dates[0]}..{dates[1]}", series="r", contribution=contribution),
    ]
    found = values(ols.irf(0, Signs({"s": {"r": "+"}}, narrative=story), replications=0))[:, 0, :, 0]

    lag_one = ols.posterior["A"].values[0, 0, 0]
    impacts = np.linalg.cholesky(ols.posterior["Sigma"].values[0, 0]) @ rotations[:30_000]
    impacts = impacts[impacts[:, 2, 0] > 0]

    def holds(impacts, first, second):
        parts = np.abs((lag_one @ impacts)[:, None, 2] * first + impacts[:, None, 2] * second)
        own, others = parts[..., 0], parts[..., 1:]
        bound = {"most": others.max(-1), "least": others.min(-1)}.get(contribution, others.sum(-1))
        return (second[..., 0] > 0) & ((own > bound) == (contribution in ("most", "overwhelming")))

    actual = np.linalg.solve(impacts, ols.residuals.loc[dates].to_numpy().T[None])
    kept = impacts[holds(impacts, actual[:, None, :, 0], actual[:, None, :, 1])[:, 0]][:1500]
    fresh = np.random.default_rng(0).standard_normal((2, 1000, 3))
    assert_quantiles(found, kept[..., 0], 1 / (holds(kept, *fresh).sum(axis=1) + 1), 0.07)


def test_true_narratives_narrow_the_bands_around_the_truth(bayes):
    shocks = simulate(200, 1)[1].iloc[2:]
    parts = (shocks * B[2]).abs()
    dates = (parts[2] - parts[0] - parts[1]).nlargest(4).index
    story = [
        dv.Narrative(
            "s", at, sign="+" if shocks.at[at, 2] > 0 else "-", series="r", contribution="overwhelming"
        )
        for at in dates
    ]
    alone, told = (Signs({"s": {"r": "+"}}, narrative=each) for each in ((), story))
    wide, narrow = (
        np.quantile(values(bayes.irf(0, x))[:, 0, :, 0], [0.05, 0.95], axis=0) for x in (alone, told)
    )
    assert (narrow[0] < B[:, 2]).all() and (B[:, 2] < narrow[1]).all()
    assert (np.ptp(narrow, axis=0) < 0.7 * np.ptp(wide, axis=0)).all()
    history = bayes.historical_decomposition(told).draws.sel(series="r", part="s shock")
    assert history.sel(time=dates[0]).mean() * shocks.at[dates[0], 2] > 0


def test_a_narrative_also_restricts_the_bootstrap(ols):
    date = ols.residuals["r"].idxmax()
    story = dv.Narrative("s", date, series="r", contribution="overwhelming")
    result = ols.irf(0, Signs({"s": {"y": "+"}}, narrative=story), replications=200)
    sizes = [np.abs(each.sel(series="r")).median() for each in (result.draws, result.replications)]
    assert_allclose(*sizes, rtol=0.2)
