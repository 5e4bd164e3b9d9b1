"""What a later release of the data did: to a nowcast, figure by figure, and to a forecast, by cause."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from deepvar_pyro.data.calendar import label_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUSES = ["revised data", "new data", "re-estimation"]


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """How a later release of the data moved one nowcast.

    Attributes
    ----------
    series : str
        The slower series.
    time
        The first of its periods that the earlier release lacks.
    before, after : float
        The nowcast's mean on each release, in the units of `fit.data` or of the view that was asked for.
        They differ by the sum of the impacts.
    """

    series: str
    time: Any
    before: float
    after: float
    _table: pd.DataFrame
    _units: str = ""

    def to_frame(self) -> pd.DataFrame:
        """One row for each figure that is new or revised.

        Returns
        -------
        DataFrame
            Columns time, series, change ("new", "revised" or "re-estimation"), expected (for a revision, the
            earlier figure) and value, both as modelled, and impact. Auto takes a series' revisions together:
            where there are several, one row names the latest, as "revised, with earlier".
        """
        return self._table.copy()

    def plot(self, *, axes: Any = None) -> "Figure":
        """The largest impacts as bars.

        Parameters
        ----------
        axes : matplotlib axes, optional
            One, to draw on.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.nowcast import plot_news

        return plot_news(self._table, self._move, self._units, axes)

    @property
    def headline(self) -> str:
        """The move and its causes, in one sentence."""
        by_cause = self._table["impact"].groupby(self._table["change"].str.split(",").str[0]).sum()
        causes = dict(zip(("revised", "new", "re-estimation"), CAUSES, strict=True))
        parts = [f"{causes[each]} {by_cause[each]:+.3g}" for each in causes if each in by_cause]
        units = f" ({self._units})" if self._units else ""
        return f"{self._move}{units}: {', '.join(parts) or 'no figure is new or revised'}"

    @property
    def _move(self) -> str:
        what = f"{self.series} in {label_text(self.time)}"
        return f"The nowcast of {what} moved from {self.before:.4g} to {self.after:.4g}"

    def __repr__(self) -> str:
        return f"{self.headline}\n{self._table.to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.headline)}</p>{self._table.to_html(index=False, max_rows=40)}"


@dataclass(frozen=True, eq=False, repr=False)
class Revisions:
    """Why a forecast differs from last round's.

    Attributes
    ----------
    headline : str
        The two rounds, in one sentence.
    units : mapping of str to str
        What each view's figures are, in words; empty for a series as the data give it.
    """

    headline: str
    units: Mapping[str, str]
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """One row for each view and each period that last round had still to forecast.

        Returns
        -------
        DataFrame
            Columns time, series, before, "revised data", "new data", "re-estimation" and after. The first
            figure and the last are medians, or the outcome where there now is one, and differ by the sum
            of those between. Without a later fit there is no re-estimation.
        """
        return self._table.copy()

    def plot(self, *, axes: Any = None) -> "Figure":
        """The change in each period, as stacked bars of its causes.

        Parameters
        ----------
        axes : matplotlib axes, optional
            One for each view, to draw in.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.nowcast import plot_revisions

        return plot_revisions(self._table, self.units, axes)

    def __repr__(self) -> str:
        table = self._table.to_string(index=False, max_rows=40, float_format="{:.3f}".format)
        return f"{self.headline}\n{table}"

    def _repr_html_(self) -> str:
        table = self._table.to_html(index=False, max_rows=40, float_format="{:.3f}".format)
        return f"<p>{escape(self.headline)}</p>{table}"
