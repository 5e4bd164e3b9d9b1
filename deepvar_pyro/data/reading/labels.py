"""Which columns label the rows and are not series: a long table's names, its steps, and what describes it.

Files and tables in memory share these rules. Columns are known by their position, and read through `cells`.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from deepvar_pyro.data.dates.columns import role
from deepvar_pyro.data.files import restore_text
from deepvar_pyro.data.names import fold

Cells = Callable[[int], list[str]]

_ABOUT_AN_OBSERVATION = re.compile(
    r".*(flag|status|footnote|comment|conf_|attributes|last update).*|notes?|symbol ?\d"
)
_CODE = re.compile(
    r"(.*[ _])?(id|code|key|fips|station|store|item|region|country|series|variable|name)( .*)?"
)
_COUNTER = re.compile(
    r"|#|t|n|no\.?|nr\.?|obs\.?|observation|rows?(names)?|index|id|x|unnamed: 0|\.\.\.1"
    r"|ds|(time.?)?(step|idx)"
)
_OF_A_PLACE = re.compile(
    r"(.*[ _.])?(no|nr|number|cd|site|stn|gau?ge|sensor|lat|lon|(lat|long|alt)itude|elev(ation)?)\b.*"
)
_WHOLE = re.compile(r"-?[0-9]{1,18}(\.0)?")


def names_series(label: str) -> bool:
    """Whether a column is called as those are that name the series of a long table, such as unique_id."""
    return _CODE.fullmatch(fold(label)) is not None


def names_steps(label: str) -> bool:
    """Whether a column is called as those are that count rows or periods, such as t, ds or week."""
    return bool(_COUNTER.fullmatch(fold(label)) or role(label))


def whole_numbers(cells: list[str]) -> np.ndarray | None:
    """The cells as integers, if they all are."""
    if not all(map(_WHOLE.fullmatch, cells)):
        return None
    return np.array([int(cell.removesuffix(".0")) for cell in cells])


def find_keys(labels: dict[int, str], texts: list[int], cells: Cells, dates: Sequence[object]) -> list[int]:
    """The columns that name the series, if they account for the dates that repeat."""
    repeats = len(dates) - len(set(dates))
    if repeats == 0:  # series that share no date are told apart only by the one name that says so
        return [at for at, label in labels.items() if label == "unique_id" and len(set(cells(at))) > 1][:1]
    named = texts + [at for at, label in labels.items() if at not in texts and names_series(label)]
    usable = [at for at in named if not _ABOUT_AN_OBSERVATION.fullmatch(fold(labels[at]))]
    if repeats < len(dates) / 4:  # a remark beside a date that was entered twice must not pass for a name
        usable = [at for at in usable if all(cells(at)) and len(set(cells(at))) <= repeats + 1]
    else:
        usable += [at for at in labels if at not in named and _numbers_series(labels[at], cells(at), dates)]
    return [usable[at] for at in distinguishing([cells(at) for at in usable], dates)]


def _numbers_series(label: str, cells: list[str], dates: Sequence[object]) -> bool:
    """Whether whole numbers are identifiers: each has a run of rows, or comes with nearly every date."""
    if role(label) or _ABOUT_AN_OBSERVATION.fullmatch(fold(label)) or whole_numbers(cells) is None:
        return False
    count, pairs = len(set(cells)), len(set(zip(cells, dates, strict=True)))
    # A measurement that comes with every date by chance does so unevenly.
    even = np.ptp(np.unique(cells, return_counts=True)[1]) == 0 or pairs == len(cells)
    everywhere = even and pairs > 0.7 * count * len(set(dates))
    return len(cells) >= 3 * count and (_runs(cells) == count or everywhere)


def find_steps(labels: dict[int, str], texts: list[int], cells: Cells) -> int | None:
    """In a long table without dates, the column that numbers the periods of each series."""
    counts = {
        at: numbers for at in labels if at not in texts and (numbers := whole_numbers(cells(at))) is not None
    }
    if "unique_id" in labels.values() and (named := [at for at in counts if labels[at] == "ds"]):
        return named[0]
    sizes = {at: len(np.unique(numbers)) for at, numbers in counts.items()}
    # Numbered series and numbered periods look alike: go by the name, then take the longer for time.
    likeliest = sorted(
        counts, key=lambda at: (names_series(labels[at]), not names_steps(labels[at]), -sizes[at])
    )
    for at in likeliest[:3]:
        others = {other: label for other, label in labels.items() if other != at}
        keys = find_keys(others, texts, cells, cells(at)) if sizes[at] > 2 else []
        groups = group_rows([cells(key) for key in keys], len(counts[at]))
        steps = np.concatenate([np.diff(np.sort(counts[at][rows])) for rows in groups.values()])
        if keys and len(steps) >= 2 * len(groups) and (steps == max(np.median(steps), 1)).mean() > 0.75:
            return at
    return None


def group_rows(keys: list[list[str]], count: int) -> dict[str, np.ndarray]:
    """The rows of each series, in order of first appearance."""
    if not keys:
        return {"": np.arange(count)}
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*keys, strict=True)):
        rows.setdefault(key, []).append(row)
    groups: dict[str, list[int]] = {}
    for key, own in rows.items():
        groups.setdefault(" ".join(" ".join(map(restore_text, key)).split()) or "unnamed", []).extend(own)
    return {name: np.array(own) for name, own in groups.items()}


def stacks_series(label: str, cells: list[str]) -> bool:
    """Whether a column is called as one of names is, and gives each of several names one run of rows."""
    count = len(set(cells))
    return names_series(label) and 1 < count == _runs(cells) <= len(cells) / 3


def _runs(cells: list[str]) -> int:
    return 1 + sum(cell != after for cell, after in pairwise(cells))


def varies_within(cells: list[str], groups: dict[str, np.ndarray]) -> bool:
    """Whether a column changes within any one series."""
    return any(cells[row] != cells[rows[0]] for rows in groups.values() for row in rows)


def describes_series(label: str, cells: list[str], groups: dict[str, np.ndarray], *, leads: bool) -> bool:
    """Whether a column of numbers says something fixed about each series, as a station's number does.

    A series may be constant too, so there must be a second sign: the column `leads` the dates, differs from
    one series to the next, or is named or written as a code is.
    """
    if len(cells) < 3 * len(groups) or not cells[0] or varies_within(cells, groups):
        return False
    named = names_series(label) or _OF_A_PLACE.fullmatch(fold(label))
    coded = re.fullmatch(r"0\d+" if len(cells) < 20 else r"0\d+|\d{4,}(?<!00)", cells[0])
    return bool(leads or named or coded or len(set(cells)) > 1)


def distinguishing(labels: Sequence[Sequence[str]], within: Sequence[object]) -> list[int]:
    """The fewest, earliest lists of labels that tell apart items which share a value of `within`."""

    def told_apart(chosen: list[int]) -> int:
        return len(set(zip(within, *(labels[at] for at in chosen), strict=True)))

    chosen: list[int] = []
    count = told_apart(chosen)
    for at in range(len(labels)):
        if count < len(within) and (more := told_apart([*chosen, at])) > count:
            chosen, count = [*chosen, at], more
    for at in chosen[:-1]:
        if told_apart(fewer := [other for other in chosen if other != at]) == count:
            chosen = fewer
    return chosen
