"""The steps that every tempered sequential Monte Carlo shares: how far to raise the power, and resampling."""

import numpy as np

SURVIVING_SHARE = 0.5  # the effective share of the particles that a reweighting must leave


def surviving_share(log_weights: np.ndarray) -> np.ndarray:
    """The effective sample size of the weights along the last axis, as a share of their number."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights.mean(axis=-1) ** 2 / (weights**2).mean(axis=-1)


def largest_rise(log_weights: np.ndarray, most: float) -> float:
    """The largest power of the weights, up to `most`, that leaves SURVIVING_SHARE of those above zero."""
    rises = most * np.geomspace(1, 1e-7, 70)
    enough = surviving_share(rises[:, None] * log_weights[np.isfinite(log_weights)]) >= SURVIVING_SHARE
    return float(rises[enough.argmax() if enough.any() else -1])


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `count` rows by systematic resampling, which keeps their order and leaves even weights alone."""
    totals = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(totals, (rng.random() + np.arange(count)) / count * totals[-1])
