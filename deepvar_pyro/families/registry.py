"""The model families by name: all that a saved fit, a specification or the command can ask for."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from deepvar_pyro.api.base import Fit, Model, choose_method, restore_fit
from deepvar_pyro.api.saved_forecast import SAVED_FORECAST
from deepvar_pyro.api.specs import build, method_from
from deepvar_pyro.api.state import read_saved
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.own_model import OwnModel
from deepvar_pyro.families.shipped import specification_path
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.options import check_choice

# Each class with its module, which is imported on first use.
MODELS = {
    "Auto": "deepvar_pyro.families.auto.spec",
    "DeepVARwT": "deepvar_pyro.families.deepvarwt.spec",
    "DeepVAR": "deepvar_pyro.families.deepvar.spec",
    "VAR": "deepvar_pyro.families.classical.var",
    "MinnesotaVAR": "deepvar_pyro.families.classical.minnesota",
    "RandomWalk": "deepvar_pyro.families.classical.random_walk",
}
NICKNAMES = {"minnesota": "MinnesotaVAR", "bvar": "MinnesotaVAR", "rw": "RandomWalk"}


def load(path: str | os.PathLike[str], *, trend: Callable[[int, int], Any] | None = None) -> Fit:
    """Open a saved fit, from this or any earlier release.

    Parameters
    ----------
    path : str or Path
        A file that `Fit.save` wrote.
    trend : class, optional
        The class that was given as `DeepVARwT(trend=)`. A file holds its weights, and never code.

    Returns
    -------
    Fit
    """
    saved = read_saved(path)
    if saved.model.get("name") == SAVED_FORECAST:
        raise DataError(
            f"{path} is a saved forecast, not a fit. Open it with dv.load_forecast, or pass it to --given."
        )
    needed = saved.model.get("trend")
    if needed and trend is None:
        raise DataError(
            f"{path} holds the weights of your own trend, {needed}, but not its code. "
            f"Open it in Python with dv.load(path, trend={needed})."
        )
    if trend is not None and not needed:
        raise ValueError(f"{path} was not fitted with a trend of your own. Leave trend= out.")
    try:
        model = model_from(saved.model | ({"trend": None} if needed else {}))
        method = method_from(saved.method)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"{path} holds a model that this release lacks: {error} Upgrade deepvar_pyro."
        ) from error
    if needed:
        from deepvar_pyro.families.deepvarwt.design import design_of

        model = replace(model, trend=trend)  # type: ignore[call-arg]
        design_of(model, saved.state)  # type: ignore[arg-type]  # refuses a class other than the fitted one
    return restore_fit(model, method, saved.state)


def read_spec(path: str | Path) -> tuple[Model, Method]:
    """Read a model and a method from a TOML file.

    Parameters
    ----------
    path : str or Path
        A file with a [model] table and, optionally, a [method] table; or the name of one that ships with
        the package, such as "journal_jorda". A [views] table is for the commands, and is passed over here.

    Returns
    -------
    tuple
        The model and the method's settings.
    """
    file = specification_path(path)
    try:
        tables = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        for name in tables:
            check_choice("Each table", name, ("model", "method", "views"))
        model = model_from(tables.get("model", {}))
        return model, choose_method(model, method_from(tables["method"]) if "method" in tables else None)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def model_class(name: str) -> type[Model]:
    """The class with this name or nickname, whatever its case, hyphens and underscores."""
    names = {each.lower(): each for each in MODELS} | NICKNAMES
    name = names.get(name.lower().replace("-", "").replace("_", ""), name)
    check_choice("The model", name, list(MODELS))
    return vars(import_module(MODELS[name]))[name]


def model_from(table: Mapping[str, Any]) -> Model:
    options = dict(table)
    name = options.pop("name", "DeepVARwT")
    return build(OwnModel if name == OwnModel.__name__ else model_class(name), options)
