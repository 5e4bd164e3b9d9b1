"""The coordinates in which U is sampled and given its prior: one-to-one with U, and kinder to NUTS.

Near a unit root the posterior of U_1 is a thin, curved ridge. So U_1 comes from a symmetric V, held in
the lower triangle of dynamics[0], and an antisymmetric K, held in its upper triangle:

    R = cosh V - K exp(-V) / 2,    S = sinh V + K exp(-V) / 2,    U_1 = S R' chol(R R')^-T

Then R R' - S S' = I, and with one lag L^-1 A_1 L = S R^-1, which is tanh V when K = 0. A root nears 1
as one eigenvalue of V grows, and nothing else has to move. Later lags are U_j = sinh(dynamics[j - 1]).
"""

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.small import (
    diagonalise,
    factorise,
    factorise_backward,
    invert_lower,
    rotate,
)
from deepvar_pyro.kernels.compiler import in_place, kernel
from deepvar_pyro.kernels.primitives import add_product, set_product

# Rows of the tape. TURNED is I - K, ROTATION is chol(R R')^-1 R, and VALUES holds V's eigenvalues.
AXES, VALUES, SHRINK, TURNED, R, S, FACTOR, INVERSE, ROTATION = range(9)


@kernel
def free_from_dynamics(dynamics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U (p, m, m), and the tape."""
    p, m, _ = dynamics.shape
    U = np.empty((p, m, m))
    tape = np.zeros((9, m, m))
    if p:
        _first_lag(dynamics[0], tape, U[0])
    for lag in range(1, p):
        for i in range(m):
            for j in range(m):
                U[lag, i, j] = np.sinh(dynamics[lag, i, j])
    return U, tape


@kernel
def free_from_dynamics_backward(U: np.ndarray, tape: np.ndarray, U_bar: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient in `dynamics` to `out`."""
    p, m, _ = U.shape
    if p:
        _first_lag_backward(tape, U_bar[0], np.empty((len(tape) + 2, m, m)), out[0])
    for lag in range(1, p):
        for i in range(m):
            for j in range(m):
                out[lag, i, j] += U_bar[lag, i, j] * np.sqrt(1.0 + U[lag, i, j] ** 2)


@in_place
def _first_lag(dynamics: np.ndarray, tape: np.ndarray, U: np.ndarray) -> None:
    m = len(U)
    for i in range(m):
        tape[TURNED, i, i] = 1.0
        for j in range(i + 1):
            tape[VALUES, i, j] = tape[VALUES, j, i] = dynamics[i, j]
        for j in range(i):
            tape[TURNED, i, j] = dynamics[j, i]
            tape[TURNED, j, i] = -dynamics[j, i]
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
    set_product(tape[FACTOR], 1.0, tape[R], tape[R].T)
    factorise(tape[FACTOR], 0.0)
    invert_lower(tape[INVERSE], tape[FACTOR])
    set_product(tape[ROTATION], 1.0, tape[INVERSE], tape[R])
    set_product(U, 1.0, tape[S], tape[ROTATION].T)


@in_place
def _first_lag_backward(tape: np.ndarray, U_bar: np.ndarray, bar: np.ndarray, out: np.ndarray) -> None:
    m = len(out)
    work = bar[len(tape) :]
    symmetric = bar[INVERSE]
    grow_bar = bar[S]
    difference = bar[R]
    V_bar = bar[VALUES]
    set_product(bar[S], 1.0, U_bar, tape[ROTATION])
    set_product(bar[ROTATION], 1.0, U_bar.T, tape[S])
    set_product(bar[R], 1.0, tape[INVERSE].T, bar[ROTATION])
    set_product(bar[FACTOR], -1.0, bar[R], tape[ROTATION].T)
    factorise_backward(symmetric, tape[FACTOR], bar[FACTOR], work)
    add_product(bar[R], 1.0, symmetric, tape[R])
    for i in range(m):
        for j in range(m):
            R_bar = bar[R, i, j]
            S_bar = bar[S, i, j]
            grow_bar[i, j] = 0.5 * (R_bar + S_bar)
            difference[i, j] = 0.5 * (R_bar - S_bar)
    set_product(bar[TURNED], 1.0, difference, tape[SHRINK])
    set_product(bar[SHRINK], 1.0, tape[TURNED].T, difference)
    rotate(grow_bar, tape[AXES], work[0])
    rotate(bar[SHRINK], tape[AXES], work[0])
    for i in range(m):
        for j in range(i + 1):  # divided differences of exp(V) and exp(-V), in V's eigenvectors
            half = 0.5 * (tape[VALUES, i, i] - tape[VALUES, j, j])
            grown = np.exp(tape[VALUES, j, j] + half)
            ratio = np.sinh(half) / half if half else 1.0
            up = grow_bar[i, j] + grow_bar[j, i]
            down = bar[SHRINK, i, j] + bar[SHRINK, j, i]
            V_bar[i, j] = V_bar[j, i] = (up * grown - down / grown) * ratio
    rotate(V_bar, tape[AXES].T, work[0])
    for i in range(m):
        out[i, i] += 0.5 * V_bar[i, i]
        for j in range(i):
            out[i, j] += V_bar[i, j]
            out[j, i] += bar[TURNED, i, j] - bar[TURNED, j, i]
