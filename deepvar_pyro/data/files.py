"""Writing files and text without losing anything or running anything."""

import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from deepvar_pyro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

# Text that already starts with apostrophes gets one more, so that removing one is always right.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once the block has written it in full."""
    target = Path(os.path.realpath(path))  # write through a link, as open() would
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not an ordinary file")
    # The suffix is kept because writers choose their format by it.
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise a DataError if an output is one of the inputs, by any name or link."""
    sources = [source for source in inputs if os.path.exists(source)]
    for output in outputs:
        for source in sources:
            if os.path.exists(output) and os.path.samefile(output, source):
                raise DataError(f"writing {output} would overwrite the input {source}: choose another output")


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV without the index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OUS":
            safe[position] = safe[position].astype(object).map(_neutralise)
    header = [_neutralise(str(name)) for name in frame.columns]
    # Written with CRLF so that a lone carriage return in a cell is quoted as well.
    text = safe.to_csv(index=False, header=header, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r\n', lambda match: match[1] or "\n", text)


def _neutralise(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def restore_text(cell: str) -> str:
    """Undo what `csv_text` does to a cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def printable(text: object) -> str:
    """Text for a terminal: control, escape and direction characters are spelled out."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in str(text)
    )
