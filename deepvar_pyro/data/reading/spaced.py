"""Columns split by spaces, where names and dates may hold spaces too and a missing value may be a blank."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from deepvar_pyro.data.reading.grid import TEXT, VALUE, check_size, kind
from deepvar_pyro.data.reading.numbers import is_number

_QUOTED = r'"[^"]*"'
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SPACED_DATE = (
    rf"(?:\d{{4}} (?:[qm]\d\d?|{_MONTH})|(?:q\d|(?:\d\d? )?{_MONTH}(?: \d\d?,)?) \d{{4}}"
    r"|[\d/.-]{8,10} \d\d?:[\d:+.-]+(?: [ap]m)?)(?!\S)"
)
_WORDS = re.compile(rf"{_QUOTED}|[^ \t]+")
_WORDS_AND_DATES = re.compile(rf"{_QUOTED}|{_SPACED_DATE}|[^ \t]+", re.IGNORECASE)
_PHRASES = re.compile(rf"{_QUOTED}|[^ \t]+(?: [^ \t]+)*")  # split by two spaces or more


def words(line: str, pattern: re.Pattern[str] = _WORDS_AND_DATES) -> list[str]:
    return [word.strip('"').strip() for word in pattern.findall(line)]


def split_spaced(lines: list[str], comments: set[int]) -> Iterator[tuple[int, list[str]]]:
    data = [at for at, line in enumerate(lines) if at + 1 not in comments and _is_data(line)]
    sample = [lines[at] for at in data[:: len(data) // 200 + 1]]
    is_data = set(data)
    above = (
        [line for at, line in enumerate(lines[: data[len(data) // 2]]) if at not in is_data] if data else []
    )
    pattern, width = _choose_pattern(sample, [line for line in above if line.strip()][-3:])
    check_size(len(data), len(data) * width)
    spans = _column_spans(sample, pattern, width)
    for at, line in enumerate(lines):
        cells = words(line, pattern)
        if len(cells) != width and at not in is_data:
            cells = phrases if len(phrases := words(line, _PHRASES)) == width else cells
        elif len(cells) < width and spans is not None:
            cells = _aligned(line, pattern, spans) or cells
        yield at + 1, cells


def _is_data(line: str) -> bool:
    kinds = [kind(word) for word in line.split(maxsplit=8)[:8]]
    return kinds.count(VALUE) >= max(kinds.count(TEXT), 1)


def _choose_pattern(sample: list[str], headers: list[str]) -> tuple[re.Pattern[str], int]:
    """The first way to split that gives the data as many cells as a line above them has names."""
    names = {len(words(line, pattern)) for line in headers for pattern in (_WORDS, _PHRASES)}
    choices = []
    for pattern in (_WORDS_AND_DATES, _WORDS, _PHRASES):
        counts = Counter(len(words(line, pattern)) for line in sample)
        named = [
            count for count in counts if count in names and count > 1 and counts[count] > len(sample) / 5
        ]
        if named and not any(_joins_numbers(cell) for line in sample for cell in words(line, pattern)):
            return pattern, max(named)
        choices.append((pattern, counts.most_common(1)[0][0] if counts else 1))
    return choices[0]


def _joins_numbers(cell: str) -> bool:
    return " " in cell and all(map(is_number, cell.split()))


def _column_spans(sample: list[str], pattern: re.Pattern[str], width: int) -> np.ndarray | None:
    """Where each column starts and ends, (width, 2), if the full rows line up."""
    full = [spans for line in sample if len(spans := [m.span() for m in pattern.finditer(line)]) == width]
    if not full or width == 0:
        return None
    starts, ends = np.array(full)[..., 0].min(axis=0), np.array(full)[..., 1].max(axis=0)
    return np.column_stack([starts, ends]) if (starts[1:] > ends[:-1]).all() else None


def _aligned(line: str, pattern: re.Pattern[str], spans: np.ndarray) -> list[str] | None:
    """A short row's cells under the columns that they stand in. Blanks at its end stay in doubt."""
    cells: list[str] = []
    for match in pattern.finditer(line):
        under = np.flatnonzero((spans[:, 0] < match.end()) & (spans[:, 1] > match.start()))
        if len(under) != 1 or under[0] < len(cells):
            return None
        cells += [""] * (under[0] - len(cells)) + [match[0].strip('"')]
    return cells
