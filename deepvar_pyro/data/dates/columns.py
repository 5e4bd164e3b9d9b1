"""Which columns of a table hold its dates: one column, or a year with its quarter, month, day and hour."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepvar_pyro.data.dates.patterns import is_date
from deepvar_pyro.data.dates.readings import all_readings, runs_evenly
from deepvar_pyro.data.names import fold

# No single letters: Y, M and Q are income, money and quantity.
_ROLES = {
    "year": r"(fiscal |calendar |decimal )?years?|yr|yyyy|jahr|ann[eé]e|a[nñ]o|anno|jaar|år|rok"
    r"|год|年份?|년도?|연도",
    "quarter": r"quarters?|qtr|quartal|trimestre|kwartaal|kvartal|квартал|季度|四半期|분기",
    "month": r"months?|mon|mo|mn|mth|mm|seas|monat|mois|m[eê]s|mese|maand|месяц|月份?|월",
    "week": r"week|wk",
    "day": r"day|dd|dy|tag|jour|d[ií]a|日",
    "yearday": r"doy|day ?of ?(the )?year|[jy] ?day|(julian|ordinal|year) ?day",
    "hour": r"hour|hr|hh",
    "minute": r"minute",
    "date": r"(.* )?(dates?|datum|fecha|time ?period|timestamp|datetime)( .*)?|(sas|q|m)date|daten|data"
    r"|time|tid|zeit|p[eé]riod[eo]?|year ?(month|quarter)|yyyymm(dd)?|yq"
    r"|дата|日付|日期|时间|時間|年月日?|날짜|시점",
}
_PART = re.compile(r"(q|qtr ?|quarter |m|[hsw])?[0-9]{1,2}(\.0)?", re.IGNORECASE)
_WHOLE_YEAR = re.compile(r"M13|Q05|S03|A01|(annual|year)( total| average)?|total|average", re.IGNORECASE)


@dataclass(frozen=True)
class DateColumns:
    columns: list[int]
    cells: list[str]  # one date for each row, or "" if it has none


def role(name: str) -> str | None:
    """What part of a date a column's name says it holds."""
    words = " ".join(re.sub(r"\(.*\)|[_.:#\-/\\]", " ", fold(name)).split())
    return next((part for part, pattern in _ROLES.items() if re.fullmatch(pattern, words[:60])), None)


def mentions_dates(name: str) -> bool:
    """Whether any word of a name, such as "Year.1" or "date_gdp", says that it holds dates."""
    return any(role(word) for word in [name, *re.findall(r"[^\W\d_]+", name)[:5]])


