"""Charts of residuals: a panel for each series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv, ndtri

from deepvar_pyro.plots.bands import draw_zero, label_bottom_row
from deepvar_pyro.plots.fan import SHADES
from deepvar_pyro.plots.style import BLUE, GREY, add_legend, panels

MOST_POINTS = 2000
TAIL_POINTS = 200


def plot_autocorrelation(correlations: np.ndarray, counts: pd.Series, axes: Any) -> Figure:
    """`correlations` is (lag, series) from lag 1; `counts` has the number of residuals by series."""
    figure, chosen = panels(list(counts.index), axes)
    lags = np.arange(1, len(correlations) + 1)
    for panel, values, count in zip(chosen, correlations.T, counts, strict=True):
        bound = ndtri(0.975) / np.sqrt(count)
        panel.axhspan(-bound, bound, color=SHADES[0], linewidth=0, label="95% of white noise")
        panel.bar(lags, values, width=0.45, color=BLUE, label="Residual autocorrelation", zorder=2)
        reach = 1.15 * max(1.5 * bound, np.abs(values).max())
        panel.set(xlim=(0.4, lags[-1] + 0.6), ylim=(-reach, reach))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        draw_zero(panel)
    label_bottom_row(chosen, "Lag")
    add_legend(figure, chosen)
    return figure


def plot_qq(residuals: pd.DataFrame, axes: Any) -> Figure:
    count = residuals.shape[1]
    figure, chosen = panels(list(residuals.columns), axes, columns=2 if count == 4 else min(count, 3))
    if axes is None and count <= 3:
        figure.set_size_inches(3.2 * count + 1.6, 3.7)
    for panel, (_, column) in zip(chosen, residuals.items(), strict=True):
        values = np.sort(column.dropna().to_numpy())
        n, rank = len(values), _shown_ranks(len(values))
        # The k-th smallest of n uniform values is Beta(k, n + 1 - k).
        lower, expected, upper = ndtri(betaincinv(rank, n + 1 - rank, [[0.025], [0.5], [0.975]]))
        panel.fill_between(expected, lower, upper, color=SHADES[0], linewidth=0, label="95% if normal")
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        scores = (values[rank - 1] - values.mean()) / values.std()
        panel.plot(expected, scores, "o", color=BLUE, markersize=2.5, label="Standardised residuals")
    label_bottom_row(chosen, "Normal quantile")
    add_legend(figure, chosen)
    return figure


def _shown_ranks(count: int) -> np.ndarray:
    """All of a short sample; of a long one, both tails and an even selection between them."""
    rank = np.arange(1, count + 1)
    return rank[(np.minimum(rank, rank[::-1]) <= TAIL_POINTS) | (rank % (1 + count // MOST_POINTS) == 0)]
