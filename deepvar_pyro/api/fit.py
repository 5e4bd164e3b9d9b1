"""What every fit can do, whatever its model and method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.paths import Paths
from deepvar_pyro.api.checking import Checking
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.forecasting import make_forecast, one_step_table
from deepvar_pyro.api.sample import Sample, prepare
from deepvar_pyro.api.summary import summarise
from deepvar_pyro.inference.methods import Method

if TYPE_CHECKING:
    from deepvar_pyro.api.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Checking, ABC):
    """A model, its data and a set of draws in the user's units. A point estimate is one draw.

    These fields are all that is saved, so a subclass keeps its state in them and adds none of its own.
    """

    model: "Model"  # with its lags chosen
    method: Method
    seed: int
    _sample: Sample
    posterior: xr.Dataset
    # Further arrays by group. A dimension named "time" is always the index of `data`.
    _parts: dict[str, xr.Dataset] = field(default_factory=dict)
    # JSON values: "convergence" (one line), "warnings", "loglik" and whatever else the model needs.
    _info: dict[str, Any] = field(default_factory=dict)

    @property
    def data(self) -> pd.DataFrame:
        """The series as modelled, after any transforms."""
        return self._sample.data.copy()

    @property
    def lags(self) -> int:
        return int(self.model.lags)

    @property
    def convergence(self) -> str:
        """One line on how the estimation went."""
        return self._info["convergence"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt this fit, each with its remedy."""
        return tuple(self._info.get("warnings", ()))

    @property
    def loglik(self) -> float:
        """The log-likelihood of a point estimate, in the user's units."""
        if "loglik" not in self._info:
            raise AttributeError("Only a point estimate has one loglik; see to_arviz() for a posterior's.")
        return self._info["loglik"]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The data less their one-step-ahead means, from the first period that has all its lags."""
        data = self._sample.data
        return (data - self._one_step(data, self._sample.exog)).iloc[self.lags :]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: mean, sd and interval, with effective size and R-hat for NUTS."""
        errors = self._parts.get("standard_errors")
        return summarise(self.posterior, level, errors=errors, chains=self.method.name == "nuts")

    def forecast(
        self,
        horizon: int = 8,
        *,
        given: object = None,
        exog: object = None,
        levels: bool = False,
        series: str | Sequence[str] | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Posterior-predictive paths for the next `horizon` periods.

        given: future values to hold fixed, NaN where free. exog: the regressors' future values.
        levels: undo the model's transforms. series: the ones to return.
        draws: the least number of paths; by default one for each draw, or 4,000 for a point estimate.
        seed: by default the fit's, so that a forecast repeats exactly.
        """
        return make_forecast(self, horizon, given, exog, levels, series, draws, seed)

    def predict(self, more: object, *, exog: object = None) -> pd.DataFrame:
        """One-step-ahead means along `more`, without refitting; NaN where `more` lacks the lags."""
        return one_step_table(self, more, exog)

    def update(self, data: object, *, exog: object = None, progress: bool | None = None) -> "Fit":
        """Refit from this solution. `data` holds new or revised rows, or the whole longer table."""
        from deepvar_pyro.api.updating import merged_inputs

        levels, regressors = merged_inputs(self._sample, data, exog)
        sample = prepare(levels, self._sample.transforms, regressors)
        return self.model._fit(sample, self.method, self.seed, progress, previous=self)

    def to_arviz(self) -> Any:
        """An InferenceData for ArviZ 0.x, a DataTree for 1.x."""
        from deepvar_pyro.api.arviz_bridge import to_arviz

        return to_arviz(self)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, whole or not at all."""
        from deepvar_pyro.api.storage import save

        save(self, Path(path))

    def report(
        self, path: str | Path, *, horizon: int = 8, exog: object = None, backtest: Any = None
    ) -> None:
        """Write one self-contained HTML page; `backtest` is a result of `dv.backtest` to include."""
        from deepvar_pyro.report.page import write_report

        write_report(self, Path(path), horizon=horizon, exog=exog, backtest=backtest)

    @property
    def _chains(self) -> int:
        return self.posterior.sizes["chain"]

    @property
    def _count(self) -> int:
        return self._chains * self.posterior.sizes["draw"]

    @abstractmethod
    def _paths(
        self, pick: np.ndarray, exog: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> Paths:
        """One path for each draw numbered in `pick`. exog is (horizon, regressors), given (horizon, m)."""

    @abstractmethod
    def _one_step(self, table: pd.DataFrame, exog: pd.DataFrame) -> np.ndarray:
        """The mean of each row of `table` given the rows before it, NaN where lags are lacking."""

    @abstractmethod
    def _arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """log_likelihood and posterior_predictive, as "y" over the last periods; any prior groups."""

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        """The data with each draw's values in its gaps: (draws or 1, periods, m)."""
        return self._sample.data.to_numpy()[None, periods]

    def _trend_table(self, horizon: int) -> pd.DataFrame | None:
        """The trend's mean over the sample and `horizon` more periods, if a chart should show it."""
        return None

    def _forecast_note(self) -> str:
        return "The intervals ignore estimation error." if self._count == 1 else ""

    def _headline(self) -> list[str]:
        data = self._sample.data
        return [
            f"{type(self.model).__name__} with {self.lags} lag(s), by {self.method.name}, seed {self.seed}",
            f"{', '.join(data.columns)}: {len(data)} periods, {data.index[0]} to {data.index[-1]}",
            self.convergence,
            *(f"Warning: {doubt}" for doubt in self.warnings),
        ]

    def __repr__(self) -> str:
        return "\n".join(self._headline())

    def _repr_html_(self) -> str:
        title, *rest = map(escape, self._headline())
        return f"<p><strong>{title}</strong><br>{'<br>'.join(rest)}</p>"
