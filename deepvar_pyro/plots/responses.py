"""Charts by horizon. Arrays are (horizon, series, shock); mappings give each chosen name's position."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from deepvar_pyro.plots.bands import (
    Bands,
    draw_banded,
    draw_zero,
    label_bottom_row,
    legend_text,
    part_colours,
    shortened,
)
from deepvar_pyro.plots.style import add_legend, panels

MAX_PANELS = 100


def plot_responses(
    horizons: np.ndarray,
    line: np.ndarray,
    bands: Bands,
    series: Mapping[str, int],
    shocks: Mapping[str, int],
    axes: Any,
) -> Figure:
    """A panel for each series and shock, with a line and its bands."""
    pairs = list(product(series, shocks))
    if len(pairs) > MAX_PANELS:
        raise ValueError(
            f"{len(pairs)} panels cannot be read in one chart. "
            f"Choose at most {MAX_PANELS} with series= and shocks=."
        )
    columns = len(shocks) if len(shocks) > 1 else min(len(series), 3) if len(series) != 4 else 2
    width = max(17, 80 // columns - 2)
    titles = [f"{shortened(shock, width - 2)} → {shortened(name, width)}" for name, shock in pairs]
    figure, chosen = panels(titles, axes, columns=columns)
    for panel, (name, shock) in zip(chosen, pairs, strict=True):
        draw_banded(panel, horizons, line, bands, (series[name], shocks[shock]))
        draw_zero(panel)
    _horizon_axes(chosen, "Periods after impact")
    add_legend(figure, chosen)
    return figure


def plot_shares(
    horizons: np.ndarray, shares: np.ndarray, series: Mapping[str, int], shocks: Sequence[object], axes: Any
) -> Figure:
    """A panel for each series, with the shocks' shares stacked."""
    figure, chosen = panels(list(series), axes)
    edges = np.append(horizons - 0.5, horizons[-1] + 0.5)
    for panel, row in zip(chosen, series.values(), strict=True):
        bottom = np.zeros(len(horizons))
        for shock, share, colour in zip(shocks, shares[:, row].T, part_colours(len(shocks)), strict=True):
            panel.stairs(
                bottom + share, edges, baseline=bottom, fill=True, color=colour, label=legend_text(shock)
            )
            bottom = bottom + share
        # Generalised shares can add up to more than one.
        panel.set(xlim=(edges[0], edges[-1]), ylim=(0, max(1.0, bottom.max())))
        panel.yaxis.set_major_formatter(PercentFormatter(1.0))
    _horizon_axes(chosen, "Horizon")
    add_legend(figure, chosen)
    return figure


def _horizon_axes(chosen: Sequence[Axes], label: str) -> None:
    for panel in chosen:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    label_bottom_row(chosen, label)
