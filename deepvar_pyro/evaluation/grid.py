"""Variants of a model and its method: the same specification with some options changed."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from deepvar_pyro.api.base import Model
from deepvar_pyro.api.specs import as_plain, method_from
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.families.registry import model_from
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.options import check_choice

MAX_CANDIDATES = 10_000


def option_names(model: Model, method: Method) -> list[str]:
    """Return the option names that the model and the method accept."""
    return [name for name in as_plain(model) | as_plain(method) if name != "name"]


def with_options(model: Model, method: Method, changes: Mapping[str, Any]) -> tuple[Model, Method]:
    """Each change goes to the model if it has that option, and else to the method."""
    of_model, of_method = as_plain(model), as_plain(method)
    for name, value in changes.items():
        check_choice(f"An option of {type(model).__name__}", name, option_names(model, method))
        (of_model if name in of_model else of_method)[name] = value
    return model_from(of_model), method_from(of_method)


def grid_points(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the grid's values."""
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError('The grid maps options to the values to try, as in {"lags": [1, 2, 4]}.')
    axes = []
    for name, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ValueError(f"Give the values of {name!r} as a list, such as [{values!r}].")
        axes.append([value.item() if isinstance(value, np.generic) else value for value in values])
    check_count("The number of combinations in the grid", math.prod(map(len, axes)), maximum=MAX_CANDIDATES)
    return [dict(zip(grid, point, strict=True)) for point in product(*axes)]
