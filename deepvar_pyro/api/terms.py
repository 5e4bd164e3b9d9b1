"""The deterministic part of each equation of a VAR in intercept form, and its coefficients' labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.columns import seasonal
from deepvar_pyro.api.draws import labelled, var_block
from deepvar_pyro.data.sample import Sample, season_length

# The posterior's variables in the order of their columns, each with the component of mu that it moves.
COMPONENTS = {"intercept": "trend", "polynomial": "trend", "season": "season", "effect": "regressors"}


@dataclass(frozen=True)
class Terms:
    """d_t: an intercept, t to t^degree with t = 1 in the first period, Fourier terms, and regressors."""

    intercept: bool = True
    degree: int = 0
    period: float = 1
    regressors: tuple[str, ...] = ()
    phase: Callable[[np.ndarray, float], np.ndarray] | None = None  # of rows in the season; else their number

    @classmethod
    def with_season(cls, season: bool | float, sample: Sample) -> "Terms":
        """An intercept, the season that a model's option asks for, and the sample's regressors."""
        period = season_length(season, sample.data)
        return cls(period=period, regressors=tuple(sample.exog.columns), phase=sample.season_phase)

    @property
    def variables(self) -> list[str]:
        """The posterior variable that each column belongs to."""
        counts = (self.intercept, self.degree, self._seasonal_count, len(self.regressors))
        return [name for name, count in zip(COMPONENTS, counts, strict=True) for _ in range(count)]

    def columns(self, positions: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """(periods, d); position 0 is the sample's first period."""
        powers = (positions[:, None] + 1.0) ** np.arange(0 if self.intercept else 1, self.degree + 1)
        phase = self.phase(positions, self.period) if self.phase else positions
        return np.hstack([powers, seasonal(phase, self.period), exog])

    def in_sample(self, sample: Sample) -> np.ndarray:
        return self.columns(np.arange(len(sample.data)), sample.exog.to_numpy(dtype=float))

    def posterior(
        self, fixed: np.ndarray, A: np.ndarray, Sigma: np.ndarray, names: list[str], chains: int = 1
    ) -> xr.Dataset:
        """The labelled draws; `fixed` (draws, d, m) holds the coefficients of these columns."""
        posterior = var_block(A, Sigma, chains, names)
        if self.intercept:
            posterior["intercept"] = labelled(fixed[:, 0], chains, series=names)
        labels: dict[str, dict[str, object]] = {
            "polynomial": {"power": np.arange(1, self.degree + 1)},
            "season": {"term": np.arange(1, self._seasonal_count + 1)},
            "effect": {"regressor": list(self.regressors)},
        }
        for name, coords in labels.items():
            if rows := [row for row, variable in enumerate(self.variables) if variable == name]:
                posterior[name] = labelled(fixed[:, rows], chains, **coords, series=names)
        return posterior

    @property
    def _seasonal_count(self) -> int:
        return seasonal(np.zeros(1), self.period).shape[1]
