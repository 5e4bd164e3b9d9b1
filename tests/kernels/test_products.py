import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deepvar_pyro.kernels import plain
from deepvar_pyro.kernels.primitives import NATIVE, add_product, set_product

# Around every size at which the product changes its tiles.
sizes = st.one_of(st.integers(0, 21), st.sampled_from([1, 20, 40, 60, 80, 255, 256, 257, 531]))
LAYOUTS = {
    "rows": lambda store, r, c: store[1 : r + 1, 1 : c + 1],
    "columns": lambda store, r, c: store.T[1 : r + 1, 1 : c + 1],
    "spaced": lambda store, r, c: store[1 : r + 1, 1 : 2 * c + 1 : 2],
    "reversed": lambda store, r, c: store[r:0:-1, c:0:-1],
}
layouts = st.sampled_from(list(LAYOUTS))


@pytest.fixture(scope="module")
def multiply():
    matrix = numba.float64[:, :]

    @numba.njit(numba.void(matrix, numba.float64, matrix, matrix, numba.boolean))
    def compiled(out, weight, left, right, keep):
        if keep:
            add_product(out, weight, left, right)
        else:
            set_product(out, weight, left, right)

    return compiled


def check(multiply, shape, names, keep):
    """The product is numpy's, and no entry around it is read into it or written."""
    (rows, count, columns), rng = shape, np.random.default_rng(shape)
    stores = np.full((3, *[2 * max(shape) + 2] * 2), np.nan)
    shapes = (rows, columns), (rows, count), (count, columns)
    out, left, right = (LAYOUTS[n](store, *s) for n, store, s in zip(names, stores, shapes, strict=True))
    for view in (left, right, out) if keep else (left, right):
        view[:] = rng.standard_normal(view.shape)
    expected = (out if keep else 0) - 0.7 * left @ right
    multiply(out, -0.7, left, right, keep)
    np.testing.assert_allclose(out, expected, atol=1e-11, equal_nan=False)
    assert np.isfinite(stores[0]).sum() == out.size


@settings(max_examples=200)
@given(st.tuples(sizes, sizes, sizes), st.tuples(layouts, layouts, layouts), st.booleans())
def test_products_are_numpys_at_any_size_and_strides(multiply, shape, names, keep):
    check(multiply, shape, names, keep)


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("right", ["rows", "columns"])
@pytest.mark.parametrize("shape", [(1, 24, 80), (1, 80, 20), (7, 531, 5), (3, 16, 4), (6, 5, 531), (2, 0, 9)])
def test_each_vectorised_route_is_numpys(multiply, shape, right, keep):
    check(multiply, shape, ("rows", "rows", right), keep)


def test_a_larger_output_is_written_in_its_corner_alone(multiply):
    out = np.zeros((3, 4))
    multiply(out, 1.0, np.ones((2, 5)), np.ones((5, 3)), False)
    assert out.tolist() == [[5, 5, 5, 0], [5, 5, 5, 0], [0, 0, 0, 0]]


@given(st.tuples(*[st.integers(0, 9)] * 3), st.tuples(layouts, layouts, layouts), st.booleans())
def test_the_plain_products_are_numpys(shape, names, keep):
    product = plain.add_product if keep else plain.set_product
    check(lambda *arguments: product(*arguments[:-1]), shape, names, keep)


def test_the_installed_numba_runs_the_native_kernels():
    assert NATIVE
