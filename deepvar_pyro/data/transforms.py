"""Logs and differences before a fit, and the way back to levels after a forecast."""

import re
from collections.abc import Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import find_name, listing, quote
from deepvar_pyro.errors import DataError

_FRED_CODES = dict(
    zip("1234567", ["level", "diff", "diff2", "log", "logdiff", "logdiff2", "growthdiff"], strict=True)
)
_DIFFERENCED = re.compile(r"(log)?diff([1-9]\d?)?")


def resolve_transforms(spec: object, table: pd.DataFrame) -> dict[str, str]:
    """The canonical transform of each series, from None, one transform, a mapping by series or "fred"."""
    names = [str(name) for name in table.columns]
    if not isinstance(spec, Mapping):
        spec = dict.fromkeys(names, spec)
    chosen = {names[find_name(name, names)]: transform for name, transform in spec.items()}
    from_file = [name for name, transform in chosen.items() if str(transform).strip().lower() == "fred"]
    codes = table.attrs.get("transform_codes", {})
    if lacking := [name for name in from_file if name not in codes]:
        raise DataError(
            f'the transform "fred" needs a file with a row of transform codes, and there is none for '
            f'{listing(lacking)}: name the transform, such as "logdiff"'
        )
    chosen |= {name: codes[name] for name in from_file}
    return {name: _canonical(chosen.get(name)) for name in names}


def _canonical(transform: object) -> str:
    if transform is None:
        return "level"
    if isinstance(transform, str | Integral):
        text = str(transform).strip().lower()
        text = _FRED_CODES.get(text, text)
        if text in _FRED_CODES.values() or _DIFFERENCED.fullmatch(text):
            return re.sub(r"diff1$", "diff", text)
    raise ValueError(
        f"unknown transform {transform!r}: use level, log, diff, diff2, logdiff, logdiff2, growthdiff, "
        'a FRED code from 1 to 7, or "fred" for the codes in the file'
    )


def _steps(transform: str) -> list[str]:
    """A transform as the elementary steps that make it, in order."""
    transform = _canonical(transform)
    if match := _DIFFERENCED.fullmatch(transform):
        return ["log"] * bool(match[1]) + ["diff"] * int(match[2] or 1)
    return {"level": [], "log": ["log"], "growthdiff": ["growth", "diff"]}[transform]


def _stages(series: pd.Series, steps: list[str]) -> list[np.ndarray]:
    """The series before the first step and after each, all of the same length."""
    stages = [series.to_numpy(dtype=float)]
    for step in steps:
        values = stages[-1]
        previous = np.concatenate([[np.nan], values[:-1]])
        if step == "log":
            _refuse(series, values <= 0, "has no logarithm")
            stages.append(np.log(values))
        elif step == "growth":
            _refuse(series, values[:-1] == 0, "has no growth rate")
            stages.append(values / previous - 1)
        else:
            stages.append(values - previous)
    return stages


def _refuse(series: pd.Series, bad: np.ndarray, why: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"series {quote(series.name)} is {series.iloc[row]:g} at {label_text(series.index[row])}, "
            f'so it {why}: give it another transform, such as "diff"'
        )


def apply_transforms(table: pd.DataFrame, transforms: Mapping[str, str]) -> pd.DataFrame:
    """The transformed table, without the leading rows that differencing loses."""
    steps = {name: _steps(transforms.get(name, "level")) for name in table.columns}
    lost = max(len(own) - own.count("log") for own in steps.values())
    if len(table) <= lost:
        raise DataError(f"differencing needs more than {lost} row(s), and the data have {len(table)}")
    values = np.column_stack([_stages(table[name], own)[-1] for name, own in steps.items()])
    return pd.DataFrame(values[lost:], index=table.index[lost:], columns=table.columns)


def undo_transforms(
    paths: np.ndarray, levels: pd.DataFrame, transforms: Mapping[str, str], filled: np.ndarray | None = None
) -> np.ndarray:
    """Future paths (..., horizon, series) of the transformed series, as paths of levels.

    `filled` (..., k, series) holds each path's transformed values over the last k rows of `levels`. It is
    needed only for a series whose last levels are missing, to bridge from the last that are known.
    """
    horizon = paths.shape[-2]
    result = np.empty(paths.shape)
    for column, name in enumerate(levels.columns):
        path = paths[..., column].astype(float)
        if filled is not None:
            past = np.broadcast_to(filled[..., column], (*path.shape[:-1], filled.shape[-2]))
            path = np.concatenate([past, path], axis=-1)
        steps = _steps(transforms.get(name, "level"))
        for step, known in zip(steps[::-1], _stages(levels[name], steps)[-2::-1], strict=True):
            path = np.exp(path) if step == "log" else _accumulate(path, horizon, known, step, name)
        result[..., column] = path[..., path.shape[-1] - horizon :]
    return result


def _accumulate(changes: np.ndarray, horizon: int, known: np.ndarray, step: str, name: str) -> np.ndarray:
    """Carry the last known value forward along the changes that follow it."""
    observed = np.flatnonzero(~np.isnan(known))
    start = changes.shape[-1] - horizon - (len(known) - 1 - observed[-1]) if observed.size else -1
    if start < 0:
        raise DataError(
            f"the last levels of {quote(name)} are missing, "
            f"so its forecast cannot be turned back into levels: "
            "end the data where it ends"
        )
    last, changes = known[observed[-1]], changes[..., start:]
    return last * np.cumprod(1 + changes, axis=-1) if step == "growth" else last + np.cumsum(changes, axis=-1)
