"""Charts over the sample's periods. Arrays are (time, series, ...); `series` maps names to positions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from deepvar_pyro.plots.bands import Bands, draw_banded, draw_zero, legend_text, part_colours, shortened
from deepvar_pyro.plots.style import BLUE, INK, add_legend, panels, time_axis

START_COLOUR = "#c4c4c4"


def plot_contributions(
    times: pd.Index, means: np.ndarray, series: Mapping[str, int], parts: Sequence[str], axes: Any
) -> Figure:
    """The first part is the starting values' echo, and the rest are shocks."""
    figure, chosen = panels(list(series), axes)
    colours = [START_COLOUR, *part_colours(len(parts) - 1)]
    for panel, row in zip(chosen, series.values(), strict=True):
        x = time_axis(panel, times)
        for side in (np.maximum(means[:, row], 0), np.minimum(means[:, row], 0)):
            tops = side.cumsum(axis=1)
            for part, size, top, colour in zip(parts, side.T, tops.T, colours, strict=True):
                panel.fill_between(
                    x, top - size, top, step="mid", color=colour, linewidth=0, label=legend_text(part)
                )
        panel.plot(x, means[:, row].sum(axis=1), color=INK, linewidth=1.0, label="Cycle")
        panel.margins(x=0.01)
    add_legend(figure, chosen)
    return figure


def plot_trend_cycle(
    data: pd.DataFrame, line: np.ndarray, bands: Bands, series: Mapping[str, int], axes: Any
) -> Figure:
    """The first part is the trend and the last the cycle."""
    figure, chosen = panels(_titles(series, ("trend", "cycle")), axes, columns=2)
    for left, right, row in zip(chosen[::2], chosen[1::2], series.values(), strict=True):
        x = time_axis(left, data.index)
        draw_banded(left, x, line, bands, (row, 0))
        left.plot(x, data.iloc[:, row], color=INK, linewidth=0.8, label="Data")
        draw_banded(right, time_axis(right, data.index), line, bands, (row, -1))
        draw_zero(right)
    add_legend(figure, chosen)
    return figure


def plot_slope(
    times: pd.Index,
    line: np.ndarray,
    bands: Bands,
    rising: np.ndarray | None,
    series: Mapping[str, int],
    axes: Any,
) -> Figure:
    """A row for each series: the trend's slope, then any probability that it is rising."""
    kinds = ["trend's slope"] if rising is None else ["trend's slope", "probability of rising"]
    figure, chosen = panels(_titles(series, kinds), axes, columns=None if rising is None else 2)
    for place, row in enumerate(series.values()):
        panel = chosen[place * len(kinds)]
        draw_banded(panel, time_axis(panel, times), line, bands, (row,))
        draw_zero(panel)
        if rising is not None:
            panel = chosen[2 * place + 1]
            panel.plot(time_axis(panel, times), rising[:, row], color=BLUE, linewidth=1.6)
            panel.set_ylim(-0.03, 1.03)
            panel.yaxis.set_major_formatter(PercentFormatter(1.0))
            panel.margins(x=0.01)
    add_legend(figure, chosen)
    return figure


def _titles(series: Mapping[str, int], kinds: Sequence[str]) -> list[str]:
    return [f"{shortened(name, 38)}: {kind}" for name in series for kind in kinds]
