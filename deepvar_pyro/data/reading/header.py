"""The names of the columns, from the rows above the data."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from deepvar_pyro.data.dates.columns import role
from deepvar_pyro.data.dates.patterns import is_date, may_be_date
from deepvar_pyro.data.files import restore_text
from deepvar_pyro.data.names import fold, listing
from deepvar_pyro.data.reading.grid import VALUE, Grid, kind
from deepvar_pyro.data.reading.labels import distinguishing
from deepvar_pyro.data.reading.layout import Layout
from deepvar_pyro.data.reading.options import Log

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%$€£°].*|.*=.*|(in )?(per ?cent|pct|index|[bm]n|[bm]illions?|thousands?|usd|eur|gbp"
    r"|units?|n?sa|pp[mbt]|kg|mm|tonnes|persons|points|ratio|dollars|euros?|float|number"
    r"|pt?\d+[ymwdh])\b.*"
)
_REMARKS = re.compile(
    r"\b((foot)?notes?|comments?|remarks?|definitions?|sources?|scale|(pre)?units?|format|frequency)\b"
)
# What a row of names is called among rows of metadata.
_NAMING = re.compile(
    r"\b(names?|nom|nombre|nome|naam|titles?|tit(el|re|ulo)|(cd)?id|code|c[oó]digo|key|ticker|symbol|mnemonic"
    r"|s[eé]rie?s?|variable|indicator|(zeit)?reihe|bezeichnung|libell[eé])\b"
)
_NUMBERED = re.compile(r"(?i)(?:[a-z]+\.? ){0,2}\(?(\d\d?)(?: ?[-.:)=]+ ?| )(.+)")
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
        labels = [cells[column] for cells in self._naming_rows if cells[column]]
        return next((label for label in labels if role(label)), labels[0] if labels else "")

    @cached_property
    def _naming_rows(self) -> list[list[str]]:
        """The row that names the dates, since units or formats may follow it; then the rest, lowest first."""
        # In the date column, a row of release dates is labelled too, but that is not the column's name.
        named = [cells for cells in self.rows.values() if not any(map(is_date, cells))] or self.rows.values()
        return sorted(named, key=lambda cells: any(map(role, cells[:8])))[::-1]


def find_header(grid: Grid, layout: Layout, width: int) -> Header:
    """The rows above the data that reach across it. A comment serves only if nothing else does."""
    if grid.titles is not None:
        rows = {row: cells for row in layout.above if (cells := _fit(grid, row, layout, width))}
        return Header(rows, [grid.titles[row] for row in rows])
    above = layout.above[-_MOST_ROWS:]
    plain = [row for row in above if grid.lines[row] not in grid.comments]
    fitted = {row: cells for row in plain if (cells := _fit(grid, row, layout, width))}
    wide = [row for row, cells in fitted.items() if _reaches_across(cells, layout.valued)]
    rows = _stack(grid, fitted, wide) if wide else _in_comments(grid, layout, above, width)
    if any(
        role(cell) for row, cells in rows.items() for cell in cells if not _NUMBERED.match(grid.text(row))
    ):
        return Header(rows)
    listed = _listed(grid, above, width)
    return Header(listed if listed and (role(next(iter(listed.values()))[0]) or not rows) else rows)


def _stack(grid: Grid, fitted: dict[int, list[str]], wide: list[int]) -> dict[int, list[str]]:
    """The last of the `wide` rows, and those that stand directly above it."""
    first = wide[-1]
    if first - 1 in wide and _is_units([cell for cell in fitted[first] if cell]):
        first -= 1  # a line of units belongs to the names above it, even past a blank line
    while first - 1 in fitted and grid.lines[first - 1] == grid.lines[first] - 1:
        first -= 1
    # Below the names there may be a row that names only the dates.
    below = [row for row, cells in fitted.items() if row > wide[-1] and any(map(role, cells))]
    return {row: fitted[row] for row in wide + below if row >= first}


def _in_comments(grid: Grid, layout: Layout, above: list[int], width: int) -> dict[int, list[str]]:
    """The lowest comment that has a name for each column, with the headings directly above it."""
    if len(layout.valued) == 1 and above[-1:] != [0]:
        return {}
    fitted = {row: cells for row in above if (cells := _fit(grid, row, layout, width))}
    full = [
        row
        for row, cells in fitted.items()
        if all(cells[at] for at in layout.valued[1:])
        and grid.lines[row] in grid.comments
        and (row in above[-3:] or role(cells[0]))
    ]
    if not full:
        return {}
    headings = {
        row: cells for row, cells in fitted.items() if row < full[-1] and len(grid.rows[row]) == width
    }
    return _stack(grid, headings | {full[-1]: fitted[full[-1]]}, [*headings, full[-1]])


def _listed(grid: Grid, above: list[int], width: int) -> dict[int, list[str]]:
    """Names that are given one to a line, as in "Column 2: mass"."""
    found = {row: match for row in above if (match := _NUMBERED.fullmatch(grid.text(row)))}
    rows = list(found)[-width:]
    if width < 2 or [int(found[row][1]) for row in rows] != list(range(1, width + 1)):
        return {}
    return {rows[0]: [found[row][2] for row in rows]}


def _as_names(grid: Grid, row: int, width: int) -> list[str] | None:
    """The names in a line that splits otherwise than the data do, such as "Columns: year, mass"."""
    text = grid.text(row)
    if width < 2 or len(text) > 1000:
        return None
    listed = text.rpartition(": ")[2]
    names = [
        name.strip() for name in re.split("[,;|]" if re.search("[,;|]", listed) else " ", listed) if name
    ]
    return names if len(names) == width and role(names[0]) else None


def _fit(grid: Grid, row: int, layout: Layout, width: int) -> list[str] | None:
    cells = [" ".join(restore_text(cell).split()) for cell in grid.rows[row]]
    if all(re.fullmatch(r"[-_=:+]*", cell) for cell in cells) or re.fullmatch(r"<.*>", " ".join(cells)):
        return None
    loose = grid.separator == " " or grid.lines[row] in grid.comments
    if loose and not (len(cells) == width and role(cells[0]) and "," not in cells[0]):
        cells = _as_names(grid, row, width) or cells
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
    preferred = _preference(rows, columns, date_columns)
    best = max(
        range(len(rows)),
        key=lambda at: (*_merit(rows[at], remarks[at], columns, date_columns), *preferred[at]),
    )
    names = [rows[best][column] for column in columns]
    unnamed = [column for column in columns if not rows[best][column]]
    continued = any(cells[column] for cells in rows[best + 1 :] for column in unnamed)
    if (len(set(names)) < len(names) or continued) and len(rows) > 1:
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
    if not rows:
        return []
    if turned:  # down a column of labels, a blank means "as above" only in the first, which holds the groups
        groups = rows[0][:1]
        for cell in rows[0][1:]:
            groups.append(cell or groups[-1])
        return _fewest_levels([groups, *rows[1:]])
    if len(rows) > 1 and _is_units(rows[-1]):
        names = _joined_names(rows[:-1], turned=False)
        if len(set(names)) == len(names):
            return names
    stacked = _join([cells for cells in rows if not _is_units(cells)] or rows)
    upper = _join(rows[:-1])
    # Full names that run on downwards, over a line of units, head no groups.
    wrapped = len(rows) > 2 and all(rows[0]) and len(set(upper)) == len(upper)
    if wrapped or not _has_groups(rows):
        return stacked
    grouped = _fewest_levels([*(_spread(cells, rows[-1]) for cells in rows[:-1]), rows[-1]])
    return grouped if len(set(grouped)) >= len(set(stacked)) else stacked


def _has_groups(rows: list[list[str]]) -> bool:
    """Whether the upper rows head groups of columns, rather than hold the first words of each name.

    They do if every label is followed by blanks, or if the groups repeat the labels below.
    """
    gapped = [cells for cells in rows[:-1] if not all(cells)]
    counts = Counter(filter(None, rows[-1]))
    if sum(count for count in counts.values() if count > 1) > 0.6 * len(rows[-1]):
        return True
    return all(rows[-1]) and all(
        cells[0] and all(not after for cell, after in pairwise([*cells, "end"]) if cell) for cells in gapped
    )


def _spread(cells: list[str], below: list[str]) -> list[str]:
    """A heading over each column of its group: up to the next, or one round of the labels `below`."""
    headings = list(filter(None, cells))
    size = len(cells) // max(len(headings), 1)
    if (
        size > 1
        and below == below[:size] * len(headings)
        and all(any(cells[at : at + size]) for at in range(0, len(cells), size))
    ):
        return [heading for heading in headings for _ in range(size)]
    spread = list(cells)
    for at in range(1, len(spread)):
        if not spread[at] and below[at]:
            spread[at] = spread[at - 1]
    return spread


def _fewest_levels(rows: list[list[str]]) -> list[str]:
    return _join([rows[at] for at in distinguishing(rows, [None] * len(rows[0]))])


def _join(rows: list[list[str]]) -> list[str]:
    return [" ".join(filter(None, words)) for words in zip(*rows, strict=True)]


def _is_units(names: list[str]) -> bool:
    return sum(_UNIT.fullmatch(fold(name)) is not None for name in names) > len(names) / 2


def _is_codes(cells: list[str], columns: list[int]) -> bool:
    return all(kind(cells[column]) == VALUE for column in columns if cells[column])


def _merit(cells: list[str], remark: bool, columns: list[int], date_columns: list[int]) -> tuple[int, ...]:
    """How well a row serves as the names: it names the dates too, and its words tell the series apart."""
    names = [cells[column] for column in columns]
    distinct = len(set(names) - {""})
    dated = (
        any(role(cells[column]) for column in date_columns) and not remark and not any(map(is_date, names))
    )
    return (
        dated and distinct > len(names) / 2,
        not _is_codes(cells, columns),
        not remark and not _is_units(names),
        distinct,
    )


def _preference(rows: list[list[str]], columns: list[int], date_columns: list[int]) -> list[tuple[int, ...]]:
    """Among rows of equal merit: the lowest that is labelled above the dates, and codes before titles.

    Where many are labelled, the labels name attributes, such as the unit or the time format. The series'
    own name is then in a row that says so, or else comes first.
    """
    titles = [fold(" ".join(cells[column] for column in date_columns)) for cells in rows]
    labelled = [bool(title) and not title.endswith(":") for title in titles]
    terse = [not any(" " in cells[column] for column in columns) for cells in rows]
    if sum(labelled) < 3 and not all(title.endswith(":") for title in titles[-2:]):
        return [(labelled[at], terse[at], at) for at in range(len(rows))]
    return [
        (1, terse[at], at) if _NAMING.search(title) or not any(titles[: at + 1]) else (0, 0, -at)
        for at, title in enumerate(titles)
    ]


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