def sample(cells: Sequence[str], size: int = 200) -> list[str]:
    """Cells that are not empty, from all along a column."""
    filled = [cell for cell in cells if cell]
    return filled[:: len(filled) // size + 1]


def find_date_columns(
    names: list[str], columns: list[list[str]], guess: Sequence[int] = ()
) -> DateColumns | None:
    """The columns that tell the most rows apart. Unnamed numbers are considered only at `guess`."""
    roles = [role(name) for name in names]
    found = []
    columns = [_with_years(cells) for cells in columns]
    for at, cells in enumerate(columns):
        shown = sample(cells)
        written = sum(map(is_date, shown)) > len(shown) / 2
        if shown and (written or (roles[at] and _mostly_dates(shown)) or (at in guess and _is_even(cells))):
            candidate = with_parts(at, roles, columns)
            distinct = len(set(candidate.cells) - {""})
            # One date throughout, such as a release date, does not date the rows.
            if distinct > 1 or len(cells) == 1 or (roles[at] and at == 0):
                found.append(((distinct, roles[at] is not None, -at), candidate))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _mostly_dates(cells: list[str]) -> bool:
    return any(np.isnat(reading.starts).mean() < 0.5 for reading in all_readings(cells))


def _is_even(cells: list[str]) -> bool:
    return runs_evenly([cell for cell in cells[:5000] if cell] or [""])


def with_parts(at: int, roles: list[str | None], columns: list[list[str]]) -> DateColumns:
    """A date column joined with the columns that divide it further."""
    cells = _with_years(columns[at])
    shown = sample(cells)
    if sum(re.fullmatch(r"\d{4}(\.0)?", cell) is not None for cell in shown) <= len(shown) / 2:
        return _with_clock(at, cells, roles, columns)
    parts = _named_parts(at, roles, columns) or _unnamed_parts(at, roles, columns)
    if not parts:
        return DateColumns([at], cells)
    rows = zip(_filled_down(cells), *(columns[part] for part in parts), strict=True)
    first_role = "yearday" if _counts_days(roles, columns, parts[0]) else roles[parts[0]]
    return DateColumns([at, *parts], [_join(row, first_role) for row in rows])


def _with_years(cells: list[str]) -> list[str]:
    """A year that is written on its first row only, as in "2019 Q3", "Q4", "2020 Q1", on every row."""
    start = [cell for cell in cells[:30] if cell]
    if not 0 < sum(map(is_date, start)) < 0.7 * len(start):
        return cells
    completed, year = [], None
    for cell in cells:
        if is_date(cell):
            year = re.search(r"(?<!\d)\d{4}(?!\d)([-/.年년]?)", cell)
        elif cell and year:
            cell = next(filter(is_date, (year[0] + cell, f"{year[0][:4]} {cell}")), cell)
        completed.append(cell)
    return completed


def _counts_days(roles: list[str | None], columns: list[list[str]], at: int) -> bool:
    """Whether the column that follows a year holds the day of that year."""
    cells = [cell.removesuffix(".0") for cell in sample(columns[at])]
    if not cells or not all(re.fullmatch(r"[0-9]{1,3}", cell) and int(cell) <= 366 for cell in cells):
        return False
    return roles[at] in ("yearday", "day") or (roles[at] is None and max(map(int, cells)) > 53)


def _with_clock(at: int, days: list[str], roles: list[str | None], columns: list[list[str]]) -> DateColumns:
    for other, cells in enumerate(columns):
        if other != at and (other == at + 1 or roles[other] in ("hour", "date")):
            clock = r"\d\d?(:\d\d){0,2}" if roles[other] == "hour" else r"(?i)\d\d?(:\d\d){1,2}( ?[ap]m)?"
            if len(set(cells)) > 1 and all(re.fullmatch(clock, cell) for cell in sample(cells)):
                joined = [f"{day} {time}".strip() for day, time in zip(days, cells, strict=True)]
                return DateColumns([at, other], joined)
    return DateColumns([at], days)


def is_part(cells: Sequence[str]) -> bool:
    """Whether the cells could be quarters, months or days."""
    shown = sample(cells)
    fitting = sum(bool(_PART.fullmatch(cell)) or _is_worded_part(cell) for cell in shown)
    return fitting > 0.7 * len(shown)


def _is_worded_part(cell: str) -> bool:
    """Such as "March", "IV" or "1. Quartal"."""
    return not is_date(cell) and any(map(str.isalpha, cell)) and is_date(_join(("2000", cell), None))


def parts_of_year(names: Sequence[str]) -> list[str]:
    """The twelve months or four quarters among the names of columns, in order, or none."""
    if len(names) < 4:
        return []
    labels = [_join(("2000", name), "month") for name in names]
    dates = all_readings(labels)[0]
    for unit, count in (("M", 12), ("Q", 4)):
        own = np.flatnonzero((dates.units == unit) & ~np.isnat(dates.starts))
        # Climate tables add seasons such as DJF after the months.
        first = np.unique(dates.starts[own], return_index=True)[1]
        if len(first) == count:
            return [names[at] for at in own[first]]
    return []


def _named_parts(at: int, roles: list[str | None], columns: list[list[str]]) -> list[int]:
    named = {
        part: other for other, part in enumerate(roles) if part and other != at and is_part(columns[other])
    }
    if "month" in named:
        finer = ["month", "day", "hour", "minute"]
        count = next((count for count, part in enumerate(finer) if part not in named), len(finer))
        return [named[part] for part in finer[:count]]
    days = [other for other, part in enumerate(roles) if part and _counts_days(roles, columns, other)]
    if days and (roles[days[0]] == "yearday" or "week" not in named):
        return days[:1] + [named[part] for part in ("hour", "minute") if part in named and "hour" in named]
    return [named[part] for part in ("week", "quarter", "date") if part in named][:1]


def _unnamed_parts(at: int, roles: list[str | None], columns: list[list[str]]) -> list[int]:
    """Neighbours of a year that repeats, for as long as each tells more rows apart."""
    parts: list[int] = []
    keys: list[object] = list(_filled_down(columns[at]))
    for other in (at + 1, at + 2, at + 3, at - 1):
        if not 0 <= other < len(columns) or len(set(keys)) > 0.8 * len(keys) or (other < at and parts):
            continue
        cells = columns[other]
        # Parts come round again, and a series of small whole numbers does not do so evenly.
        cyclic = len(set(zip(cells, cells[1:], strict=False))) <= 2 * len(set(cells)) + 3
        fitting = is_part(cells) or (
            other == at + 1 and _counts_days(roles, columns, other) and _steps_by_one(cells)
        )
        if fitting and cyclic and len(set(cells)) > 1 and other in (at + 1 + len(parts), at - 1):
            parts.append(other)
            keys = list(zip(keys, cells, strict=True))
    return parts


def _steps_by_one(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells[:200] if cell.isdecimal()]
    return len(numbers) > 3 and bool((np.diff(numbers) == 1).mean() > 0.75)


def _filled_down(cells: list[str]) -> list[str]:
    """A year is often written on its first row only."""
    filled = list(cells)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]
    return filled


def _join(row: tuple[str, ...], first_role: str | None) -> str:
    year, part, *finer = (cell.removesuffix(".0") for cell in row)
    if not part:
        return ""
    if _WHOLE_YEAR.fullmatch(part):
        return year
    if first_role == "yearday":
        return f"{year}-{part.zfill(3)} {':'.join(cell.zfill(2) for cell in finer)}".strip()
    if finer:
        clock = ":".join(cell.zfill(2) for cell in finer[1:])
        return f"{year}-{part}-{finer[0]} {clock}".strip()
    letter = {"quarter": "Q", "month": "M", "week": "W"}.get(first_role or "", "") if part.isdigit() else ""
    return f"{year}年{part}" if part.endswith(("月", "月期", "月份", "월")) else f"{year}-{letter}{part}"
