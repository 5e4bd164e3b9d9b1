"""The posterior's mode and curvature: where the samplers start, their coordinates, and the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from deepvar_pyro.inference.frames import Density, Frame

FLATTEST = 0.1  # the least curvature believed: no prior is wider than this implies
LEVEL = 1.0  # a climb that ends with a steeper gradient found no peak


@dataclass(frozen=True, eq=False)
class Mode(Frame):
    """Curvature is measured over the first `head` coordinates; the rest are taken to have unit scale."""

    density: Density
    point: np.ndarray
    value: float
    head: int

    @cached_property
    def root(self) -> np.ndarray:  # type: ignore[override]
        """R with R R' the inverse Hessian: point + R z is about the posterior for standard normal z."""
        gradient = self.density(self.point)[1][: self.head]
        step = 1e-6
        hessian = np.empty((self.head, self.head))
        for entry in range(self.head):
            moved = self.point.copy()
            moved[entry] += step
            hessian[entry] = (gradient - self.density(moved)[1][: self.head]) / step
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
        # The symmetric root keeps each coordinate close to itself, which suits a diagonal mass matrix.
        return axes / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST)) @ axes.T

    @property
    def settled(self) -> bool:
        return bool(np.abs(self.density(self.point)[1]).max() < LEVEL)

    @property
    def log_evidence(self) -> float:
        """By Laplace's method."""
        return self.value + np.linalg.slogdet(self.root)[1] + 0.5 * len(self.point) * np.log(2 * np.pi)


def find_mode(density: Density, start: np.ndarray, head: int | None = None) -> Mode:
    result = climb(density, start, steps=500, tolerance=1e-2)
    return Mode(density, result.x, -result.fun, len(start) if head is None else head)


def climb_in_turn(density: Density, start: np.ndarray, parts: Sequence[slice], head: int) -> Mode:
    """Each part climbs once, with the others held: a centre for a density whose joint peak is a spike."""
    point = start
    for part in parts:

        def along(
            values: np.ndarray, part: slice = part, held: np.ndarray = point
        ) -> tuple[float, np.ndarray]:
            value, gradient = density(_with(held, part, values))
            return value, gradient[part]

        point = _with(point, part, find_mode(along, point[part]).point)
    return Mode(density, point, density(point)[0], head)


def _with(point: np.ndarray, part: slice, values: np.ndarray) -> np.ndarray:
    changed = point.copy()
    changed[part] = values
    return changed


def climb(density: Density, start: np.ndarray, *, steps: int, tolerance: float, callback: Any = None) -> Any:
    """L-BFGS until no entry of the gradient exceeds `tolerance`; scipy's result for the negated density."""

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10, np.zeros_like(point)
        return -value, -gradient

    options = {"maxiter": steps, "ftol": 1e-7 * tolerance, "gtol": tolerance, "maxcor": 20}
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options, callback=callback)
