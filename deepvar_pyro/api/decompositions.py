"""Results over the sample's periods: the data split into parts, and the trend's slope."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from deepvar_pyro.api.banded import Banded, Names
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.responses import Identified

if TYPE_CHECKING:
    from matplotlib.figure import Figure

START = "starting values"


class HistoricalDecomposition(Identified):
    """`draws` is (chain, draw, time, series, part). In every draw, the parts add up to the data."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """The mean contributions, stacked under the cycle that they make up."""
        from deepvar_pyro.plots.decompositions import plot_contributions

        parts = list(self._labels("part"))
        first = parts.index(START)
        means = flat(self.draws).mean(axis=0)[..., first:]
        return plot_contributions(
            self._labels("time"), means, self._chosen("series", series), parts[first:], axes
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrendCycle(Banded):
    """`draws` is (chain, draw, time, series, part): "trend" first, "cycle" last, any others between."""

    _data: pd.DataFrame

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """A row for each series: the data with their trend, then the cycle, with 68% and 90% bands."""
        from deepvar_pyro.plots.decompositions import plot_trend_cycle

        return plot_trend_cycle(self._data, *self._chart(), self._chosen("series", series), axes)


class TrendSlope(Banded):
    """`draws` is (chain, draw, time, series): the trend less its value a period earlier."""

    def probability_rising(self) -> pd.DataFrame:
        """The share of draws, or of bootstrap replications, in which the slope is above zero."""
        return pd.DataFrame(self._share(self._spread > 0), self._labels("time"), list(self._labels("series")))

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """A row for each series: the slope with its bands, then the probability that it is positive."""
        from deepvar_pyro.plots.decompositions import plot_slope

        rising = self.probability_rising().to_numpy() if len(self._spread) > 1 else None
        return plot_slope(self._labels("time"), *self._chart(), rising, self._chosen("series", series), axes)
