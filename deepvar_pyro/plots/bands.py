"""Pieces of the structural charts: a line in its bands, and colours for any number of parts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from deepvar_pyro.plots.fan import SHADES
from deepvar_pyro.plots.style import BLUE, COLOURS, GREY, text

PART_COLOURS = (*COLOURS, "#F0E442", "#555555")  # the rest of the palette, which suits areas but not lines

Bands = Mapping[float, np.ndarray]
"""By level, widest first: the lower and upper ends, stacked on a leading axis."""


def draw_banded(panel: Axes, x: np.ndarray, line: np.ndarray, bands: Bands, cell: tuple[Any, ...]) -> None:
    """Draw `line[:, *cell]` within its bands."""
    if len(x) == 1:  # a lone point has no width to fill
        x, line = x[0] + np.array([-0.3, 0.3]), line[[0, 0]]
        bands = {level: ends[:, [0, 0]] for level, ends in bands.items()}
    for (level, ends), shade in zip(bands.items(), SHADES, strict=False):
        lower, upper = ends[:, :, *cell]
        panel.fill_between(x, lower, upper, color=shade, linewidth=0, label=f"{level:.0%} band")
    panel.plot(
        x, line[:, *cell], color=BLUE, linewidth=1.6, label="Estimate" if bands else "Estimate, no bands"
    )
    panel.margins(x=0.01)


def draw_zero(panel: Axes) -> None:
    panel.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)


def part_colours(count: int) -> list[Any]:
    if count <= len(PART_COLOURS):
        return list(PART_COLOURS[:count])
    shades = [
        colormaps[name](at) for name in ("tab20", "tab20b") for at in (*range(0, 20, 2), *range(1, 20, 2))
    ]
    return shades[:count]


def legend_text(name: object) -> str:
    """The space keeps a name that starts with an underscore in the legend."""
    return f" {text(name, 24)}"


def shortened(name: str, width: int) -> str:
    return name if len(name) <= width else name[: width - 1] + "…"


def label_bottom_row(chosen: Sequence[Axes], label: str) -> None:
    """Label the x axis of the lowest panel in each column."""
    layout = chosen[0].get_subplotspec()
    for panel in chosen[-(layout.get_geometry()[1] if layout else 1) :]:
        panel.set_xlabel(label, fontsize=9)
