"""Starting values for the VAR block, from least squares through the inverse of the causal map."""

import numpy as np

from deepvar_pyro.families.deepvarwt.causal_map import dynamics_from_free, free_matrices, shrink_roots
from deepvar_pyro.families.deepvarwt.kernels.rows import lagged

LARGEST_ROOT = 0.99


def var_start(u: np.ndarray, lags: int, ridge: float = 1e-6) -> tuple[np.ndarray, np.ndarray]:
    """U and L for a zero-mean u (T, m). `ridge` is the weight, in periods, of a pull towards no dynamics."""
    u, m = interpolated(u), u.shape[1]
    stack = lagged(u, lags)[..., lags:]
    now = stack[:, 0].T
    past = stack[:, 1:].transpose(2, 1, 0).reshape(stack.shape[-1], lags * m)
    penalty = ridge * np.repeat(np.arange(lags) ** 2 + 1e-3, m) * np.tile(u.var(axis=0) + 1e-12, lags)
    slopes = np.linalg.solve(past.T @ past + np.diag(penalty), past.T @ now)
    errors = now - past @ slopes
    Sigma = errors.T @ errors / len(errors)
    Sigma += np.diag(1e-4 * np.diag(Sigma) + 1e-8 * u.var(axis=0) + 1e-14)
    A = shrink_roots(slopes.reshape(lags, m, m).transpose(0, 2, 1), LARGEST_ROOT)
    try:
        return free_matrices(A, Sigma), np.linalg.cholesky(Sigma)
    except np.linalg.LinAlgError:  # many roots at the limit make the covariance singular in float64
        return free_matrices(shrink_roots(A, 0.7), Sigma), np.linalg.cholesky(Sigma)


def var_sites(U: np.ndarray, L: np.ndarray) -> dict[str, np.ndarray]:
    links = (L / np.diag(L)[:, None])[np.tril_indices(len(L), -1)]
    return {"dynamics": dynamics_from_free(U), "log_shock_sd": np.log(np.diag(L)), "shock_links": links}


def regress(y: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares coefficients (K, m), and the residuals, with gaps in y bridged."""
    y = interpolated(y)
    slopes = np.linalg.lstsq(columns, y, rcond=1e-8)[0]
    return slopes, y - columns @ slopes


def interpolated(y: np.ndarray) -> np.ndarray:
    t = np.arange(len(y))
    seen = ~np.isnan(y)
    return np.column_stack(
        [np.interp(t, t[keep], series[keep]) for series, keep in zip(y.T, seen.T, strict=True)]
    )
