"""Options that several commands share, declared once as a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass argument as its fields, and hand the command the filled dataclass."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        _call(command, options)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in _flattened(command)]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _parameters(function: Any) -> Iterable[inspect.Parameter]:
    return inspect.signature(function, eval_str=True).parameters.values()


def _flattened(function: Any) -> Iterator[inspect.Parameter]:
    for each in _parameters(function):
        yield from _flattened(each.annotation) if dataclasses.is_dataclass(each.annotation) else [each]


def _call(function: Any, options: dict[str, Any]) -> Any:
    def value(each: inspect.Parameter) -> Any:
        return (
            _call(each.annotation, options)
            if dataclasses.is_dataclass(each.annotation)
            else options[each.name]
        )

    return function(**{each.name: value(each) for each in _parameters(function)})
