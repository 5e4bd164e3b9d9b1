"""Where in the calendar a table has values: hours, weekdays or months that are never observed."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.mixed import slower_series
from deepvar_pyro.data.names import listing

_RARE = 0.2  # of the values that the fullest place in a cycle has
_FEWEST_CYCLES = 2  # new days, weeks or years within a series; with fewer, an empty place may be chance


def closed_weekdays(days: pd.DatetimeIndex) -> np.ndarray:
    """Flag the weekdays, from Monday, on which none of these days fall, or only a stray few."""
    counts = np.bincount(days.day_of_week, minlength=7)
    return counts <= _RARE * counts.max()


def unobserved(table: pd.DataFrame) -> dict[str, list[str]]:
    """The times of day, weekdays or months with hardly a value, and the series that lack them."""
    lacking: dict[str, list[str]] = {}
    gapped = table.loc[:, table.isna().any()]
    slower = slower_series(gapped)
    cycles = list(_cycles(table.index)) if gapped.shape[1] else []
    for name in gapped.columns.difference(list(slower), sort=False):
        rows = np.flatnonzero(gapped[name].notna())
        for places, words in cycles if rows.size else ():
            rounds = (np.diff(places[rows[0] : rows[-1] + 1]) < 0).sum()
            counts = np.bincount(places[rows], minlength=len(words))
            shares = counts / np.bincount(places[rows[0] : rows[-1] + 1], minlength=len(words)).clip(1)
            if (
                rounds >= _FEWEST_CYCLES
                and counts.max() > 2
                and (rare := shares <= _RARE * shares.max()).any()
            ):
                lacking.setdefault(spans_text(words, rare), []).append(name)
                break
    return lacking


def unobserved_doubts(table: pd.DataFrame) -> list[str]:
    """The warnings for `unobserved`."""
    return [
        f"{listing(names)}: the rows for {when} were never observed, or hardly ever, "
        "so a forecast for them rests on no data"
        for when, names in unobserved(table).items()
    ]


def _cycles(index: pd.Index) -> Iterator[tuple[np.ndarray, list[str]]]:
    """For the day, the week and the year: each row's place in the cycle, and the names of the places."""
    if isinstance(index, pd.DatetimeIndex):
        places, minutes = pd.factorize(index.hour * 60 + index.minute, sort=True)
        yield places, [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
        places, weekdays = pd.factorize(index.day_of_week, sort=True)
        yield places, [calendar.day_name[day] for day in weekdays]
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        places, months = pd.factorize(index.month, sort=True)
        yield places, [calendar.month_name[month] for month in months]


def spans_text(labels: pd.Index | list[str], flagged: np.ndarray, most: int = 4) -> str:
    """The runs of flagged labels, such as "2018-01 to 2019-06, 2020-02"."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    spans = [" to ".join(label_text(labels[at]) for at in sorted(set(edge))) for edge in edges[:most]]
    return ", ".join(spans) + ", ..." * (len(edges) > most)
