"""The stages of the log posterior, compiled on import and called by name from posterior.py."""

import numba

from deepvar_pyro.families.deepvarwt.kernels import causal, coordinates, likelihood
from deepvar_pyro.families.deepvarwt.kernels.target import ROWS
from deepvar_pyro.kernels.compiler import Array
from deepvar_pyro.kernels.primitives import by_name

_FILTERED = Array[3], ROWS, Array[2], Array[1]  # W, the rows, their weights and the prior sds

free_from_dynamics = by_name(coordinates.free_from_dynamics, Array[3])
free_from_dynamics_backward = by_name(coordinates.free_from_dynamics_backward, *[Array[3]] * 4)
whitening_filters = by_name(causal.whitening_filters, Array[3], Array[2])
whitening_filters_backward = by_name(
    causal.whitening_filters_backward, Array[3], Array[2], Array[4], Array[4], Array[3]
)
solve = by_name(likelihood.solve, *_FILTERED, numba.boolean)
_SOLUTION = likelihood.solve.overloads[*_FILTERED, numba.boolean].signature.return_type
solve_backward = by_name(likelihood.solve_backward, *_FILTERED, _SOLUTION)
