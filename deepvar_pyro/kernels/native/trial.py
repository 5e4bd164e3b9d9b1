"""One small use of each native building block, to learn whether this numba still compiles them rightly."""

import numpy as np

from deepvar_pyro.kernels.compiler import Array, kernel
from deepvar_pyro.kernels.native.linking import by_name
from deepvar_pyro.kernels.native.products import add_product, set_product
from deepvar_pyro.kernels.native.simd import fma


@kernel
def _three_squares(matrix: np.ndarray, out: np.ndarray) -> float:
    set_product(out, 1.0, matrix, matrix.T)
    add_product(out, 2.0, matrix, matrix.T)
    return fma(out[0, 1], 2.0, 1.0)


_linked = by_name(_three_squares, Array[2], Array[2])


@kernel
def _through_the_linker(matrix: np.ndarray, out: np.ndarray) -> float:
    return _linked(matrix, out)


def run_trial() -> None:
    """Raise an error unless the answers are exact."""
    matrix = np.arange(36.0).reshape(2, 18)
    out = np.empty((2, 2))
    value = _through_the_linker(matrix, out)
    if not np.array_equal(out, 3 * matrix @ matrix.T) or value != 2 * out[0, 1] + 1:
        raise ArithmeticError("The native kernels give a wrong product.")
