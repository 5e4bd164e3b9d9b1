"""The results of structural analysis. Their bands come from a posterior, a bootstrap, or nowhere."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.api.draws import Draws, Names, flat, positions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PLOT_LEVELS = (0.9, 0.68)
START = "starting values"


@dataclass(frozen=True, eq=False, repr=False)
class Banded(Draws):
    """A result with bands, from its draws or from a bootstrap.

    Attributes
    ----------
    draws : xarray.DataArray
        With dimensions (chain, draw, ...). A point estimate is one draw.
    note : str
        How the result was made, and what its bands leave out.
    replications : xarray.DataArray or None
        The bootstrap of a least-squares fit, laid out like `draws`.
    """

    _: KW_ONLY
    note: str = ""
    replications: xr.DataArray | None = None

    @property
    def _band_draws(self) -> np.ndarray:
        """The values whose quantiles make the bands."""
        return flat(self.draws if self.replications is None else self.replications)

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        return flat(self.draws).mean(axis=0), *self._quantiles([level])

    def _quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """The median, then each level's lower and upper ends, which are NaN where there are no bands."""
        ends = [(1 + side * level) / 2 for level in levels for side in (-1, 1)]
        result = _quantile(self._band_draws, [0.5, *ends])
        if self.replications is not None:
            result[0] = _quantile(flat(self.draws), [0.5])[0]
        elif len(self._band_draws) == 1:
            result[1:] = np.nan
        return result

    def _chart(self) -> tuple[np.ndarray, dict[float, np.ndarray]]:
        """The line of a chart, and each level's (lower, upper); no levels where there are no bands."""
        values = self._quantiles(PLOT_LEVELS)
        levels = PLOT_LEVELS if len(self._band_draws) > 1 else ()
        return values[0], {level: values[1 + 2 * at : 3 + 2 * at] for at, level in enumerate(levels)}

    def _share(self, events: np.ndarray) -> np.ndarray:
        """How often something holds over `_band_draws`."""
        if len(events) == 1:
            raise ValueError(f"One draw gives no probability. {self.note}")
        return events.mean(axis=0)

    def _labels(self, dim: str) -> pd.Index:
        return self.draws.get_index(dim)

    def _chosen(self, dim: str, wanted: Names) -> dict[str, int]:
        return positions_of(wanted, [str(name) for name in self._labels(dim)], dim)

    def _title(self) -> str:
        title = super()._title() if len(self._band_draws) > 1 else f"{type(self).__name__}, without intervals"
        return f"{title}. {self.note}".strip()


def has_bands(result: Banded) -> bool:
    """False for a point estimate without a bootstrap."""
    return len(result._band_draws) > 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identified(Banded):
    """A result that rests on an identification, with what that reports about itself.

    Attributes
    ----------
    acceptance_rate : float or None
        For sign restrictions, the share of rotations that met them.
    effective_size : float or None
        For zeros and narratives, how many independent draws the weighted ones are worth.
    strength : float or None
        For an instrument, the first stage's robust F statistic.
    """

    acceptance_rate: float | None = None
    effective_size: float | None = None
    strength: float | None = None


class Responses(Identified):
    """`draws` is (chain, draw, horizon, series, shock); for multipliers the last is `regressor`."""

    def plot(self, *, series: Names = None, shocks: Names = None, axes: Any = None) -> "Figure":
        """The median with 68% and 90% bands: a row for each series and a column for each shock.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        shocks : str or list of str, optional
            The shocks or regressors to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.responses import plot_responses

        rows = self._chosen("series", series)
        columns = self._chosen(str(self.draws.dims[-1]), shocks)
        return plot_responses(self._labels("horizon").to_numpy(), *self._chart(), rows, columns, axes)


class VarianceShares(Identified):
    """`draws` is (chain, draw, horizon, series, shock): the shock's share of the forecast-error variance."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """Mean shares, stacked: a panel for each series.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.responses import plot_shares

        horizons = self._labels("horizon").to_numpy()
        shocks = list(self._labels("shock"))
        return plot_shares(
            horizons, flat(self.draws).mean(axis=0), self._chosen("series", series), shocks, axes
        )


class HistoricalDecomposition(Identified):
    """`draws` is (chain, draw, time, series, part). In every draw, the parts add up to the data."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """The mean contributions, stacked under the cycle that they make up.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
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
        """A row for each series: the data with their trend, then the cycle, with 68% and 90% bands.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.decompositions import plot_trend_cycle

        return plot_trend_cycle(self._data, *self._chart(), self._chosen("series", series), axes)


class TrendSlope(Banded):
    """`draws` is (chain, draw, time, series): the trend less its value a period earlier."""

    def probability_rising(self) -> pd.DataFrame:
        """The share of draws, or of bootstrap replications, in which the slope is above zero.

        Returns
        -------
        DataFrame
            A row for each period and a column for each series.
        """
        return pd.DataFrame(
            self._share(self._band_draws > 0), self._labels("time"), list(self._labels("series"))
        )

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """A row for each series: the slope with its bands, then the probability that it is positive.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.decompositions import plot_slope

        rising = self.probability_rising().to_numpy() if len(self._band_draws) > 1 else None
        return plot_slope(self._labels("time"), *self._chart(), rising, self._chosen("series", series), axes)


class HalfLives(Identified):
    """`draws` is (chain, draw, series, shock), in periods. A draw may be infinite, so read the median."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """The median with 68% and 90% intervals: a panel for each series and a row for each shock.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.persistence import plot_half_lives

        return plot_half_lives(
            *self._chart(), self._chosen("series", series), list(self._labels("shock")), axes
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Roots(Banded):
    """`draws` is (chain, draw, root): the moduli, largest first.

    Attributes
    ----------
    eigenvalues : xarray.DataArray
        The complex values, laid out like `draws`.
    """

    eigenvalues: xr.DataArray

    def probability_stable(self) -> float:
        """The share of draws, or of bootstrap replications, with every root inside the unit circle.

        Returns
        -------
        float
            Between 0 and 1.
        """
        return float(self._share(self._largest < 1))

    def plot(self, *, axes: Any = None) -> "Figure":
        """The roots in the complex plane, and the spread of the largest modulus if there are bands.

        Parameters
        ----------
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.persistence import plot_roots

        return plot_roots(flat(self.eigenvalues), self._largest, axes)

    @property
    def _largest(self) -> np.ndarray:
        return self._band_draws.max(axis=1, initial=0.0)


def _quantile(values: np.ndarray, shares: list[float]) -> np.ndarray:
    if np.isinf(values).any():  # as half-lives can be; interpolating would give NaN
        return np.quantile(values, shares, axis=0, method="inverted_cdf")
    return np.quantile(values, shares, axis=0)
