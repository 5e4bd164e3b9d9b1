"""The posterior's mode and curvature: where the samplers start, their coordinates, and the evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A log density and its gradient."""

FLATTEST = 0.1  # the least curvature believed: no prior is wider than this implies


@dataclass(frozen=True, eq=False)
class Mode:
    """Curvature is measured over the first `head` coordinates; the rest are taken to have unit scale."""

    density: Density
    point: np.ndarray
    value: float
    head: int

    @cached_property
    def root(self) -> np.ndarray:
        """R with R R' the inverse Hessian: point + R z is about the posterior for standard normal z."""
        gradient, step = self.density(self.point)[1][: self.head], 1e-6
        hessian = np.empty((self.head, self.head))
        for entry in range(self.head):
            moved = self.point.copy()
            moved[entry] += step
            hessian[entry] = (gradient - self.density(moved)[1][: self.head]) / step
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
        # The symmetric root keeps each coordinate close to itself, which suits a diagonal mass matrix.
        return axes / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST)) @ axes.T

    @property
    def log_evidence(self) -> float:
        """By Laplace's method."""
        return self.value + np.linalg.slogdet(self.root)[1] + 0.5 * len(self.point) * np.log(2 * np.pi)


def find_mode(density: Density, start: np.ndarray, head: int | None = None, *, steps: int = 500) -> Mode:
    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10, np.zeros_like(point)
        return -value, -gradient

    options = {"maxiter": steps, "ftol": 1e-9, "gtol": 1e-2, "maxcor": 20}
    result = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    return Mode(density, result.x, -result.fun, len(start) if head is None else head)
