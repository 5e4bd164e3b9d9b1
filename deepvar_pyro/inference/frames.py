"""Coordinates in which a posterior is about standard normal, and how draws from it improve them."""

from collections.abc import Callable

import numpy as np

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A log density and its gradient."""

MOST_DRAWS = 2000  # whose gradients are worked out
PRIOR_DRAWS = 10.0  # the weight of the old coordinates, which stand wherever the draws say nothing
LEAN = 0.25  # from 0, the best fit to a normal, to 0.5, the draws' own covariance


class Frame:
    """The coordinates z of the points `point + root z`.

    `root` is symmetric, and covers the first coordinates; each of the rest has its scale in `tail`.
    """

    tail: np.ndarray | float = 1.0

    def __init__(
        self, density: Density, point: np.ndarray, root: np.ndarray, tail: np.ndarray | float = 1.0
    ) -> None:
        self.density = density
        self.point = point
        self.root = root
        self.tail = tail

    def unwhiten(self, z: np.ndarray) -> np.ndarray:
        """The points at z, along the last axis."""
        head = len(self.root)
        return self.point + np.concatenate([z[..., :head] @ self.root, z[..., head:] * self.tail], axis=-1)

    def whitened(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The density in the coordinates z."""
        head = len(self.root)
        value, gradient = self.density(self.unwhiten(z))
        return value, np.concatenate([self.root @ gradient[:head], gradient[head:] * self.tail])


def learn_frame(old: Frame, draws: np.ndarray) -> Frame:
    """Better coordinates, from points (chain, draw, size) drawn from the posterior.

    Curvature at a mode can be far from the curvature where the mass lies. With C the covariance of the draws
    and F that of their gradients, the covariance M with M F M = C fits a normal best, and is exact for one
    even from few draws. A ridge that bends is longer than that fit says, so it is stretched towards C.
    """
    head = len(old.root)
    points = draws.reshape(-1, draws.shape[-1])
    points = points[:: 1 + (len(points) - 1) // MOST_DRAWS]
    centre = points.mean(axis=0)
    z = np.linalg.solve(old.root, (points - centre)[:, :head].T).T
    gradients = np.array([old.density(point)[1][:head] for point in points]) @ old.root
    gradients -= gradients.mean(axis=0)
    if not (z.var(axis=0).min() > 0 and gradients.var(axis=0).min() > 0 and np.isfinite(gradients).all()):
        return old  # the chains never moved
    scales = (z.var(axis=0) / gradients.var(axis=0)) ** 0.25
    of_draws = _covariance(z / scales)
    of_gradients = _covariance(gradients * scales)
    half = _matrix_function(of_gradients, np.sqrt)
    middle = _matrix_function(half @ of_draws @ half, lambda sizes: sizes**0.5 * np.maximum(sizes, 1) ** LEAN)
    outer = np.linalg.solve(half, (old.root * scales).T)
    # The symmetric root keeps each coordinate close to itself, which suits a diagonal mass matrix.
    return Frame(old.density, centre, _matrix_function(outer.T @ middle @ outer, np.sqrt), old.tail)


def _covariance(centred: np.ndarray) -> np.ndarray:
    return (centred.T @ centred + PRIOR_DRAWS * np.eye(centred.shape[1])) / len(centred)


def _matrix_function(positive: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    sizes, axes = np.linalg.eigh(positive)
    return axes * function(np.maximum(sizes, 1e-15 * sizes[-1])) @ axes.T
