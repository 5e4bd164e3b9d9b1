"""What shocks do: responses and shares of forecast-error variance, by horizon."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from deepvar_pyro.api.banded import Banded, Names
from deepvar_pyro.api.draws import flat

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identified(Banded):
    """A result that rests on an identification, with what that reports about itself."""

    acceptance_rate: float | None = None  # sign restrictions: the share of rotations that met them
    strength: float | None = None  # an instrument: the first stage's robust F statistic


class Responses(Identified):
    """`draws` is (chain, draw, horizon, series, shock); for multipliers the last is `regressor`."""

    def plot(self, *, series: Names = None, shocks: Names = None, axes: Any = None) -> "Figure":
        """The median with 68% and 90% bands: a row for each series and a column for each shock."""
        from deepvar_pyro.plots.responses import plot_responses

        rows, columns = self._chosen("series", series), self._chosen(str(self.draws.dims[-1]), shocks)
        return plot_responses(self._labels("horizon").to_numpy(), *self._chart(), rows, columns, axes)


class VarianceShares(Identified):
    """`draws` is (chain, draw, horizon, series, shock): the shock's share of the forecast-error variance."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """Mean shares, stacked: a panel for each series."""
        from deepvar_pyro.plots.responses import plot_shares

        horizons, shocks = self._labels("horizon").to_numpy(), list(self._labels("shock"))
        return plot_shares(
            horizons, flat(self.draws).mean(axis=0), self._chosen("series", series), shocks, axes
        )
