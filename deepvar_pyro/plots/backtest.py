"""Charts of a backtest: one panel a series, one line a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from deepvar_pyro.plots.style import COLOURS, GREY, add_legend, panels, text, time_axis

NOMINAL = np.linspace(0.05, 0.95, 19)
DASHES = ("-", "--", "-.", ":")
LOSS_NAMES = {"squared_error": "squared error", "log_score": "negative log score"}


def plot_calibration(pit: xr.DataArray, axes: Any) -> Figure:
    """`pit` (model, window, horizon, series) is the forecast's probability of a value below the outcome."""
    names = pit["series"].to_numpy().tolist()
    figure, chosen = panels(names, axes, columns=min(len(names), 3))
    if axes is None and len(names) <= 3:
        figure.set_figheight(3.9)
    for panel, name in zip(chosen, names, strict=True):
        panel.plot([0, 1], [0, 1], color=GREY, linewidth=0.9, label="Calibrated")
        for number, model in enumerate(pit["model"].to_numpy()):
            values = pit.sel(model=model, series=name).to_numpy()
            if (known := values[~np.isnan(values)]).size:
                covered = (np.abs(2 * known - 1) <= NOMINAL[:, None]).mean(axis=1)
                panel.plot(NOMINAL, covered, **_line(number, model))
        panel.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="Interval's probability")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    for panel in chosen[::3]:
        panel.set_ylabel("Outcomes covered")
    add_legend(figure, chosen)
    return figure


def plot_cumulative_loss(
    losses: xr.DataArray,
    origins: pd.Index,
    score: str,
    baseline: str | None,
    models: Sequence[str],
    axes: Any,
) -> Figure:
    """`losses` is (model, window, series). `models` includes the baseline, which keeps its colour."""
    names = losses["series"].to_numpy().tolist()
    figure, chosen = panels(names, axes)
    for panel, name in zip(chosen, names, strict=True):
        x = time_axis(panel, origins)
        for number, model in enumerate(models):
            totals = (
                np.zeros(len(x)) if model == baseline else np.nancumsum(losses.sel(model=model, series=name))
            )
            panel.plot(x, totals, marker="o" if len(x) < 3 else None, **_line(number, model))
        if x.dtype.kind == "i":
            panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        panel.margins(x=0.01)
    if axes is None:
        less = "" if baseline is None else f", less that of {text(baseline)}"
        loss = LOSS_NAMES.get(score, score.upper())
        figure.suptitle(f"Cumulative {loss} by forecast origin{less} (lower is better)", fontsize=11)
    add_legend(figure, chosen)
    return figure


def _line(number: int, model: object) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[number % len(DASHES)],
        "linewidth": 1.6,
        "label": f" {text(model)}",  # matplotlib hides a label that starts with an underscore
    }
