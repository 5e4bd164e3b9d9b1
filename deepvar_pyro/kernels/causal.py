"""The causal map (Ansley and Kohn, 1986) from any U and L to a stationary VAR, and its gradient.

The result is a stack of whitening filters W, (p + 1, m, (p + 1) m): with s = min(t, p), counting t from 0,

    W[s] @ (u_t, u_{t-1}, ..., u_{t-p}) is standard normal, independently over t.

So W[p] = L^-1 (I, -A_1, ..., -A_p), and the earlier ones factorise the first p periods' covariance.
The recursion runs on normalised forward and backward filters F and G, so nothing cancels near a unit root:

    B = chol(I + U U'),   P = B^-1 U,   K'K = I + U'U with K lower triangular
    F <- B (F - P lag(G)),   G <- K (lag(G) - P' F)
"""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel
from deepvar_pyro.kernels.small import add, add_product, factorise, factorise_backward, invert_lower

# Rows of the two tapes that the forward pass leaves for the backward one.
B, B_INVERSE, P, K, M_INVERSE = range(5)
FORWARD, BACKWARD, RAW_FORWARD, RAW_BACKWARD = range(4)


@kernel
def whitening_filters(U: np.ndarray, L: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W and the two tapes, from U (p, m, m) and lower-triangular L (m, m)."""
    p, m = len(U), len(L)
    square, wide = np.zeros((p + 1, 5, m, m)), np.zeros((p + 1, 4, m, (p + 1) * m))
    for i in range(m):
        wide[0, FORWARD, i, i] = wide[0, BACKWARD, i, i] = 1.0
    for s in range(p):
        _partial_autocorrelation(U[s], square[s])
        old, new, used = wide[s], wide[s + 1], (s + 1) * m
        forward, backward = old[FORWARD, :, :used], old[BACKWARD, :, :used]
        add(new[RAW_FORWARD], forward)
        add_product(new[RAW_FORWARD, :, m:], -1.0, square[s, P], backward)
        add(new[RAW_BACKWARD, :, m:], backward)
        add_product(new[RAW_BACKWARD], -1.0, square[s, P].T, forward)
        add_product(new[FORWARD], 1.0, square[s, B], new[RAW_FORWARD, :, : used + m])
        add_product(new[BACKWARD], 1.0, square[s, K], new[RAW_BACKWARD, :, : used + m])
    # u = M x carries the process x of unit variance to one whose innovations have the factor L.
    M = np.zeros((m, m))
    add_product(M, 1.0, L, wide[p, FORWARD, :, :m])
    invert_lower(square[p, M_INVERSE], M)
    W = np.zeros((p + 1, m, (p + 1) * m))
    for s in range(p + 1):
        for at in range(0, (s + 1) * m, m):
            add_product(W[s, :, at:], 1.0, wide[s, FORWARD, :, at : at + m], square[p, M_INVERSE])
    return W, square, wide


@kernel
def whitening_filters_backward(
    U: np.ndarray, L: np.ndarray, square: np.ndarray, wide: np.ndarray, W_bar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients in U and in L (whose upper triangle means nothing), from the gradient in W."""
    p, m = len(U), len(L)
    square_bar, wide_bar = np.zeros(square.shape), np.zeros(wide.shape)
    U_bar, L_bar, work = np.zeros(U.shape), np.zeros((m, m)), np.zeros((2, m, m))
    M_inverse, M_inverse_bar, M_bar = square[p, M_INVERSE], square_bar[p, M_INVERSE], work[0]
    for s in range(p + 1):
        for at in range(0, (s + 1) * m, m):
            block = W_bar[s, :, at : at + m]
            add_product(M_inverse_bar, 1.0, wide[s, FORWARD, :, at : at + m].T, block)
            add_product(wide_bar[s, FORWARD, :, at:], 1.0, block, M_inverse.T)
    add_product(work[1], 1.0, M_inverse_bar, M_inverse.T)
    add_product(M_bar, -1.0, M_inverse.T, work[1])
    add_product(L_bar, 1.0, M_bar, wide[p, FORWARD, :, :m].T)
    add_product(wide_bar[p, FORWARD], 1.0, L.T, M_bar)
    for s in range(p - 1, -1, -1):
        old, new, old_bar, new_bar = wide[s], wide[s + 1], wide_bar[s], wide_bar[s + 1]
        used = (s + 1) * m
        add_product(square_bar[s, B], 1.0, new_bar[FORWARD, :, : used + m], new[RAW_FORWARD].T)
        add_product(square_bar[s, K], 1.0, new_bar[BACKWARD, :, : used + m], new[RAW_BACKWARD].T)
        raw_forward, raw_backward = new_bar[RAW_FORWARD, :, : used + m], new_bar[RAW_BACKWARD, :, : used + m]
        add_product(raw_forward, 1.0, square[s, B].T, new_bar[FORWARD, :, : used + m])
        add_product(raw_backward, 1.0, square[s, K].T, new_bar[BACKWARD, :, : used + m])
        add_product(square_bar[s, P], -1.0, raw_forward[:, m:], old[BACKWARD].T)
        add_product(square_bar[s, P], -1.0, old[FORWARD, :, :used], raw_backward.T)
        add(old_bar[FORWARD], raw_forward[:, :used])
        add_product(old_bar[FORWARD], -1.0, square[s, P], raw_backward[:, :used])
        add(old_bar[BACKWARD], raw_backward[:, m:])
        add_product(old_bar[BACKWARD], -1.0, square[s, P].T, raw_forward[:, m:])
        _partial_autocorrelation_backward(U[s], square[s], square_bar[s], U_bar[s])
    return U_bar, L_bar


@kernel
def _partial_autocorrelation(U: np.ndarray, tape: np.ndarray) -> None:
    add_product(tape[B], 1.0, U, U.T)
    factorise(tape[B], 1.0)
    invert_lower(tape[B_INVERSE], tape[B])
    add_product(tape[P], 1.0, tape[B_INVERSE], U)
    # K'K = S is the Cholesky factorisation of S with its rows and columns reversed.
    add_product(tape[K], 1.0, U.T, U)
    factorise(tape[K].T[::-1, ::-1], 1.0)


@kernel
def _partial_autocorrelation_backward(
    U: np.ndarray, tape: np.ndarray, bar: np.ndarray, U_bar: np.ndarray
) -> None:
    work = np.zeros((2, len(U), len(U)))
    add_product(U_bar, 1.0, tape[B_INVERSE].T, bar[P])
    add_product(bar[B], -1.0, U_bar, tape[P].T)
    factorise_backward(work[0, ::-1, ::-1], tape[K].T[::-1, ::-1], bar[K].T[::-1, ::-1])
    add_product(U_bar, 1.0, U, work[0])
    factorise_backward(work[1], tape[B], bar[B])
    add_product(U_bar, 1.0, work[1], U)
