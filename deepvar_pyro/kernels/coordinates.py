"""The coordinates in which U is sampled and given its prior: one-to-one with U, and kinder to NUTS.

Near a unit root the posterior of U_1 is a thin, curved ridge. So U_1 comes from a symmetric V, held in
the lower triangle of dynamics[0], and an antisymmetric K, held in its upper triangle:

    R = cosh V - K exp(-V) / 2,    S = sinh V + K exp(-V) / 2,    U_1 = S R' chol(R R')^-T

Then R R' - S S' = I, and with one lag L^-1 A_1 L = S R^-1, which is tanh V when K = 0. A root nears 1
as one eigenvalue of V grows, and nothing else has to move. Later lags are U_j = sinh(dynamics[j - 1]).
"""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel
from deepvar_pyro.kernels.small import (
    add_product,
    add_rotated,
    diagonalise,
    factorise,
    factorise_backward,
    invert_lower,
)

# Rows of the tape. TURNED is I - K, ROTATION is chol(R R')^-1 R, and VALUES holds V's eigenvalues.
AXES, VALUES, SHRINK, TURNED, R, S, FACTOR, INVERSE, ROTATION = range(9)


@kernel
def free_from_dynamics(dynamics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U (p, m, m), and the tape."""
    p, m, _ = dynamics.shape
    U, tape = np.zeros((p, m, m)), np.zeros((9, m, m))
    if p == 0:
        return U, tape
    for i in range(m):
        for j in range(m):
            for lag in range(1, p):
                U[lag, i, j] = np.sinh(dynamics[lag, i, j])
            tape[VALUES, i, j] = dynamics[0, max(i, j), min(i, j)]
            tape[TURNED, i, j] = 1.0 if i == j else np.sign(i - j) * dynamics[0, min(i, j), max(i, j)]
    diagonalise(tape[VALUES], tape[AXES])
    for k in range(m):
        grown = np.exp(tape[VALUES, k, k])
        for i in range(m):
            for j in range(m):
                outer = tape[AXES, i, k] * tape[AXES, j, k]
                tape[SHRINK, i, j] += outer / grown
                tape[R, i, j] += 0.5 * outer * grown
                tape[S, i, j] += 0.5 * outer * grown
    add_product(tape[R], 0.5, tape[TURNED], tape[SHRINK])
    add_product(tape[S], -0.5, tape[TURNED], tape[SHRINK])
    add_product(tape[FACTOR], 1.0, tape[R], tape[R].T)
    factorise(tape[FACTOR], 0.0)
    invert_lower(tape[INVERSE], tape[FACTOR])
    add_product(tape[ROTATION], 1.0, tape[INVERSE], tape[R])
    add_product(U[0], 1.0, tape[S], tape[ROTATION].T)
    return U, tape


@kernel
def free_from_dynamics_backward(U: np.ndarray, tape: np.ndarray, U_bar: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient in `dynamics` to `out`."""
    p, m, _ = U.shape
    if p == 0:
        return
    bar, work = np.zeros(tape.shape), np.zeros((7, m, m))
    add_product(bar[S], 1.0, U_bar[0], tape[ROTATION])
    add_product(bar[ROTATION], 1.0, U_bar[0].T, tape[S])
    add_product(bar[R], 1.0, tape[INVERSE].T, bar[ROTATION])
    add_product(bar[FACTOR], -1.0, bar[R], tape[ROTATION].T)
    factorise_backward(work[0], tape[FACTOR], bar[FACTOR])
    add_product(bar[R], 1.0, work[0], tape[R])
    grow_bar, difference = work[1], work[2]
    for i in range(m):
        for j in range(m):
            grow_bar[i, j] = 0.5 * (bar[R, i, j] + bar[S, i, j])
            difference[i, j] = 0.5 * (bar[R, i, j] - bar[S, i, j])
    add_product(bar[TURNED], 1.0, difference, tape[SHRINK])
    add_product(bar[SHRINK], 1.0, tape[TURNED].T, difference)
    add_rotated(work[3], tape[AXES], grow_bar)
    add_rotated(work[4], tape[AXES], bar[SHRINK])
    for i in range(m):
        for j in range(m):  # divided differences of exp(V) and exp(-V), in V's eigenvectors
            half = 0.5 * (tape[VALUES, i, i] - tape[VALUES, j, j])
            grown = np.exp(tape[VALUES, j, j] + half)
            work[5, i, j] = (work[3, i, j] * grown - work[4, i, j] / grown) * (
                np.sinh(half) / half if half else 1.0
            )
    add_rotated(work[6], tape[AXES].T, work[5])
    for i in range(m):
        for j in range(m):
            for lag in range(1, p):
                out[lag, i, j] += U_bar[lag, i, j] * np.sqrt(1.0 + U[lag, i, j] ** 2)
            out[0, max(i, j), min(i, j)] += work[6, i, j]
            out[0, min(i, j), max(i, j)] += np.sign(i - j) * bar[TURNED, i, j]
