from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pyro import poutine

from deepvar_pyro.families.deepvarwt import causal_map as causal
from deepvar_pyro.families.deepvarwt.kernels import reference
from deepvar_pyro.families.deepvarwt.kernels.autograd import free_matrices
from deepvar_pyro.families.deepvarwt.kernels.coordinates import free_from_dynamics
from deepvar_pyro.families.deepvarwt.kernels.lstm import lstm_forward
from deepvar_pyro.families.deepvarwt.likelihood import CausalVAR
from deepvar_pyro.families.deepvarwt.model import Program
from deepvar_pyro.families.deepvarwt.network import LSTM, Clock, Network
from deepvar_pyro.families.deepvarwt.priors import Priors
from deepvar_pyro.families.deepvarwt.problem import Block, Problem
from deepvar_pyro.kernels.descent import descend
from tests.truth import SIGMA, A, L

seeds, series, lags = st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4)


def random_var(rng, m, p, size=1.0):
    return size * rng.standard_normal((p, m, m)), np.tril(rng.standard_normal((m, m)), -1) + np.diag(
        rng.uniform(0.5, 2, m)
    )


def assert_same_with_gradients(ours, theirs, *arrays, rtol=1e-7):
    """Values, and gradients of a random weighting of them."""
    results = []
    for function in (ours, theirs):
        tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
        value = function(*tensors)
        weights = torch.tensor(np.random.default_rng(0).standard_normal(value.shape))
        results.append(
            [value.detach(), *torch.autograd.grad((value * weights).sum(), tensors, materialize_grads=True)]
        )
    for mine, expected in zip(*results, strict=True):
        np.testing.assert_allclose(mine, expected, rtol=rtol, atol=rtol * max([1.0, *expected.abs().ravel()]))


@given(seeds, series, st.integers(1, 4), st.sampled_from([0.3, 1.0, 3.0]))
def test_every_U_gives_a_causal_var_and_the_inverse_returns_it(seed, m, p, size):
    U, factor = random_var(np.random.default_rng(seed), m, p, size / p)
    coefficients, returned = causal.from_filter(causal.filters(U, factor)[-1])
    assert causal.largest_root(coefficients) < 1
    np.testing.assert_allclose(returned, factor, atol=1e-10)
    np.testing.assert_allclose(
        coefficients, CausalVAR(*map(torch.tensor, (U, factor, 0 * factor))).A, atol=1e-7
    )
    np.testing.assert_allclose(causal.free_matrices(coefficients, factor @ factor.T), U, atol=1e-5)


def test_the_inverse_holds_with_a_root_at_0_999():
    near = A * (0.999 / causal.largest_root(A)) ** np.arange(1, 3)[:, None, None]
    U = free_from_dynamics(causal.dynamics_from_free(causal.free_matrices(near, SIGMA)))[0]
    np.testing.assert_allclose(causal.from_filter(causal.filters(U, L)[-1])[0], near, atol=1e-9)


@given(seeds, series, st.integers(1, 3), st.sampled_from([0.0, 1.0]))
def test_the_sampled_coordinates_equal_the_reference_and_invert(seed, m, p, size):
    dynamics = size * np.random.default_rng(seed).standard_normal((p, m, m))  # zero: repeated eigenvalues
    assert_same_with_gradients(free_matrices, reference.free_from_dynamics, dynamics)
    np.testing.assert_allclose(
        causal.dynamics_from_free(free_from_dynamics(dynamics)[0]), dynamics, atol=1e-8
    )


@given(seeds, series, lags)
def test_likelihood_and_gradients_equal_autograds(seed, m, p):
    rng = np.random.default_rng(seed)
    assert_same_with_gradients(
        lambda U, factor, u: CausalVAR(U, factor.tril(), torch.zeros_like(u)).log_prob(u),
        lambda U, factor, u: reference.log_likelihood(U, factor.tril(), u),
        *random_var(rng, m, p, 0.7),
        rng.standard_normal((9, m)),
    )


