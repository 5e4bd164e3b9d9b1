"""Text to a grid: comments, the separator, quoting, and columns that are lined up with spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from deepvar_pyro.data.dates.columns import role
from deepvar_pyro.data.names import ask_for
from deepvar_pyro.data.reading.grid import TEXT, VALUE, Grid, check_size, kind, visible
from deepvar_pyro.data.reading.numbers import is_missing, is_number
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = re.compile(r"\s*(#+|%|//|\*+(?= [^\W\d]))")
_ONE_COLUMN = "\x1f"  # a separator that no text holds
_QUOTED = r'"[^"]*"'
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SPACED_DATE = (
    rf"(?:\d{{4}} (?:[qm]\d\d?|{_MONTH})|(?:q\d|(?:\d\d? )?{_MONTH}(?: \d\d?,)?) \d{{4}}"
    r"|[\d/.-]{8,10} \d\d?:[\d:+.-]+(?: [ap]m)?)(?!\S)"
)
_WORDS = re.compile(rf"{_QUOTED}|[^ \t]+")
_WORDS_AND_DATES = re.compile(rf"{_QUOTED}|{_SPACED_DATE}|[^ \t]+", re.IGNORECASE)
_PHRASES = re.compile(rf"{_QUOTED}|[^ \t]+(?: [^ \t]+)*")  # split by two spaces or more


def split_text(text: str, options: Options, log: Log) -> Grid:
    check_size(max(text.count("\n"), text.count("\r")), max(map(text.count, "\t;|,")))
    text = (
        re.sub(r"\r*\n|\r", "\n", visible(text).rstrip("\0\x1a"))
        if "\r" in text
        else visible(text).rstrip("\0\x1a")
    )
    if "\0" in text:
        remedy = ask_for("encoding", options.encoding)
        raise DataError(f"this is not text, a workbook or Parquet; if it is text, {remedy}")
    lines = text.split("\n")
    declared = re.fullmatch(r'(?i)"?sep=(.)"?', lines[0].strip(" "))  # a spreadsheet's own hint
    if declared:
        lines[0] = ""
    comments = _lift_comments(lines)
    separator = options.delimiter or (declared and declared[1].strip('"')) or _find_separator(lines)
    if separator != _ONE_COLUMN:
        log.notes.append(f"cells are separated by {_SEPARATORS.get(separator, repr(separator))}")
    for number, comment in comments.items():
        lines[number - 1] = _without_mark(comment, separator).replace('"', "")
    grid = Grid([], [], separator=separator, comments=set(comments))
    for number, cells in (
        _split_spaced(lines, grid.comments) if separator == " " else _records(lines, separator)
    ):
        if any(cells):
            grid.rows.append(cells)
            grid.lines.append(number)
    return grid


def _lift_comments(lines: list[str]) -> dict[int, str]:
    """Blank the comment lines, and return their text: some may be the header."""
    comments, in_block = {}, False
    for at, line in enumerate(lines):
        if in_block or line.startswith("/*"):
            comments[at + 1], lines[at], in_block = line.replace(",", " "), "", "*/" not in line
        elif _COMMENT.match(line) and not _starts_with_missing(line):
            comments[at + 1], lines[at] = line, ""
    if in_block:
        raise DataError("a comment that opens with /* is never closed")
    return comments


def _without_mark(comment: str, separator: str) -> str:
    """A comment's text, still above the columns that it stood over. In "% change,level", % is no mark."""
    mark = _COMMENT.match(comment)
    if mark is None:
        return comment
    text = comment[mark.end() :]
    if separator == "," and mark[0] == "%" and "," in text and not role(text.split(",")[0]):
        return comment
    return " " * mark.end() + text


