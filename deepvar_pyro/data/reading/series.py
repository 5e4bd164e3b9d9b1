"""A table's columns to its series: which hold numbers or a long table's names, and what each is called."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.names import ask_for, fold, listing, quote
from deepvar_pyro.data.reading.dating import Dating
from deepvar_pyro.data.reading.header import Header, series_names, unique_names
from deepvar_pyro.data.reading.labels import (
    describes_series,
    find_keys,
    group_rows,
    stacks_series,
    varies_within,
)
from deepvar_pyro.data.reading.numbers import is_missing, is_number, is_text
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

_VALUE = re.compile(r"(obs[_ ]?|observation |data_)?val(ue|eur|or|ore)|wert|waarde")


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
    wanted = set(map(fold, options.columns or ()))
    asked_for = [at for at in labels if wanted.intersection(map(fold, header.labels(at)))]
    texts = [at for at in labels if at not in asked_for and is_text(columns[at], options.marks)]
    keys = find_keys(labels, texts, columns.__getitem__, dating.cells)
    groups = group_rows([columns[at] for at in keys], len(dating.kept))
    numeric = [at for at in labels if at not in texts and at not in keys]
    fixed = _fixed_columns({at: labels[at] for at in numeric}, columns, groups, dating, bool(texts or keys))
    if (fixed := [at for at in fixed if at not in asked_for]) and len(fixed) < len(numeric):
        named = listing(labels[at] or f"column {at + 1}" for at in fixed)
        (log.notes if keys else log.changes).append(f"skipped {named}, which only describe the series")
        numeric = [at for at in numeric if at not in fixed]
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
        if not keys and dating.dates is None and stacks_series(label, columns[at]):
            log.doubts.append(
                f"{quote(label)} seems to name several series, which were read end to end as one: "
                "give the table a column of dates or of whole-numbered steps"
            )
        elif varies_within(columns[at], groups):  # otherwise it only describes the series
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
    spellings = Counter(fold(key).rstrip(".") for key in groups)
    if alike := [key for key in groups if spellings[fold(key).rstrip(".")] > 1]:
        log.doubts.append(f"{listing(alike)} were read as different series: if they are one, spell it alike")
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


def _transform_codes(header: Header, columns: list[int], date_columns: list[int]) -> dict[int, int]:
    for cells in header.rows.values():
        if any(re.match(r"transform|t-?code", fold(cells[at])) for at in [0, *date_columns]):
            return {at: int(cells[at][0]) for at in columns if re.fullmatch(r"[1-7](\.0*)?", cells[at])}
    return {}


def _fixed_columns(
    labels: dict[int, str],
    columns: list[list[str]],
    groups: dict[str, np.ndarray],
    dating: Dating,
    labelled: bool,
) -> list[int]:
    """The columns of numbers that only describe the series. `labelled` says that others name them."""
    values = [at for at in labels if labelled and _VALUE.fullmatch(fold(labels[at]))]
    if not values:
        first = min(dating.columns, default=0)
        return [at for at in labels if describes_series(labels[at], columns[at], groups, leads=at < first)]
    standard = any(fold(labels[at]).startswith("obs") for at in values)  # SDMX has one value a row
    return [at for at in labels if at not in values and (standard or not varies_within(columns[at], groups))]
