"""A nowcast after the figures already published, the news that moved it, and a forecast's revisions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    add_legend,
    label_units,
    panels,
    text,
    time_axis,
)

MOST_BARS = 12
MOST_DATES = 8  # that are written under the bars of one panel


def plot_nowcast(
    published: Mapping[str, pd.Series],
    tables: Mapping[float, pd.DataFrame],
    units: Mapping[str, str],
    axes: Any,
) -> Figure:
    """A panel for each slower series. `tables` holds the nowcast's intervals by level, widest first."""
    figure, chosen = panels(list(published), axes)
    for panel, (name, history) in zip(chosen, published.items(), strict=True):
        own = {level: table[table["series"] == name] for level, table in tables.items()}
        rows = next(iter(own.values()))
        times = [*history.index, *rows["time"]]
        past, future = np.split(time_axis(panel, times), [len(history)])
        panel.plot(past, history, color=INK, marker="o", markersize=3.5, linewidth=1.2, label="Published")
        for (level, table), alpha in zip(own.items(), (0.25, 0.55), strict=False):
            label = f"{level:.0%} interval"
            panel.vlines(future, table["lower"], table["upper"], BLUE, alpha=alpha, linewidth=9, label=label)
        panel.plot([past[-1], *future], [history.iloc[-1], *rows["median"]], color=BLUE, linestyle=":")
        label = f"Nowcast of {label_text(times[len(history)])}" if len(published) == 1 else "Nowcast"
        panel.plot(future, rows["median"], "o", color=BLUE, markeredgecolor="white", label=label)
        label_units(panel, units[name])
    add_legend(figure, chosen)
    return figure


def plot_news(table: pd.DataFrame, title: str, units: str, axes: Any) -> Figure:
    """A bar for each of the largest impacts, and one for the sum of the others."""
    ordered = table.iloc[np.argsort(-table["impact"].abs().to_numpy(), kind="stable")]
    names = [_bar_name(row) for row in ordered.itertuples()]
    sizes = list(ordered["impact"])
    if len(sizes) > MOST_BARS:
        names[MOST_BARS - 1 :] = [f"{len(sizes) - MOST_BARS + 1} others"]
        sizes[MOST_BARS - 1 :] = [sum(sizes[MOST_BARS - 1 :])]
    figure, (panel,) = panels([title], axes)
    panel.barh(range(len(sizes)), sizes, color=[BLUE if size > 0 else VERMILION for size in sizes])
    panel.set_yticks(range(len(sizes)), [text(name) for name in names])
    panel.invert_yaxis()
    panel.axvline(0, color=GREY, linewidth=0.8)
    panel.grid(False, axis="y")
    panel.set_xlabel("Impact on the nowcast's mean", fontsize=9)
    label_units(panel, units)
    return figure


def plot_revisions(table: pd.DataFrame, units: Mapping[str, str], axes: Any) -> Figure:
    """A panel for each view, with the causes of each period's change stacked on either side of zero."""
    figure, chosen = panels(list(units), axes)
    for panel, name in zip(chosen, units, strict=True):
        rows = table[table["series"] == name]
        causes = rows.drop(columns=["time", "series", "before", "after"])
        x = np.arange(len(rows))
        panel.use_sticky_edges = False  # or the last bar of a stack would touch the frame
        tops = np.where(causes > 0, causes.clip(lower=0).cumsum(axis=1), causes.clip(upper=0).cumsum(axis=1))
        for (cause, sizes), top, colour in zip(causes.items(), tops.T, (ORANGE, BLUE, GREEN), strict=False):
            panel.bar(x, sizes, 0.7, top - sizes, color=colour, label=str(cause).capitalize())
        panel.plot(
            x, rows["after"] - rows["before"], "o", color=INK, markeredgecolor="white", label="Whole change"
        )
        step = -(-len(x) // (MOST_DATES if len(units) <= 3 else MOST_DATES // 2))
        panel.set_xticks(x[::step], [label_text(time) for time in rows["time"].iloc[::step]])
        panel.axhline(0, color=GREY, linewidth=0.8)
        label_units(panel, units[name])
    add_legend(figure, chosen)
    return figure


def _bar_name(row: Any) -> str:
    if row.change == "re-estimation":
        return "Re-estimation"
    return f"{row.series}, {label_text(row.time)}" + ("" if row.change == "new" else f", {row.change}")
