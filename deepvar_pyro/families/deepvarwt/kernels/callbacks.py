"""The log posterior as C functions, which a sampler's threads call without Python in between.

Their last argument points to a table of integers: the arrays that they read, as native/tables.py has it.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.posterior import log_posterior
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.families.deepvarwt.kernels.target import ROWS, TARGET, Indices, Target
from deepvar_pyro.kernels.compiler import Array, c_function
from deepvar_pyro.kernels.native.tables import reader_of
from deepvar_pyro.kernels.primitives import by_name, set_product

NOT_FINITE = 3  # to nutpie, a divergence rather than a failure


class Whitened(NamedTuple):
    """The posterior at theta = centre + root z. `root` is symmetric; later coordinates are only shifted."""

    draws_done: np.ndarray  # (1): counted by `record`
    centre: np.ndarray
    root: np.ndarray
    rows: Rows
    target: Target


LAYOUT = numba.types.NamedTuple([Indices, Array[1], Array[2], ROWS, TARGET], Whitened)
_log_posterior = by_name(log_posterior, Array[1], ROWS, TARGET)


described = reader_of(LAYOUT)
Doubles = numba.types.CPointer(numba.float64)


@c_function(numba.int64(numba.uint64, Doubles, Doubles, Doubles, numba.types.voidptr))
def density(size: int, z: Any, gradient: Any, value: Any, table: Any) -> int:
    given = described(table)
    size = int(np.int64(size))
    head = len(given.root)
    theta = np.empty(size)
    set_product(theta.reshape(1, size), 1.0, numba.carray(z, (1, head)), given.root.T)
    for k in range(size):
        theta[k] = given.centre[k] + (theta[k] if k < head else z[k])
    value[0], theta_bar, _ = _log_posterior(theta, given.rows, given.target)
    set_product(numba.carray(gradient, (1, size)), 1.0, theta_bar[:head].reshape(1, head), given.root.T)
    finite = np.isfinite(value[0])
    for k in range(size):
        gradient[k] = gradient[k] if k < head else theta_bar[k]
        finite &= np.isfinite(gradient[k])
    return 0 if finite else NOT_FINITE


@c_function(numba.int64(numba.uint64, numba.uint64, Doubles, Doubles, numba.types.voidptr))
def record(size: int, _kept: int, z: Any, out: Any, table: Any) -> int:
    described(table).draws_done[0] += 1  # not atomic: a lost count only delays the progress bar
    for k in range(size):
        out[k] = z[k]
    return 0
