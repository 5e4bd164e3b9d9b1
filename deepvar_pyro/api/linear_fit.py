"""Fits whose series are a known part plus a zero-mean VAR: y_t = mu_t + u_t."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.paths import Future, Paths, simulate
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.structural import Structural
from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.errors import DataError


class LinearFit(Structural, Fit):
    """`posterior` has A and Sigma, and with regressors `effect` (chain, draw, regressor, series)."""

    # True where a regressor moves mu_t directly; False where it enters each equation and feeds through A.
    _mean_adjusted: ClassVar[bool]

    @property
    def trend(self) -> pd.DataFrame:
        """The trend's posterior mean over the sample."""
        data = self._sample.data
        return pd.DataFrame(self._mean_trend(), data.index, data.columns)

    @cached_property
    def _A(self) -> np.ndarray:
        return flat(self.posterior["A"])

    @cached_property
    def _L(self) -> np.ndarray:
        return np.linalg.cholesky(flat(self.posterior["Sigma"]))

    @abstractmethod
    def _components(self) -> dict[str, np.ndarray]:
        """The parts of mu, each (draws, T, m): "trend", and "season" and "regressors" if there are any."""

    @abstractmethod
    def _future(self, pick: np.ndarray, exog: np.ndarray, rng: np.random.Generator) -> Future:
        """What drives the next len(exog) periods, for each draw numbered in `pick`."""

    def _mean_trend(self) -> np.ndarray:
        return self._components()["trend"].mean(axis=0)

    def _shock_scales(self) -> np.ndarray | None:
        """s (draws, T, m) with e_t ~ N(0, L diag(s_t)^2 L'), or None where the variance is constant."""
        return None

    @property
    def _one_future(self) -> bool:
        """Whether all paths share one normal distribution, which makes the intervals analytic."""
        return self._count == 1

    def _paths(
        self, pick: np.ndarray, exog: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> Paths:
        future = self._future(pick[:1] if self._one_future else pick, exog, rng)
        return simulate(future, len(pick), rng, given)

    def _positions(self, index: pd.Index) -> np.ndarray:
        """Each period's number, counting the sample's first as 0: a trend needs to know when it is."""
        own = self._sample.data.index
        if isinstance(own, pd.RangeIndex) and isinstance(index, pd.RangeIndex) and index[0] >= own[0]:
            return np.arange(len(index)) + index[0] - own[0]
        if type(index) is type(own):
            calendar = own.append(future_index(own, 2 * len(own) + len(index)))
            positions = calendar.get_indexer(index)
            if (positions >= 0).all():
                return positions
        raise DataError(
            f"Rows from {index[0]} cannot be placed on this fit's calendar, {own[0]} to {own[-1]}. "
            "Label them as the fitted data were, starting within them or soon after them."
        )
