"""The options that DeepVARwT and VAR have in common, and what they say about a sample."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import FitType, Model
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.calendar import locate_span
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import as_mixed, slow_series
from deepvar_pyro.families.deepvarwt.priors import OF_THE_MEAN, Priors, distributions
from deepvar_pyro.inference.methods import MAP, NUTS, OLS, SVI, Method
from deepvar_pyro.options import check_choice, check_number

if TYPE_CHECKING:
    from deepvar_pyro.families.deepvarwt.network import Network

Settings = TypeVar("Settings", bound=Method)


@dataclass(frozen=True, kw_only=True)
class CausalModel(Model[FitType]):
    """A causal VAR around a mean made of columns. `DeepVARwT` describes the options."""

    season: bool | float = False
    volatility: str = "auto"
    errors: str = "auto"
    outliers: Sequence[str] = ()
    priors: Priors = Priors()
    mixed: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.season, bool):
            check_number("season, if not True or False,", self.season, above=1.999)
        check_choice("volatility", self.volatility, ("auto", "constant", "stochastic"))
        check_choice("errors", self.errors, ("auto", "normal", "student"))
        if not isinstance(self.priors, Priors):
            raise ValueError(f"priors must be a dv.Priors, not {self.priors!r}.")
        several = isinstance(self.outliers, Iterable) and not isinstance(self.outliers, str)
        object.__setattr__(self, "outliers", tuple(map(str, self.outliers if several else [self.outliers])))
        object.__setattr__(self, "mixed", as_mixed(self.mixed))

    def _network(
        self, periods: int, series: int, hidden: int | None = None, powers: int | None = None
    ) -> "Network | None":
        """The network that draws the trend, if there is one. `hidden` and `powers` replace the model's."""
        return None

    def _runnable(self, method: Settings) -> Settings:
        """The settings, moved to Pyro's engine if the compiled twin cannot run this model."""
        own = distributions(self.priors)
        if not own or not isinstance(method, MAP | SVI):
            return method
        if isinstance(method, SVI):
            return replace(method, engine="pyro")
        if method.priors and not method.optimizer and own.keys() & OF_THE_MEAN:
            method = replace(method, optimizer="adam")  # L-BFGS solves for the mean under normal priors
        return replace(method, engine="pyro")

    def _check_method(self, method: Method) -> None:
        if self.mixed and isinstance(method, OLS):
            raise ValueError('Least squares takes no slower series. Fit by "nuts" (--method nuts).')
        solves_mean = isinstance(method, NUTS | SVI) or (
            isinstance(method, MAP) and method.optimizer == "lbfgs"
        )
        for name, prior in distributions(self.priors).items():
            if name in OF_THE_MEAN and solves_mean:
                raise ValueError(
                    f"This method needs the prior {name} to be normal with mean 0, not {prior!r}, since it "
                    "solves for the mean exactly. Give its sd, or fit by MAP(priors=True)."
                )

    def _takes_gaps(self, method: Method) -> bool:
        return not isinstance(method, OLS)

    def _terms(self, sample: Sample) -> Terms:
        return Terms.with_season(self.season, sample)

    def _lag_search(self, sample: Sample, method: Method) -> tuple[np.ndarray, np.ndarray]:
        y = without_outliers(sample.data, self.outliers)
        slow = [each.column for each in slow_series(sample.levels, self.mixed)]
        if len(slow) == y.shape[1]:
            raise ValueError(
                "Lags are chosen on the series that come in every row, and there are none. Give lags."
            )
        y = np.delete(y, slow, axis=1)
        columns = self._terms(sample).in_sample(sample)
        count = sample.exog.shape[1]
        if isinstance(method, OLS) or not count:
            return y, columns
        # Here regressors shift the mean, and the lags are those of what is left. Their effects come from the
        # changes, which persistence in the series cannot mislead.
        changes = np.diff(y, axis=0)
        complete = ~np.isnan(changes).any(axis=1)
        effects = np.linalg.lstsq(np.diff(columns, axis=0)[complete], changes[complete])[0][-count:]
        return y - columns[:, -count:] @ effects, columns[:, :-count]


def without_outliers(data: pd.DataFrame, outliers: Sequence[str]) -> np.ndarray:
    """The data's values, with NaN in each named period or span."""
    values = data.to_numpy(dtype=float, copy=True)
    for label in outliers:
        values[locate_span(data.index, label)] = np.nan
    return values
