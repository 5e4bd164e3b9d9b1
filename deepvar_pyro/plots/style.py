"""One look for every chart: colours that the colour-blind can tell apart, real dates, names as text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK, GREY = "#222222", "#888888"


def text(name: object, width: int = 48) -> str:
    """A name as matplotlib will print it unchanged: no mathematics, and wrapped to at most two lines."""
    visible = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return textwrap.fill(visible, width, max_lines=2, placeholder="…").replace("$", r"\$")


def panels(
    titles: Sequence[object], axes: Any = None, *, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """One styled panel for each title, row by row: the caller's axes, or those of a new figure."""
    count = len(titles)
    columns = columns or (1 if count <= 3 else 2 if count <= 8 else 3)
    if axes is None:
        rows = math.ceil(count / columns)
        size = (max(8.0, min(3.6 * columns, 2.2 * columns + 4.5)), (2.3 if rows <= 4 else 1.9) * rows + 0.7)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    chosen = list(np.ravel(axes))
    if len(chosen) < count:
        raise ValueError(f"This chart needs {count} axes; got {len(chosen)}.")
    for panel, title in zip(chosen, titles, strict=False):
        panel.set_title(text(title, max(18, 80 // columns)), loc="left", fontsize=10.5, fontweight="bold")
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="#e6e6e6", linewidth=0.7)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    return chosen[0].figure, chosen[:count]


def time_axis(panel: Axes, times: Any) -> np.ndarray:
    """Set the panel up for these periods, dates or row numbers, and return them as x values."""
    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    return index.to_numpy()


def add_legend(figure: Figure, chosen: Sequence[Axes]) -> None:
    """One legend for all panels: below a figure that can make room for it, else in the first panel."""
    entries: dict[str, Any] = {}
    for panel in chosen:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    options: dict[str, Any] = {"handles": list(entries.values()), "labels": list(entries), "frameon": False}
    if entries and len(figure.axes) == len(chosen) and getattr(figure, "get_constrained_layout", bool)():
        figure.legend(loc="outside lower center", ncols=min(len(entries), 5), fontsize=9, **options)
    elif entries:
        chosen[0].legend(fontsize=8, **options)
