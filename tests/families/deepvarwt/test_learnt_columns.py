"""The likelihood's gradient in columns whose coefficients it integrates out."""

import numpy as np
import pytest
import torch

from deepvar_pyro.families.deepvarwt.kernels import reference
from deepvar_pyro.families.deepvarwt.kernels.autograd import log_likelihood
from deepvar_pyro.families.deepvarwt.kernels.rows import Slack
from tests.truth import L


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("gaps", ["none", "cells", "sums"])
@pytest.mark.parametrize("integrate", [True, False])
def test_the_gradient_is_autograds(lags, gaps, integrate):
    rng = np.random.default_rng(lags)
    U, u, log_scales = (rng.standard_normal(shape) for shape in [(lags, 3, 3), (20, 3), (20, 3)])
    slack = None
    if gaps != "none":
        u[[0, 7, 19], [1, 0, 2]] = np.nan
    if gaps == "sums":
        slack = Slack(
            np.zeros(u.shape, bool), np.array([[3, 2], [18, 1]]), np.array([[1, -2, 1.0], [1, -1, 0]])
        )
    columns = torch.tensor(rng.standard_normal((20, 4)), requires_grad=True)
    parts = (
        *map(torch.tensor, (U, L, u, 0.3 * log_scales)),
        columns,
        torch.tensor(rng.uniform(0.5, 2, (3, 4))),
    )
    ours, expected = (
        torch.autograd.grad(density(*parts, slack=slack, integrate=integrate), columns)[0]
        for density in (log_likelihood, reference.log_likelihood)
    )
    np.testing.assert_allclose(ours, expected, atol=1e-8)
