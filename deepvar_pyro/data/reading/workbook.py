"""Workbooks, Parquet and Stata files to a grid."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from deepvar_pyro.data.names import find_name, listing, option, quote
from deepvar_pyro.data.reading.grid import VALUE, Grid, check_size, kind, visible
from deepvar_pyro.data.reading.numbers import Stored
from deepvar_pyro.data.reading.options import Log
from deepvar_pyro.errors import DataError


@contextmanager
def _reporting_damage(what: str) -> Iterator[None]:
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust or C++ reader is not an Exception
        raise DataError(
            f"the {what} cannot be opened ({quote(error, 120)}): save it again, or as CSV"
        ) from None


def workbook_grid(content: bytes, sheet: str | None, log: Log) -> Grid:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reporting_damage("workbook"):
        _check_extent(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        names = [about.name for about in sheets if sheet or about.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            by_number = sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names)
            names = [names[int(sheet) - 1 if by_number else find_name(sheet, names, "sheet")]]
        grids = {name: _sheet_grid(book.get_sheet_by_name(name)) for name in names}
    if not grids:
        raise DataError("the workbook has no visible sheet")
    return grids[_choose_sheet(grids, log)]


def _check_extent(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away would fill the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                rows = columns = 0
                for cell in re.finditer(rb'[<:]c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name)):
                    rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
                check_size(rows, rows * columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _sheet_grid(sheet: Any) -> Grid:
    check_size(sheet.height, sheet.height * sheet.width)
    grid = Grid([], [], noun="row")
    for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if any(cells := [_text(cell) for cell in row]):
            grid.rows.append(cells)
            grid.lines.append(number)
    return grid


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return Stored(int(cell) if cell.is_integer() and abs(cell) < 1e15 else repr(cell))
    if isinstance(cell, datetime.datetime) and cell.microsecond >= 999_000:  # a serial number's rounding
        cell += datetime.timedelta(microseconds=10**6 - cell.microsecond)
    return visible(str(int(cell) if isinstance(cell, bool) else cell)).strip()


def _choose_sheet(grids: dict[str, Grid], log: Log) -> str:
    """The first sheet that is mostly data, rather than a cover or notes."""
    counts = {
        name: sum(kind(cell) == VALUE for row in grid.rows[:2000] for cell in row)
        for name, grid in grids.items()
    }
    chosen, *others = [name for name, count in counts.items() if count >= 0.25 * max(counts.values())]
    log.notes.append(f"read the sheet {quote(chosen)}")
    if others:
        log.doubts.append(
            f"read the sheet {quote(chosen)}, but there are data in {listing(others)} too: "
            f"choose with {option('sheet')}"
        )
    return chosen


def parquet_grid(content: bytes) -> Grid:
    import pyarrow.parquet

    with _reporting_damage("Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns)
        return _frame_grid(file.read(use_threads=False).to_pandas(use_threads=False))


def stata_grid(content: bytes) -> Grid:
    with _reporting_damage("Stata file"):
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False).reset_index(drop=True)
        check_size(len(frame), frame.size)
        # Stata's usual float has 7 digits: 0.1 must not become 0.10000000149.
        narrow = list(frame.select_dtypes("float32"))
        return _frame_grid(
            frame.assign(**{name: frame[name].to_numpy().astype(str).astype(float) for name in narrow})
        )


def _frame_grid(frame: pd.DataFrame) -> Grid:
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    header = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    columns = [_column_texts(frame.iloc[:, at]) for at in range(frame.shape[1])]
    return Grid([header, *map(list, zip(*columns, strict=True))], list(range(len(frame) + 1)), noun="row")


def _column_texts(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype) and column.dtype.freq.rule_code[0] == "W":
        column = column.dt.end_time.dt.normalize()
    return ["NA" if gap else _text(cell) for cell, gap in zip(column.tolist(), column.isna(), strict=True)]
