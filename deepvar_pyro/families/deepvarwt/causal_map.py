"""The causal map between the free matrices U and the coefficients of a stationary VAR, and its inverse."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov, solve_triangular

from deepvar_pyro.families.deepvarwt.kernels.causal import whitening_filters


def filters(U: np.ndarray, L: np.ndarray) -> np.ndarray:
    """The whitening filters W (p + 1, m, (p + 1) m) that families/deepvarwt/kernels/causal.py describes."""
    return whitening_filters(np.ascontiguousarray(U, float), np.ascontiguousarray(L, float))[0]


def colour(W: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The stationary series (T, m) that the filters W whiten to `noise`."""
    p = len(W) - 1
    periods, m = noise.shape
    factors = np.linalg.inv(W[..., :m])
    u = np.zeros((p + periods, m))
    for t in range(periods):
        u[p + t] = factors[min(t, p)] @ (noise[t] - W[min(t, p), :, m:] @ u[t : p + t][::-1].ravel())
    return u[p:]


def from_filter(W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A (..., p, m, m) and L (..., m, m) from the last whitening filter, L^-1 (I, -A_1, ..., -A_p)."""
    m = W.shape[-2]
    L = np.tril(np.linalg.inv(W[..., :m]))
    A = -(L @ W[..., m:]).reshape(*W.shape[:-1], W.shape[-1] // m - 1, m)
    return np.ascontiguousarray(np.swapaxes(A, -3, -2)), L


def free_parameters(A: ArrayLike, Sigma: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Check a user's A and Sigma, and return the U and L that give that VAR."""
    Sigma = np.atleast_2d(np.asarray(Sigma, dtype=float))
    A = np.asarray(A, dtype=float)
    m = len(Sigma)
    if Sigma.shape != (m, m) or not np.allclose(Sigma, Sigma.T) or not np.linalg.eigvalsh(Sigma)[0] > 0:
        raise ValueError("Sigma must be a symmetric, positive definite matrix.")
    if not np.isfinite(A).all() or (m > 1 and A.size and (A.ndim > 3 or A.shape[-2:] != (m, m))):
        raise ValueError(f"A must be finite, with shape (lags, {m}, {m}); got {A.shape}.")
    A = A.reshape(-1, m, m)
    if largest_root(A) >= 1:
        raise ValueError(
            f"A has a root of modulus {largest_root(A):.4f}; a stationary VAR needs all below 1."
        )
    return free_matrices(A, Sigma), np.linalg.cholesky(Sigma)


def free_matrices(A: np.ndarray, Sigma: np.ndarray) -> np.ndarray:
    """The inverse map: the U (p, m, m) that, with L = chol(Sigma), gives this stationary VAR."""
    p = len(A)
    m = len(Sigma)
    if p == 0:
        return np.zeros((0, m, m))
    # The covariance of (u_t, ..., u_{t-p}), and filters of unit variance on that stack.
    covariance = stationary_covariance(np.concatenate([A, np.zeros((1, m, m))]), Sigma)
    forward = backward = _normalised(np.eye(m, (p + 1) * m), covariance)
    U = np.empty((p, m, m))
    for s in range(p):
        lagged = np.roll(backward, m, axis=1)
        P = forward @ covariance @ lagged.T
        # U = B P, where the lower-triangular B has I - P P' = B^-1 B^-T.
        U[s] = solve_triangular(np.linalg.cholesky(np.eye(m) - P @ P.T), P, lower=True)
        forward, backward = (
            _normalised(forward - P @ lagged, covariance),
            _normalised(lagged - P.T @ forward, covariance),
        )
    return U


def dynamics_from_free(U: np.ndarray) -> np.ndarray:
    """Return the site "dynamics" that gives U: the inverse of the map in kernels/coordinates.py."""
    dynamics = np.arcsinh(U)
    identity = np.eye(U.shape[-1])
    if len(U):
        B = np.linalg.cholesky(identity + U[0] @ U[0].T)
        # (B, U) is (R, S) times one rotation, and R + S = exp(V), R - S = (I - K) exp(-V).
        total = B + U[0]
        difference = B - U[0]
        squares, axes = np.linalg.eigh(total @ total.T)
        V = axes * (0.5 * np.log(squares)) @ axes.T
        K = identity - difference @ total.T
        dynamics[0] = np.tril(V) + np.triu(K, 1)
    return dynamics


def _normalised(filter_: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return solve_triangular(np.linalg.cholesky(filter_ @ covariance @ filter_.T), filter_, lower=True)


def companion(A: np.ndarray) -> np.ndarray:
    p, m, _ = A.shape
    return np.vstack([np.hstack(list(A)), np.eye((p - 1) * m, p * m)])


def largest_root(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(companion(A))).max()) if len(A) else 0.0


def shrink_roots(A: np.ndarray, limit: float) -> np.ndarray:
    """Scale every root by one factor, if need be, so that none exceeds `limit`."""
    factor = limit / max(largest_root(A), limit)
    return A * factor ** np.arange(1, len(A) + 1)[:, None, None]


def stationary_covariance(A: np.ndarray, Sigma: np.ndarray) -> np.ndarray:
    """Return the VAR's stationary covariance of (u_t, ..., u_{t-p+1}), stacked."""
    shocks = np.zeros((len(A) * len(Sigma),) * 2)
    shocks[: len(Sigma), : len(Sigma)] = Sigma
    covariance = solve_discrete_lyapunov(companion(A), shocks)
    return (covariance + covariance.T) / 2
