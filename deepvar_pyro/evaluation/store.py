"""Finished tasks on disk, each under a digest of everything that decided its result."""

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import encode_index
from deepvar_pyro.data.files import atomic_path

PACKAGE = Path(__file__).parents[1]
WARNINGS = "_warnings"


class Outcome(NamedTuple):
    """What a task returned and warned of; or its error, with no arrays."""

    arrays: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()
    error: str | None = None


def task_path(folder: Path, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Path:
    """The file for this call's outcome."""
    name = getattr(function, "__qualname__", "<unnamed>")
    if "<" in name:  # a closure or a partial holds values that the digest would miss
        raise ValueError("To keep results in a folder, map a function defined at the top of a module.")
    text = json.dumps([_code_digest(function), name, arguments], default=_describe)
    return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz"


def write_outcome(path: Path, outcome: Outcome) -> None:
    """Keep a finished task, whole or not at all."""
    arrays: dict[str, Any] = outcome.arrays | {WARNINGS: np.array(outcome.warnings, dtype=str)}
    with atomic_path(path) as temporary:
        np.savez(temporary, **arrays)


def read_outcome(path: Path) -> Outcome | None:
    """None if the task has not finished, or its file is damaged: either way it is run again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            arrays = dict(saved)
        return Outcome(arrays, tuple(arrays.pop(WARNINGS).tolist()))
    except Exception:  # a damaged archive raises many types
        return None


@cache
def _code_digest(function: Callable[..., Any]) -> str:
    """A digest of the package's source and of the function's file, so that a change to either reruns it."""
    own = Path(inspect.getfile(function))
    files = [*sorted(PACKAGE.rglob("*.py")), *filter(Path.is_file, [own])]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _describe(value: Any) -> Any:
    """Describe a table, array, model or date in JSON's types, for the digest."""
    if isinstance(value, pd.DataFrame):
        return [list(value.columns), encode_index(value.index), value.attrs, value.to_numpy(dtype=float)]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.generic):
        return value.item()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        options = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__name__, options]
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, pd.Period | pd.Timestamp):
        return repr(value)
    raise ValueError(f"A task kept in a folder cannot depend on a {type(value).__name__}; pass plain values.")
