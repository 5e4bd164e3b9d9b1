"""One grid to its series, named and dated but not yet parsed: only those that are asked for need be sound."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.columns import role
from deepvar_pyro.data.dates.fields import Dates
from deepvar_pyro.data.frequency import unit_of
from deepvar_pyro.data.names import ask_for, quote
from deepvar_pyro.data.reading.across import turn_if_across
from deepvar_pyro.data.reading.dating import date_rows, side_by_side
from deepvar_pyro.data.reading.grid import Grid
from deepvar_pyro.data.reading.header import Header, find_header
from deepvar_pyro.data.reading.layout import Layout, find_layout
from deepvar_pyro.data.reading.numbers import is_number
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.data.reading.series import RawSeries, find_series
from deepvar_pyro.errors import DataError


@dataclass
class Sheet:
    grid: Grid
    body: list[int]  # each row's place in the grid
    dates: Dates | None
    numbers: np.ndarray | None
    series: list[RawSeries]
    title: str  # what is written above the dates of one block among several

    def place(self, row: int) -> str:
        return self.grid.place(self.body[row])

    @cached_property
    def unit(self) -> str:
        """The highest frequency among the dates, as `unit_of` names it."""
        assert self.dates is not None
        return unit_of(pd.DatetimeIndex(np.unique(self.dates.starts)))


def read_sheets(grid: Grid, options: Options, log: Log) -> list[Sheet]:
    """One for each block of series that has its own dates; as a rule, one in all."""
    if options.date_column is None:
        grid = turn_if_across(grid, options.table, log)
    layout = find_layout(grid, options, log)
    width = _width(grid, layout)
    layout = replace(layout, valued=[column for column in layout.valued if column < width] or [0])
    header = find_header(grid, layout, width)
    columns = [grid.column(column, layout.body) for column in range(width)]
    blocks = side_by_side([header.label(at) for at in range(width)], columns, options)
    _check_row_lengths(grid, layout, header, width, len(blocks) > 1, options, log)
    if len(blocks) > 1:
        log.changes.append(f"{len(blocks)} blocks of series stand side by side, and each has its own dates")
    sheets = [
        _read_block(grid, layout.body, header.part(block), columns[block], len(blocks) > 1, options, log)
        for block in blocks
    ]
    _note_skipped(sheets, header, log)
    return sheets


def _read_block(
    grid: Grid,
    body: list[int],
    header: Header,
    columns: list[list[str]],
    several: bool,
    options: Options,
    log: Log,
) -> Sheet:
    dating = date_rows(grid, body, [header.label(at) for at in range(len(columns))], columns, options, log)
    if len(dating.kept) < len(body):
        columns = [[cells[row] for row in dating.kept] for cells in columns]
    above = [label for at in dating.columns[:1] for label in header.labels(at) if several and not role(label)]
    series = find_series(header, columns, dating, options, log)
    return Sheet(
        grid, [body[row] for row in dating.kept], dating.dates, dating.numbers, series, "".join(above[:1])
    )


def _width(grid: Grid, layout: Layout) -> int:
    """Up to the last cell of the data, or of a header that names series with no data."""
    lengths = Counter(len(grid.rows[row]) for row in layout.body)
    if grid.separator == " " and not any(len(grid.rows[row]) == max(lengths) for row in layout.above[-3:]):
        return lengths.most_common(1)[0][0]
    return max(lengths)


def _check_row_lengths(
    grid: Grid, layout: Layout, header: Header, width: int, ragged: bool, options: Options, log: Log
) -> None:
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
                "name every column, put quotes round numbers that hold the separator, "
                f"or {ask_for('separator', options.separator)}"
            )
    needed = min(expected, layout.valued[-1] + 1)
    if not ragged and (short := [row for row in layout.body if len(grid.rows[row]) < needed]):
        log.doubts.append(
            f"too few cells in {grid.places(short)}: the last series are taken as missing there"
        )


def _note_skipped(sheets: list[Sheet], header: Header, log: Log) -> None:
    sheet = sheets[0]
    grid = sheet.grid
    used = set(header.rows).union(*(each.body for each in sheets))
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
                f"the rows have no dates, and a row with no numbers after {sheet.place(int(breaks[0]))} "
                "was left out: write NA in it if it stands for missing values"
            )
