"""The linear path of a Deep VAR: a ridge regression whose tightness maximises the marginal likelihood.

    target_i = c_i + x' b_i + e_i,      b_ij ~ N(0, (sigma_i * tightness_i * pattern_ij)^2)

The pattern falls with the lag and may favour a series' own lags, as a Minnesota prior does.
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvar.inputs import outlier_bounds

TIGHTNESS = np.geomspace(0.01, 1000, 41)
CROSS_WEIGHTS = (1.0, 0.25)
HUBER_ROUNDS = 6


class LinearPath(NamedTuple):
    coefficients: np.ndarray  # (1 + features, m), the intercept first
    prior_sd: np.ndarray  # (features, m), in units of each equation's residual sd
    residuals: np.ndarray  # (n, m), with outliers pulled in if robust
    leverage: np.ndarray  # (n, m): residual / (1 - leverage) is the error with that row left out


def fit_linear_path(features: np.ndarray, targets: np.ndarray, lags: int, *, robust: bool) -> LinearPath:
    """Features (n, d) are centred. If robust, Huber's estimator: outlying errors are pulled in."""
    m = targets.shape[1]
    gram = features.T @ features
    equations = [
        _fit_equation(features, gram, targets[:, i], _patterns(lags, m, len(gram), i), robust)
        for i in range(m)
    ]
    return LinearPath(*(np.stack(part, axis=-1) for part in zip(*equations, strict=True)))


def intercept_only(features: np.ndarray, targets: np.ndarray, *, robust: bool) -> LinearPath:
    """No linear path: the networks are left the data less their mean."""
    count, width = features.shape
    m = targets.shape[1]
    kept = targets.clip(*outlier_bounds(targets)) if robust else targets
    coefficients = np.vstack([kept.mean(axis=0), np.zeros((width, m))])
    return LinearPath(
        coefficients, np.zeros((width, m)), kept - coefficients[0], np.full((count, m), 1 / count)
    )


def _patterns(lags: int, m: int, width: int, equation: int) -> list[np.ndarray]:
    decay = 1 / np.arange(lags, 0, -1)
    own = np.arange(m) == equation
    regressors = np.ones(width - lags * m)
    return [np.append(np.outer(decay, np.where(own, 1.0, cross)), regressors) for cross in CROSS_WEIGHTS]


def _fit_equation(
    features: np.ndarray, gram: np.ndarray, target: np.ndarray, patterns: list[np.ndarray], robust: bool
) -> tuple[np.ndarray, ...]:
    spectra = [(pattern, *np.linalg.eigh(gram * np.outer(pattern, pattern))) for pattern in patterns]
    kept = target.clip(*outlier_bounds(target)) if robust else target
    for _ in range(HUBER_ROUNDS if robust else 1):
        level = kept.mean()
        candidates = [_best_ridge(features, kept - level, *spectrum) for spectrum in spectra]
        _, prior_sd, root = max(candidates, key=lambda candidate: candidate[0])
        slopes = root @ (root.T @ (features.T @ kept))
        fitted = level + features @ slopes
        residuals = target - fitted
        if robust:
            residuals = residuals.clip(*outlier_bounds(residuals))
        kept = fitted + residuals
    leverage = 1 / len(target) + ((features @ root) ** 2).sum(axis=1)
    return np.append(level, slopes), prior_sd, residuals, leverage


def _best_ridge(
    features: np.ndarray, target: np.ndarray, pattern: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log marginal likelihood, the prior sds, and R with R R' = (X'X + prior precision)^-1."""
    values = values.clip(min=0)
    total = target @ target
    scores = vectors.T @ (pattern * (features.T @ target))
    precision = values + TIGHTNESS[:, None] ** -2
    unexplained = np.maximum(total - (scores**2 / precision).sum(axis=1), 1e-12 * total + 1e-300)
    complexity = np.log1p(TIGHTNESS[:, None] ** 2 * values).sum(axis=1)
    evidence = -0.5 * (complexity + (len(target) - 1) * np.log(unexplained))
    best = evidence.argmax()
    return evidence[best], TIGHTNESS[best] * pattern, pattern[:, None] * vectors / np.sqrt(precision[best])
