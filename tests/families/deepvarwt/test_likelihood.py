"""The compiled likelihood, by either route and with any gaps, against a dense Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from deepvar_pyro.data.sums import AGGREGATIONS, KnownSum, SlowSeries
from deepvar_pyro.families.deepvarwt.causal_map import filters
from deepvar_pyro.families.deepvarwt.kernels.likelihood import solve, solve_backward
from deepvar_pyro.families.deepvarwt.kernels.rows import make_rows
from deepvar_pyro.families.deepvarwt.sums import with_sums
from tests.families.deepvarwt.test_kernels import lags, random_var, seeds

PERIODS = 40


def example(rng, m, p, width, how, span):
    """Data with holes, a slower first series if `how` is given, and all that is known as dense weights."""
    y = rng.standard_normal((PERIODS, m))
    y[rng.uniform(size=y.shape) < 0.05] = np.nan
    sums = []
    if how:
        y[:, 0] = np.nan
        weights = SlowSeries("slow", 0, span, how).weights
        ends = [end for end in range(len(weights) - 1, PERIODS, span) if rng.uniform() < 0.9]
        sums = [KnownSum(0, end, weights, rng.standard_normal()) for end in ends]
    known = np.zeros((len(sums), PERIODS, m))
    for row, each in zip(known, sums, strict=True):
        row[each.rows, each.series] = each.weights
    seen = ~np.isnan(y.ravel())
    dense = np.vstack([np.eye(y.size)[seen], known.reshape(len(sums), y.size)])
    values = np.append(y.ravel()[seen], [each.value for each in sums])
    x = rng.standard_normal((PERIODS, width))
    return *with_sums(y, sums), x, filters(*random_var(rng, m, p, 1 / (p + 1))), dense, values


def dense_log_density(W, weights, x, sd, dense, values):
    p, m = len(W) - 1, len(weights)
    whitening = np.zeros((PERIODS, m, PERIODS, m))
    for t in range(PERIODS):
        for lag in range(min(t, p) + 1):
            whitening[t, :, t - lag] = weights[:, t, None] * W[min(t, p), :, lag * m : (lag + 1) * m]
    colouring = np.linalg.inv(whitening.reshape(PERIODS * m, -1))
    effects = block_diag(*[x] * m).reshape(m, PERIODS, len(sd)).swapaxes(0, 1).reshape(PERIODS * m, -1) * sd
    loadings = dense @ np.hstack([colouring, effects])
    return multivariate_normal(cov=loadings @ loadings.T).logpdf(values)


@given(
    seeds,
    st.sampled_from([2, 3, 6]),
    lags,
    st.sampled_from([0, 1, 3]),
    st.sampled_from([None, *AGGREGATIONS]),
    st.sampled_from([2, 3, 4]),
    st.booleans(),
)
def test_the_value_and_its_gradient_are_a_dense_gaussians(seed, m, p, width, how, span, constant):
    rng = np.random.default_rng(seed)
    y, slack, x, W, dense, values = example(rng, m, p, width, how, span)
    rows = make_rows(y, x, p, compress=constant, slack=slack)
    log_weights, log_sd = 0.3 * rng.standard_normal((m, PERIODS)) * (not constant), rng.normal(size=m * width)
    weights = np.ones((m, rows.y.shape[-1])) if constant else np.exp(log_weights)
    solution = solve(W, rows, weights, np.exp(log_sd), True)
    ours = solution.value + log_weights.sum()
    # A random direction in everything, which keeps each filter's first block triangular.
    steps = [W * rng.normal(size=W.shape), log_weights * rng.normal(size=log_weights.shape), np.cos(log_sd)]

    def expected(size):
        moved = [start + size * step for start, step in zip((W, log_weights, log_sd), steps, strict=True)]
        return dense_log_density(moved[0], np.exp(moved[1]), x, np.exp(moved[2]), dense, values)

    assert ours == pytest.approx(expected(0.0), rel=1e-8)
    W_bar, log_weights_bar, log_sd_bar, _ = solve_backward(W, rows, weights, np.exp(log_sd), solution)
    slope = (W_bar * steps[0]).sum() + log_sd_bar @ steps[2]
    slope += 0.0 if constant else ((log_weights_bar + 1) * steps[1]).sum()
    assert slope == pytest.approx((expected(1e-5) - expected(-1e-5)) / 2e-5, rel=1e-4, abs=1e-3)


def test_many_series_go_by_the_products_of_their_columns_and_many_lags_do_not():
    y, x = np.ones((PERIODS, 6)), np.ones((PERIODS, 3))
    assert make_rows(y, x, 2, compress=False).products.size
    assert not make_rows(y[:, :2], x, 12, compress=False).products.size


def test_the_products_keep_their_digits_where_the_filter_all_but_cancels_the_columns():
    time = np.linspace(-1, 1, 200)[:, None]
    y = 1e-5 * np.random.default_rng(0).standard_normal((200, 5)).cumsum(axis=0).cumsum(axis=0)
    rows = make_rows(y, time ** np.arange(4), 2, compress=False)
    W = filters(np.stack([1e4 * np.eye(5), -1e2 * np.eye(5)]), 1e-5 * np.eye(5))
    directly = rows._replace(products=np.zeros((0, 0)))
    assert rows.products.size
    ours, expected = (solve(W, each, np.ones((5, 200)), np.ones(20), True) for each in (rows, directly))
    assert ours.value == pytest.approx(expected.value, abs=1e-6)
