"""The names of the columns, from the rows above the data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from deepvar_pyro.data.dates.columns import role
from deepvar_pyro.data.dates.patterns import is_date, may_be_date
from deepvar_pyro.data.files import restore_text
from deepvar_pyro.data.names import fold, listing
from deepvar_pyro.data.reading.grid import VALUE, Grid, kind
from deepvar_pyro.data.reading.layout import Layout
from deepvar_pyro.data.reading.options import Log

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%$€£°].*|.*=.*|(in )?(per ?cent|pct|index|[bm]n|[bm]illions?|thousands?|usd|eur|gbp"
    r"|units?|n?sa|ppm|kg|mm|tonnes|persons|points|ratio|dollars|euros?|float|number)\b.*"
)
_REMARKS = re.compile(r"\b((foot)?notes?|comments?|remarks?|definitions?|sources?|scale|(pre)?units?)\b")
_MOST_ROWS = 40


@dataclass(frozen=True)
class Header:
    rows: dict[int, list[str]]  # by their place in the grid; all as wide as the table
    titles: list[str] | None = None  # what each row holds, if that is not written above the dates

    def labels(self, column: int) -> list[str]:
        """Everything written above a column."""
        return [cells[column] for cells in self.rows.values() if cells[column]]

    def part(self, columns: slice) -> "Header":
        return Header({row: cells[columns] for row, cells in self.rows.items()}, self.titles)

    def label(self, column: int) -> str:
        """One label that says what a column is, for telling dates and keys from series."""
        # In the date column, a row of release dates is labelled too, but that is not the column's name.
        named = [cells for cells in self.rows.values() if not any(map(is_date, cells))] or self.rows.values()
        labels = [cells[column] for cells in named if cells[column]][::-1]
        return next((label for label in labels if role(label)), labels[0] if labels else "")


def find_header(grid: Grid, layout: Layout, width: int) -> Header:
    """The rows above the data that reach across it. A comment serves only if nothing else does."""
    if grid.titles is not None:
        rows = {row: cells for row in layout.above if (cells := _fit(grid, row, layout, width))}
        return Header(rows, [grid.titles[row] for row in rows])
    above = layout.above[-_MOST_ROWS:]
    plain = [row for row in above if grid.lines[row] not in grid.comments]
    fitted = {row: cells for row in plain if (cells := _fit(grid, row, layout, width))}
    wide = [row for row, cells in fitted.items() if _reaches_across(cells, layout.valued)]
    if not wide:
        comments = {row: _fit(grid, row, layout, width) for row in above[-3:] if row not in plain}
        full = [
            (row, cells)
            for row, cells in comments.items()
            if cells and all(cells[at] for at in layout.valued[1:])
        ]
        return Header(dict(full[-1:]) if len(layout.valued) > 1 or above[-1:] == [0] else {})
    first = wide[-1]
    while first - 1 in fitted and grid.lines[first - 1] == grid.lines[first] - 1:
        first -= 1
    # Below the names there may be a row that names only the dates.
    below = [row for row, cells in fitted.items() if row > wide[-1] and any(map(role, cells))]
    return Header({row: fitted[row] for row in wide + below if row >= first})


def _fit(grid: Grid, row: int, layout: Layout, width: int) -> list[str] | None:
    cells = [" ".join(restore_text(cell).split()) for cell in grid.rows[row]]
    if all(re.fullmatch(r"[-_=:+]*", cell) for cell in cells) or re.fullmatch(r"<.*>", " ".join(cells)):
        return None
    # R writes no name over its row names. A trailing separator on the data rows is not that.
    if grid.separator and row == layout.above[-1] and len(cells) == width - 1 > 0:
        data = layout.body[:20]
        if all(len(grid.rows[at]) == width for at in data) and _are_row_names(grid.column(0, data), cells[0]):
            cells = ["", *cells]
    if grid.separator == " " and len(cells) != width:
        return None
    return (cells + [""] * width)[:width]


def _are_row_names(cells: list[str], name: str) -> bool:
    counting = all(cell.isdecimal() for cell in cells) and cells == [
        str(int(cells[0]) + n) for n in range(len(cells))
    ]
    return role(name) is None and (
        counting or all(may_be_date(cell) or kind(cell) != VALUE for cell in cells)
    )


def _reaches_across(cells: list[str], valued: list[int]) -> bool:
    return any(cells[column] for column in valued[1:] or valued)


def series_names(header: Header, columns: list[int], date_columns: list[int], log: Log) -> list[str]:
    """One row's names if they tell the series apart; otherwise those of several rows, joined."""
    rows = list(header.rows.values())
    if not any(cells[column] for cells in rows for column in columns):
        log.notes.append("there is no header, so the series are numbered")
        return [f"y{number + 1}" for number in range(len(columns))]
    titles = header.titles or [" ".join(cells[column] for column in date_columns) for cells in rows]
    remarks = [_REMARKS.search(fold(title)) is not None for title in titles]
    best = max(range(len(rows))[::-1], key=lambda at: _merit(rows[at], remarks[at], columns, date_columns))
    names = [rows[best][column] for column in columns]
    if len(set(names)) < len(names) and len(rows) > 1:
        # Remarks come last, so that they name a series only where nothing else tells it apart.
        order = sorted(range(len(rows)), key=remarks.__getitem__)
        worded = [
            [rows[at][column] for column in columns] for at in order if not _is_codes(rows[at], columns)
        ]
        names = _joined_names(worded, turned=header.titles is not None) or names
    return unique_names(
        [name or f"column {column + 1}" for name, column in zip(names, columns, strict=True)], log
    )


