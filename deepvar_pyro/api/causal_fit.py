"""Fits of DeepVARwT, and of VAR in its mean-adjusted form."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.paths import Future, Paths, lagged_part
from deepvar_pyro.api.design import Design
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.latent import Imputed, ShockScales, Volatility, imputed, volatility
from deepvar_pyro.api.linear_fit import LinearFit
from deepvar_pyro.api.trend_basis import TrendBasis
from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.limits import check_cells

if TYPE_CHECKING:
    from deepvar_pyro.api.causal_model import CausalModel

COMPONENTS = {"season": "season", "effect": "regressors"}  # every other block belongs to the trend
LONGEST_EDGE = 40


class CausalFit(LinearFit):
    _mean_adjusted = True

    def imputed(self) -> Imputed:
        """The missing cells with their intervals; at a ragged edge, a nowcast."""
        return imputed(self)

    def volatility(self) -> Volatility:
        """The scale of each series' one-step errors over the sample."""
        return volatility(self)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The data less their one-step-ahead means; NaN at gaps and named outliers, and just after them."""
        data = self._sample.data.mask(np.isnan(self._design.observed))
        return (data - self._one_step(data, self._sample.exog)).iloc[self.lags :]

    @cached_property
    def _design(self) -> Design:
        basis = TrendBasis.from_dataset(self._parts["trend"]) if "trend" in self._parts else None
        return Design(cast("CausalModel", self.model), self._sample, basis)

    @cached_property
    def _scales(self) -> ShockScales:
        return ShockScales(self.posterior, self._parts["latent"], len(self._sample.data))

    def _mean_parts(
        self, positions: np.ndarray, exog: np.ndarray, pick: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """The parts of mu at these periods, (draws, periods, m): for the picked draws, or their mean."""
        design = self._design
        columns, known = design.columns(positions, exog)
        known = known * design.spread + (0.0 if "intercept" in columns else design.centre)
        parts = {"trend": np.tile(known, (1 if pick is None else len(pick), 1, 1))}
        for name, values in columns.items():
            drawn = flat(self.posterior[name]).reshape(self._count, values.shape[1], -1)
            values = values * design.regressor_spread if name == "effect" else values
            part = COMPONENTS.get(name, "trend")
            parts[part] = parts.get(part, 0) + values @ (
                drawn.mean(axis=0)[None] if pick is None else drawn[pick]
            )
        return parts

    def _in_sample(self, pick: np.ndarray | None) -> dict[str, np.ndarray]:
        exog = self._sample.exog.to_numpy(dtype=float)
        return self._mean_parts(np.arange(len(exog)), exog, pick)

    def _components(self) -> dict[str, np.ndarray]:
        check_cells("The components", 2 * self._count * self._sample.data.size, "Fit with fewer draws.")
        return self._in_sample(np.arange(self._count))

    def _mean_trend(self) -> np.ndarray:
        return self._in_sample(None)["trend"][0]

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        observed = self._design.observed
        gaps = np.isnan(observed)
        if not gaps[periods].any():
            return observed[None, periods]
        values, cell = np.tile(observed[periods], (self._count, 1, 1)), gaps.cumsum().reshape(gaps.shape) - 1
        values[:, gaps[periods]] = flat(self._parts["latent"]["missing"])[:, cell[periods][gaps[periods]]]
        return values

    def _shock_scales(self) -> np.ndarray | None:
        return self._scales.past(np.arange(len(self._sample.data))) if self._scales.vary else None

    @property
    def _one_future(self) -> bool:
        return self._count == 1 and not self._scales.vary

    @cached_property
    def _edge(self) -> int:
        """The last periods that are redrawn with each path: those after the last complete run of lags."""
        gaps, run = np.isnan(self._design.observed).any(axis=1), max(self.lags, 1)
        longest = min(LONGEST_EDGE, len(gaps) - run)
        return next(
            (edge for edge in range(longest) if not gaps[len(gaps) - edge - run :][:run].any()), longest
        )

    def _paths(
        self, pick: np.ndarray, exog: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> Paths:
        if self._edge:  # what was observed there is one more condition
            free = np.full((len(exog), len(self._sample.names)), np.nan)
            given = np.vstack([self._design.observed[-self._edge :], free if given is None else given])
        return super()._paths(pick, exog, given, rng)

    def _future(self, pick: np.ndarray, exog: np.ndarray, rng: np.random.Generator) -> Future:
        periods, lags, horizon = len(self._sample.data), self.lags, len(exog)
        origin = periods - self._edge
        regressors = np.vstack([self._sample.exog.to_numpy(dtype=float)[origin - lags :], exog])
        mean = np.sum(
            list(self._mean_parts(np.arange(origin - lags, periods + horizon), regressors, pick).values()),
            axis=0,
        )
        mean[:, -horizon:] += self._new_bends(pick, horizon, rng)
        known = self._completed(slice(origin - lags, origin))
        scales = [
            self._scales.past(np.arange(origin, periods))[pick],
            self._scales.future(pick, horizon, rng),
        ]
        history, mean = known[pick % len(known)] - mean[:, :lags], mean[:, lags:]
        return Future(
            self._A[pick], self._L[pick], history, 0 * mean[:1], mean, np.concatenate(scales, axis=1)
        )

    def _new_bends(self, pick: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray | float:
        basis = self._design.basis
        if basis is None or basis.bend_sizes is None:
            return 0.0
        factor = basis.new_bends(basis.states(basis.clock.periods + horizon))
        sizes = flat(self.posterior["bend_scale"])[pick, None]
        return factor @ rng.standard_normal((len(pick), factor.shape[1], sizes.shape[-1])) * sizes

    def _one_step(self, table: pd.DataFrame, exog: pd.DataFrame) -> np.ndarray:
        dated = self._design.basis or self._design.model.season or "polynomial" in self.posterior
        positions = self._positions(table.index) if dated else np.arange(len(table))
        regressors, y = exog.to_numpy(dtype=float), table.to_numpy()[None]
        total = np.zeros((max(len(table) - self.lags, 0), table.shape[1]))
        # A and mu are correlated over draws, so average the prediction itself, in chunks to spare memory.
        for pick in np.array_split(np.arange(self._count), 1 + self._count * table.size // 8_000_000):
            mean = sum(self._mean_parts(positions, regressors, pick).values(), np.zeros(()))
            total += (mean[:, self.lags :] + lagged_part(self._A[pick], y - mean)).sum(axis=0)
        return np.vstack([np.full((len(table) - len(total), table.shape[1]), np.nan), total / self._count])

    def _trend_table(self, horizon: int) -> pd.DataFrame | None:
        data, exog = self._sample.data, self._sample.exog
        if self._design.basis is None and "polynomial" not in self.posterior:
            return None
        times = data.index.append(future_index(data.index, horizon))
        trend = self._mean_parts(np.arange(len(times)), np.zeros((len(times), exog.shape[1])), None)["trend"][
            0
        ]
        rows = pd.MultiIndex.from_product([times, data.columns], names=["time", "series"])
        return rows.to_frame(index=False).assign(mean=trend.ravel())

    def _arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        from deepvar_pyro.api.causal_arviz import predictive_groups, prior_groups

        return predictive_groups(self, rng) | (prior_groups(self, rng) if self._count > 1 else {})

    def _forecast_note(self) -> str:
        fixed = self._design.basis is not None and self._design.basis.fixed is not None
        caution = "Taking the trained trend as known usually makes the intervals far too narrow."
        return f"{super()._forecast_note()} {caution if fixed else ''}".strip()

    def _headline(self) -> list[str]:
        title, data, *rest = super()._headline()
        errors = "Student-t" if "nu" in self.posterior else "normal"
        kind = "stochastic" if "volatility_step" in self.posterior else "constant"
        return [title, data, f"Shocks: {errors}, with {kind} volatility", *rest]
