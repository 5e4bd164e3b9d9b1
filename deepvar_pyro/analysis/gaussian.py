"""Gaussian conditioning by Matheron's rule: the least change in standard-normal shocks that meets values.

Figures that are J z, for shocks z, have the covariance J J' = F F', where J' = Q F' is a QR factorisation.
A free draw of z moved by Q F^-1 (values - J z) is a draw given that the figures take those values.
Ragged edges, scenarios and judgements all condition in this way.
"""

import numpy as np


def whitened(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q (..., shocks, k) and the lower triangular F (..., k, k), from the loadings J (..., k, shocks)."""
    basis, triangle = np.linalg.qr(loadings.mT)
    signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1.0, 1.0)[..., None, :]
    return basis * signs, triangle.mT * signs


def gain(loadings: np.ndarray) -> np.ndarray:
    """Q F^-1 (..., shocks, k), which turns the figures' surprises into the least shocks that explain them."""
    basis, factor = whitened(loadings)
    return basis @ np.linalg.inv(factor)
