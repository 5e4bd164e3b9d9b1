"""Tables whose dates run across the top, as the World Bank and Eurostat publish them."""

from deepvar_pyro.data.dates.columns import is_part
from deepvar_pyro.data.dates.patterns import is_date, may_be_date
from deepvar_pyro.data.dates.readings import runs_evenly
from deepvar_pyro.data.reading.grid import TEXT, VALUE, Grid, check_size, kind
from deepvar_pyro.data.reading.layout import several_tables, table_number
from deepvar_pyro.data.reading.options import Log
from deepvar_pyro.errors import DataError


def turn_if_across(grid: Grid, table: str | None, log: Log) -> Grid:
    """The grid with its dates running down. `table` picks one of several that stand below each other."""
    for row, cells in enumerate(grid.rows[:60]):
        dated = [column for column, cell in enumerate(cells) if may_be_date(cell)]
        if len(dated) >= 2 and grid.lines[row] not in grid.comments and _heads_a_table(grid, row, dated):
            log.notes.append(
                f"the dates run across {grid.place(row)}, and each {grid.noun} below is a series"
            )
            return _turned(grid, row, dated, table)
    return grid


def _heads_a_table(grid: Grid, row: int, dated: list[int]) -> bool:
    cells = grid.rows[row]
    dates = [cells[column] for column in dated]
    between = [cell for cell in cells[dated[0] : dated[-1] + 1] if cell]
    outside = cells[: dated[0]] + cells[dated[-1] + 1 :]
    below = range(row + 1, min(row + 200, len(grid.rows)))
    if len(dates) < 0.7 * len(between) or any(kind(cell) == VALUE for cell in outside):
        return False
    if not any(kind(cell) == VALUE for at in below for cell in grid.rows[at][dated[0] :]):
        return False
    if any(_runs_down(grid.column(column, below)) for column in range(min(dated[0] + 1, 8))):
        return False
    if all(map(is_date, dates)):
        return len(set(dates)) == len(dates) or runs_evenly(dates)
    # Years are numbers too, so ask for labels beside the series, or for more years than chance would give.
    labelled = any(kind(cell) == TEXT for at in below for cell in grid.rows[at][: dated[0]])
    years = [date for date in dates if not is_date(date)]
    return (labelled or len(years) > 4) and runs_evenly(years)


def _runs_down(cells: list[str]) -> bool:
    dates = [cell for cell in cells if may_be_date(cell)]
    if len(set(dates)) < 2 or len(dates) < len(cells) / 2:
        return len(cells) == 1 and is_date(cells[0])
    return (all(map(is_date, dates)) and len(set(dates)) > len(dates) / 2) or runs_evenly(dates)


def _turned(grid: Grid, top: int, dated: list[int], table: str | None) -> Grid:
    first, last = dated[0], dated[-1]
    parted = not is_date(grid.rows[top][first]) and _holds_parts(grid, top + 1, first)
    if parted:
        last = max(at for at, cell in enumerate(grid.rows[top + 1]) if cell)
    kept = [column for column in range(first, last + 1) if grid.cell(top + parted, column)]
    date_rows = [top, top + 1] if parted else [top]
    series = _series_rows(grid, date_rows, kept, table)
    check_size(len(kept), len(series) * (len(kept) + first))
    # Words to the right of the dates label the series too; numbers there are totals or changes.
    after = range(last + 1, len(grid.rows[top]))
    worded = [column for column in after if TEXT in map(kind, grid.column(column, series))]
    labels = [
        (column, parts)
        for column in [*range(first), *worded]
        for parts in _label_rows(grid.cell(top, column), grid.column(column, series))
    ]
    rows = [[""] * len(date_rows) + parts for _, parts in labels]
    rows += [grid.column(column, date_rows + series) for column in kept]
    lines = [column + 1 for column, _ in labels] + [column + 1 for column in kept]
    titles = [grid.cell(top, column) if column < first else "notes" for column, _ in labels]
    return Grid(rows, lines, noun="column", titles=titles)


def _series_rows(grid: Grid, date_rows: list[int], kept: list[int], table: str | None) -> list[int]:
    """The rows under the dates. Where the dates come again over the same labels, a new table begins."""

    def under_dates(row: int) -> list[str]:
        return [grid.cell(row, column) for column in kept]

    heads = [under_dates(row) for row in date_rows]
    tables: list[list[int]] = []
    titles = []
    for row in range(date_rows[0], len(grid.rows)):
        cells = under_dates(row)
        if cells == heads[0]:
            titled = row > 0 and not any(under_dates(row - 1))
            titles.append(" ".join(filter(None, grid.rows[row - 1] if titled else grid.rows[row][: kept[0]])))
            tables.append([])
        elif any(cells) and cells not in heads and grid.lines[row] not in grid.comments:
            tables[-1].append(row)
    if table is not None:
        return tables[table_number(titles, table)]
    labels = [{tuple(grid.rows[row][: kept[0]]) for row in rows} for rows in tables]
    if any(labels[0] & later for later in labels[1:]):
        raise DataError(several_tables(grid, tables, titles))
    return [row for rows in tables for row in rows]


def _holds_parts(grid: Grid, row: int, first: int) -> bool:
    """Whether the row under the years names their quarters or months."""
    cells = [cell for cell in grid.rows[row][first:] if cell]
    return len(cells) > 1 and is_part(cells) and all(kind(cell) == TEXT for cell in cells)


def _label_rows(title: str, labels: list[str]) -> list[list[str]]:
    r"""Eurostat packs several labels in one cell, under a title such as "unit,geo\time"."""
    parts = [label.split(",") for label in labels]
    if "\\" in title and {len(part) for part in parts} == {title.count(",") + 1}:
        return [list(row) for row in zip(*parts, strict=True)]
    return [labels]
