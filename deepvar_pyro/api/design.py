"""A model and a sample laid out as a regression on the standardised scale."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from deepvar_pyro.api.sample import Sample
from deepvar_pyro.api.seasons import season_length
from deepvar_pyro.api.trend_basis import TrendBasis
from deepvar_pyro.data.calendar import locate
from deepvar_pyro.models.columns import polynomial, seasonal
from deepvar_pyro.models.problem import Block, Problem

if TYPE_CHECKING:
    from deepvar_pyro.api.causal_model import CausalModel

# Optimisers and samplers amplify rounding error, so a change of units must not leave any.
DIGITS = 9


@dataclass(frozen=True, eq=False)
class Design:
    model: "CausalModel"
    sample: Sample
    basis: TrendBasis | None = None

    @cached_property
    def observed(self) -> np.ndarray:
        """The data in the user's units, NaN in gaps and in the periods named as outliers."""
        y = self.sample.data.to_numpy(dtype=float, copy=True)
        for label in self.model.outliers:
            first, _, last = label.partition("..")
            y[locate(self.sample.data.index, first) : locate(self.sample.data.index, last or first) + 1] = (
                np.nan
            )
        return y

    @cached_property
    def centre(self) -> np.ndarray:
        return np.nanmean(self.observed, axis=0)

    @cached_property
    def spread(self) -> np.ndarray:
        return np.nanstd(self.observed, axis=0)

    @cached_property
    def regressor_spread(self) -> np.ndarray:
        return self.sample.exog.to_numpy(dtype=float).std(axis=0)

    @cached_property
    def standardised(self) -> np.ndarray:
        return (self.observed - self.centre) / self.spread

    @cached_property
    def log_jacobian(self) -> float:
        """What a log density loses in going from the standardised scale to the user's units."""
        return float((~np.isnan(self.observed)).sum(axis=0) @ np.log(self.spread))

    @cached_property
    def fixed_trend(self) -> np.ndarray:
        return self._in_sample[1]

    @cached_property
    def _in_sample(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        return self.columns(np.arange(len(self.observed)), self.sample.exog.to_numpy(dtype=float))

    def columns(self, positions: np.ndarray, exog: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """At these periods: the columns (periods, k) by block, and the part of the trend that is fixed."""
        periods, known = len(self.observed), np.zeros((len(positions), len(self.centre)))
        blocks = {"intercept": np.ones((len(positions), 1))}
        if self.basis:
            values = self.basis.states(positions.max() + 1)[positions]
            blocks |= {name: values @ projection for name, projection in self.basis.projections.items()}
            if self.basis.fixed is not None:
                blocks, known = {}, values @ self.basis.fixed
        blocks["polynomial"] = polynomial(positions, periods, getattr(self.model, "trend_degree", 0))
        blocks["season"] = seasonal(positions, season_length(self.model.season, self.sample.data))
        average = self.sample.exog.to_numpy(dtype=float).mean(axis=0)
        blocks["effect"] = np.round((exog - average) / self.regressor_spread, DIGITS)
        return {name: block for name, block in blocks.items() if block.shape[1]}, known

    def problem(self, *, stochastic: bool = False, student: bool = False, point: bool = False) -> Problem:
        """A point estimate has no scales to learn, so there each block takes a fixed prior."""
        priors, (columns, known) = self.model.priors, self._in_sample
        fixed = {"intercept": priors.intercept, "polynomial": priors.intercept, "effect": priors.regressor}
        scales = {
            "drift": priors.log_drift_scale,
            "season": priors.log_season_scale,
            "readout": priors.log_drift_scale,
        }
        blocks = tuple(
            Block(name, values, fixed.get(name, 1.0))
            if point or name in fixed
            else Block(name, values, 1.0, scales.get(name, priors.log_bend_scale))
            for name, values in columns.items()
        )
        y = np.round(self.standardised, DIGITS) - known
        return Problem(y, int(self.model.lags), blocks, priors, stochastic, student)
