"""From a path, standard input or a file object to a grid of cells. The content decides the format."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from deepvar_pyro.data.limits import MAX_FILE_BYTES
from deepvar_pyro.data.names import ask_for, listing, option
from deepvar_pyro.data.reading.delimited import split_text
from deepvar_pyro.data.reading.grid import Grid
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.data.reading.workbook import parquet_grid, stata_grid, workbook_grid
from deepvar_pyro.errors import DataError

Source = str | os.PathLike[str] | IO[Any]

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_FOREIGN = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "an image",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a netCDF or HDF5 file, perhaps a saved fit",
    rb"\$FL[23]": "an SPSS file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table|head|meta)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[{\[])': "JSON",
}
_MARKS = {  # UTF-32 first, as its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_SCRIPTS = [
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "koi8_r",
    "cp932",
    "gb18030",
    "big5",
    "cp949",
    "cp1252",
]


def source_name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the input"


def load_grid(source: Source, options: Options, log: Log) -> Grid:
    content = _content(source)
    if isinstance(content, bytes):
        content = _unpack(content, log)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return workbook_grid(content, options.sheet, log)
        if content.startswith(b"PAR1") and b"\0" in content:
            return parquet_grid(content)
        if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", content):
            return stata_grid(content)
        for start, what in _FOREIGN.items():
            if re.match(start, content[:1000]):
                raise DataError(f"this is {what}, not a table: save the data as CSV, xlsx or Parquet")
        content = _decode(content, options.encoding, log)
    if options.sheet is not None:
        log.notes.append(f"{option('sheet')} does not apply to text")
    return split_text(content, options, log)


def _content(source: Source) -> bytes | str:
    if not isinstance(source, str | os.PathLike):
        return _read_limited(source)
    if os.fspath(source) == "-":
        return _read_limited(getattr(sys.stdin, "buffer", sys.stdin))
    if re.match(r"(https?|ftp):/", os.fspath(source)):
        raise DataError("this is an address: download the file, then give its path")
    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError("this is a folder: name the files in it")
    _check_bytes(path.stat().st_size)
    with open(path, "rb") as file:
        return _read_limited(file)


def _read_limited(file: IO[Any]) -> Any:
    chunks, size = [], 0
    try:
        while chunk := file.read(1 << 20):
            chunks.append(chunk)
            size += len(chunk)
            _check_bytes(size)
    except UnicodeError as error:
        raise DataError(f"the file was opened with the wrong encoding ({error}): open it in binary") from None
    return chunks[0][:0].join(chunks) if chunks else b""


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"the content is larger than the limit of {MAX_FILE_BYTES // 10**6} MB: "
            "save only the series and dates that you need"
        )


def _unpack(content: bytes, log: Log) -> bytes:
    try:
        for start, module in _COMPRESSED.items():
            if content.startswith(start):
                return _read_limited(module.open(io.BytesIO(content)))
        return _from_zip(content, log) if content.startswith(b"PK\x03\x04") else content
    except DataError:
        raise
    except _UNPACKING_ERRORS as error:
        raise DataError(f"the file is damaged or incomplete ({error}): download or save it again") from None


def _from_zip(content: bytes, log: Log) -> bytes:
    """The one data file of an archive; or the archive itself, if it is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return content
        tables = [name for name in names if not re.search(r"(?i)metadata|readme|__macosx|/$|\.pdf$", name)]
        if len(tables) != 1:
            raise DataError(
                f"the archive holds {listing(names) or 'nothing'}: unpack it and name the file to read"
            )
        log.notes.append(f"read {listing(tables)} from the archive")
        return archive.read(tables[0])


def _decode(content: bytes, stated: str | None, log: Log) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or stated or _wide_encoding(content[:2000])
    try:
        return content.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            remedy = ask_for("encoding", stated)
            raise DataError(f"the text is not valid {known} ({error}): {remedy}") from None
    guess = _code_page(content)
    text = content.decode(guess, errors="replace")
    word = re.search(r"[A-Za-z]{0,12}[^\x00-\x7f]\w{0,12}", text)
    log.doubts.append(
        f"the text is not UTF-8 and was read as {guess}; "
        f"if {word[0] if word else ''!r} looks wrong, state its {option('encoding')}"
    )
    return text


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark: in a table of digits, every other byte is zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 16 or not start:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(content: bytes) -> str:
    # Detectors need more than the few accents in a header, so lone accents are taken as Western.
    foreign = re.findall(rb"[\x80-\xff][\x40-\xff]*[\x80-\xff]", content[:1_000_000])
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in foreign[:1000]):
        mac = re.search(rb"[a-z][\x87-\x90\x9a\x9f]|\x8e[a-z]", content[:100_000]) and b"\r\n" not in content
        return "mac_roman" if mac else "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(foreign[:1000]), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
