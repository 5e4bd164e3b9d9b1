"""What a fit infers for each period: the shocks' scales, and the values in the gaps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import helmert
from scipy.special import ndtri

from deepvar_pyro.api.draws import Draws, flat, labelled
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.models.columns import cosine_basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from deepvar_pyro.api.causal_fit import CausalFit


@dataclass(frozen=True, eq=False)
class ShockScales:
    """s_t in e_t = L diag(s_t) eps_t, as kernels/volatility.py defines it. Arrays are (draws, periods, m)."""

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

    def future(self, pick: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        level = self.log_volatility(np.array([self.periods - 1]))[pick, 0]
        m, logs = level.shape[1], np.zeros((len(pick), horizon, level.shape[1]))
        if "log_volatility" in self.latent:
            steps = flat(self.posterior["volatility_step"])[pick][:, np.minimum(np.arange(m), 1)]
            persistence, rotation = (
                flat(self.posterior["volatility_persistence"])[pick, None],
                helmert(m, full=True),
            )
            for t in range(horizon):
                level = logs[:, t] = (
                    persistence * level + (steps * rng.standard_normal(level.shape)) @ rotation
                )
        return np.exp(logs) * self.fresh_mixing(pick, horizon, rng)

    def fresh_mixing(self, pick: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray | float:
        """The factors that make normal errors Student-t."""
        if "nu" not in self.posterior:
            return 1.0
        half = flat(self.posterior["nu"])[pick, None, None] / 2
        return rng.gamma(half, 1 / half, (len(pick), periods, 1)) ** -0.5


@dataclass(frozen=True, eq=False, repr=False)
class Volatility(Draws):
    """`draws` is (chain, draw, time, series): the sd of normal errors, or the scale of Student-t ones."""

    def plot(self, *, level: float = 0.9, axes: Any = None) -> "Figure":
        from deepvar_pyro.plots.latent import plot_volatility

        return plot_volatility(self.to_frame(level), level, axes)


@dataclass(frozen=True, eq=False, repr=False)
class Imputed(Draws):
    """`draws` is (chain, draw, cell), with the time and series of each cell as coordinates."""

    _sd: np.ndarray | None = None  # a point estimate's exact conditional sd

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Columns: time, series, mean, median, lower, upper."""
        table = super().to_frame(level).drop(columns="cell")
        table.insert(0, "series", self.draws["series"].to_numpy())
        table.insert(0, "time", pd.Index(list(self.draws["time"].to_numpy())))
        return table

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        if self._sd is None:
            return super()._statistics(level)
        mean, half_width = flat(self.draws)[0], ndtri((1 + level) / 2) * self._sd
        return mean, mean, mean - half_width, mean + half_width


def volatility(fit: "CausalFit") -> Volatility:
    data = fit._sample.data
    check_cells("The volatility", 3 * fit._count * data.size, "Fit with fewer draws.")
    variances = np.exp(2 * fit._scales.log_volatility(np.arange(len(data)))) @ (fit._L**2).mT
    return Volatility(
        labelled(np.sqrt(variances), fit._chains, time=data.index.rename("time"), series=list(data))
    )


def imputed(fit: "CausalFit") -> Imputed:
    data, latent = fit._sample.data, fit._parts["latent"]
    rows, series = np.nonzero(np.isnan(fit._design.observed))
    draws = labelled(flat(latent["missing"]), fit._chains, cell=np.arange(len(rows)))
    labels = {
        "time": data.index[rows].to_numpy(dtype=object),
        "series": data.columns[series].to_numpy(dtype=object),
    }
    sd = latent["missing_sd"].to_numpy() if "missing_sd" in latent else None
    return Imputed(draws.assign_coords({name: ("cell", each) for name, each in labels.items()}), sd)
