"""A table's columns to its series: which hold numbers, and what each is called."""

import re
from dataclasses import dataclass

import numpy as np

from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.names import fold, listing, option, quote
from deepvar_pyro.data.reading.dating import Dating
from deepvar_pyro.data.reading.header import Header, series_names, unique_names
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


def find_series(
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
    return _long_series(groups, dict(zip(names, numeric, strict=True)), texts, columns, log)


def _long_series(
    groups: dict[str, np.ndarray],
    values: dict[str, int],
    texts: list[int],
    columns: list[list[str]],
    log: Log,
) -> list[RawSeries]:
    """One series for each group of rows and each named column of values."""
    series = []
    for key, rows in groups.items():
        described = [
            key,
            *(columns[at][rows[0]] for at in texts if columns[at][rows[0]] == columns[at][rows[-1]]),
        ]
        for name, at in values.items():
            aliases = [f"{label} {name}" for label in described] + (described if len(values) == 1 else [])
            cells = [columns[at][row] for row in rows]
            series.append(RawSeries(key if len(values) == 1 else aliases[0], aliases, cells, rows))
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
