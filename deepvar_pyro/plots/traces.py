"""The course of a fit by gradient descent: its losses by step, and its parameters by checkpoint."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepvar_pyro.plots.bands import label_bottom_row
from deepvar_pyro.plots.style import BLUE, COLOURS, VERMILION, panels

MOST_LINES = 60


def plot_traces(traces: xr.Dataset, axes: Any) -> Figure:
    first = ["Loss of the trend alone"] if "pretrain_loss" in traces else []
    parameters = [name for name, trace in traces.data_vars.items() if trace.dims[:1] == ("checkpoint",)]
    titles = [*first, "Loss", *(_title(traces[name]) for name in parameters)]
    figure, chosen = panels(titles, axes)
    if first:
        _draw_losses(chosen[0], traces, {"pretrain_loss": "Training"})
    _draw_losses(chosen[len(first)], traces, {"loss": "Training", "validation_loss": "Validation"})
    for panel, name in zip(chosen[len(first) + 1 :], parameters, strict=True):
        cells = _cells(traces[name])
        # Too many lines hide each other; those that moved most show whether the fit has settled.
        moved = np.sort(np.argsort(-np.ptp(cells, axis=0))[:MOST_LINES]) if len(cells) else slice(0)
        panel.set_prop_cycle(color=COLOURS)
        panel.plot(
            traces["checkpoint"], cells[:, moved], linewidth=0.9, marker="o" if len(cells) == 1 else ""
        )
    label_bottom_row(chosen, "Step")
    return figure


def _cells(trace: xr.DataArray) -> np.ndarray:
    return trace.to_numpy().reshape(len(trace), int(np.prod(trace.shape[1:])))


def _title(trace: xr.DataArray) -> str:
    count = _cells(trace).shape[1]
    return (
        str(trace.name)
        if count <= MOST_LINES
        else f"{trace.name}: the {MOST_LINES} of {count} that moved most"
    )


def _draw_losses(panel: Axes, traces: xr.Dataset, labels: dict[str, str]) -> None:
    present = [name for name in labels if name in traces]
    for name, colour in zip(present, (BLUE, VERMILION), strict=False):
        loss = traces[name]
        panel.plot(loss[loss.dims[0]], loss, color=colour, linewidth=1.2, label=labels[name])
    values = np.concatenate([traces[name].to_numpy().ravel() for name in present])
    values = values[np.isfinite(values)]
    if values.size and values.min() > 0 and values.max() > 20 * values.min():
        panel.set_yscale("log")
    if len(present) > 1:
        panel.legend(frameon=False, fontsize=9)
