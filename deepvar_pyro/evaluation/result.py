"""The result of a backtest: labelled forecasts and scores, and the tables, tests and charts made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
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
    """Arrays are (model, window, horizon, series); each window has a `start` and an `origin`, its last row.

    Tables, tests and charts use only the windows in which no model failed, so that they compare like with
    like. A model that failed in every window is left out of them.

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
    _origins: pd.Index
    _stops: np.ndarray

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
        return average(self._comparable(self.scores), dims)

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
        rows = zip(gaps.to_numpy().reshape(-1, len(self._stops)), table.index, strict=True)
        tests = [diebold_mariano(row, self._stops, horizon) for row, (_, _, horizon) in rows]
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
    def _ran(self) -> xr.DataArray:
        """Whether each window gave a forecast, for the models that have any."""
        ran = self.forecasts["lags"].notnull()
        return ran.isel(model=ran.any("window").to_numpy())

    @property
    def _models(self) -> list[str]:
        return self._ran["model"].to_numpy().tolist()

    def _comparable(self, arrays: xr.Dataset) -> xr.Dataset:
        return arrays.sel(model=self._models).where(self._ran.all("model"))

    def _losses(self, score: str, baseline: str | None) -> xr.DataArray:
        check_choice("score", score, LOSSES)
        losses = self._comparable(self.scores[[score]])[score] * (-1 if score == "log_score" else 1)
        if baseline is None:
            return losses
        check_choice("baseline", baseline, self._models)
        return losses.drop_sel(model=baseline) - losses.sel(model=baseline, drop=True)

    def _title(self) -> str:
        sizes, origins = self.scores.sizes, self.scores["origin"].to_numpy()
        return (
            f"Backtest of {sizes['window']} window(s) ending {origins[0]} to {origins[-1]}, "
            f"{sizes['horizon']} period(s) ahead, with {self.level * 100:g}% intervals"
        )

    def _notes(self) -> list[str]:
        """One line for each model that failed or warned."""
        total, common = len(self._stops), int(self._ran.all("model").sum())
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
        return notes + [f"Scores are over the {common} window(s) in which no model failed."] * (
            common < total
        )

    def __repr__(self) -> str:
        table = self.table().rename(index=printable).to_string(float_format=_number)
        return "\n".join([self._title(), table, *map(printable, self._notes())])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<p>{escape(self._title())}</p>{self.table().to_html(float_format=_number)}{notes}"


def _number(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 1e5 else f"{value:.3g}"
