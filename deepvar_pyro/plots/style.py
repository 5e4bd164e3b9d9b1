"""One look for every chart: colours that the colour-blind can tell apart, real dates, names as text."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK, GREY = "#222222", "#888888"
TITLE: dict[str, Any] = {"fontsize": 10.5, "fontweight": "bold"}
TITLE_LETTERS, LEGEND_LETTERS = 10.0, 15.0  # that fit in an inch


def text(name: object, width: int = 48) -> str:
    """A name as matplotlib will print it unchanged: no mathematics, and wrapped to at most two lines."""
    visible = "".join(letter if letter.isprintable() else " " for letter in str(name))
    lines = textwrap.wrap(visible, width)
    if len(lines) > 2:
        lines = [lines[0], lines[1][: width - 1] + "…"]
    return "\n".join(lines).replace("$", r"\$")


def panels(
    titles: Sequence[object], axes: Any = None, *, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """One styled panel for each title, row by row: the caller's axes, or those of a new figure."""
    count, given = len(titles), axes is not None
    columns = columns or (1 if count <= 3 else 2 if count <= 8 else 3)
    if axes is None:
        rows = math.ceil(count / columns)
        size = (max(8.0, min(3.6 * columns, 2.2 * columns + 4.5)), (2.3 if rows <= 4 else 1.9) * rows + 0.7)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    chosen = list(axes.values() if isinstance(axes, Mapping) else np.ravel(axes))
    if len(chosen) < count:
        raise ValueError(f"This chart needs {count} axes; got {len(chosen)}.")
    for panel, title in zip(chosen, titles, strict=False):
        letters = max(18, int(TITLE_LETTERS * _inches(panel)) if given else 80 // columns)
        panel.set_title(text(title, letters), loc="left", **TITLE)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="#e6e6e6", linewidth=0.7)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    return chosen[0].figure, chosen[:count]


def label_units(panel: Axes, units: str) -> None:
    """Say on a line under the panel's title what its figures are."""
    if not units:
        return
    words = text(units, max(24, int(LEGEND_LETTERS * _inches(panel))))
    panel.annotate(words, (0, 1), (0, 4), "axes fraction", "offset points", fontsize=9, color="#555555")
    title = panel.get_title("left")
    panel.set_title(title, loc="left", pad=7 + 11 * len(words.splitlines()), **TITLE)


def time_axis(panel: Axes, times: Any) -> np.ndarray:
    """Set the panel up for these periods, dates or row numbers, and return them as x values."""
    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    # Each pair leaves no span of dates without a step that suits it.
    fewest, most = (3, 8) if _inches(panel) > 3.4 else (2, 6)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=fewest, maxticks=most)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    panel.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
    return index.to_numpy()


def add_legend(figure: Figure, chosen: Sequence[Axes]) -> None:
    """One legend for all panels: below a figure that can make room for it, else in the first panel."""
    entries: dict[str, Any] = {}
    for panel in (each for each in chosen if each.figure is chosen[0].figure):  # no legend spans figures
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    options: dict[str, Any] = {"handles": list(entries.values()), "labels": list(entries), "frameon": False}
    if entries and len(figure.axes) == len(chosen) and getattr(figure, "get_constrained_layout", bool)():
        figure.legend(
            loc="outside lower center", ncols=_legend_columns(list(entries), figure), fontsize=9, **options
        )
    elif entries:
        chosen[0].legend(fontsize=8, **options)


def _inches(panel: Axes) -> float:
    return panel.bbox.width / panel.figure.dpi


def _legend_columns(labels: list[str], figure: Figure) -> int:
    """As many as fit across the figure. A key and its gaps take the room of about nine letters."""
    widths = [9 + max(map(len, label.split("\n"))) for label in labels]
    room = LEGEND_LETTERS * figure.bbox.width / figure.dpi
    return len(labels) if sum(widths) <= room else max(1, int(room // max(widths)))
