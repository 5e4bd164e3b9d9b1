"""A fit made from the draws of a user's own model, if that is a VAR around a mean:

y_t - mu_t = A_1 (y_{t-1} - mu_{t-1}) + ... + A_p (y_{t-p} - mu_{t-p}) + e_t,      e_t ~ N(0, Sigma)
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.dynamics import largest_root
from deepvar_pyro.analysis.linear_process import LinearProcess, intercepts_around
from deepvar_pyro.api.arviz_bridge import with_trend
from deepvar_pyro.api.bands import LinearDraws
from deepvar_pyro.api.base import NO_REFIT, Model, Traits
from deepvar_pyro.api.draws import var_block
from deepvar_pyro.api.forecasting import point_estimate_note
from deepvar_pyro.api.given_draws import as_array, given_verdict
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.limits import MAX_DRAWS, check_count
from deepvar_pyro.data.sample import Sample, prepare
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.inference.methods import Given, Method
from deepvar_pyro.inference.runtime import Progress


def from_draws(
    data: object, *, A: Any, Sigma: Any, trend: Any, chains: int = 1, seed: int = 0
) -> "OwnModelFit":
    """Make a fit from the draws of any model that is a VAR around a mean, with normal errors.

    Draws come first in each array or tensor, one chain after another. A single draw stands for them all.

    Parameters
    ----------
    data : DataFrame, Series, array or DataArray
        The series that your model was fitted to, in the units of its draws and without gaps.
    A : array
        (draws, lags, series, series): the effect of each column's series on each row's.
    Sigma : array
        (draws, series, series): the errors' covariance.
    trend : array
        (draws, periods, series): the mean, from the first row of `data` to as far as you will forecast.
        With one period, it is a constant mean.
    chains : int
        How many chains the draws come from.
    seed : int
        For forecasts.

    Returns
    -------
    Fit
        It forecasts, takes scenarios, gives responses and plots, goes to ArviZ, and can be saved.

    Examples
    --------
    >>> rate = dv.datasets.example()[["rate"]]
    >>> fit = dv.from_draws(rate, A=[[[[0.9]]]], Sigma=[[[0.8]]], trend=[[[5.0]]])
    >>> round(float(fit.forecast(1).to_frame()["mean"][0]), 3)
    0.608
    """
    sample = prepare(data, None, None)
    if len(sample.data) != len(data) or sample.data.isna().any(axis=None):  # type: ignore[arg-type]
        raise DataError("from_draws takes data without gaps. Fill them, or keep a complete run of rows.")
    A, Sigma, trend = _checked(sample, as_array("A", A), as_array("Sigma", Sigma), as_array("trend", trend))
    count = max(len(A), len(Sigma), len(trend))
    if count % check_count("chains", chains, maximum=MAX_DRAWS):
        raise DataError(f"{count} draws cannot be split into {chains} chains of equal length.")
    A, Sigma = (np.broadcast_to(each, (count, *each.shape[1:])).copy() for each in (A, Sigma))
    posterior = var_block(A, Sigma, chains, sample.names)
    mean = xr.Dataset({"trend": (("sample", "period", "series"), trend)})
    seed = check_count("seed", seed, minimum=0, maximum=2**63 - 1)
    state = State(sample, seed, posterior, given_verdict(posterior), groups={"mean": mean})
    for doubt in state.verdict.doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return OwnModelFit(OwnModel(A.shape[1]), Given(), state)


def _checked(sample: Sample, A: np.ndarray, Sigma: np.ndarray, trend: np.ndarray) -> tuple[np.ndarray, ...]:
    periods, m = sample.data.shape
    for name, values, fits, needed in (
        ("A", A, A.ndim == 4 and A.shape[2:] == (m, m), f"(draws, lags, {m}, {m})"),
        ("Sigma", Sigma, Sigma.shape[1:] == (m, m), f"(draws, {m}, {m})"),
        ("trend", trend, trend.ndim == 3 and trend.shape[2] == m, f"(draws, periods, {m})"),
    ):
        if not fits:
            raise DataError(f"{name} has the shape {values.shape}, but {m} series need {needed}.")
    if len({len(A), len(Sigma), len(trend)} - {1}) > 1:
        raise DataError(
            f"A has {len(A)} draws, Sigma {len(Sigma)} and trend {len(trend)}. Give the same number, or one."
        )
    if 1 < trend.shape[1] < periods:
        raise DataError(f"trend has {trend.shape[1]} periods, but must cover the data's {periods} and go on.")
    if A.shape[1] >= periods:
        raise DataError(f"A has {A.shape[1]} lags, but the data have only {periods} rows.")
    sd = np.sqrt(np.abs(np.diagonal(Sigma, axis1=1, axis2=2)))
    lopsided = np.abs(Sigma - Sigma.mT) > 1e-5 * sd[:, :, None] * sd[:, None]
    if lopsided.any() or np.linalg.eigvalsh(Sigma).min() <= 0:
        raise DataError(
            "Sigma must be symmetric and positive definite. From a Cholesky factor, use L @ L.mT."
        )
    if explosive := int((largest_root(A) > 1 + 1e-8).sum()):
        raise DataError(
            f"{explosive} of A's {len(A)} draws are explosive, so the series would leave the trend. "
            "If your model samples CausalVAR's free matrices, pass that distribution's `A` instead."
        )
    return A, (Sigma + Sigma.mT) / 2, trend


class OwnModelFit(LinearFit):
    """Draws of A, Sigma and the mean, as `from_draws` was given them."""

    @cached_property
    def _mu(self) -> np.ndarray:
        return self.state.groups["mean"]["trend"].to_numpy()

    def _mean(self, pick: np.ndarray, positions: np.ndarray) -> np.ndarray:
        draws, periods, _ = self._mu.shape
        return self._mu[np.ix_(pick % draws, positions % periods)]  # an axis of one serves them all

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        rows = np.arange(len(self.state.sample.data))
        return LinearDraws(
            self.state, self._A, self._L, lambda pick: {"trend": self._mean(pick, rows)}, self._completed
        )

    def _process(self, span: Span) -> LinearProcess:
        given = self._mu.shape[1]
        positions = span.positions(self.state.sample, dated=given > 1)
        if given > 1 and positions[-1] >= given:
            periods = len(self.state.sample.data)
            raise DataError(
                f"The trend that you gave ends {given - periods} period(s) after the data, but this needs "
                f"{positions[-1] + 1 - periods}. Give from_draws a longer trend, or shorten the horizon."
            )
        return LinearProcess(
            values=span.data.to_numpy(dtype=float),
            horizon=span.horizon,
            count=self.state.count,
            lags=self.lags,
            A=self._A,
            L=self._L,
            intercepts=intercepts_around(lambda pick, rows: self._mean(pick, positions[rows]), self._A),
            note=point_estimate_note(self.state),
            trend=(lambda: self._mu[:, positions].mean(axis=0)) if given > 1 else None,
        )

    def _own_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        return {"posterior": with_trend(self.state, self._linear_draws().components)}

    def _describe(self) -> list[str]:
        return [f"Your own model, with {self.lags} lag(s)"]


@dataclass(frozen=True)
class OwnModel(Model[OwnModelFit]):
    """Stands for a model that the package has never seen, and so cannot fit."""

    traits = Traits(
        methods=("given",),
        description="The series move around a trend, as drawn by a model of the author's own.",
    )

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> OwnModelFit:
        raise DataError(NO_REFIT)

    def _fit_class(self, method: Method) -> type[OwnModelFit]:
        return OwnModelFit
