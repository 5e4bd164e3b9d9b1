"""Finding series by name, and listing them in messages."""

import csv
import difflib
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from os.path import commonprefix

from deepvar_pyro.errors import DataError

_WIDTH = 60  # of a name in a message


def fold(name: object) -> str:
    """A name without regard to case, stray spaces or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def quote(text: object, width: int = _WIDTH) -> str:
    """Text from the data, safe and short enough for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, quoted, and how many more there are."""
    texts = [str(name) for name in names]
    shown = ", ".join(_quote_apart(texts[:most]))
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def _quote_apart(names: list[str]) -> list[str]:
    """Long names that begin alike are cut in the middle, so that the place where they differ shows."""
    quoted = []
    for name in names:
        shared = max((len(commonprefix([name, other])) for other in names if other != name), default=0)
        hidden = len(name) > _WIDTH and shared > _WIDTH - 15
        start = min(shared - 12, len(name) - _WIDTH + 23)
        quoted.append(quote(f"{name[:20]}...{name[start:]}" if hidden else name))
    return quoted


def find_name(wanted: object, names: Sequence[str], what: str = "series", also: Iterable[str] = ()) -> int:
    """The position of `wanted` in `names`, or a DataError that suggests the nearest, `also` included."""
    exact = [at for at, name in enumerate(names) if name == str(wanted)]
    found = exact or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(f"{quote(wanted)} names more than one {what}: {listing(names[at] for at in found)}")
    known = {fold(name): name for name in [*also, *names]}
    near = difflib.get_close_matches(fold(wanted), known, n=3)
    near = near or [name for name in known if fold(wanted) in name][:3]
    hint = f" Did you mean {' or '.join(_quote_apart([known[name] for name in near]))}?" if near else ""
    raise DataError(f"there is no {what} named {quote(wanted)}.{hint} The choices are {listing(names)}")


def split_names(text: str | None) -> list[str]:
    """Names separated by commas. A name that holds a comma goes in double quotes."""
    cells = next(csv.reader([" ".join((text or "").splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in cells if name.strip()]


def option(name: str, value: str | None = None) -> str:
    """An option of the reader as a message names it: in Python, then on the command line."""
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is None else f'{name}="{value}" ({flag} {shlex.quote(value)})'


def ask_for(name: str, given: str | None) -> str:
    """The remedy of stating an option, or of checking it if it was stated."""
    return f"state the {option(name)}" if given is None else f"check that {option(name, given)} is right"
