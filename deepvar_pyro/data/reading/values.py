"""The chosen series of a sheet to frames of floats, one for each frequency that it holds."""

import re

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing, option, quote
from deepvar_pyro.data.reading.numbers import (
    decimal_evidence,
    is_missing,
    is_number,
    likely_code,
    parse_column,
)
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.data.reading.series import RawSeries
from deepvar_pyro.data.reading.sheet import Sheet
from deepvar_pyro.errors import DataError

_DASHES = {"-", "–", "—", "−"}
_DASH_LEGEND = re.compile(r"(?i)(^|[\s\"'(])[-–—][\s\"')=:].{0,30}\b(zero|nil|nichts|null|néant|cero)\b")


def sheet_frames(sheet: Sheet, chosen: list[RawSeries], options: Options, log: Log) -> list[pd.DataFrame]:
    """Each frame is in order, with no label twice, but may skip some."""
    marks = _decimal_marks(sheet, chosen, options, log)
    values = [_parse(sheet, series, mark, options, log) for series, mark in zip(chosen, marks, strict=True)]
    if percent := [
        series.name for series in chosen if any(cell.endswith("%") for cell in sample(series.cells))
    ]:
        log.notes.append(f"percent signs were dropped from {listing(percent)}, so that 3.5% is 3.5")
    if marked := [series.name for series in chosen if re.search("[▲△]", "".join(series.cells))]:
        log.changes.append(f"a triangle in {listing(marked)} was read as a minus sign")
    _doubt_dashes(sheet, chosen, values, options, log)
    count = len(sheet.body)
    if sheet.dates is None:
        numbers = np.arange(count) if sheet.numbers is None else sheet.numbers
        return [_frame(sheet, np.arange(count), pd.Index(numbers), chosen, values, log)]
    frames = [
        _frame(sheet, rows, sheet.dates.index(rows), chosen, values, log)
        for rows in sheet.dates.groups().values()
    ]
    return [frame for frame in frames if frame.notna().any(axis=None)] or frames[:1]


def _decimal_marks(sheet: Sheet, chosen: list[RawSeries], options: Options, log: Log) -> list[str]:
    """Each column's own evidence decides; failing that, the rest of the file's."""
    if options.decimal:
        return [options.decimal] * len(chosen)
    evidence = [decimal_evidence(series.cells) for series in chosen]
    fallback = "."
    if doubtful := [(series, cell) for series, (_, cell) in zip(chosen, evidence, strict=True) if cell]:
        shown = {decimal_evidence(series.cells)[0] for series in sheet.series[:500]} - {None}
        fallback = str(shown.pop()) if len(shown) == 1 else _usual_mark(sheet, *doubtful[0], log)
    marks = [mark or fallback for mark, _ in evidence]
    if "," in marks:
        log.notes.append("the decimal mark is a comma")
    return marks


def _usual_mark(sheet: Sheet, series: RawSeries, cell: str, log: Log) -> str:
    """For 1,234 or 1.234 with nothing else to go by: what files with this separator nearly always mean."""
    separator, written = sheet.grid.separator, "," if "," in cell else "."
    if written == "." and separator != ";":
        return "."
    remedy = f"state the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
    where = f"{quote(cell)} in {quote(series.name)}, {sheet.place(series.rows[series.cells.index(cell)])}"
    if written == "," and separator in (",", ";"):
        reading = "as thousands" if separator == "," else "with a decimal comma"
        log.doubts.append(f"{where}, was read {reading}; if that is wrong, {remedy}")
        return "." if separator == "," else ","
    raise DataError(f"{where}, may have decimals or thousands: {remedy}")


def _parse(sheet: Sheet, series: RawSeries, mark: str, options: Options, log: Log) -> np.ndarray:
    zeros = _with_all_dashes(options.zero)
    cells = ["0" if cell in zeros else cell for cell in series.cells] if zeros else series.cells
    values, bad = parse_column(cells, mark, options.missing)
    if bad:
        cell = series.cells[bad[0]]
        cause = (
            f"is not a finite number with the decimal mark {mark!r}" if is_number(cell) else "is not a number"
        )
        mark_shown = cell if len(cell) <= 80 else None  # a part of the cell would not match it
        raise DataError(
            f"{quote(cell)} in {quote(series.name)}, {sheet.place(series.rows[bad[0]])}, {cause}: "
            f"correct it, declare it with {option('missing', mark_shown)}, or leave the series out"
            + ("" if options.columns else f" with {option('columns')}")
        )
    if (code := likely_code(values)) is not None:
        log.doubts.append(
            f"{quote(series.name)} is {code:.12g} in {int((values == code).sum())} row(s), "
            f"far from its other values: "
            f"if that marks a missing value, say so with {option('missing', f'{code:.12g}')}"
        )
    return values


def _with_all_dashes(marks: tuple[str, ...]) -> set[str]:
    """A hyphen that is typed for an option stands for the longer dashes too."""
    return set(marks) | (_DASHES if _DASHES & set(marks) else set())


def _doubt_dashes(
    sheet: Sheet, chosen: list[RawSeries], values: list[np.ndarray], options: Options, log: Log
) -> None:
    """Statistical offices write a dash for zero. A table that has another mark for missing probably does."""
    dashed = [
        series.name
        for series, own in zip(chosen, values, strict=True)
        if any(series.cells[row] in _DASHES for row in np.flatnonzero(np.isnan(own)))
    ]
    if not dashed or _DASHES & set(options.missing):
        return
    cells = set[str]().union(*(series.cells for series in sheet.series)) - _DASHES - {""}
    others = sorted(cell for cell in cells if is_missing(cell) or cell in options.missing)
    body = set(sheet.body)
    legends = (" ".join(cells) for row, cells in enumerate(sheet.grid.rows) if row not in body)
    if others or any(_DASH_LEGEND.search(text[:2000]) for text in legends):
        reason = f"the table also has {quote(others[0])} for that" if others else "a note says it may be zero"
        log.doubts.append(
            f"a dash in {listing(dashed)} was read as missing, but {reason}: "
            f"say which it is with {option('zero', '-')} or {option('missing', '-')}"
        )


def _frame(
    sheet: Sheet,
    rows: np.ndarray,
    labels: pd.Index,
    chosen: list[RawSeries],
    values: list[np.ndarray],
    log: Log,
) -> pd.DataFrame:
    """The series on the given rows. In a long table, only the dates that they have count."""
    label_of = np.full(len(sheet.body), -1)
    label_of[rows], index = pd.factorize(labels, sort=True)
    if len(index) > 1 and labels.is_monotonic_decreasing:
        log.notes.append("the rows ran newest first, and were turned round")
    check_cells("the table", len(index) * len(chosen), f"choose series with {option('columns')}")
    table, used = np.full((len(index), len(chosen)), np.nan), np.zeros(len(index), dtype=bool)
    for column, (series, own) in enumerate(zip(chosen, values, strict=True)):
        slots = label_of[series.rows]
        inside = slots >= 0
        if (counts := np.bincount(slots[inside], minlength=1)).max() > 1:
            slot = int((counts > 1).argmax())
            places = sheet.grid.places([sheet.body[row] for row in series.rows[slots == slot]])
            raise DataError(
                f"the date {label_text(index[slot])} is repeated, in {places}: keep one row for each date"
            )
        table[slots[inside], column], used[slots[inside]] = own[inside], True
    return pd.DataFrame(table[used], index=index[used], columns=[series.name for series in chosen])
