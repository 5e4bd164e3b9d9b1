"""Models and methods as plain tables: for TOML files, the command line and saved fits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from deepvar_pyro.inference.methods import METHODS, Method
from deepvar_pyro.options import check_choice


def as_plain(settings: Any) -> dict[str, Any]:
    """A model's or method's name and every option."""
    name = settings.name if isinstance(settings, Method) else type(settings).__name__
    return {"name": name} | dataclasses.asdict(settings)


def method_from(table: Mapping[str, Any]) -> Method:
    options = dict(table)
    name = str(options.pop("name", None)).lower()
    check_choice("The method's name", name, list(METHODS))
    return build(METHODS[name], options)


def build(cls: Any, options: Mapping[str, Any]) -> Any:
    """An instance of a settings class, with a clear error for an option that it lacks."""
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    values = dict(options)
    for name, value in options.items():
        check_choice(f"An option of {cls.__name__}", name, list(fields))
        if dataclasses.is_dataclass(fields[name].default) and isinstance(value, Mapping):
            values[name] = build(type(fields[name].default), value)
    return cls(**values)