def _starts_with_missing(line: str) -> bool:
    """Whether a line is a row of data whose first cell, such as #N/A or //, marks a missing value."""
    first, *others = re.split(r"[\t;|, ]+", line.strip())
    return is_missing(first) and not (others and role(others[0]) and not any(map(is_number, others)))


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _words(line)
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _find_separator(lines: list[str]) -> str:
    """The right separator leaves the most digits in cells that are whole numbers or dates."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:5000] for line in filled[:: len(filled) // 60 + 1] + filled[-3:]]
    scores = {}
    for separator in _SEPARATORS:
        rows = [cells for line in sample if len(cells := _split_line(line, separator)) > 1]
        scores[separator] = _digits_in_values(cell for cells in rows for cell in cells)
    scores[" "] = 0.8 * scores[" "]  # spaces also free the numbers inside labels
    best = max(scores, key=lambda separator: scores[separator])
    whole = _digits_in_values(cell for line in sample for cell in _split_line(line, _ONE_COLUMN))
    if scores[best] == 0 or (whole >= scores[best] and _is_one_column(filled, best)):
        return _ONE_COLUMN
    return best


def _digits_in_values(cells: Iterable[str]) -> float:
    return sum(sum(map(str.isdigit, cell)) for cell in cells if kind(cell) == VALUE)


def _is_one_column(lines: list[str], separator: str) -> bool:
    """Lines such as 1,5 are one number each if they do not all split, or the name above them does not."""
    values = [line for line in lines[:200] if kind(line.strip().strip('"')) == VALUE]
    if not values or sum(len(_split_line(line, separator)) > 1 for line in values) < len(values) / 2:
        return True
    first = lines.index(values[0])
    leads = [_split_line(line, separator)[0] for line in values[:20]]
    counting = all(lead.isdecimal() for lead in leads) and leads == [
        str(int(leads[0]) + n) for n in range(len(leads))
    ]
    named_once = first > 0 and len(_split_line(lines[first - 1], separator)) == 1
    return named_once and not counting and all(is_number(line.strip()) for line in values)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with its first line. A quotation that is never closed must not swallow the lines below."""
    at = 0
    while at < len(lines):
        line, taken = lines[at], 1
        if '"' not in line:
            cells = [cell.strip() for cell in line.split(separator)]
        elif line.count('"') % 2 and (record := _spanning_record(lines, at, separator)):
            cells, taken = record
        else:
            cells = _split_line(line, separator)
        yield at + 1, cells
        at += taken


def _spanning_record(lines: list[str], at: int, separator: str) -> tuple[list[str], int] | None:
    following = (lines[row] + "\n" for row in range(at, min(at + 50, len(lines))))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [cell.strip() for cell in next(reader)], reader.line_num
    except csv.Error:
        return None


def _words(line: str, pattern: re.Pattern[str] = _WORDS_AND_DATES) -> list[str]:
    return [word.strip('"').strip() for word in pattern.findall(line)]


def _split_spaced(lines: list[str], comments: set[int]) -> Iterator[tuple[int, list[str]]]:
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
        cells = _words(line, pattern)
        if len(cells) != width and at not in is_data:
            phrases = _words(line, _PHRASES)
            cells = phrases if len(phrases) == width else _over_columns(line, spans) or cells
        elif len(cells) < width and spans is not None:
            cells = _aligned(line, pattern, spans) or cells
        yield at + 1, cells


def _is_data(line: str) -> bool:
    kinds = [kind(word) for word in line.split(maxsplit=8)[:8]]
    return kinds.count(VALUE) >= max(kinds.count(TEXT), 1)


def _choose_pattern(sample: list[str], headers: list[str]) -> tuple[re.Pattern[str], int]:
    """The first way to split that gives the data as many cells as a line above them has names."""
    names = {len(_words(line, pattern)) for line in headers for pattern in (_WORDS, _PHRASES)}
    choices = []
    for pattern in (_WORDS_AND_DATES, _WORDS, _PHRASES):
        counts = Counter(len(_words(line, pattern)) for line in sample)
        named = [
            count for count in counts if count in names and count > 1 and counts[count] > len(sample) / 5
        ]
        if named and not any(_joins_numbers(cell) for line in sample for cell in _words(line, pattern)):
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


def _over_columns(line: str, spans: np.ndarray | None) -> list[str] | None:
    """A line of headings that leaves some columns out, with each heading over its nearest column."""
    phrases = list(_PHRASES.finditer(line))
    if spans is None or len(phrases) < 2 or re.search("[:=,]", line):
        return None
    cells = [""] * len(spans)
    for phrase in phrases:
        distances = np.maximum(spans[:, 0] - phrase.end() + 1, phrase.start() - spans[:, 1] + 1).clip(0)
        under = np.flatnonzero(distances == distances.min())
        words = phrase[0].strip('"').split()
        # Narrow columns leave one space between their headings.
        parts = words if len(words) == len(under) else [" ".join(words)]
        if len(under) > len(parts) + 2 or any(cells[at] for at in under[: len(parts)]):
            return None
        cells[under[0] : under[0] + len(parts)] = parts
    return cells
