"""The reader's options, checked, and its record of what it did."""

import codecs
from dataclasses import dataclass, field

from deepvar_pyro.data.dates.readings import ORDERS
from deepvar_pyro.data.names import option
from deepvar_pyro.errors import DataError

FREQUENCIES = {
    "Y": "annual",
    "H": "half-yearly",
    "Q": "quarterly",
    "M": "monthly",
    "W": "weekly",
    "D": "daily",
}
UNITS = "YHQMWDT"  # coarsest first; T is any step within a day
NAMES = {**FREQUENCIES, "T": "intraday"}
AGGREGATES = ("mean", "sum", "first", "last", "none")
_FREQUENCY_NAMES = {
    **{name: unit for unit, name in FREQUENCIES.items()},
    **{unit.lower(): unit for unit in "YQMWD"},
    **{"a": "Y", "yearly": "Y", "year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"},
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    columns: list[str] | None = None
    date_column: str | None = None
    date_format: str | None = None
    frequency: str | None = None
    aggregate: str | None = None
    fill_gaps: bool = False
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: str | None = None
    dates_optional: bool = False  # a file read beside a fit has that fit's frequency, or no dates
    partial: bool = False  # in a later release, a series that is asked for may be empty or absent

    def __post_init__(self) -> None:
        _require(self.columns != [], "columns", "at least one name", self.columns)
        _require(
            self.frequency is None or self.unit is not None,
            "frequency",
            ", ".join(FREQUENCIES.values()),
            self.frequency,
        )
        _require(self.aggregate in (None, *AGGREGATES), "aggregate", ", ".join(AGGREGATES), self.aggregate)
        _require(not set(self.zero) & set(self.missing), "zero", "marks that are not also missing", self.zero)
        _require(self.decimal in (None, ".", ","), "decimal", "a point or a comma", self.decimal)
        usable = self.delimiter is None or (len(self.delimiter) == 1 and self.delimiter not in '"\r\n')
        _require(usable, "separator", "one character, tab or space", self.separator)
        usable = self.date_format in (None, *ORDERS) or "%" in str(self.date_format)
        _require(usable, "date_format", "dmy, mdy, ymd or a pattern such as %d.%m.%Y", self.date_format)
        _require(_is_encoding(self.encoding or "utf-8"), "encoding", "a name such as cp1252", self.encoding)

    @property
    def unit(self) -> str | None:
        """The key of the chosen frequency in FREQUENCIES."""
        return _FREQUENCY_NAMES.get(str(self.frequency).lower())

    @property
    def marks(self) -> tuple[str, ...]:
        """The declared cells that are not numbers, and yet are not words either."""
        return self.missing + self.zero

    @property
    def summary(self) -> str | None:
        """How finer values become one, if they do."""
        return None if self.aggregate == "none" else self.aggregate

    @property
    def delimiter(self) -> str | None:
        return None if self.separator is None else _SEPARATORS.get(self.separator.lower(), self.separator)

    @property
    def undated(self) -> bool:
        return self.date_column is not None and self.date_column.lower() == "none"


def _require(holds: bool, name: str, expected: str, value: object) -> None:
    if not holds:
        raise DataError(f"{option(name)} takes {expected}, not {value!r}")


def _is_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True


@dataclass
class Log:
    """What the reader did, in three degrees of importance."""

    notes: list[str] = field(default_factory=list)  # how the file was understood: for `deepvar read`
    changes: list[str] = field(default_factory=list)  # what was surely done to the data: for every command
    doubts: list[str] = field(default_factory=list)  # what could make a result wrong: raised as warnings
