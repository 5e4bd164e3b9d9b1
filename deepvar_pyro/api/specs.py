"""Models and methods as plain tables: for TOML files, and inside saved fits."""

import dataclasses
import tomllib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from deepvar_pyro.api.model import Model
from deepvar_pyro.inference.methods import METHODS, Method
from deepvar_pyro.models.options import check_choice

# The only classes that a file can name, each with its module.
MODELS = {
    "DeepVARwT": "deepvarwt",
    "DeepVAR": "deepvar",
    "VAR": "var",
    "MinnesotaVAR": "minnesota",
    "RandomWalk": "random_walk",
}
ALIASES = {name.lower(): name for name in MODELS} | {
    "minnesota": "MinnesotaVAR",
    "bvar": "MinnesotaVAR",
    "rw": "RandomWalk",
}


def read_spec(path: str | Path) -> tuple[Model, Method]:
    """The model and method of a TOML file with a [model] table and, optionally, a [method] table."""
    try:
        tables = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        for name in tables:
            check_choice("Each table", name, ("model", "method"))
        model = model_from(tables.get("model", {}))
        return model, model._method(method_from(tables["method"]) if "method" in tables else None)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def model_class(name: str) -> type[Model]:
    key = name.lower().replace("-", "").replace("_", "")
    if key not in ALIASES:
        check_choice("The model", name, list(MODELS))
    return getattr(import_module(f"deepvar_pyro.api.{MODELS[ALIASES[key]]}"), ALIASES[key])


def model_from(table: Mapping[str, Any]) -> Model:
    options = dict(table)
    return build(model_class(options.pop("name", "DeepVARwT")), options)


def method_from(table: Mapping[str, Any]) -> Method:
    options = dict(table)
    name = str(options.pop("name", None)).lower()
    check_choice("The method's name", name, list(METHODS))
    return build(METHODS[name], options)


def as_plain(settings: Model | Method) -> dict[str, Any]:
    name = settings.name if isinstance(settings, Method) else type(settings).__name__
    return {"name": name} | dataclasses.asdict(settings)


def build(cls: Any, options: Mapping[str, Any]) -> Any:
    """An instance of a settings class, with a clear error for an option that it lacks."""
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    values = dict(options)
    for name, value in options.items():
        check_choice(f"An option of {cls.__name__}", name, list(fields))
        if dataclasses.is_dataclass(fields[name].default) and isinstance(value, Mapping):
            values[name] = build(type(fields[name].default), value)
    return cls(**values)
