"""A table's columns to its series: which hold numbers or a long table's names, and what each is called."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.files import restore_text
from deepvar_pyro.data.names import ask_for, fold, listing, quote
from deepvar_pyro.data.reading.dating import Dating
from deepvar_pyro.data.reading.header import Header, distinguishing, series_names, unique_names
from deepvar_pyro.data.reading.numbers import is_missing, is_number
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

_VALUE = re.compile(r"(obs[_ ]?|observation |data_)?val(ue|eur|or|ore)|wert|waarde")
_ABOUT_AN_OBSERVATION = re.compile(
    r".*(flag|status|footnote|comment|conf_|attributes|last update).*|notes?|symbol ?\d"
)
_CODE = re.compile(
    r"(.*[ _])?(id|code|key|fips|station|store|item|region|country|series|variable|name)( .*)?"
)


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
    texts = [at for at in labels if _is_text(header, at, columns[at], options)]
    keys = find_keys(labels, texts, columns.__getitem__, dating.cells)
    groups = group_rows([columns[at] for at in keys], len(dating.kept))
    numeric = [at for at in labels if at not in texts and at not in keys]
    if texts or keys:
        numeric = _value_columns(labels, numeric, columns.__getitem__, groups, log)
    if keys:
        log.notes.append(
            f"a long table: the series are named in "
            f"{listing(labels[at] or f'column {at + 1}' for at in keys)}"
        )
        numeric = [at for at in numeric if any(columns[at])]
    skipped = {at: labels[at] or f"column {at + 1}" for at in texts if at not in keys}
    if skipped:
        log.notes.append(f"skipped the text in {listing(skipped.values())}")
    for at, label in skipped.items():
        if varies_within(columns[at], groups):  # otherwise it only describes the series
            _doubt_skipped(label, columns[at], log)
    if not numeric:
        remedy = ask_for("separator", options.separator)
        raise DataError(f"there is no column of numbers; if its cells were split wrongly, {remedy}")
    names = series_names(header, numeric, dating.columns, log)
    if not keys:
        rows, codes = groups[""], _transform_codes(header, numeric, dating.columns)
        return [
            RawSeries(name, _aliases(header.labels(at)), columns[at], rows, codes.get(at))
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
        described += [alias for label in described for alias in _aliases([label]) if alias != label]
        for name, at in values.items():
            aliases = [f"{label} {name}" for label in described] + (described if len(values) == 1 else [])
            cells = [columns[at][row] for row in rows]
            series.append(RawSeries(key if len(values) == 1 else aliases[0], aliases, cells, rows))
    for one, name in zip(series, unique_names([one.name for one in series], log), strict=True):
        one.name = name
    return series


def _aliases(labels: list[str]) -> list[str]:
    """Each label, any two or all of them together, and a code that one of them holds in brackets."""
    codes = [code for label in labels for code in re.findall(r"[(\[]([^\s()\[\]]+)[)\]]", label)]
    joined = [*combinations(labels[:6], 2), labels]
    return [*labels, *codes, *map(" ".join, joined)]


def _is_text(header: Header, column: int, cells: list[str], options: Options) -> bool:
    """Whether a column holds labels or remarks, and not a series with a few bad cells."""
    shown = [cell for cell in sample(cells) if not is_missing(cell) and cell not in options.marks]
    asked_for = set(map(fold, header.labels(column))) & set(map(fold, options.columns or ()))
    return sum(map(is_number, shown)) < len(shown) / 2 and not asked_for


def _doubt_skipped(label: str, cells: list[str], log: Log) -> None:
    """A column of text that has many values, some of them like numbers, may be a series."""
    shown = [cell for cell in sample(cells) if not is_missing(cell)]
    words = [cell for cell in shown if not is_number(cell)]
    numeric_start = sum(re.match(r"[-+<>~▲▼]?\.?\d", cell) is not None for cell in shown)
    if len(set(shown)) > max(len(shown) / 4, 2) and (
        len(words) < len(shown) or numeric_start > len(shown) / 2
    ):
        log.doubts.append(
            f"{quote(label)} was skipped, as most of its cells are not numbers, such as {quote(words[0])}"
        )


def varies_within(cells: list[str], groups: dict[str, np.ndarray]) -> bool:
    """Whether a column changes within any one series."""
    return any(len({cells[row] for row in rows}) > 1 for rows in groups.values())


def _transform_codes(header: Header, columns: list[int], date_columns: list[int]) -> dict[int, int]:
    for cells in header.rows.values():
        if any(re.match(r"transform|t-?code", fold(cells[at])) for at in [0, *date_columns]):
            return {at: int(cells[at][0]) for at in columns if re.fullmatch(r"[1-7](\.0*)?", cells[at])}
    return {}


def names_series(label: str) -> bool:
    """Whether a column is called as those are that name the series of a long table, such as unique_id."""
    return _CODE.fullmatch(fold(label)) is not None


def find_keys(
    labels: dict[int, str], texts: list[int], cells: Callable[[int], list[str]], dates: Sequence[object]
) -> list[int]:
    """The columns that name the series, if they account for the dates that repeat."""
    repeats = len(dates) - len(set(dates))
    if repeats == 0:
        return []
    codes = [column for column, label in labels.items() if column not in texts and names_series(label)]
    usable = [column for column in texts + codes if not _ABOUT_AN_OBSERVATION.fullmatch(fold(labels[column]))]
    if (
        repeats < len(dates) / 4
    ):  # then a remark beside a date that was entered twice must not pass for a name
        usable = [
            column for column in usable if all(cells(column)) and len(set(cells(column))) <= repeats + 1
        ]
    return [usable[at] for at in distinguishing([cells(column) for column in usable], dates)]


def group_rows(keys: list[list[str]], count: int) -> dict[str, np.ndarray]:
    """The rows of each series, in order of first appearance."""
    if not keys:
        return {"": np.arange(count)}
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*keys, strict=True)):
        rows.setdefault(key, []).append(row)
    groups: dict[str, list[int]] = {}
    for key, own in rows.items():
        groups.setdefault(" ".join(" ".join(map(restore_text, key)).split()) or "unnamed", []).extend(own)
    return {name: np.array(own) for name, own in groups.items()}


def _value_columns(
    labels: dict[int, str],
    numeric: list[int],
    cells: Callable[[int], list[str]],
    groups: dict[str, np.ndarray],
    log: Log,
) -> list[int]:
    """Beside a column called "value", numbers that never change within a series only describe it."""
    values = [column for column in numeric if _VALUE.fullmatch(fold(labels[column]))]
    if not values:
        return numeric
    standard = any(fold(labels[column]).startswith("obs") for column in values)  # SDMX has one value a row
    kept = [
        column
        for column in numeric
        if column in values or (not standard and varies_within(cells(column), groups))
    ]
    if dropped := [labels[column] for column in numeric if column not in kept]:
        log.notes.append(f"skipped {listing(dropped)}, which only describe the series")
    return kept
