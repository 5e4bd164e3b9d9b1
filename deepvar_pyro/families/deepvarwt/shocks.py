"""The shocks of a fit whose volatility changes or whose tails are heavy: their scales and their density."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.linalg import helmert
from scipy.special import gammaincinv, gammaln, ndtr

from deepvar_pyro.analysis.columns import cosine_basis
from deepvar_pyro.api.draws import flat


@dataclass(frozen=True, eq=False)
class ShockScales:
    """s_t in e_t = L diag(s_t) eps_t, as the volatility kernel defines it. Arrays are (draws, periods, m)."""

    posterior: xr.Dataset
    latent: xr.Dataset
    periods: int

    @property
    def vary(self) -> bool:
        return "log_volatility" in self.latent or "log_mixing" in self.latent

    def log_volatility(self, positions: np.ndarray) -> np.ndarray:
        if "log_volatility" not in self.latent:
            return np.zeros(
                (len(flat(self.posterior["Sigma"])), len(positions), self.posterior.sizes["equation"])
            )
        coefficients = flat(self.latent["log_volatility"])
        return (coefficients @ cosine_basis(coefficients.shape[-1], self.periods)[:, positions]).mT

    def past(self, positions: np.ndarray) -> np.ndarray:
        mixing = flat(self.latent["log_mixing"])[:, positions, None] if "log_mixing" in self.latent else 0.0
        return np.exp(self.log_volatility(positions) - 0.5 * mixing)

    @property
    def noise_width(self) -> int:
        """The standard normals a period that `future_from` takes."""
        return self._volatilities + ("nu" in self.posterior)

    def future(self, pick: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """Scales drawn for the periods after the sample."""
        noise = rng.standard_normal((horizon, len(pick), self._volatilities)).swapaxes(0, 1)
        return self._future_volatility(pick, noise) * self.fresh_mixing(pick, horizon, rng)

    def future_from(self, pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The same distribution, as a function of standard normals (draws, periods, noise_width)."""
        scales = self._future_volatility(pick, noise[..., : self._volatilities])
        if "nu" not in self.posterior:
            return scales
        half = flat(self.posterior["nu"])[pick, None, None] / 2
        return scales * (gammaincinv(half, ndtr(noise[..., -1:])) / half) ** -0.5

    @property
    def _volatilities(self) -> int:
        return self.posterior.sizes["equation"] if "log_volatility" in self.latent else 0

    def _future_volatility(self, pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        level = self.log_volatility(np.array([self.periods - 1]))[pick, 0]
        m = level.shape[1]
        logs = np.zeros((len(pick), noise.shape[1], m))
        if self._volatilities:
            steps = flat(self.posterior["volatility_step"])[pick][:, np.minimum(np.arange(m), 1)]
            persistence = flat(self.posterior["volatility_persistence"])[pick, None]
            rotation = helmert(m, full=True)
            for t in range(noise.shape[1]):
                level = logs[:, t] = persistence * level + (steps * noise[:, t]) @ rotation
        return np.exp(logs)

    def fresh_mixing(self, pick: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray | float:
        """The factors that make normal errors Student-t."""
        if "nu" not in self.posterior:
            return 1.0
        half = flat(self.posterior["nu"])[pick, None, None] / 2
        return rng.gamma(half, 1 / half, (len(pick), periods, 1)) ** -0.5


def pointwise_log_density(
    errors: np.ndarray, L: np.ndarray, scales: np.ndarray, seen: np.ndarray, nu: np.ndarray | None
) -> np.ndarray:
    """(draws, periods), of the cells that were seen: normal, or Student-t with the mixing integrated out."""
    squares = ((np.linalg.solve(L, errors.mT).mT / scales) ** 2).sum(axis=-1)
    log_scale = np.log(scales * np.diagonal(L, axis1=1, axis2=2)[:, None]).sum(axis=-1)
    for t in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
        loadings = L[:, seen[t]] * scales[:, t, None]
        factor = np.linalg.cholesky(loadings @ loadings.mT)
        squares[:, t] = (np.linalg.solve(factor, errors[:, t, seen[t], None]) ** 2).sum(axis=(1, 2))
        log_scale[:, t] = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    count = seen.sum(axis=1)
    if nu is None:
        return -0.5 * (squares + count * np.log(2 * np.pi)) - log_scale
    constant = gammaln((nu + count) / 2) - gammaln(nu / 2) - 0.5 * count * np.log(nu * np.pi)
    return constant - 0.5 * (nu + count) * np.log1p(squares / nu) - log_scale
