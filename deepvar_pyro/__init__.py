"""Forecast related, trending time series, and say how sure the forecast is.

The public names are listed in __init__.pyi. Each is imported on first use, so that `deepvar --help` and
`deepvar read` never wait for torch.
"""

import ast
from importlib import resources
from typing import Any

from deepvar_pyro.version import __version__ as __version__

_STUB = ast.parse(resources.files(__name__).joinpath("__init__.pyi").read_text(encoding="utf-8"))
_HOMES = {alias.name: statement.module for statement in _STUB.body for alias in statement.names}
__all__ = sorted(name for name in _HOMES if not name.startswith("_"))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(__import__(_HOMES[name], fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
