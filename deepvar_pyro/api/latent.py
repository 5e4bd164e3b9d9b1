"""Results that a fit infers for each period: the shocks' scales, and the values in the gaps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from deepvar_pyro.api.draws import Draws, flat, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Volatility(Draws):
    """The size of each series' one-step errors over the sample.

    Attributes
    ----------
    draws : DataArray
        (chain, draw, time, series): the sd of normal errors, or the scale of Student-t ones, as modelled.
    """

    def plot(self, *, level: float = 0.9, axes: Any = None) -> "Figure":
        """Each series' volatility over time, with a band.

        Parameters
        ----------
        level : float
            The probability of the band.
        axes : matplotlib Axes, optional
            One for each series, to draw on.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.latent import plot_volatility

        return plot_volatility(self.to_frame(level), level, axes)


@dataclass(frozen=True, eq=False, repr=False)
class Imputed(Draws):
    """The values that a fit infers for its missing cells.

    Attributes
    ----------
    draws : DataArray
        (chain, draw, cell), with the time and series of each cell as coordinates.
    """

    _sd: np.ndarray | None = None  # a point estimate's exact conditional sd

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The missing cells in a table.

        Parameters
        ----------
        level : float
            The probability of the central interval.

        Returns
        -------
        DataFrame
            Columns: time, series, mean, median, lower, upper.
        """
        table = super().to_frame(level).drop(columns="cell")
        table.insert(0, "series", self.draws["series"].to_numpy())
        table.insert(0, "time", pd.Index(list(self.draws["time"].to_numpy())))
        return table

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        if self._sd is None:
            return super()._statistics(level)
        mean = flat(self.draws)[0]
        half_width = ndtri((1 + level) / 2) * self._sd
        return mean, mean, mean - half_width, mean + half_width


@runtime_checkable
class FillsGaps(Protocol):
    """A fit of any family that infers its missing cells."""

    def imputed(self) -> Imputed:
        """The missing cells with their intervals."""


def label_imputed(
    values: np.ndarray, chains: int, data: pd.DataFrame, missing: np.ndarray, sd: np.ndarray | None = None
) -> Imputed:
    """From values (draws, cells), in order of time, for the cells of `data` where `missing` is true."""
    rows, series = np.nonzero(missing)
    draws = labelled(values, chains, cell=np.arange(len(rows))).assign_coords(
        time=("cell", data.index[rows].to_numpy(dtype=object)),
        series=("cell", data.columns[series].to_numpy(dtype=object)),
    )
    return Imputed(draws, sd)
