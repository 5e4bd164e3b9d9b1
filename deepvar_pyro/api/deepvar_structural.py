"""Structural analysis of a Deep VAR. docs/deep-var.md has the definitions."""

from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification
from deepvar_pyro.analysis.network_paths import response_shares
from deepvar_pyro.api.banded import Names
from deepvar_pyro.api.deepvar_granger import granger
from deepvar_pyro.api.deepvar_responses import Experiment, simulate_responses
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.responses import Responses, VarianceShares
from deepvar_pyro.data.limits import MAX_HORIZON, check_count
from deepvar_pyro.models.options import check_choice

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvar_fit import DeepVARFit

DRAWS, PATHS = 200, 100
LINEAR_ONLY = (
    "historical_decomposition",
    "multipliers",
    "half_lives",
    "roots",
    "trend",
    "trend_cycle",
    "trend_slope",
)


class NetworkStructural:
    """Responses of a nonlinear model, by simulation. `irf` and `fevd` share these arguments:

    identification: `Cholesky(order)`, "cholesky" or "generalised".
    size: of the shock, in standard deviations; negative for a fall.
    start: the state that the shock meets: the last period before it, a list of such periods to average
        over, or a table of `lags` rows as modelled. By default, every period of the sample.
    draws, paths: versions of the model (posterior draws, or networks thinned by dropout), and paths for each.
    seed: by default the fit's, so that a result repeats exactly.
    """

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
        """Generalised responses at horizons 0 to `horizon`: the mean path with the shock less that without.

        unit: count `size` in the units of the shock's own series instead.
        """
        fit = cast("DeepVARFit", self)
        steps = np.arange(check_count("horizon", horizon, minimum=0, maximum=MAX_HORIZON) + 1)
        check_choice("cumulative", cumulative, (False, True))
        experiment = Experiment(as_identification(identification), size, unit, start, draws, paths, seed)
        values, note = simulate_responses(fit, len(steps), experiment)
        names, kind = fit._sample.names, "Cumulative responses" if cumulative else "Responses"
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
        """Each shock's share of the squared responses, 1 to `horizon` periods ahead.

        In a linear model these are the shares of the variance of forecast errors.
        """
        fit = cast("DeepVARFit", self)
        steps = np.arange(1, check_count("horizon", horizon, maximum=MAX_HORIZON) + 1)
        experiment = Experiment(as_identification(identification), size, False, start, draws, paths, seed)
        if size == 0:
            raise ValueError("Shocks of size 0 have no shares. Give another size.")
        values, note = simulate_responses(fit, len(steps), experiment)
        names = fit._sample.names
        shares = labelled(response_shares(values), 1, horizon=steps, series=names, shock=names)
        return VarianceShares(shares, note=f"Shares of squared responses {note}")

    def granger(self, cause: Names = None, effect: Names = None) -> pd.DataFrame:
        """What the lags of `cause` add to predictions of `effect`, by training again without them.

        Either may be a list, which is taken jointly. One left out stands for each other series in turn.
        `gain` is the share of held-out squared error that the lags remove; `p_value` tests for a gain.
        """
        return granger(cast("DeepVARFit", self), cause, effect)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in LINEAR_ONLY:
                raise AttributeError(
                    f"A DeepVAR is nonlinear and has no {name}. Use its irf(), or fit a VAR or a DeepVARwT."
                )
            # Raises the usual error, or a property's own.
            return object.__getattribute__(self, name)
