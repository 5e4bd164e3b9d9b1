"""A file as rows of text cells, whatever its format, and what kind of thing a cell holds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from deepvar_pyro.data.dates.patterns import SHAPE, is_date
from deepvar_pyro.data.limits import MAX_FILE_CELLS, MAX_ROWS
from deepvar_pyro.data.names import fold
from deepvar_pyro.data.reading.numbers import is_missing, is_number
from deepvar_pyro.errors import DataError

MISSING, VALUE, TEXT = "missing", "value", "text"
SPARE_LINES = 10_000  # titles and notes do not count against the limit on rows
_PLAIN_FORMS = str.maketrans(
    "０１２３４５６７８９．－＋％", "0123456789.-+%", "\ufeff\u200b\u200e\u200f\u2060"
)


@dataclass
class Grid:
    """Rows that are not empty. They may differ in length."""

    rows: list[list[str]]
    lines: list[int]  # where each row is in the file, from 1
    noun: str = "line"
    separator: str | None = None  # None for a workbook
    comments: set[int] = field(default_factory=set)  # the lines that are marked as such
    titles: list[str] | None = None  # of a grid that was turned on its side: what each row of labels holds

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def places(self, rows: list[int]) -> str:
        """Such as "lines 1-4, 9"."""
        lines = sorted({self.lines[row] for row in rows})
        spans: list[list[int]] = []
        for line in lines:
            if spans and spans[-1][1] == line - 1:
                spans[-1][1] = line
            else:
                spans.append([line, line])
        shown = [str(first) if first == last else f"{first}-{last}" for first, last in spans[:6]]
        return f"{self.noun}{'s' * (len(lines) > 1)} {', '.join(shown)}{', ...' * (len(spans) > 6)}"

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def text(self, row: int) -> str:
        """A row as one line of words."""
        return " ".join((", " if self.separator == "," else " ").join(filter(None, self.rows[row])).split())

    def column(self, column: int, rows: Iterable[int]) -> list[str]:
        return [cells[column] if column < len(cells := self.rows[row]) else "" for row in rows]

    def without_keys(self, keys: Sequence[Sequence[str]]) -> "tuple[Grid, list[tuple[str, ...]]] | None":
        """This grid without the columns of `keys`, and each row's cells in them; None if a key is absent."""
        columns = next(filter(None, (key_columns(cells, keys) for cells in self.rows[:60])), None)
        if columns is None:
            return None
        rows = [[cell for at, cell in enumerate(cells) if at not in columns] for cells in self.rows]
        labels = [tuple(self.cell(row, at) for at in columns) for row in range(len(rows))]
        return replace(self, rows=rows), labels


def key_columns(header: Sequence[object], keys: Sequence[Sequence[str]]) -> list[int] | None:
    """Where each key is in a header, by the first of its names that is there; None if a key is absent."""
    names = [fold(name) for name in header]
    found = [[names.index(fold(name)) for name in key if fold(name) in names] for key in keys]
    return [places[0] for places in found] if all(found) else None


def visible(text: str) -> str:
    """Without zero-width characters, and with full-width digits as ordinary ones."""
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def kind(cell: str) -> str:
    """MISSING, VALUE for a number or a date, or TEXT."""
    return _kind_of_shape(cell.translate(SHAPE)) if len(cell) < 80 else TEXT


@lru_cache(maxsize=8192)
def _kind_of_shape(shape: str) -> str:
    if is_missing(shape.replace("9", "0")):
        return MISSING
    if re.fullmatch(r"9+ ?[kKMBT]", shape):
        return TEXT  # 3M heads a column of yields more often than it means three million
    return VALUE if is_number(shape) or is_date(shape) else TEXT


def check_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS + SPARE_LINES:
        raise DataError(f"there are {rows:,} rows, and the limit is {MAX_ROWS:,}: keep a shorter span")
    if cells > MAX_FILE_CELLS:
        raise DataError(
            f"there are {cells:,} cells, and the limit is {MAX_FILE_CELLS:,}: "
            f"save only the series that you need"
        )
