"""The sizes past which input is refused, before anything large is allocated."""

from numbers import Integral

from deepvar_pyro.errors import DataError

MAX_FILE_BYTES = 200_000_000  # also of an archive or a workbook once unpacked
MAX_FILE_CELLS = 10_000_000
MAX_ROWS = 1_000_000
MAX_SERIES = 30  # in one fit; a file may hold any number
MAX_AUTO_SERIES = 100
MAX_LAGS = 60
MAX_HORIZON = 2_000
MAX_DRAWS = 200_000
MAX_CELLS = 250_000_000  # float64 values in one array: 2 GB


def check_count(name: str, value: object, *, minimum: int = 1, maximum: int) -> int:
    """Return `value` as an int, or raise a ValueError that names the option."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not minimum <= int(value) <= maximum:
        raise ValueError(f"{name} must be between {minimum} and {maximum:,}, not {value}")
    return int(value)


def check_cells(what: str, cells: int, remedy: str) -> None:
    """Refuse an array of `cells` floats that is too large. Call it before allocating."""
    if cells > MAX_CELLS:
        raise DataError(
            f"{what} would take {cells * 8 / 1e9:,.1f} GB, "
            f"and the limit is {MAX_CELLS * 8 / 1e9:g} GB: {remedy}"
        )


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(
            f"the data have {rows:,} rows, and the limit is {MAX_ROWS:,}: "
            "keep a shorter span, or aggregate to a lower frequency"
        )
