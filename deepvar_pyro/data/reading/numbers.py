"""Numbers as people write them: either decimal mark, grouped digits, signs, units and flags."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from deepvar_pyro.data.dates.columns import sample
from deepvar_pyro.data.dates.patterns import SHAPE

# A flag or a footnote mark. Bare letters that might be a unit, as in 3m or 10y, are neither.
_FLAG = (
    r"(?: (?!bn)[abcdefnprsuz]{1,3}| ?[(\[](?:[A-Za-z]{1,2}|\d\d?)[)\]]| ?[*†‡§※#]+"
    r"| ?⁽?[⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉᵖʳ]+[⁾)]?| [\da-z][)/]| /\d|[eprEPR]| [EPR]|(?(decimals)[ac]))?"
)
_MISSING = re.compile(
    r"|[-–—−.*?…_/]+|:( ?@?[a-z]{1,3})?|-?nan|na[nt]?|n[./] ?[ad]\.?|nd|nc|null|none|missing|<na>|x|\\n"
    r"|\((na|d|x|nm)\)|\[[a-z]\]|#(n/a|na|nv|div/0|value|ref|num|null|name)[!?]?( .*)?|not available|no data",
    re.IGNORECASE,
)
_MINUS = r"\-−–▲△"  # Japanese tables mark a negative number with a triangle
_CURRENCY = r"(?:(?:[A-Z]{1,2})?\$|[€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
_SCALES = {"k": 3, "K": 3, "M": 6, "B": 9, "T": 12}


def _number_pattern(mark: str, groupers: str) -> re.Pattern[str]:
    # The second form groups in lakhs: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{groupers}])(?:\d{{3}}(?P=by))*\d{{3}}"
    grouped += rf"|[1-9]\d?(?:[{groupers[0]}]\d\d)+[{groupers[0]}]\d{{3}}"
    return re.compile(
        rf"'?(?:[pr] )?(?P<open>\()?(?P<sign>[+{_MINUS}])? ?"
        rf"(?:{_CURRENCY} ?(?P<late>[{_MINUS}])?)?(?=[{mark}]?\d)"
        rf"(?P<whole>{grouped}|\d*)(?:[{mark}](?P<decimals>\d*))?(?:[eEdD](?P<power>[-+]?\d{{1,3}}))?"
        rf"(?P<scale>[kKMBT])?(?P<after>-)?(?: ?(?:%|{_CURRENCY}))?(?(open)\)%?){_FLAG}",
        re.ASCII,
    )


_PATTERNS = {".": _number_pattern(".", ", '’"), ",": _number_pattern(",", ". '’")}
_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ")
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")


class Stored(str):
    """A number that a workbook holds as one, so that no decimal mark is in doubt."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _is_number_shape(cell.translate(SHAPE)) if len(cell) < 80 else False


def is_text(cells: list[str], marks: tuple[str, ...]) -> bool:
    """Whether a column holds labels or remarks, and not a series with a few bad cells."""
    shown = [cell for cell in sample(cells) if not is_missing(cell) and cell not in marks]
    return sum(map(is_number, shown)) < len(shown) / 2


@lru_cache(maxsize=8192)
def _is_number_shape(shape: str) -> bool:
    return any(pattern.fullmatch(shape.translate(_SPACES)) for pattern in _PATTERNS.values())


def parse_number(cell: str, mark: str) -> float | None:
    """The value of a cell under a decimal mark, or None. "3.5%" is 3.5."""
    if isinstance(cell, Stored):
        return float(cell)
    match = _PATTERNS[mark].fullmatch(cell.translate(_SPACES)) if len(cell) < 400 else None
    if match is None:
        return None
    signs = [match[name] for name in ("open", "sign", "late", "after") if match[name]]
    if len(signs) > 1:
        return None
    power = int(match["power"] or 0) + _SCALES.get(match["scale"], 0)
    whole = match["whole"] if match["whole"].isdigit() else re.sub(r"\D", "", match["whole"])
    value = float(f"{whole or 0}.{match['decimals'] or 0}e{power}")
    return -value if signs and signs != ["+"] else value


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark, if some cell allows only one; otherwise a cell such as 1,234 that leaves it open."""
    open_cell = None
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else ".", None
            if point != comma:
                open_cell = open_cell or cell
    return None, open_cell


def parse_column(cells: list[str], mark: str, marks: Iterable[str]) -> tuple[np.ndarray, list[int]]:
    """The values, and the rows whose cells are neither numbers nor missing."""
    blanks = {mark_.strip().casefold() for mark_ in marks}
    values = _parse_plain(cells) if mark == "." else None
    bad = []
    if values is None:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if (value := parse_number(cell, mark)) is not None:
                values[row] = value
            elif not is_missing(cell) and cell.casefold() not in blanks:
                bad.append(row)
    for blank in blanks:  # -99.99 also stands for -99.990 and -99,99
        code = parse_number(blank, mark) if "," in blank else parse_number(blank, ".")
        if code is not None:
            values[values == code] = np.nan
    return values, sorted(bad + np.flatnonzero(np.isinf(values)).tolist())


def _parse_plain(cells: list[str]) -> np.ndarray | None:
    """The usual case, many times faster."""
    if _NOT_PLAIN.search("\n".join(cells)):
        return None
    try:
        return np.array([float(cell) if cell not in ("", ".") else np.nan for cell in cells])
    except ValueError:
        return None


def likely_code(values: np.ndarray) -> float | None:
    """A value far from all the others that looks like a code for "missing": repeated, or all nines."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 5:
        return None
    for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])):
        value = float(distinct[end])
        gap, spread = np.abs(rest / 4 - value / 4).min(), np.ptp(rest / 4)
        nines = re.fullmatch(r"-?9{2,}|-?9*\.9{2,}|-?9{2,}\.9", f"{value:.12g}") is not None
        if value != 0 and (gap > spread if nines else counts[end] > 1 and gap / 5 > spread):
            return value
    return None
