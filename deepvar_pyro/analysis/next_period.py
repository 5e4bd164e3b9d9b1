"""The distribution of one period's values given all earlier ones, and its normal and Student-t forms.

Arrays are (n, k, m): n draws of the parameters, k paths, m series. An axis of length 1 stands for all.
Along data there is one path, so k may number several periods instead.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln


class NextPeriod(ABC):
    """The one-step predictive distribution, in the units of the series as modelled."""

    @property
    @abstractmethod
    def mean(self) -> np.ndarray:
        """The one-step prediction from which residuals are measured."""

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """The size of each series' one-step error: its sd, or the scale of a heavy-tailed distribution."""

    @abstractmethod
    def draw(self, shocks: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """Turn standard normals (n, k, width) into values, given those of `known` (m) that are not NaN."""

    @abstractmethod
    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The joint log density (n, k) of the cells of `values` (k or 1, m) that are not NaN."""

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        """Draw values at random, for posterior predictive checks. By default from one shock a series."""
        return self.draw(rng.standard_normal(self.mean.shape))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The errors of `values` (k or 1, m), made normal and of constant variance if the model is right."""
        return values - self.mean


@dataclass(frozen=True, eq=False)
class NormalPeriod(NextPeriod):
    """y = centre + L diag(scales) eps, with eps standard normal."""

    centre: np.ndarray
    L: np.ndarray  # (n, m, m)
    scales: np.ndarray | float = 1.0

    @property
    def mean(self) -> np.ndarray:
        return self.centre

    @property
    def scale(self) -> np.ndarray:
        return np.sqrt(self._scales**2 @ (self.L**2).mT)

    def draw(self, shocks: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        values = self.centre + (shocks * self.scales) @ self.L.mT
        if known is None or np.isnan(known).all():
            return values
        seen = ~np.isnan(known)
        loadings = self.L[:, None] * self._scales[:, :, None]
        basis, triangle = np.linalg.qr(loadings[:, :, seen].mT)
        surprise = np.linalg.solve(triangle.mT, (known - values)[..., seen, None])
        return np.where(seen, known, values + (loadings @ basis @ surprise)[..., 0])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        squares, log_size, cells = self._distances(values)
        return -0.5 * (squares + cells * np.log(2 * np.pi)) - log_size

    @property
    def _scales(self) -> np.ndarray:
        return self.scales * np.ones((1, 1, self.L.shape[-1]))

    def _distances(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the cells that are not NaN: the squared Mahalanobis distance, log |root|, and their number."""
        units = np.linalg.norm(self.L, axis=2, keepdims=True)  # so that pivoting does not depend on them
        L = self.L / units
        errors, scales = np.broadcast_arrays(np.nan_to_num(values - self.centre) / units.mT, self._scales)
        seen = np.broadcast_to(~np.isnan(values), errors.shape[1:])
        squares = ((np.linalg.solve(L, errors.mT).mT / scales) ** 2).sum(axis=-1)
        log_size = np.log(scales * np.diagonal(L, axis1=1, axis2=2)[:, None]).sum(axis=-1)
        for pattern in np.unique(seen[~seen.all(axis=1)], axis=0):
            alike = (seen == pattern).all(axis=1)
            loadings = L[:, None, pattern] * scales[:, alike, None]
            root = np.linalg.cholesky(loadings @ loadings.mT)
            squares[:, alike] = (np.linalg.solve(root, errors[:, alike][..., pattern, None]) ** 2).sum((2, 3))
            log_size[:, alike] = np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=2)
        return squares, log_size + np.log(units[..., 0]) @ seen.T, seen.sum(axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class StudentPeriod(NormalPeriod):
    """A normal period whose scales are all divided by the root of one Gamma(nu / 2, nu / 2) variable.

    `draw` takes that variable to be 1. The density and the replicates integrate it out.
    """

    nu: np.ndarray  # (n, 1)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        squares, log_size, cells = self._distances(values)
        nu = self.nu
        constant = gammaln((nu + cells) / 2) - gammaln(nu / 2) - 0.5 * cells * np.log(nu * np.pi)
        return constant - 0.5 * (nu + cells) * np.log1p(squares / nu) - log_size

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        mixing = rng.gamma(self.nu / 2, 2 / self.nu, self.centre.shape[:2])
        return self.draw(rng.standard_normal(self.centre.shape) / np.sqrt(mixing)[..., None])
