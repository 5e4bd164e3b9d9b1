"""A fitted Deep VAR. docs/deep-var.md defines its structural analysis."""

from functools import cached_property

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification
from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import Names, labelled
from deepvar_pyro.api.granger import pairs_to_test, table_of_tests
from deepvar_pyro.api.pyro_program import PyroProgram
from deepvar_pyro.api.results import Responses, VarianceShares
from deepvar_pyro.api.span import Span
from deepvar_pyro.data.limits import MAX_HORIZON, check_count
from deepvar_pyro.families.deepvar.draws import predictor_from, recipe_of
from deepvar_pyro.families.deepvar.options import NetworkModel
from deepvar_pyro.families.deepvar.predictor import Predictor, Step
from deepvar_pyro.families.deepvar.process import NetworkProcess
from deepvar_pyro.families.deepvar.program import deepvar_program
from deepvar_pyro.families.deepvar.structural import (
    Experiment,
    response_shares,
    retraining_test,
    simulate_responses,
)
from deepvar_pyro.families.deepvar.training import Recipe
from deepvar_pyro.options import check_choice

DRAWS = 200
PATHS = 100
TRAINED_ON_SAME_ROWS = (
    "This fit's log_likelihood flatters it in LOO, WAIC and az.compare: its hidden layers were trained on "
    "the same rows, so leaving one out does not remove it. Compare by dv.backtest."
)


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

    @cached_property
    def _recipe(self) -> Recipe:
        return recipe_of(self.model, self.method, self.state.sample)

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_from(self.state.groups["networks"], self._recipe.shape)

    def _step(self, pick: np.ndarray, rng: np.random.Generator) -> Step:
        """One version of the model for each entry of `pick`: a posterior draw, or else a thinned member."""
        return self._process(Span.of(self.state.sample)).step(pick, rng.standard_normal((len(pick), 1, 1)))

    def _process(self, span: Span) -> NetworkProcess:
        return NetworkProcess(
            values=span.data.to_numpy(dtype=float),
            horizon=span.horizon,
            count=self.state.count,
            lags=self.lags,
            predictor=self._predictor,
            L=self._L,
            exog=span.exog,
            scale_width=int(self.state.count == 1),
            note=self._forecast_note(),
            density_caveat=TRAINED_ON_SAME_ROWS,
        )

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
