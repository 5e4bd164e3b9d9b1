"""The changing scales of a fit's shocks, under stochastic volatility or Student-t errors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.linalg import helmert
from scipy.special import gammaincinv, ndtr

from deepvar_pyro.analysis.columns import cosine_basis
from deepvar_pyro.api.draws import flat


@dataclass(frozen=True, eq=False)
class ShockScales:
    """s_t in e_t = L diag(s_t) eps_t, as the volatility kernel defines it: the causal VAR's `ChangingScales`.

    Results are (n, periods, m), for the n draws numbered in `pick`.
    """

    posterior: xr.Dataset
    latent: xr.Dataset
    periods: int

    @property
    def nu(self) -> np.ndarray | None:
        """Each draw's degrees of freedom, or None for normal errors."""
        return flat(self.posterior["nu"]) if "nu" in self.posterior else None

    @property
    def noise_width(self) -> int:
        """The number of standard normals that `future` takes a period; 0 if the scales are constant."""
        return self._volatilities + ("nu" in self.posterior)

    def volatility(self, pick: np.ndarray, rows: slice) -> np.ndarray:
        """Return the shocks' scales s_t within the sample, without the Student-t mixing."""
        if not self._volatilities:
            return np.ones((len(pick), len(range(self.periods)[rows]), self.posterior.sizes["equation"]))
        coefficients = flat(self.latent["log_volatility"])[pick]
        return np.exp(coefficients @ cosine_basis(coefficients.shape[-1], self.periods)[:, rows]).mT

    def past(self, pick: np.ndarray, rows: slice) -> np.ndarray:
        """Return the shocks' scales s_t within the sample."""
        if "log_mixing" not in self.latent:
            return self.volatility(pick, rows)
        log_mixing = flat(self.latent["log_mixing"])[pick, rows, None].astype(float)
        return self.volatility(pick, rows) * np.exp(-0.5 * log_mixing)

    def future(self, pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the shocks' scales s_t after the sample, from standard normals (n, periods, noise_width)."""
        scales = self._future_volatility(pick, noise[..., : self._volatilities])
        if self.nu is None:
            return scales
        half = self.nu[pick, None, None] / 2
        return scales * (gammaincinv(half, ndtr(noise[..., -1:])) / half) ** -0.5

    @property
    def _volatilities(self) -> int:
        return self.posterior.sizes["equation"] if "log_volatility" in self.latent else 0

    def _future_volatility(self, pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        level = np.log(self.volatility(pick, slice(-1, None))[:, 0])
        m = level.shape[1]
        logs = np.zeros((len(pick), noise.shape[1], m))
        if self._volatilities:
            steps = flat(self.posterior["volatility_step"])[pick][:, np.minimum(np.arange(m), 1)]
            persistence = flat(self.posterior["volatility_persistence"])[pick, None]
            rotation = helmert(m, full=True)
            for t in range(noise.shape[1]):
                level = logs[:, t] = persistence * level + (steps * noise[:, t]) @ rotation
        return np.exp(logs)
