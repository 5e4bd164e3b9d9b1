"""One grid to its series, named and dated but not yet parsed: only those that are asked for need be sound."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.dates.fields import Dates
from deepvar_pyro.data.names import fold, listing, option, quote
from deepvar_pyro.data.reading.across import turn_if_across
from deepvar_pyro.data.reading.dating import Dating, date_rows
from deepvar_pyro.data.reading.grid import Grid
from deepvar_pyro.data.reading.header import Header, find_header, series_names, unique_names
from deepvar_pyro.data.reading.layout import Layout, find_layout
from deepvar_pyro.data.reading.long import find_keys, group_rows, value_columns
from deepvar_pyro.data.reading.numbers import is_missing, is_number
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError


@dataclass
class RawSeries:
    name: str
    aliases: list[str]  # other labels by which it may be asked for
    cells: list[str]
    rows: np.ndarray  # of the sheet
    code: int | None = None  # FRED's transform


@dataclass
class Sheet:
    grid: Grid
    body: list[int]  # each row's place in the grid
    dates: Dates | None
    numbers: np.ndarray | None
    series: list[RawSeries] = field(default_factory=list)

    def place(self, row: int) -> str:
        return self.grid.place(self.body[row])


def read_sheet(grid: Grid, options: Options, log: Log) -> Sheet:
    if options.date_column is None:
        grid = turn_if_across(grid, log)
    layout = find_layout(grid, options.missing, log)
    width = _width(grid, layout)
    layout = replace(layout, valued=[column for column in layout.valued if column < width] or [0])
    header = find_header(grid, layout, width)
    _check_row_lengths(grid, layout, header, width, log)
    columns = [grid.column(column, layout.body) for column in range(width)]
    dating = date_rows(grid, layout.body, [header.label(at) for at in range(width)], columns, options, log)
    if len(dating.kept) < len(layout.body):
        columns = [[cells[row] for row in dating.kept] for cells in columns]
    sheet = Sheet(grid, [layout.body[row] for row in dating.kept], dating.dates, dating.numbers)
    sheet.series = _series(header, columns, dating, options, log)
    _note_skipped(sheet, header, log)
    return sheet


def _width(grid: Grid, layout: Layout) -> int:
    """Up to the last cell of the data, or of a header that names series with no data."""
    lengths = Counter(len(grid.rows[row]) for row in layout.body)
    if grid.separator == " " and not any(len(grid.rows[row]) == max(lengths) for row in layout.above[-3:]):
        return lengths.most_common(1)[0][0]
    return max(lengths)


def _check_row_lengths(grid: Grid, layout: Layout, header: Header, width: int, log: Log) -> None:
    """A cell too many or too few shifts its neighbours into the wrong series."""
    if grid.separator is None:
        return
    named = [at for at in range(width) if header.labels(at)]
    lengths = Counter(len(grid.rows[row]) for row in layout.body)
    usual = lengths.most_common(1)[0][0]
    spanned = max((len(grid.rows[row]) for row in header.rows), default=0)
    expected = max(named[-1] + 1, min(spanned, usual)) if named else usual
    for row in layout.body:
        if any(map(is_number, grid.rows[row][expected:])):
            raise DataError(
                f"{grid.place(row)} has {len(grid.rows[row])} cells where {expected} are expected: "
                f"name every column, "
                f"put quotes round numbers that hold the separator, or state the {option('separator')}"
            )
    needed = min(expected, layout.valued[-1] + 1)
    if short := [row for row in layout.body if len(grid.rows[row]) < needed]:
        log.doubts.append(
            f"too few cells in {grid.places(short)}: the last series are taken as missing there"
        )


def _series(
    header: Header, columns: list[list[str]], dating: Dating, options: Options, log: Log
) -> list[RawSeries]:
    labels = {
        at: header.label(at)
        for at, cells in enumerate(columns)
        if at not in dating.columns and (any(cells) or header.labels(at))
    }
    texts = [at for at in labels if _is_text(header, at, columns[at], options, log)]
    keys = find_keys(labels, texts, columns.__getitem__, dating.cells)
    groups = group_rows([columns[at] for at in keys], len(dating.kept))
    numeric = [at for at in labels if at not in texts and at not in keys]
    if texts or keys:
        numeric = value_columns(labels, numeric, columns.__getitem__, groups, log)
    if keys:
        log.notes.append(
            f"a long table: the series are named in "
            f"{listing(labels[at] or f'column {at + 1}' for at in keys)}"
        )
        numeric = [at for at in numeric if any(columns[at])]
    if skipped := [labels[at] or f"column {at + 1}" for at in texts if at not in keys]:
        log.notes.append(f"skipped the text in {listing(skipped)}")
    if not numeric:
        raise DataError(
            f"there is no column of numbers; if its cells were split wrongly, state the {option('separator')}"
        )
    names = series_names(header, numeric, dating.columns, log)
    if not keys:
        rows, codes = groups[""], _transform_codes(header, numeric, dating.columns)
        return [
            RawSeries(name, header.labels(at), columns[at], rows, codes.get(at))
            for name, at in zip(names, numeric, strict=True)
        ]
    series = []
    for key, rows in groups.items():
        described = [
            key,
            *(columns[at][rows[0]] for at in texts if columns[at][rows[0]] == columns[at][rows[-1]]),
        ]
        for name, at in zip(names, numeric, strict=True):
            aliases = [f"{label} {name}" for label in described] + (described if len(numeric) == 1 else [])
            series.append(
                RawSeries(
                    key if len(numeric) == 1 else aliases[0],
                    aliases,
                    [columns[at][row] for row in rows],
                    rows,
                )
            )
    for one, name in zip(series, unique_names([one.name for one in series], log), strict=True):
        one.name = name
    return series


def _is_text(header: Header, column: int, cells: list[str], options: Options, log: Log) -> bool:
    """Whether a column holds labels or remarks, and not a series with a few bad cells."""
    shown = [cell for cell in sample(cells) if not is_missing(cell) and cell not in options.missing]
    numbers = sum(map(is_number, shown))
    if numbers >= len(shown) / 2 or {fold(label) for label in header.labels(column)} & set(
        map(fold, options.columns or ())
    ):
        return False
    word = next(cell for cell in shown if not is_number(cell))
    numeric_start = sum(re.match(r"[-+<>~]?\.?\d", cell) is not None for cell in shown)
    if len(set(shown)) > max(len(shown) / 4, 2) and (numbers or numeric_start > len(shown) / 2):
        name = quote(header.label(column) or f"column {column + 1}")
        log.doubts.append(f"{name} was skipped, as most of its cells are not numbers, such as {quote(word)}")
    return True


def _transform_codes(header: Header, columns: list[int], date_columns: list[int]) -> dict[int, int]:
    for cells in header.rows.values():
        if any(re.match(r"transform|t-?code", fold(cells[at])) for at in [0, *date_columns]):
            return {at: int(cells[at][0]) for at in columns if re.fullmatch(r"[1-7](\.0*)?", cells[at])}
    return {}


def _note_skipped(sheet: Sheet, header: Header, log: Log) -> None:
    grid, used = sheet.grid, {*sheet.body, *header.rows}
    if header.rows:
        log.notes.append(f"the header is in {grid.places(list(header.rows))}")
    if skipped := [row for row in range(len(grid.rows)) if row not in used]:
        log.notes.append(
            f"skipped {grid.places(skipped)}, such as {quote(' '.join(grid.rows[skipped[0]]).strip())}"
        )
    # Dates would show a lost row. Without them, a blank or a remark might have stood for one.
    if sheet.dates is None and sheet.numbers is None and len(sheet.body) > 1:
        steps = np.diff([grid.lines[row] for row in sheet.body])
        breaks = [
            at
            for at in np.flatnonzero(steps > steps.min())
            if grid.lines[sheet.body[at]] + 1 not in grid.comments
        ]
        if breaks:
            log.doubts.append(
                f"the rows have no dates, "
                f"and a row with no numbers after {sheet.place(int(breaks[0]))} was left out: "
                "write NA in it if it stands for missing values"
            )
