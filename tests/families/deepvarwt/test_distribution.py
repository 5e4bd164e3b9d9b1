import numpy as np
import pyro
import pyro.infer.inspect
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.varmax import VARMAX

import deepvar_pyro as dv
from deepvar_pyro.inference.runtime import isolated_torch
from tests.families.deepvarwt.test_kernels import lags, random_var, seeds, series
from tests.truth import SIGMA, A, L, covariance, log_density


@given(seeds, series, lags, st.integers(2, 12), st.integers(0, 2), st.sampled_from([0.0, 0.3]))
def test_log_prob_is_the_dense_gaussians(seed, m, p, periods, width, missing):
    rng = np.random.default_rng(seed)
    U, factor = random_var(rng, m, p, 1 / (p + 1))  # larger, and the dense reference loses its own digits
    y, loc = rng.standard_normal((2, periods, m))
    y[1:][rng.uniform(size=y[1:].shape) < missing] = np.nan
    columns, sd = rng.standard_normal((periods, width)), rng.uniform(0.2, 2, (m, width))
    ours = dv.CausalVAR(
        *map(torch.tensor, (U, factor, loc)), columns=torch.tensor(columns), column_sd=torch.tensor(sd)
    )
    regression = np.einsum("tk,ik,sk,ij->tisj", columns, sd**2, columns, np.eye(m)).reshape(y.size, y.size)
    expected = log_density(y - loc, covariance(ours.A.numpy(), factor @ factor.T, periods) + regression)
    assert ours.log_prob(torch.tensor(y)).item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("missing", [0.0, 0.15])
def test_log_prob_is_statsmodels_kalman_filters(missing):
    y = dv.simulate(A, SIGMA, 150).to_numpy(copy=True)
    y[np.random.default_rng(0).uniform(size=y.shape) < missing] = np.nan
    theirs = VARMAX(y, order=(2, 0), trend="n").loglike(np.append(np.hstack(list(A)), L[np.tril_indices(3)]))
    ours = dv.CausalVAR.from_coefficients(A, SIGMA, torch.zeros(y.shape).double()).log_prob(torch.tensor(y))
    assert ours.item() == pytest.approx(theirs, rel=1e-8)


def test_scales_multiply_the_orthogonal_shocks():
    rng = np.random.default_rng(0)
    y, logs = (torch.tensor(each) for each in rng.standard_normal((2, 6, 3)))
    ours = dv.CausalVAR(torch.zeros(0, 3, 3), torch.tensor(L), 0 * y, log_scales=logs).log_prob(y)
    each = torch.distributions.MultivariateNormal(0 * y, scale_tril=torch.tensor(L) * logs.exp()[:, None])
    assert ours.item() == pytest.approx(each.log_prob(y).sum().item())


def test_samples_have_the_stationary_covariance_from_the_first_period():
    expected, count = covariance(A, SIGMA, 4), 3000
    with isolated_torch(0):
        drawn = dv.CausalVAR.from_coefficients(A, SIGMA, torch.ones(4, 3)).sample((count,)).reshape(count, -1)
    simulated = np.array(
        [dv.simulate(A, SIGMA, 4, trend=1.0, seed=seed).to_numpy().ravel() for seed in range(600)]
    )
    for values in (drawn.numpy(), simulated):
        error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / len(values))
        assert (np.abs((values - 1).T @ (values - 1) / len(values) - expected) < 4 * error).all()


def test_batches_are_their_members():
    U, y = torch.linspace(-1, 1, 36).reshape(2, 2, 3, 3), torch.linspace(-2, 2, 60).reshape(4, 1, 5, 3).sin()
    factor, loc = torch.tensor(L).float(), torch.zeros(5, 3)
    assert dv.CausalVAR(U, factor, loc).log_prob(y)[3, 1] == dv.CausalVAR(U[1], factor, loc).log_prob(y[3, 0])


def test_a_users_own_pyro_model_learns_with_our_parts():
    trend = np.linspace(0, 6, 80)[:, None] * [1.0, -1.0, 0.5]
    y = torch.tensor(dv.simulate(0 * A, SIGMA / 10, trend=trend).to_numpy())
    with isolated_torch(0):
        module = dv.LSTMTrend(3, 80, hidden_size=4)

        def model():
            pyro.module("trend", module)
            pyro.sample("y", dv.CausalVAR(torch.zeros(1, 3, 3), torch.eye(3), module()), obs=y)

        svi = pyro.infer.SVI(model, lambda: None, pyro.optim.Adam({"lr": 0.05}), pyro.infer.Trace_ELBO())
        for _ in range(300):
            svi.step()
    assert np.abs(module(5).detach().numpy()[:80] - trend).mean() < 0.2


@pytest.mark.parametrize(
    ("coefficients", "Sigma", "message"),
    [
        ([[[1.01]]], [[1.0]], "root of modulus 1.01"),
        (A, -SIGMA, "positive definite"),
        (A[:, :2], SIGMA, "shape"),
    ],
)
def test_an_impossible_var_is_refused(coefficients, Sigma, message):
    with pytest.raises(ValueError, match=message):
        dv.simulate(coefficients, Sigma, 10)


def test_laplaces_approximation_has_the_exact_sd_of_a_mean():
    y = torch.linspace(-2, 2, 400, dtype=torch.float64)[:, None]

    def model():
        mu = pyro.sample("mu", pyro.distributions.Normal(y.new_zeros(()), 10.0))
        pyro.sample("y", dv.CausalVAR(y.new_zeros(1, 1, 1), y.new_ones(1, 1), mu.expand(400, 1)), obs=y)

    with isolated_torch(0):
        guide = pyro.infer.autoguide.AutoLaplaceApproximation(model)
        guide()
        sd = guide.laplace_approximation().get_posterior().stddev.item()
        relations = pyro.infer.inspect.get_model_relations(model)
    assert sd == pytest.approx(400.01**-0.5)
    assert relations["sample_sample"]["y"] == ["mu"]


def test_second_derivatives_with_gaps_columns_and_a_batch_equal_finite_differences():
    rng = np.random.default_rng(0)
    y, columns = torch.tensor(rng.standard_normal((5, 2))), torch.tensor(rng.standard_normal((5, 1)))
    y[2, 1] = np.nan

    def density(U, factor, loc, sd):
        return dv.CausalVAR(U, factor.tril(), loc, columns=columns, column_sd=sd).log_prob(y)

    parts = rng.normal(0, 0.4, (2, 2, 2, 2)), L[:2, :2], rng.standard_normal((5, 2)), np.ones((2, 1))
    parts = [torch.tensor(part, requires_grad=True) for part in parts]
    assert torch.autograd.gradgradcheck(density, parts, fast_mode=True)
    compiled = torch.autograd.grad(density(*parts).sum(), parts)
    by_transform = torch.func.grad(lambda *each: density(*each).sum(), (0, 1, 2, 3))(*parts)
    torch.testing.assert_close(compiled, by_transform)
