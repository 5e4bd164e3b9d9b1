"""Deterministic columns of the mean, at any period: position 0 is the sample's first."""

import numpy as np

MAX_HARMONICS = 12


def polynomial(positions: np.ndarray, periods: int, degree: int) -> np.ndarray:
    """Legendre polynomials of degree 1 to `degree` over the sample: the span of t, t^2, ..., well scaled."""
    return np.polynomial.legendre.legvander(2 * positions / max(periods - 1, 1) - 1, degree)[:, 1:]


def seasonal(positions: np.ndarray, period: float) -> np.ndarray:
    """Fourier terms. For a whole period of up to 25 they span the same patterns as centred dummies."""
    harmonics = np.arange(1, min(int(period // 2), MAX_HARMONICS) + 1)
    angles = 2 * np.pi * positions[:, None] * harmonics / period
    return np.hstack([np.cos(angles), np.sin(angles[:, 2 * harmonics != period])])


def cosine_basis(count: int, periods: int) -> np.ndarray:
    """(count, periods), orthonormal and with mean zero."""
    angles = np.pi * np.outer(np.arange(1, count + 1), np.arange(periods) + 0.5) / periods
    return np.sqrt(2 / periods) * np.cos(angles)
