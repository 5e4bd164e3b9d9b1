"""Long tables: a row for each series and date, with the series named in other columns."""

import re
from collections.abc import Callable

import numpy as np

from deepvar_pyro.data.files import restore_text
from deepvar_pyro.data.names import fold, listing
from deepvar_pyro.data.reading.header import distinguishing
from deepvar_pyro.data.reading.options import Log

_VALUE = re.compile(r"(obs[_ ]?|observation |data_)?val(ue|eur|or|ore)|wert|waarde")
_ABOUT_AN_OBSERVATION = re.compile(
    r".*(flag|status|footnote|comment|conf_|attributes|last update).*|notes?|symbol ?\d"
)
_CODE = re.compile(
    r"(.*[ _])?(id|code|key|fips|station|store|item|region|country|series|variable|name)( .*)?"
)


def find_keys(
    labels: dict[int, str], texts: list[int], cells: Callable[[int], list[str]], dates: list[str]
) -> list[int]:
    """The columns that name the series, if they account for the dates that repeat."""
    repeats = len(dates) - len(set(dates))
    if repeats == 0:
        return []
    codes = [
        column for column, label in labels.items() if column not in texts and _CODE.fullmatch(fold(label))
    ]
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


def value_columns(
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

    def varies(column: int) -> bool:
        own = cells(column)
        return any(len({own[row] for row in rows}) > 1 for rows in groups.values())

    kept = [column for column in numeric if column in values or (not standard and varies(column))]
    if dropped := [labels[column] for column in numeric if column not in kept]:
        log.notes.append(f"skipped {listing(dropped)}, which only describe the series")
    return kept
