"""A forecast: simulated future paths, with their dates and names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from deepvar_pyro.api.draws import Draws, flat
from deepvar_pyro.data.calendar import locate
from deepvar_pyro.data.sample import require_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Draws):
    """`draws` is (chain, draw, time, series). `note` says what the intervals leave out, if anything."""

    history: pd.DataFrame
    note: str = ""
    # Mean and sd of the normal behind each path, (paths, time, series); one normal for a point estimate.
    _normals: tuple[np.ndarray, np.ndarray] | None = None
    _trend: pd.DataFrame | None = None  # the trend over history and horizon, for charts

    def probability(
        self, series: str, *, above: float = -np.inf, below: float = np.inf, at: object = None
    ) -> pd.Series | float:
        """The share of paths on which `series` lies between the bounds: at one date, or at each."""
        require_columns(self.history, [series], "series")
        if above == -np.inf and below == np.inf:
            raise ValueError("Give the event's bounds: above=, below= or both.")
        values = flat(self.draws.sel(series=series))
        shares = pd.Series(((values > above) & (values < below)).mean(axis=0), self._times, name=series)
        return shares if at is None else float(shares.iloc[locate(self._times, at)])

    def log_density(self, outcomes: np.ndarray | pd.DataFrame) -> pd.DataFrame:
        """The log predictive density of each cell of `outcomes` (time, series)."""
        names = list(self.history.columns)
        if isinstance(outcomes, pd.DataFrame):
            outcomes = outcomes.reindex(index=self._times, columns=names).to_numpy(dtype=float)
        mean, sd = self._normals or self._kernel_normals()
        with np.errstate(divide="ignore", invalid="ignore"):  # a fixed cell has no density
            each = -0.5 * ((outcomes - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        return pd.DataFrame(logsumexp(each, axis=0) - np.log(len(each)), self._times, names)

    def plot(
        self, *, history: int | None = None, compare: Mapping[str, "Forecast"] | None = None, axes: Any = None
    ) -> "Figure":
        """A fan chart after the last `history` periods; `compare` adds other scenarios by name."""
        from deepvar_pyro.plots.fan import LEVELS, plot_fan

        return plot_fan(
            self.history,
            {level: self.to_frame(level) for level in LEVELS},
            trend=self._trend,
            scenarios={name: other.to_frame(max(LEVELS)) for name, other in (compare or {}).items()},
            periods=history,
            axes=axes,
        )

    @property
    def _times(self) -> pd.Index:
        return self.draws.get_index("time")

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        if self._normals is None:
            return super()._statistics(level)
        mean, sd = self._normals
        if len(mean) > 1:
            return mean.mean(axis=0), *super()._statistics(level)[1:]
        half_width = ndtri((1 + level) / 2) * sd[0]
        return mean[0], mean[0], mean[0] - half_width, mean[0] + half_width

    def _kernel_normals(self) -> tuple[np.ndarray, np.ndarray]:
        """Kernels drawn in to keep the variance; wider in the tails, where narrow ones score absurdly."""
        values = flat(self.draws)
        lower, centre, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        width = np.maximum((upper - lower) / 1.349, np.abs(values - centre) / 2.5)
        return centre + np.sqrt(0.75) * (values - centre), 0.5 * width

    def _title(self) -> str:
        return f"Forecast for {self._times[0]} to {self._times[-1]}, with 95% intervals. {self.note}".strip()
