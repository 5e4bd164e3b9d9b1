"""The result of a backtest: labelled forecasts and scores, and the tables, tests and charts made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.files import printable
from deepvar_pyro.evaluation.scores import COLUMNS, LOSSES, average, diebold_mariano
from deepvar_pyro.options import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts and their scores, as arrays of (model, window, horizon, series).

    Each window has a `start` and an `origin`, which is its last row or the name of its vintage.

    Tables, tests and charts use only the outcomes that every model and outside source forecast, so that they
    compare like with like. One that never forecast a series is left out of that series' comparison.

    Attributes
    ----------
    forecasts : xarray.Dataset
        mean, median, lower, upper and pit, with each window's outcome, scale and chosen lags.
    scores : xarray.Dataset
        ape, sis, mase, squared_error, crps, log_score and coverage; NaN where there is no forecast.
    failures, warnings : DataFrame
        One row a message, with its model, window and origin.
    level : float
        The probability of the intervals.
    """

    forecasts: xr.Dataset
    scores: xr.Dataset
    failures: pd.DataFrame
    warnings: pd.DataFrame
    level: float
    _origins: pd.Index  # each window's last row
    _stops: np.ndarray  # its position, plus one
    _reach: np.ndarray  # how many rows past it each horizon ends

    def table(self, by: str | Sequence[str] | None = "series") -> pd.DataFrame:
        """Each model's mean scores.

        Parameters
        ----------
        by : str, list of str or None, default "series"
            "series", "horizon", both, or None for one row a model.

        Returns
        -------
        DataFrame
            With the columns ape, sis, mase, rmse, crps, log_score and coverage.
        """
        dims = [] if by is None else [by] if isinstance(by, str) else list(dict.fromkeys(by))
        for dim in dims:
            check_choice("by", dim, ("series", "horizon"))
        scores = self._comparable(self.scores)
        if "series" not in dims:  # an average is comparable only over the series that all forecast
            scores = scores.where(self._given.any(["window", "horizon"]).all("model"))
        return average(scores, dims)

    def ratios(self, baseline: str, by: str | Sequence[str] | None = "series") -> pd.DataFrame:
        """Each loss over the baseline's, so under 1 is better; and the log score less the baseline's.

        Parameters
        ----------
        baseline : str
            The name of the model to compare with.
        by : str, list of str or None, default "series"
            "series", "horizon", both, or None for one row a model.

        Returns
        -------
        DataFrame
            With the columns ape, sis, mase, rmse, crps and log_score_gain.
        """
        check_choice("baseline", baseline, self._models)
        table = self.table(by)
        base = np.tile(table.loc[[baseline]], (len(self._models), 1))
        ratios = (table / base)[list(COLUMNS[:5])]
        return ratios.assign(log_score_gain=(table - base)["log_score"])

    def diebold_mariano(self, baseline: str, score: str = "squared_error") -> pd.DataFrame:
        """Tests of equal accuracy by series and horizon. A negative statistic favours the model.

        Parameters
        ----------
        baseline : str
            The name of the model to compare with.
        score : str, default "squared_error"
            The loss: that, "ape", "sis", "mase", "crps" or "log_score".

        Returns
        -------
        DataFrame
            By model, series and horizon: the mean `difference` in loss, the `statistic` and its two-sided
            `pvalue`.
        """
        gaps = self._losses(score, baseline).transpose("model", "series", "horizon", "window")
        table = gaps.mean("window").to_dataframe("difference")
        rows = zip(gaps.to_numpy().reshape(-1, len(self._stops)), cycle(self._reach))
        tests = [diebold_mariano(row, self._stops, reach) for row, reach in rows]
        return table.join(pd.DataFrame(tests, table.index, ["statistic", "pvalue"]))

    def to_frame(self) -> pd.DataFrame:
        """One row for each model, window, horizon and series, with its forecast and scores.

        Returns
        -------
        DataFrame
            `forecasts` and `scores` as one long table.
        """
        both = self.forecasts.assign(self.scores.data_vars)
        return both.to_dataframe(["model", "window", "horizon", "series"]).reset_index()

    def plot_calibration(self, *, axes: Any = None) -> "Figure":
        """How often central intervals of each probability held the outcome, over all horizons.

        Parameters
        ----------
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.backtest import plot_calibration

        return plot_calibration(self._comparable(self.forecasts[["pit"]])["pit"], axes)

    def plot_cumulative_loss(
        self, score: str = "squared_error", *, baseline: str | None = None, axes: Any = None
    ) -> "Figure":
        """The loss, averaged over horizons and summed over windows; less the baseline's if one is named.

        Parameters
        ----------
        score : str, default "squared_error"
            The loss: that, "ape", "sis", "mase", "crps" or "log_score".
        baseline : str, optional
            The name of the model whose loss is subtracted.
        axes : matplotlib axes, optional
            One for each panel, to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from deepvar_pyro.plots.backtest import plot_cumulative_loss

        losses = self._losses(score, baseline).mean("horizon")
        return plot_cumulative_loss(losses, self._origins, score, baseline, self._models, axes)

    @property
    def _given(self) -> xr.DataArray:
        """Whether each cell has a forecast, for the models that have any."""
        given = self.forecasts["median"].notnull()
        return given.isel(model=given.any(["window", "horizon", "series"]).to_numpy())

    @property
    def _common(self) -> xr.DataArray:
        """Whether each cell was forecast by every model that forecasts its series."""
        given = self._given
        return (given | ~given.any(["window", "horizon"])).all("model")

    @property
    def _models(self) -> list[str]:
        return self._given["model"].to_numpy().tolist()

    def _comparable(self, arrays: xr.Dataset) -> xr.Dataset:
        return arrays.sel(model=self._models).where(self._common)

    def _losses(self, score: str, baseline: str | None) -> xr.DataArray:
        check_choice("score", score, LOSSES)
        losses = self._comparable(self.scores[[score]])[score] * (-1 if score == "log_score" else 1)
        if baseline is None:
            return losses
        check_choice("baseline", baseline, self._models)
        return losses.drop_sel(model=baseline) - losses.sel(model=baseline, drop=True)

    def _title(self) -> str:
        origins, horizons = self.scores["origin"].to_numpy(), self.scores["horizon"].to_numpy()
        return (
            f"Backtest of {len(origins)} window(s) from the origins {origins[0]} to {origins[-1]}, "
            f"{horizons[0]} to {horizons[-1]} period(s) ahead, with {self.level * 100:g}% intervals"
        )

    def _notes(self) -> list[str]:
        """One line for each model that failed or warned, or that narrows the comparison."""
        total = len(self._stops)
        notes = [
            f"{model} {verb} in {rows['window'].nunique()} of {total} window(s), "
            f"first at {rows['origin'].iloc[0]}: {rows['message'].iloc[0]}"
            for verb, messages in (("failed", self.failures), ("warned", self.warnings))
            for model, rows in messages.groupby("model", sort=False)
        ]
        lacks_mean = self.forecasts["mean"].isnull() & self.forecasts["median"].notnull()
        notes += [
            f"Some forecasts of {model} have tails too heavy for a mean. Their CRPS is that of their paths "
            "held between the 1st and 99th percentiles."
            for model in self._models
            if lacks_mean.sel(model=model).any()
        ]
        given, known = self._given, self.forecasts["outcome"].notnull()
        lacking = (known & ~given & given.any(["window", "horizon"])).any(["window", "horizon", "series"])
        if lacking.any():
            scored = self._common & known
            notes.append(
                f"Scores are over the {int(scored.any(['horizon', 'series']).sum())} window(s), and "
                f"{int(scored.sum())} of the {int(known.sum())} outcomes, that all forecast. "
                f"Some are missing from {', '.join(lacking['model'][lacking].to_numpy())}."
            )
        return notes

    def __repr__(self) -> str:
        table = self.table().rename(index=printable).to_string(float_format=_number)
        return "\n".join([self._title(), table, *map(printable, self._notes())])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<p>{escape(self._title())}</p>{self.table().to_html(float_format=_number)}{notes}"


def _number(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 1e5 else f"{value:.3g}"
