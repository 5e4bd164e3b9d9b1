"""A fitted Deep VAR."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.network_paths import run_forward
from deepvar_pyro.analysis.paths import Paths
from deepvar_pyro.api.deepvar_parts import recipe_of, unpack
from deepvar_pyro.api.deepvar_structural import NetworkStructural
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.inference.deepvar_map import Recipe
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.models.network_inputs import lag_windows
from deepvar_pyro.models.network_predictor import Predictor, Step

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvar import DeepVAR


class DeepVARFit(NetworkStructural, Fit):
    """`posterior` has the last layer and Sigma; the networks' weights are kept apart."""

    model: "DeepVAR"

    @cached_property
    def _recipe(self) -> Recipe:
        return recipe_of(self.model, self.method, self._sample)

    @cached_property
    def _predictor(self) -> Predictor:
        return unpack(self._parts["networks"], self._recipe.shape)

    @cached_property
    def _L(self) -> np.ndarray:
        return np.linalg.cholesky(flat(self.posterior["Sigma"]))

    def _step(self, pick: np.ndarray, rng: np.random.Generator) -> Step:
        """One version of the model for each entry of `pick`: a posterior draw, or else a thinned member."""
        if self._count > 1:
            return self._predictor.posterior_step(pick)
        model, shape = self.model, self._recipe.shape
        masks = 2 * len(pick) * model.layers * model.hidden_size * shape.networks
        check_cells("The dropout masks", masks, "Ask for fewer draws.")
        return self._predictor.dropout_step(np.arange(len(pick)), rng)

    def _paths(
        self, pick: np.ndarray, exog: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> Paths:
        if given is not None:
            raise ValueError(
                "DeepVAR cannot hold future values fixed. Fit it with that series as a regressor (exog=) and "
                "give the path so, or use given= with DeepVARwT, VAR or MinnesotaVAR."
            )
        L, window = self._L[pick], self._sample.data.to_numpy()[-self.lags :]
        check_cells("This forecast", 4 * len(pick) * window.size * window.shape[1], "Ask for fewer draws.")
        errors = rng.standard_normal((len(pick), len(exog), window.shape[1])) @ L.mT
        with isolated_torch(0):
            means = run_forward(self._step(pick, rng), window, exog, errors[:, None])[:, 0]
        # Given the path so far each value is normal, so these normals mix to the predictive distribution.
        return Paths(means + errors, means, np.broadcast_to(np.linalg.norm(L, axis=-1)[:, None], means.shape))

    def _one_step(self, table: pd.DataFrame, exog: pd.DataFrame) -> np.ndarray:
        means = np.full(table.shape, np.nan)
        if len(table) > self.lags:
            check_cells("These predictions", 4 * table.size * self.lags, "Predict a shorter span at a time.")
            windows = lag_windows(table.to_numpy(dtype=float), self.lags)
            (known,) = np.nonzero(~np.isnan(windows).any(axis=(1, 2)))
            if known.size:
                regressors = exog.to_numpy(dtype=float)[self.lags + known]
                with isolated_torch(0):
                    means[self.lags + known] = self._predictor.mean(windows[known], regressors)
        return means

    def _arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        data, lags = self._sample.data, self.lags
        windows, exog = lag_windows(data.to_numpy(), lags), self._sample.exog.to_numpy(dtype=float)[lags:]
        with isolated_torch(0):
            means = self._predictor.posterior_step(np.arange(self._count))(windows[None], exog[None])
        times = data.index[lags:].rename("time")
        loglik = labelled(log_densities(data.to_numpy()[lags:] - means, self._L), self._chains, time=times)
        replicas = means + rng.standard_normal(means.shape) @ self._L.mT
        predictive = labelled(replicas, self._chains, time=times, series=self._sample.names)
        return {
            "log_likelihood": loglik.to_dataset(name="y"),
            "posterior_predictive": predictive.to_dataset(name="y"),
        }

    def _forecast_note(self) -> str:
        if self._count > 1:
            return "The intervals take the hidden layers as known."
        if not self.model.validation:
            return "The intervals rest on training errors, so they may be too narrow."
        return (
            "The intervals come from held-out errors and Monte Carlo dropout." if self.model.dropout else ""
        )


def log_densities(errors: np.ndarray, L: np.ndarray) -> np.ndarray:
    """log N(e_t; 0, L L') as (draws, n), from errors (draws, n, m)."""
    white = errors @ np.linalg.inv(L).mT
    constant = np.log(np.diagonal(L, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
    return -0.5 * (white**2).sum(axis=-1) - constant[:, None]
