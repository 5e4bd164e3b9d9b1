"""Checks shared by every settings object, so that a bad option fails where it is written."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Real
from typing import Any

MAX_HIDDEN = 512
MAX_POWERS = 8


def check_choice(name: str, value: object, choices: Collection[Any]) -> None:
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return
    close = get_close_matches(str(value).lower(), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")


def check_number(name: str, value: Any, *, above: float = 0.0, below: float = math.inf) -> None:
    """Require a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        bounds = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        raise ValueError(f"{name} must be a number {bounds}, not {value!r}.")


def code_name(code: Any) -> str:
    """The name of a class or function, or of the one inside a partial: all that a saved fit keeps of it."""
    code = getattr(code, "func", code)
    return getattr(code, "__name__", type(code).__name__)


def check_level(level: float) -> None:
    check_number("level (such as 0.95)", level, below=1.0)
