"""How a VAR spreads and forgets its shocks. A is (n, p, m, m), L (n, m, m) and B (n, m, shocks)."""

import numpy as np

from deepvar_pyro.analysis.paths import CHUNK_CELLS, lagged_part, responses, run_recursion


def companion_eigenvalues(A: np.ndarray) -> np.ndarray:
    """(n, mp), largest modulus first. The VAR is stable where all lie inside the unit circle."""
    count, lags, m, _ = A.shape
    roots = np.empty((count, lags * m), dtype=complex)
    for chunk in _chunks(count if lags else 0, (lags * m) ** 2):
        top = A[chunk].transpose(0, 2, 1, 3).reshape(-1, m, lags * m)
        shift = np.broadcast_to(np.eye((lags - 1) * m, lags * m), (len(top), (lags - 1) * m, lags * m))
        roots[chunk] = np.linalg.eigvals(np.concatenate([top, shift], axis=1))
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=1, kind="stable"), axis=1)


def largest_root(A: np.ndarray) -> np.ndarray:
    """Each draw's largest modulus: (n,)."""
    return np.abs(companion_eigenvalues(A)).max(axis=1, initial=0.0)


def stable_share(A: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """For each draw, the most of `shift`, in quarters, that can be added to A and leave it stable: (n,)."""
    share, pending = np.ones(len(A)), np.arange(len(A))
    for smaller in (0.75, 0.5, 0.25, 0.0):
        pending = pending[largest_root(A[pending] + share[pending, None, None, None] * shift) >= 1]
        share[pending] = smaller
    return share


def variance_shares(A: np.ndarray, L: np.ndarray, B: np.ndarray, horizon: int) -> np.ndarray:
    """sum_{j<h} (Psi_j B)^2 over the diagonal of sum_{j<h} Psi_j Sigma Psi_j', for h = 1, ..., horizon."""
    shares = np.empty((len(B), horizon, *B.shape[1:]))
    for chunk in _chunks(len(B), horizon * L[0].size):
        theta = responses(A[chunk], L[chunk], horizon)
        explained = (theta @ np.linalg.solve(L[chunk], B[chunk])[:, None]) ** 2
        shares[chunk] = explained.cumsum(axis=1) / np.vecdot(theta, theta).cumsum(axis=1)[..., None]
    return shares


def one_step_errors(A: np.ndarray, cycle: np.ndarray) -> np.ndarray:
    """e_t = u_t - sum_j A_j u_{t-j} for t = p, ..., T - 1."""
    return cycle[:, A.shape[1] :] - lagged_part(A, cycle)


def at_typical_volatility(errors: np.ndarray, L: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """L diag(s_t)^-1 L^-1 e_t, which has covariance L L' in every period."""
    return (errors @ np.linalg.inv(L).mT / scales) @ L.mT


def contributions(A: np.ndarray, L: np.ndarray, B: np.ndarray, cycle: np.ndarray) -> np.ndarray:
    """The cycle u (n, T, m) split into (n, T, m, parts): its first p values' echo, then each shock's work.

    The shocks are eps_t = B' Sigma^-1 e_t. If there are fewer than m, a last part holds all the others.
    """
    (_, lags, m, _), shocks = A.shape, B.shape[2]
    errors, start = one_step_errors(A, cycle), cycle[:, :lags]
    sizes = errors @ np.linalg.solve(L.mT, np.linalg.solve(L, B))
    parts = np.zeros((*cycle.shape, 1 + shocks + (shocks < m)))
    parts[:, :lags, :, 0] = start
    parts[:, lags:, :, 0] = run_recursion(A, start, np.zeros_like(errors))
    for shock in range(parts.shape[-1] - 1):
        drive = sizes[..., [shock]] * B[:, None, :, shock] if shock < shocks else errors - sizes @ B.mT
        parts[:, lags:, :, 1 + shock] = run_recursion(A, np.zeros_like(start), drive)
    return parts


def half_lives(A: np.ndarray, B: np.ndarray, longest: int) -> np.ndarray:
    """Periods from each response's peak until it stays under half of that: (n, m, shocks).

    Infinite if that has not happened `longest` periods after the shock. Twice as many are followed, so that
    a slow wave passing through zero is not taken to have died out.
    """
    result, steps = np.empty(B.shape), 2 * longest + 2
    for chunk in _chunks(len(B), steps * B[0].size):
        with np.errstate(all="ignore"):
            result[chunk] = _half_life(np.abs(responses(A[chunk], B[chunk], steps)), longest)
    return result


def _half_life(size: np.ndarray, longest: int) -> np.ndarray:
    half = size.max(axis=1) / 2
    last = size.shape[1] - 1 - (size >= half[:, None])[:, ::-1].argmax(axis=1)
    before, after = (
        np.take_along_axis(size, np.minimum(last, longest)[:, None] + step, axis=1)[:, 0] for step in (0, 1)
    )
    # Geometric between periods, which gives an AR(1) its log(1/2) / log|a| exactly.
    crossing = last + np.log(half / before) / np.log(after / before)
    life = np.where((last < longest) & np.isfinite(half), crossing - size.argmax(axis=1), np.inf)
    return np.where(half == 0, 0.0, life)


def _chunks(count: int, cells_each: int) -> list[slice]:
    size = max(1, CHUNK_CELLS // max(cells_each, 1))
    return [slice(start, start + size) for start in range(0, count, size)]
