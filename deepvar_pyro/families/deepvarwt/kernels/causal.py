"""The causal map (Ansley and Kohn, 1986) from any U and L to a stationary VAR, and its gradient.

The result is a stack of whitening filters W, (p + 1, m, (p + 1) m): with s = min(t, p), counting t from 0,

    W[s] @ (u_t, u_{t-1}, ..., u_{t-p}) is standard normal, independently over t.

So W[p] = L^-1 (I, -A_1, ..., -A_p), and the earlier ones factorise the first p periods' covariance.
The recursion runs on normalised forward and backward filters F and G, so nothing cancels near a unit root:

    B = chol(I + U U'),   P = B^-1 U,   K'K = I + U'U with K lower triangular
    F <- B (F - P lag(G)),   G <- K (lag(G) - P' F)
"""

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.small import add, factorise, factorise_backward, invert_lower
from deepvar_pyro.kernels.compiler import in_place, kernel
from deepvar_pyro.kernels.primitives import add_product, set_product

# Rows of the two tapes that the forward pass leaves for the backward one.
B, B_INVERSE, P, K, M_INVERSE = range(5)
FORWARD, BACKWARD, RAW_FORWARD, RAW_BACKWARD = range(4)


@kernel
def whitening_filters(U: np.ndarray, L: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W and the two tapes, from U (p, m, m) and lower-triangular L (m, m)."""
    p = len(U)
    m = len(L)
    square = np.zeros((p + 1, 5, m, m))
    wide = np.zeros((p + 1, 4, m, (p + 1) * m))
    W = np.zeros((p + 1, m, (p + 1) * m))
    _recursion(U, square, wide)
    _rescale(L, square[p], wide, W)
    return W, square, wide


@kernel
def whitening_filters_backward(
    U: np.ndarray, L: np.ndarray, square: np.ndarray, wide: np.ndarray, W_bar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients in U and in L (whose upper triangle means nothing), from the gradient in W."""
    U_bar = np.empty(U.shape)
    L_bar = np.empty(L.shape)
    bar = np.zeros((6, len(L), len(L)))
    wide_bar = np.zeros(wide.shape)
    _rescale_backward(L, square[-1, M_INVERSE], wide, W_bar, wide_bar, L_bar, bar)
    _recursion_backward(U, square, wide, wide_bar, U_bar, bar)
    return U_bar, L_bar


@in_place
def _recursion(U: np.ndarray, square: np.ndarray, wide: np.ndarray) -> None:
    p, m, _ = U.shape
    for i in range(m):
        wide[0, FORWARD, i, i] = wide[0, BACKWARD, i, i] = 1.0
    for s in range(p):
        tape = square[s]
        old = wide[s]
        new = wide[s + 1]
        used = (s + 1) * m
        set_product(tape[B], 1.0, U[s], U[s].T)
        factorise(tape[B], 1.0)
        invert_lower(tape[B_INVERSE], tape[B])
        set_product(tape[P], 1.0, tape[B_INVERSE], U[s])
        # K'K = S is the Cholesky factorisation of S with its rows and columns reversed.
        set_product(tape[K], 1.0, U[s].T, U[s])
        factorise(tape[K].T[::-1, ::-1], 1.0)
        forward = old[FORWARD, :, :used]
        backward = old[BACKWARD, :, :used]
        add(new[RAW_FORWARD], forward)
        add_product(new[RAW_FORWARD, :, m:], -1.0, tape[P], backward)
        add(new[RAW_BACKWARD, :, m:], backward)
        add_product(new[RAW_BACKWARD], -1.0, tape[P].T, forward)
        set_product(new[FORWARD], 1.0, tape[B], new[RAW_FORWARD, :, : used + m])
        set_product(new[BACKWARD], 1.0, tape[K], new[RAW_BACKWARD, :, : used + m])


@in_place
def _recursion_backward(
    U: np.ndarray,
    square: np.ndarray,
    wide: np.ndarray,
    wide_bar: np.ndarray,
    U_bar: np.ndarray,
    bar: np.ndarray,
) -> None:
    p, m, _ = U.shape
    symmetric = bar[B_INVERSE]
    work = bar[K + 1 :]
    for s in range(p - 1, -1, -1):
        tape = square[s]
        old = wide[s]
        new = wide[s + 1]
        old_bar = wide_bar[s]
        new_bar = wide_bar[s + 1]
        used = (s + 1) * m
        forward = new_bar[FORWARD, :, : used + m]
        backward = new_bar[BACKWARD, :, : used + m]
        raw_forward = new_bar[RAW_FORWARD, :, : used + m]
        raw_backward = new_bar[RAW_BACKWARD, :, : used + m]
        set_product(bar[B], 1.0, forward, new[RAW_FORWARD].T)
        set_product(bar[K], 1.0, backward, new[RAW_BACKWARD].T)
        set_product(raw_forward, 1.0, tape[B].T, forward)
        set_product(raw_backward, 1.0, tape[K].T, backward)
        set_product(bar[P], -1.0, raw_forward[:, m:], old[BACKWARD].T)
        add_product(bar[P], -1.0, old[FORWARD, :, :used], raw_backward.T)
        if s:  # the filters of order 0 are constants
            add(old_bar[FORWARD], raw_forward[:, :used])
            add_product(old_bar[FORWARD], -1.0, tape[P], raw_backward[:, :used])
            add(old_bar[BACKWARD], raw_backward[:, m:])
            add_product(old_bar[BACKWARD], -1.0, tape[P].T, raw_forward[:, m:])
        set_product(U_bar[s], 1.0, tape[B_INVERSE].T, bar[P])
        add_product(bar[B], -1.0, U_bar[s], tape[P].T)
        factorise_backward(symmetric[::-1, ::-1], tape[K].T[::-1, ::-1], bar[K].T[::-1, ::-1], work)
        add_product(U_bar[s], 1.0, U[s], symmetric)
        factorise_backward(symmetric, tape[B], bar[B], work)
        add_product(U_bar[s], 1.0, symmetric, U[s])


@in_place
def _rescale(L: np.ndarray, tape: np.ndarray, wide: np.ndarray, W: np.ndarray) -> None:
    """u = M x carries the process x of unit variance to one whose innovations have the factor L."""
    m = len(L)
    M = tape[0]
    set_product(M, 1.0, L, wide[-1, FORWARD, :, :m])
    invert_lower(tape[M_INVERSE], M)
    for s in range(len(W)):
        for at in range(0, (s + 1) * m, m):
            set_product(W[s, :, at:], 1.0, wide[s, FORWARD, :, at : at + m], tape[M_INVERSE])


@in_place
def _rescale_backward(
    L: np.ndarray,
    M_inverse: np.ndarray,
    wide: np.ndarray,
    W_bar: np.ndarray,
    wide_bar: np.ndarray,
    L_bar: np.ndarray,
    zeros: np.ndarray,
) -> None:
    m = len(L)
    M_inverse_bar = zeros[0]
    half = zeros[1]
    M_bar = zeros[2]
    for s in range(len(W_bar)):
        for at in range(0, (s + 1) * m, m):
            block = W_bar[s, :, at : at + m]
            add_product(M_inverse_bar, 1.0, wide[s, FORWARD, :, at : at + m].T, block)
            set_product(wide_bar[s, FORWARD, :, at:], 1.0, block, M_inverse.T)
    set_product(half, 1.0, M_inverse_bar, M_inverse.T)
    set_product(M_bar, -1.0, M_inverse.T, half)
    set_product(L_bar, 1.0, M_bar, wide[-1, FORWARD, :, :m].T)
    add_product(wide_bar[-1, FORWARD], 1.0, L.T, M_bar)
