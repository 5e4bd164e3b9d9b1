"""Charts of how long shocks last."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from deepvar_pyro.plots.bands import Bands
from deepvar_pyro.plots.fan import SHADES
from deepvar_pyro.plots.style import BLUE, GREY, VERMILION, add_legend, panels, text

MOST_POINTS = 6000


def plot_half_lives(
    line: np.ndarray, bands: Bands, series: Mapping[str, int], shocks: Sequence[str], axes: Any
) -> Figure:
    """`line` is (series, shock). An infinite value runs to the edge, where an arrow marks it."""
    figure, chosen = panels([f"Half-life of {name}" for name in series], axes)
    if axes is None:
        figure.set_figheight(figure.get_figheight() * max(1.0, len(shocks) / 7))
    y = np.arange(len(shocks))
    for panel, row in zip(chosen, series.values(), strict=True):
        values = np.vstack([line[row], *(ends[:, row] for ends in bands.values())])
        edge = 1.15 * values[np.isfinite(values)].max(initial=1.0)
        for (level, ends), shade in zip(bands.items(), SHADES, strict=False):
            panel.hlines(
                y, *np.minimum(ends[:, row], edge), color=shade, linewidth=7, label=f"{level:.0%} interval"
            )
        panel.plot(line[row], y, "o", color=BLUE, markersize=5, label="Estimate", clip_on=False)
        if (endless := y[np.isinf(values).any(axis=0)]).size:
            panel.plot(
                0 * endless + edge, endless, ">", color=VERMILION, label="Past the horizon", clip_on=False
            )
        panel.set_yticks(y, [text(f"{shock} shock", 24) for shock in shocks])
        panel.set(xlim=(0, edge), ylim=(len(shocks) - 0.5, -0.5))
    chosen[-1].set_xlabel("Periods after the peak", fontsize=9)
    add_legend(figure, chosen)
    return figure


def plot_roots(eigenvalues: np.ndarray, largest: np.ndarray, axes: Any) -> Figure:
    """`eigenvalues` is (draws, roots); `largest` has the top modulus of each draw or replication."""
    titles = ["Companion roots", "Largest modulus"][: 1 + (len(largest) > 1)]
    figure, chosen = panels(titles, axes, columns=len(titles))
    if axes is None:
        figure.set_size_inches(4.4 * len(titles), 4.2)
    circle, plane = np.exp(2j * np.pi * np.linspace(0, 1, 361)), chosen[0]
    shown = eigenvalues[:: 1 + eigenvalues.size // MOST_POINTS].ravel()
    size, alpha = (28, 1.0) if len(eigenvalues) == 1 else (5, 0.25)
    plane.plot(circle.real, circle.imag, color=GREY, linewidth=1.0)
    plane.scatter(shown.real, shown.imag, s=size, color=BLUE, alpha=alpha, linewidths=0, zorder=3)
    plane.set(aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    plane.locator_params(nbins=5)
    for panel in chosen[1:]:
        panel.hist(largest, bins=40, color=SHADES[2])
        panel.axvline(1.0, color=VERMILION, linewidth=1.2)
        panel.set(xlabel=f"Under one in {(largest < 1).mean():.1%}", ylabel="Count")
    return figure
