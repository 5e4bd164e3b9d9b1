"""A forecast as a spreadsheet: its views by period and by year, their bands, and the assumptions."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.worksheet import Worksheet

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.files import atomic_path, printable

PAST_PERIODS = 4
BAND_LEVELS = (0.5, 0.8)
PLAIN_UNITS = "as in the data"
FORECAST_FILL = PatternFill("solid", start_color="CFE3F0")
WIDEST_COLUMN = 70  # letters; longer text wraps
MOST_ROWS = 1_048_576  # of a sheet


class Shown(Protocol):
    """What the workbook reads of a `Forecast`."""

    @property
    def history(self) -> pd.DataFrame:
        """The past figures."""

    @property
    def units(self) -> dict[str, str]:
        """What each series' figures are."""

    def to_frame(self, level: float = ...) -> pd.DataFrame:
        """The mean, median and interval of each period and series."""


def write_workbook(
    path: Path,
    *,
    by_period: Sequence[Shown],
    by_year: Sequence[Shown],
    level: float,
    events: pd.DataFrame,
    facts: Sequence[tuple[str, str]],
    conditions: pd.DataFrame | None,
) -> None:
    """Write the sheets, whole or not at all. Each of `by_period` and `by_year` has one frequency."""
    book = Workbook()
    book.remove(book.active)
    _medians(book.create_sheet("By period"), by_period)
    _medians(book.create_sheet("By year"), by_year)
    bands = pd.concat([_bands(each, level) for each in (*by_period, *by_year)])
    bands = bands.drop_duplicates(["view", "units", "period"])  # annual data are in both
    if len(bands) >= MOST_ROWS:
        raise ValueError(f"A sheet cannot hold {len(bands):,} rows. Show fewer views, or write CSV.")
    _table(book.create_sheet("Bands"), bands).freeze_panes = "D2"
    if len(events):
        for (cell,) in _table(book.create_sheet("Probabilities"), events).iter_rows(min_row=2, min_col=3):
            cell.number_format = "0.0%"
    _table(book.create_sheet("Assumptions"), pd.DataFrame(facts, columns=["item", "detail"]))
    if conditions is not None:
        _table(book.create_sheet("Conditions"), conditions)
    for sheet in book:
        _fit_columns(sheet)
    with atomic_path(path) as temporary:
        book.save(temporary)


def _medians(sheet: Worksheet, forecasts: Sequence[Shown]) -> None:
    """A block for each frequency, with a row for each view: the latest data, then the forecast's medians."""
    for forecast in forecasts:
        past = forecast.history.tail(PAST_PERIODS)
        table = forecast.to_frame()
        units = forecast.units
        times = [*past.index, *table["time"].unique()]
        _append(sheet, ["view", "units", *map(label_text, times)], header=True)
        for name, rows in table.groupby("series", sort=False):
            cells = _append(sheet, [name, units[str(name)] or PLAIN_UNITS, *past[name], *rows["median"]])
            for cell in cells[-len(rows) :]:
                cell.fill = FORECAST_FILL
        sheet.append([])
    key = "Shaded figures are the forecast's medians. The others are data."
    _append(sheet, [None, key if forecasts else "The forecast completes no calendar year."])
    sheet.freeze_panes = "C2"


def _bands(forecast: Shown, level: float) -> pd.DataFrame:
    """A row for each view and period, with the ends of the intervals from the lowest to the highest."""
    tables = {each: forecast.to_frame(each) for each in sorted({*BAND_LEVELS, level})}
    table = tables[level]
    units = forecast.units
    columns = {
        "view": table["series"],
        "units": [units[name] or PLAIN_UNITS for name in table["series"]],
        "period": [label_text(time) for time in table["time"]],
        "mean": table["mean"],
        **{f"lower {100 * each:g}%": tables[each]["lower"] for each in reversed(tables)},
        "median": table["median"],
        **{f"upper {100 * each:g}%": tables[each]["upper"] for each in tables},
    }
    return pd.DataFrame(columns).iloc[table["series"].factorize()[0].argsort(kind="stable")]


def _table(sheet: Worksheet, table: pd.DataFrame) -> Worksheet:
    _append(sheet, table.columns, header=True)
    for row in table.itertuples(index=False):
        _append(sheet, row)
    return sheet


def _append(sheet: Worksheet, values: Iterable[object], *, header: bool = False) -> list[Cell]:
    cells = [_cell(sheet, value) for value in values]
    for cell in cells if header else ():
        cell.font = Font(bold=True)
    sheet.append(cells)
    return cells


def _cell(sheet: Worksheet, value: object) -> Cell:
    """A number in full, shown rounded; a blank if it is not finite; or text that is never a formula."""
    if value is None or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return Cell(sheet)
    if isinstance(value, float | int):
        cell = Cell(sheet, value=value)
        cell.number_format = "0.00E+00" if 0 < abs(value) < 0.005 else "#,##0.00"
        return cell
    cell = Cell(sheet, value=printable(label_text(value)))
    cell.data_type = "s"
    cell.number_format = "@"  # so that it stays text when it is edited, too
    return cell


def _fit_columns(sheet: Worksheet) -> None:
    for column in sheet.iter_cols():
        numbers = [f"{cell.value:,.2f}" for cell in column if isinstance(cell.value, float | int)]
        texts = [cell for cell in column if isinstance(cell.value, str)]
        letters = max(8, *map(len, numbers), *(len(cell.value) for cell in texts), 0)
        sheet.column_dimensions[column[0].column_letter].width = min(letters, WIDEST_COLUMN) + 2
        for cell in texts:
            wrap = len(cell.value) > WIDEST_COLUMN
            cell.alignment = Alignment("right" if numbers else "left", "top", wrap_text=wrap)
