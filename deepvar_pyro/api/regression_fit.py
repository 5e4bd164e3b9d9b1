"""Fits of a VAR in intercept form: y_t = A_1 y_{t-1} + ... + A_p y_{t-p} + d_t + e_t."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.paths import CHUNK_CELLS, Future, lagged_part, run_recursion
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.linear_fit import LinearFit
from deepvar_pyro.api.terms import COMPONENTS, Terms
from deepvar_pyro.data.limits import check_cells


class RegressionFit(LinearFit):
    """`posterior` has A, Sigma and those of intercept, polynomial, season and effect that make up d_t."""

    _mean_adjusted = False

    @cached_property
    def _terms(self) -> Terms:
        return Terms.of(self.model, self._sample)

    @cached_property
    def _fixed(self) -> np.ndarray:
        """The coefficients of the deterministic columns: (draws, d, m)."""
        m = len(self._sample.names)
        present = [flat(self.posterior[name]) for name in COMPONENTS if name in self.posterior]
        blocks = [block.reshape(self._count, -1, m) for block in present]
        return np.concatenate([np.empty((self._count, 0, m)), *blocks], axis=1)

    def _components(self) -> dict[str, np.ndarray]:
        names = dict.fromkeys(["trend", *(COMPONENTS[variable] for variable in self._terms.variables)])
        check_cells("The components", len(names) * self._count * self._sample.data.size, "use fewer draws")
        return {name: self._component(name, slice(None)) for name in names}

    def _mean_trend(self) -> np.ndarray:
        size = max(1, CHUNK_CELLS // self._sample.data.size)
        chunks = (self._component("trend", slice(at, at + size)) for at in range(0, self._count, size))
        return np.sum([chunk.sum(axis=0) for chunk in chunks], axis=0) / self._count

    def _component(self, name: str, draws: slice) -> np.ndarray:
        """mu_t = sum_j A_j mu_{t-j} + its share of d_t. The trend starts at the data, the others at zero."""
        own = [at for at, variable in enumerate(self._terms.variables) if COMPONENTS[variable] == name]
        drive = self._terms.in_sample(self._sample)[self.lags :, own] @ self._fixed[draws][:, own]
        first = self._sample.data.to_numpy()[: self.lags] * (name == "trend")
        start = np.broadcast_to(first, (len(drive), *first.shape))
        return np.concatenate([start, run_recursion(self._A[draws], start, drive)], axis=1)

    def _future(self, pick: np.ndarray, exog: np.ndarray, rng: np.random.Generator) -> Future:
        y = self._sample.data.to_numpy()
        drive = self._terms.columns(len(y) + np.arange(len(exog)), exog) @ self._fixed[pick]
        history, ones = y[None, len(y) - self.lags :], np.ones((1, *drive.shape[1:]))
        return Future(self._A[pick], self._L[pick], history, drive, 0 * ones, ones)

    def _one_step(self, table: pd.DataFrame, exog: pd.DataFrame) -> np.ndarray:
        dated = self._terms.degree > 0 or self._terms.period > 1
        positions = self._positions(table.index) if dated else np.arange(len(table))
        means = self._terms.columns(positions, exog.to_numpy(dtype=float)) @ self._fixed.mean(axis=0)
        means[: self.lags] = np.nan
        means[self.lags :] += lagged_part(self._A.mean(axis=0)[None], table.to_numpy()[None])[0]
        return means

    def _in_sample_means(self) -> np.ndarray:
        """Each draw's one-step means for t = p, ..., T - 1: (draws, T - p, m)."""
        columns = self._terms.in_sample(self._sample)[self.lags :]
        return columns @ self._fixed + lagged_part(self._A, self._sample.data.to_numpy()[None])

    def _arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        observed, means = self._sample.data.iloc[self.lags :], self._in_sample_means()
        sd = np.linalg.norm(self._L, axis=2, keepdims=True)  # so that pivoting does not depend on units
        shocks = np.linalg.solve(self._L / sd, (observed.to_numpy() - means).mT / sd)
        log_scale = np.log(np.sqrt(2 * np.pi) * np.diagonal(self._L, axis1=1, axis2=2)).sum(axis=1)
        density = -0.5 * (shocks**2).sum(axis=1) - log_scale[:, None]
        replicated = means + rng.standard_normal(means.shape) @ self._L.mT
        time, names = observed.index.rename("time"), self._sample.names
        return {
            "log_likelihood": xr.Dataset({"y": labelled(density, self._chains, time=time)}),
            "posterior_predictive": xr.Dataset(
                {"y": labelled(replicated, self._chains, time=time, series=names)}
            ),
        }
