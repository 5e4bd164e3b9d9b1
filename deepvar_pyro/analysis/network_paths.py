"""Paths of a nonlinear model, y_t = step(y_{t-p}, ..., y_{t-1}) + e_t, and its generalised responses.

d draws of the model, n paths each, p lags, m series, h periods.
"""

import numpy as np

from deepvar_pyro.models.network_predictor import Step


def run_forward(step: Step, windows: np.ndarray, exog: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The one-step means (d, n, h, m) along each path, which is itself those means plus `errors`.

    windows broadcast to (d, n, p, m) and exog to (d, n, h, k).
    """
    draws, count, horizon, _ = errors.shape
    windows = np.broadcast_to(windows, (draws, count, *windows.shape[-2:]))
    exog = np.broadcast_to(exog, (draws, count, *exog.shape[-2:]))
    means = np.empty(errors.shape)
    for t in range(horizon):
        means[:, :, t] = step(windows, exog[:, :, t])
        windows = np.concatenate([windows[:, :, 1:], (means[:, :, t] + errors[:, :, t])[:, :, None]], axis=2)
    return means


def generalised_responses(
    step: Step,
    windows: np.ndarray,
    exog: np.ndarray,
    L: np.ndarray,
    noise: np.ndarray,
    impact: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """E[y_{t+j} | eps_t = size, window] - E[y_{t+j} | window], averaged over the windows: (d, h, m, shocks).

    A column b of impact (d, m, shocks) is the covariance of the errors with a shock of unit variance,
    eps = b' Sigma^-1 e. Setting eps to its size (d, shocks) moves e by b (size - eps). Paths with and without
    the shock share all other errors, L (d, m, m) times noise (d, n, h, m).
    """
    errors = noise @ L.mT[:, None]
    shifts = sizes[:, None] - noise[:, :, 0] @ np.linalg.solve(L, impact)  # (d, n, shocks)
    baseline = run_forward(step, windows, exog, errors)
    responses = np.empty((len(L), *noise.shape[2:], impact.shape[-1]))
    for shock in range(impact.shape[-1]):
        shocked = errors.copy()
        shocked[:, :, 0] += shifts[:, :, shock, None] * impact[:, None, :, shock]
        responses[..., shock] = (run_forward(step, windows, exog, shocked) - baseline).mean(axis=1)
    responses[:, 0] = sizes[:, None] * impact
    return responses


def antithetic_noise(rng: np.random.Generator, draws: int, pairs: int, horizon: int, m: int) -> np.ndarray:
    """(d, 2 pairs, h, m), each path followed by its negative, so a linear model's responses are exact."""
    noise = rng.standard_normal((draws, pairs, horizon, m))
    return np.stack([noise, -noise], axis=2).reshape(draws, 2 * pairs, horizon, m)


def response_shares(responses: np.ndarray) -> np.ndarray:
    """Each shock's share of the squared responses summed up to each horizon, from (d, h, m, shocks)."""
    total = np.cumsum(responses**2, axis=1)
    return total / total.sum(axis=-1, keepdims=True)
