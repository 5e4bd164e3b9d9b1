"""The path of volatility."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from deepvar_pyro.plots.style import BLUE, add_legend, panels, time_axis


def plot_volatility(table: pd.DataFrame, level: float, axes: Any) -> Figure:
    groups = dict(list(table.groupby("series", sort=False)))
    figure, chosen = panels(list(groups), axes)
    for panel, rows in zip(chosen, groups.values(), strict=True):
        x = time_axis(panel, rows["time"])
        panel.plot(x, rows["median"], color=BLUE, label="Scale of one-step errors")
        panel.fill_between(
            x, rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0, label=f"{level:.0%} interval"
        )
        panel.set_ylim(bottom=0)
        panel.margins(x=0.01)
    add_legend(figure, chosen)
    return figure
