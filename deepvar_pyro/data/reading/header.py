"""The names of the columns, from the rows above the data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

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
_MOST_ROWS = 40


@dataclass(frozen=True)
class Header:
    rows: dict[int, list[str]]  # by their place in the grid; all as wide as the table

    def labels(self, column: int) -> list[str]:
        """Everything written above a column."""
        return [cells[column] for cells in self.rows.values() if cells[column]]

    def label(self, column: int) -> str:
        """One label that says what a column is, for telling dates and keys from series."""
        # In the date column, a row of release dates is labelled too, but that is not the column's name.
        named = [cells for cells in self.rows.values() if not any(map(is_date, cells))] or self.rows.values()
        labels = [cells[column] for cells in named if cells[column]][::-1]
        return next((label for label in labels if role(label)), labels[0] if labels else "")


def find_header(grid: Grid, layout: Layout, width: int) -> Header:
    """The rows above the data that reach across it. A comment serves only if nothing else does."""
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
    best = max(rows[::-1], key=lambda cells: _merit(cells, columns, date_columns))
    names = [best[column] for column in columns]
    if len(set(names)) < len(names) and len(rows) > 1:
        spread = [
            _spread([cells[column] for column in columns]) for cells in rows if not _is_codes(cells, columns)
        ]
        chosen = distinguishing(spread, [None] * len(columns))
        names = (
            [" ".join(filter(None, (spread[at][n] for at in chosen))) for n in range(len(columns))]
            if chosen
            else names
        )
    return unique_names(
        [name or f"column {column + 1}" for name, column in zip(names, columns, strict=True)], log
    )


def _is_codes(cells: list[str], columns: list[int]) -> bool:
    return all(kind(cells[column]) == VALUE for column in columns if cells[column])


def _merit(cells: list[str], columns: list[int], date_columns: list[int]) -> tuple[float, ...]:
    names = [cells[column] for column in columns]
    labels = [cells[column] for column in date_columns]
    dated = any(map(role, labels))
    units = sum(_UNIT.fullmatch(fold(name)) is not None for name in names) > len(names) / 2
    units = units or any(re.match(r"(pre)?units?\b", fold(label)) for label in labels)
    return (
        dated and len(set(names) - {""}) > len(names) / 2,
        not _is_codes(cells, columns),
        not units,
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
