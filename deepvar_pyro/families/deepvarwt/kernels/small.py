"""Algebra on small matrices, written into the caller's arrays. At these sizes loops beat LAPACK's set-up."""

import numba
import numpy as np

from deepvar_pyro.kernels.compiler import Matrix, in_place, in_place_on
from deepvar_pyro.kernels.primitives import set_product


@in_place_on(Matrix, Matrix)
def add(out: np.ndarray, other: np.ndarray) -> None:
    for i in range(other.shape[0]):
        for j in range(other.shape[1]):
            out[i, j] += other[i, j]


@in_place_on(Matrix, numba.float64)
def factorise(matrix: np.ndarray, ridge: float) -> None:
    """Replace `matrix` by chol(matrix + ridge I); NaN where that is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[j, i] = 0.0
            matrix[i, j] = np.sqrt(total + ridge) if i == j else total / matrix[j, j]


@in_place_on(Matrix, Matrix)
def invert_lower(out: np.ndarray, lower: np.ndarray) -> None:
    for j in range(len(lower)):
        for i in range(j, len(lower)):
            out[j, i] = 0.0
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= lower[i, k] * out[k, j]
            out[i, j] = total / lower[i, i]


@in_place_on(Matrix, Matrix, Matrix, numba.float64[:, :, ::1])
def factorise_backward(out: np.ndarray, factor: np.ndarray, factor_bar: np.ndarray, work: np.ndarray) -> None:
    """For factor = chol(S), twice the symmetric gradient in S: S = X X' then gives X_bar = out X."""
    inverse = work[0]
    half = work[1]
    invert_lower(inverse, factor)
    set_product(out, 1.0, factor.T, factor_bar)
    for i in range(len(factor)):
        for j in range(i):
            out[j, i] = out[i, j]
    set_product(half, 1.0, out, inverse)
    set_product(out, 1.0, inverse.T, half)


@in_place
def diagonalise(matrix: np.ndarray, axes: np.ndarray) -> None:
    """Jacobi's method, in place. Unlike LAPACK it lets NaN through, as a diverging trajectory needs."""
    m = len(matrix)
    for i in range(m):
        axes[i, i] = 1.0
    for _ in range(30):
        rotated = False
        for i in range(m):
            for j in range(i):
                if not abs(matrix[i, j]) > 1e-15:
                    continue
                rotated = True
                cotangent = (matrix[j, j] - matrix[i, i]) / (2.0 * matrix[i, j])
                tangent = np.copysign(1.0, cotangent) / (abs(cotangent) + np.sqrt(cotangent**2 + 1.0))
                c = 1.0 / np.sqrt(tangent**2 + 1.0)
                s = tangent * c
                for k in range(m):
                    matrix[k, i], matrix[k, j] = (
                        c * matrix[k, i] - s * matrix[k, j],
                        s * matrix[k, i] + c * matrix[k, j],
                    )
                    axes[k, i], axes[k, j] = c * axes[k, i] - s * axes[k, j], s * axes[k, i] + c * axes[k, j]
                for k in range(m):
                    matrix[i, k], matrix[j, k] = (
                        c * matrix[i, k] - s * matrix[j, k],
                        s * matrix[i, k] + c * matrix[j, k],
                    )
                matrix[i, j] = matrix[j, i] = 0.0
        if not rotated:
            return


@in_place_on(Matrix, Matrix, Matrix)
def rotate(matrix: np.ndarray, axes: np.ndarray, work: np.ndarray) -> None:
    """matrix <- axes' matrix axes"""
    set_product(work, 1.0, matrix, axes)
    set_product(matrix, 1.0, axes.T, work)
