"""Bytes to text."""

import codecs
import re

from deepvar_pyro.data.names import option
from deepvar_pyro.data.reading.options import Log
from deepvar_pyro.errors import DataError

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


def decode(content: bytes, stated: str | None, log: Log) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or stated or _wide_encoding(content[:2000])
    try:
        return content.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise DataError(
                f"the text is not valid {known} ({error}): state its {option('encoding')}"
            ) from None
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
