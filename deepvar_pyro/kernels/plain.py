"""The building blocks of primitives.py in documented numba alone: slower, and the same but for rounding."""

from typing import Any

import numba
import numpy as np

from deepvar_pyro.kernels.compiler import Matrix, in_place, in_place_on


@in_place_on(Matrix, numba.float64, Matrix, Matrix)
def add_product(out: np.ndarray, weight: float, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = weight * left[i, k]
            for j in range(right.shape[1]):
                out[i, j] += factor * right[k, j]


@in_place_on(Matrix, numba.float64, Matrix, Matrix)
def set_product(out: np.ndarray, weight: float, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0.0
    add_product(out, weight, left, right)


@in_place
def fma(a: float, b: float, c: float) -> float:
    return a * b + c


def by_name(compiled: Any, *arguments: Any) -> Any:
    compiled.compile(arguments)
    return compiled
