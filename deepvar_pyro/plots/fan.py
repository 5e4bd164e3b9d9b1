"""The fan chart. Tables have the columns of `to_frame`: time, series, mean, median, lower, upper."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepvar_pyro.data.calendar import frequency_text
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.plots.style import (
    BLUE,
    COLOURS,
    INK,
    VERMILION,
    add_legend,
    label_units,
    panels,
    text,
    time_axis,
)

LEVELS = (0.95, 0.8, 0.5)
SHADES = ("#cfe3f0", "#9cc6e0", "#5fa5cd")
SCENARIO_COLOURS = COLOURS[1:]
DASHES = ("--", "-.", (0, (6, 1.5)))  # so that scenarios differ in grey too


class Fan(NamedTuple):
    """What one panel of a fan chart shows."""

    past: pd.Series  # named
    units: str
    bands: Mapping[float, pd.DataFrame]  # for each of LEVELS
    trend: pd.DataFrame | None
    scenarios: Mapping[str, pd.DataFrame]  # each at the widest of LEVELS


def plot_fans(fans: Sequence[Fan], periods: int | None = None, axes: Any = None) -> Figure:
    """The last `periods` of each history, then its bands; under scenarios, only the widest."""
    if periods is not None:
        check_count("history", periods, maximum=10**9)
    figure, chosen = panels([fan.past.name for fan in fans], axes)
    for panel, (history, units, bands, trend, scenarios) in zip(chosen, fans, strict=True):
        past = history.iloc[-(periods or _usual_history(history.index, len(bands[LEVELS[0]]))) :]
        _draw_data(panel, past)
        if trend is not None and not scenarios:
            _draw_trend(panel, trend[(trend["series"] == past.name) & (trend["time"] >= past.index[0])])
        for level, shade in zip(LEVELS[: 1 if scenarios else None], SHADES, strict=False):
            x, lower, upper, median = _joined(panel, past, bands[level])
            panel.fill_between(x, lower, upper, color=shade, linewidth=0, label=f"{level:.0%} interval")
        panel.plot(x, median, color=BLUE, linewidth=1.8, label="Forecast")
        for (label, table), colour, dashes in zip(scenarios.items(), cycle(SCENARIO_COLOURS), cycle(DASHES)):
            x, lower, upper, median = _joined(panel, past, table)
            # The space keeps a name that starts with an underscore in the legend.
            panel.plot(x, median, color=colour, linewidth=1.8, linestyle=dashes, label=f" {text(label, 32)}")
            panel.plot(x, lower, x, upper, color=colour, linewidth=0.9, linestyle=":")
        panel.margins(x=0.01)
        label_units(panel, units)
    add_legend(figure, chosen)
    return figure


def plot_past_forecasts(data: pd.DataFrame, stops: np.ndarray, bands: np.ndarray, axes: Any) -> Figure:
    """Forecasts that began at rows `stops`, over the data. `bands` is (lower/upper/median, window, h, m)."""
    horizon = bands.shape[2]
    figure, chosen = panels(list(data.columns), axes)
    for column, panel in enumerate(chosen):
        _draw_data(panel, data.iloc[max(stops[0] - 2 * horizon, 0) :, column])
        for window, stop in enumerate(stops):
            x = time_axis(panel, data.index[stop - 1 : stop + horizon])
            lower, upper, median = np.insert(bands[:, window, :, column], 0, data.iloc[stop - 1, column], 1)
            panel.fill_between(x, lower, upper, color=SHADES[0], linewidth=0)
            panel.plot(x, median, color=BLUE, linewidth=1.8)
        panel.margins(x=0.01)
    return figure


def _usual_history(index: pd.Index, horizon: int) -> int:
    return max(15 if frequency_text(index) == "annual" else 60, 5 * horizon)


def _draw_data(panel: Axes, past: pd.Series) -> None:
    x, seen = time_axis(panel, past.index), np.pad(past.notna().to_numpy(), 1)
    panel.plot(x, past, color=INK, linewidth=1.2, label="Data")
    if (alone := seen[1:-1] & ~seen[:-2] & ~seen[2:]).any():  # a line cannot show a value between two gaps
        panel.plot(x[alone], past[alone], ".", color=INK, markersize=4)


def _draw_trend(panel: Axes, rows: pd.DataFrame) -> None:
    x = time_axis(panel, rows["time"])
    panel.plot(x, rows["mean"], color=VERMILION, linewidth=1.2, linestyle="--", label="Trend", zorder=3)


def _joined(panel: Axes, past: pd.Series, rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """x, lower, upper and median, opening from the last observation."""
    x = np.concatenate([time_axis(panel, past.index[-1:]), time_axis(panel, rows["time"])])
    ends = rows[["lower", "upper", "median"]].to_numpy()
    if past.empty:
        return x, *ends.T
    start = np.full(3, past.iloc[-1])
    if np.isnan(start[0]) and len(ends) == 1:  # one period after a gap would have no width to fill
        start = ends[0]
    points = np.vstack([start, ends])
    return x, *np.where(np.isfinite(points), points, np.nan).T
