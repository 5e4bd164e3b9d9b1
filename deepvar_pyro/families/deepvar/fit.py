"""A fitted Deep VAR. docs/deep-var.md defines its structural analysis."""

from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification
from deepvar_pyro.analysis.paths import Paths
from deepvar_pyro.api.arviz_bridge import predictive_groups
from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import Names, flat, labelled
from deepvar_pyro.api.granger import pairs_to_test, table_of_tests
from deepvar_pyro.api.pyro_program import PyroProgram
from deepvar_pyro.api.results import Responses, VarianceShares
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.families.deepvar.draws import predictor_from, recipe_of
from deepvar_pyro.families.deepvar.inputs import lag_windows
from deepvar_pyro.families.deepvar.options import NetworkModel
from deepvar_pyro.families.deepvar.predictor import Predictor, Step
from deepvar_pyro.families.deepvar.program import deepvar_program
from deepvar_pyro.families.deepvar.structural import (
    Experiment,
    response_shares,
    retraining_test,
    run_forward,
    simulate_responses,
)
from deepvar_pyro.families.deepvar.training import Recipe
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.options import check_choice

DRAWS = 200
PATHS = 100
LINEAR_ONLY = {name for name in vars(LinearFit) if not name.startswith("_")} - {"irf", "fevd", "granger"}


class DeepVARFit(Fit):
    """A fitted Deep VAR. `posterior` has the last layer and Sigma; the networks' weights are kept apart."""

    model: NetworkModel

    def irf(
        self,
        horizon: int = 12,
        identification: Identification | str = "cholesky",
        *,
        size: float = 1.0,
        start: object = None,
        cumulative: bool = False,
        unit: bool = False,
        draws: int = DRAWS,
        paths: int = PATHS,
        seed: int | None = None,
    ) -> Responses:
        """Generalised responses, by simulation: the mean path with a shock less that without.

        Parameters
        ----------
        horizon : int
            The last period after the shock.
        identification : Cholesky, Generalised or their names
            How the shocks are told apart.
        size : float
            Of the shock, in standard deviations; negative for a fall.
        start : period, list of periods or table, optional
            The state that the shock meets: the last period before it, several to average over, or `lags` rows
            as modelled. By default, every period of the sample.
        cumulative : bool
            Add the responses up over time.
        unit : bool
            Count `size` in the units of the shock's own series instead.
        draws : int
            Versions of the model: posterior draws, or networks thinned by dropout.
        paths : int
            Simulated for each version.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        Responses
        """
        steps = np.arange(check_count("horizon", horizon, minimum=0, maximum=MAX_HORIZON) + 1)
        check_choice("cumulative", cumulative, (False, True))
        experiment = Experiment(as_identification(identification), size, unit, start, draws, paths, seed)
        values, note = simulate_responses(self.state, self.lags, self._step, len(steps), experiment)
        names = self.state.sample.names
        kind = "Cumulative responses" if cumulative else "Responses"
        values = values.cumsum(axis=1) if cumulative else values
        return Responses(labelled(values, 1, horizon=steps, series=names, shock=names), note=f"{kind} {note}")

    def fevd(
        self,
        horizon: int = 12,
        identification: Identification | str = "cholesky",
        *,
        size: float = 1.0,
        start: object = None,
        draws: int = DRAWS,
        paths: int = PATHS,
        seed: int | None = None,
    ) -> VarianceShares:
        """Each shock's share of the squared responses: in a linear model, of the variance of forecast errors.

        Parameters
        ----------
        horizon : int
            Shares are given for 1 to this many periods ahead.
        identification, size, start, draws, paths, seed
            As for `irf`.

        Returns
        -------
        VarianceShares
        """
        steps = np.arange(1, check_count("horizon", horizon, maximum=MAX_HORIZON) + 1)
        experiment = Experiment(as_identification(identification), size, False, start, draws, paths, seed)
        if size == 0:
            raise ValueError("Shocks of size 0 have no shares. Give another size.")
        values, note = simulate_responses(self.state, self.lags, self._step, len(steps), experiment)
        names = self.state.sample.names
        shares = labelled(response_shares(values), 1, horizon=steps, series=names, shock=names)
        return VarianceShares(shares, note=f"Shares of squared responses {note}")

    def granger(self, cause: Names = None, effect: Names = None) -> pd.DataFrame:
        """What the lags of some series add to predictions of others, by training again without them.

        Parameters
        ----------
        cause, effect : str or list of str, optional
            A list is taken jointly. One left out stands for each other series in turn.

        Returns
        -------
        DataFrame
            `gain` is the share of held-out squared error that the lags remove; `p_value` tests for a gain.
        """
        names = self.state.sample.names
        return table_of_tests(
            pairs_to_test(cause, effect, names), names, retraining_test(self.state, self._recipe)
        )

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> NoReturn:
            if name in LINEAR_ONLY:
                raise AttributeError(
                    f"A DeepVAR is nonlinear and has no {name}. Use its irf(), or fit a VAR or a DeepVARwT."
                )
            # Raises the usual error, or a property's own.
            return object.__getattribute__(self, name)

    @cached_property
    def _recipe(self) -> Recipe:
        return recipe_of(self.model, self.method, self.state.sample)

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_from(self.state.groups["networks"], self._recipe.shape)

    @cached_property
    def _L(self) -> np.ndarray:
        return np.linalg.cholesky(flat(self.posterior["Sigma"]))

    def _step(self, pick: np.ndarray, rng: np.random.Generator) -> Step:
        """One version of the model for each entry of `pick`: a posterior draw, or else a thinned member."""
        if self.state.count > 1:
            return self._predictor.posterior_step(pick)
        model = self.model
        shape = self._recipe.shape
        masks = 2 * len(pick) * model.layers * model.hidden_size * shape.networks
        check_cells("The dropout masks", masks, "Ask for fewer draws.")
        return self._predictor.dropout_step(np.arange(len(pick)), rng)

    def _paths(self, pick: np.ndarray, exog: np.ndarray, rng: np.random.Generator) -> Paths:
        L = self._L[pick]
        window = self.state.sample.data.to_numpy()[-self.lags :]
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
        data = self.state.sample.data
        lags = self.lags
        windows = lag_windows(data.to_numpy(), lags)
        exog = self.state.sample.exog.to_numpy(dtype=float)[lags:]
        with isolated_torch(0):
            means = self._predictor.posterior_step(np.arange(self.state.count))(windows[None], exog[None])
        times = data.index[lags:].rename("time")
        loglik = labelled(
            log_densities(data.to_numpy()[lags:] - means, self._L), self.state.chains, time=times
        )
        replicas = means + rng.standard_normal(means.shape) @ self._L.mT
        predictive = labelled(replicas, self.state.chains, time=times, series=self.state.sample.names)
        return predictive_groups(loglik, predictive)

    def _pyro_program(self) -> PyroProgram:
        return deepvar_program(self.state, self._recipe, self._predictor)

    def _forecast_note(self) -> str:
        if self.state.count > 1:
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
