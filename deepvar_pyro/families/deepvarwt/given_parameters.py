"""The likelihood at a point estimate, and the uncertainty of the unobserved cells given that estimate."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from deepvar_pyro.families.deepvarwt.causal_map import filters
from deepvar_pyro.families.deepvarwt.kernels.coordinates import free_from_dynamics
from deepvar_pyro.families.deepvarwt.kernels.gaps import inverse_in_band
from deepvar_pyro.families.deepvarwt.kernels.likelihood import solve
from deepvar_pyro.families.deepvarwt.kernels.posterior import unpack
from deepvar_pyro.families.deepvarwt.kernels.whiten import reciprocal_scales
from deepvar_pyro.families.deepvarwt.problem import Problem


class GivenParameters(NamedTuple):
    """The log-likelihood, and the spread of the unobserved cells, at known parameters."""

    loglik: float  # given any volatility
    sd: np.ndarray  # of each unobserved cell
    covariance: np.ndarray  # of the last of them


def likelihood_at(problem: Problem, theta: np.ndarray, last_cells: int) -> GivenParameters:
    """Evaluate a problem without columns at theta, with the covariance of `last_cells` unobserved cells."""
    dynamics, L, sd, log_scales = unpack(theta, problem.rows, problem.target)
    weights, value = reciprocal_scales(log_scales)
    solution = solve(filters(free_from_dynamics(dynamics)[0], L), problem.rows, weights, sd, True)
    band = solution.gaps.band
    patterns = problem.gap_patterns
    if not len(band):
        return GivenParameters(
            value + solution.value, np.zeros(patterns.shape[1]), np.zeros((last_cells,) * 2)
        )
    # Gaps that move the same cell are near enough to lie within the band.
    factor, inverse = (_from_band(each) for each in (band, inverse_in_band(band)))
    variances = (patterns * ((inverse + sparse.triu(inverse.T, 1)) @ patterns)).sum(axis=0)
    loadings = patterns[:, patterns.shape[1] - last_cells :].toarray()
    if last_cells:
        loadings = spsolve_triangular(factor, loadings)
    return GivenParameters(value + solution.value, np.sqrt(variances), loadings.T @ loadings)


def _from_band(band: np.ndarray) -> sparse.csr_array:
    """The lower-triangular matrix whose entry (c, c - d) is band[c, d]."""
    distances = range(band.shape[1])
    return sparse.diags_array([band[d:, d] for d in distances], offsets=[-d for d in distances], format="csr")
