"""Keeps compiled kernels from outliving their sources.

Numba checks only a function's own file, although its machine code holds all that the function calls, and
pip leaves that code behind on an upgrade. But numba names its cache files after the function. So each
kernel's name is given a digest of its file and of every file of this package that it imports, however
indirectly.
"""

import ast
import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]

_variants: list[str] = []


def start_variant(name: str) -> None:
    """Cache the kernels defined from now on apart: they are built of other parts from the same sources."""
    _variants.append(name)


def key_on_sources(function: Callable[..., Any]) -> None:
    """Rename a function, before numba sees it, so that it finds only code compiled from today's sources."""
    file = Path(function.__code__.co_filename)
    if file.is_file():  # numba caches nothing else
        function.__qualname__ = "_".join([function.__qualname__, _current_digest(file), *_variants])


@cache
def _current_digest(file: Path) -> str:
    """The digest of a file's sources. What was compiled from earlier ones is deleted on the way."""
    sources = b"".join(each.read_bytes() for each in sorted(_sources(file)))
    digest = hashlib.sha256(sources).hexdigest()[:12]
    with contextlib.suppress(OSError):  # a read-only installation keeps them, and never reads them
        for compiled in (file.parent / "__pycache__").glob(f"{file.stem}.*.nb[ci]"):
            if digest not in compiled.name:
                compiled.unlink(missing_ok=True)
    return digest


def _sources(file: Path) -> set[Path]:
    found = {file}
    waiting = [file]
    while waiting:
        new = _imported_files(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imported_files(file: Path) -> frozenset[Path]:
    """Of this package, whose imports are all absolute."""
    modules = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    ours = [module for module in modules if module.startswith(f"{PACKAGE.name}.")]
    files = (PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py") for module in ours)
    return frozenset(filter(Path.is_file, files))