def _joined_names(rows: list[list[str]], *, turned: bool) -> list[str]:
    """Names made of several rows: every word of a stack, or the fewest levels of a hierarchy."""
    if turned or _has_merged_cells(rows):
        # Down a column of labels, a blank means "as above" only in the first, which holds the groups.
        rows = [_spread(cells) if at == 0 or not turned else cells for at, cells in enumerate(rows)]
        rows = [rows[at] for at in distinguishing(rows, [None] * len(rows[0]))] if rows else []
    else:
        rows = [cells for cells in rows if not _is_units(cells)] or rows
    return [" ".join(filter(None, words)) for words in zip(*rows, strict=True)]


def _has_merged_cells(rows: list[list[str]]) -> bool:
    """Whether a blank stands for the label on its left, rather than for nothing.

    It does if every label that is followed by blanks heads a group, or if the groups repeat the labels below.
    """
    gapped = [cells for cells in rows[:-1] if not all(cells)]
    if all(
        cells[0] and all(not after for cell, after in pairwise([*cells, "end"]) if cell) for cells in gapped
    ):
        return True
    counts = Counter(rows[-1])
    return sum(count for count in counts.values() if count > 1) > 0.6 * len(rows[-1])


def _is_units(names: list[str]) -> bool:
    return sum(_UNIT.fullmatch(fold(name)) is not None for name in names) > len(names) / 2


def _is_codes(cells: list[str], columns: list[int]) -> bool:
    return all(kind(cells[column]) == VALUE for column in columns if cells[column])


def _merit(cells: list[str], remark: bool, columns: list[int], date_columns: list[int]) -> tuple[float, ...]:
    names = [cells[column] for column in columns]
    labels = [cells[column] for column in date_columns]
    return (
        any(map(role, labels)) and len(set(names) - {""}) > len(names) / 2,
        not _is_codes(cells, columns),
        not remark and not _is_units(names),
        len(set(names) - {""}),
        any(label and not label.endswith(":") for label in labels),
        not any(" " in name for name in names),
    )


def _spread(cells: list[str]) -> list[str]:
    """A merged cell names every column up to the next."""
    spread = list(cells)
    for at in range(1, len(spread)):
        spread[at] = spread[at] or spread[at - 1]
    return spread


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


def unique_names(names: list[str], log: Log) -> list[str]:
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if renamed := [new for new, old in zip(unique, names, strict=True) if new != old]:
        log.doubts.append(f"some columns share a name, so the later ones are called {listing(renamed)}")
    return unique