def test_gradients_with_gaps_columns_and_scales_equal_finite_differences():
    rng = np.random.default_rng(1)
    y, columns = rng.standard_normal((12, 3)), torch.tensor(rng.standard_normal((12, 2)))
    y[[0, 1, 5, 5, 6, 11], [1, 0, 0, 2, 2, 1]] = np.nan

    def density(U, factor, loc, log_scales, log_sd):
        extras = {"log_scales": log_scales, "columns": columns, "column_sd": log_sd.exp()}
        return CausalVAR(U, factor.tril(), loc, **extras).log_prob(torch.tensor(y))

    arrays = (
        *random_var(rng, 3, 2),
        *(0.3 * rng.standard_normal(shape) for shape in (y.shape, y.shape, (3, 2))),
    )
    assert torch.autograd.gradcheck(density, [torch.tensor(array, requires_grad=True) for array in arrays])


@given(seeds, st.sampled_from([1, 3, 5, 8, 20, 27]), st.sampled_from([1.0, 4.0]))
def test_the_trend_and_its_gradient_equal_autograds(seed, hidden, size):
    network = LSTM(Clock(10, 3, True), 2, hidden)
    expected = partial(reference.lstm_trend, inputs=network.inputs(10), hidden=hidden)
    weights = size * network.initial(np.random.default_rng(seed))
    assert_same_with_gradients(network.torch_trend, expected, weights, rtol=1e-11)


def test_the_least_squares_kernel_skips_gaps_as_plain_torch_does():
    rng = np.random.default_rng(0)
    network = LSTM(Clock(10, 3), 2, 5)
    target = rng.standard_normal((10, 2))
    target[3, 1] = np.nan
    ours = partial(network.least_squares, target=target)
    for expected in (
        partial(reference.lstm_least_squares, inputs=network.inputs(10), hidden=5, target=target),
        partial(Network.least_squares, network, target=target),
    ):
        assert_same_with_gradients(ours, expected, network.initial(rng), rtol=1e-11)


def test_the_cell_is_torchs():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        cell, inputs = torch.nn.LSTM(3, 7).double(), 30 * torch.randn(25, 3).double()
    weights = torch.vstack([cell.weight_hh_l0.T, cell.weight_ih_l0.T, cell.bias_ih_l0 + cell.bias_hh_l0])
    states = lstm_forward(weights.detach().contiguous().numpy(), inputs.numpy())[0]
    np.testing.assert_allclose(states, cell(inputs)[0].detach(), atol=1e-14)


@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.Adagrad])
def test_steps_are_torchs(optimizer):
    ours, moments = np.array([1.0, -2.0]), np.zeros((2, 2))
    theirs = torch.tensor(ours, requires_grad=True)
    descent = optimizer([theirs], lr=0.1)
    for step in range(1, 20):
        descend(ours, ours**3, moments, step, 0.1, optimizer is torch.optim.Adam)
        theirs.grad = theirs.detach() ** 3
        descent.step()
    np.testing.assert_allclose(ours, theirs.detach(), rtol=1e-12)


def random_problem(rng, m, p, periods=40, missing=0.0):
    y, s = rng.standard_normal((periods, m)).cumsum(axis=0) / 4, np.linspace(-1, 1, periods)[:, None]
    blocks = Block("intercept", s**0, 2.0), Block("bend", s ** np.arange(1, 4), 1.0, (-1.0, 1.0))
    return Problem(np.where(rng.uniform(size=y.shape) < missing, np.nan, y), p, blocks, Priors())


@given(seeds, series, lags, st.booleans(), st.booleans(), st.sampled_from([0.0, 0.1]))
def test_the_compiled_density_is_the_pyro_models(seed, m, p, stochastic, student, missing):
    rng = np.random.default_rng(seed)
    problem = replace(random_problem(rng, m, p, missing=missing), stochastic=stochastic, student=student)
    theta = problem.join({}) + 0.3 * rng.standard_normal(problem.target.starts[-1])
    sites = {site: torch.tensor(value, requires_grad=True) for site, value in problem.split(theta).items()}
    expected = poutine.trace(poutine.condition(Program(problem), sites)).get_trace().log_prob_sum()
    gradients = torch.autograd.grad(expected, list(sites.values()), materialize_grads=True)
    value, gradient = problem.log_density(theta)
    assert value == pytest.approx(expected.item(), rel=1e-9)
    np.testing.assert_allclose(gradient, np.concatenate([g.ravel() for g in gradients]), rtol=1e-6, atol=1e-6)


def test_with_constant_variance_the_rows_do_not_grow_with_the_sample():
    short, long = (random_problem(np.random.default_rng(0), 3, 2, periods) for periods in (200, 5000))
    assert long.rows.y.shape[-1] <= short.rows.y.shape[-1] < 25
