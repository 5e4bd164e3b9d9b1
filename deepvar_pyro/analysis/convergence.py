"""Rank-normalised R-hat, bulk effective sample size and Pareto k (Vehtari et al., 2021 and 2024).

Computed here so that a verdict does not depend on which ArviZ is installed, nor wait for its import.
Arrays are (chain, draw, quantity).
"""

import numpy as np
from scipy.special import ndtri, softmax


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The worse of the split R-hats for location and for scale."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.maximum(_scale_reduction(_normal_scores(halves)), _scale_reduction(_normal_scores(folded)))


def effective_size(draws: np.ndarray) -> np.ndarray:
    scores = _normal_scores(_split(draws))
    chains, length, _ = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), n=2 * length, axis=1)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    within, total = _variances(scores)
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    # Geyer's rule: sum adjacent pairs while they stay positive, and never let them rise.
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def pareto_k(log_ratios: np.ndarray) -> float:
    """The shape of the importance ratios' upper tail, by Zhang and Stephens' (2009) estimator."""
    count = int(np.ceil(min(0.2 * len(log_ratios), 3 * np.sqrt(len(log_ratios)))))
    largest = np.exp(np.sort(log_ratios)[-count - 1 :] - log_ratios.max())
    tail = largest[1:] - largest[0]
    quartile = tail[int(count / 4 + 0.5) - 1]
    if count < 5 or not quartile > 0:
        return np.inf
    points = 30 + int(np.sqrt(count))
    rates = 1 / tail[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * tail).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((count * np.log1p(-rate * tail).mean() + 5) / (count + 10))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    ranks = np.empty_like(columns)
    for rank, column in zip(ranks, columns, strict=True):
        _, group, ties = np.unique(column, return_inverse=True, return_counts=True)
        rank[:] = (np.cumsum(ties) - (ties - 1) / 2)[group]
    return ndtri((ranks.T - 0.375) / (len(ranks.T) + 0.25)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains and overall; NaN for a quantity that never varies."""
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    total = within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)
    return np.maximum(within, 1e-300), np.where(total > 1e-20, total, np.nan)


def _scale_reduction(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)
