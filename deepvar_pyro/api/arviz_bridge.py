"""The one module that knows which ArviZ is installed."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from deepvar_pyro.api.state import State


def as_inference_data(state: State, predictive: Mapping[str, xr.Dataset]) -> Any:
    """The fit's own groups and the family's `predictive` ones, as the installed ArviZ takes them."""
    groups = {"posterior": state.posterior, **predictive}
    if state.sample_stats is not None:
        groups["sample_stats"] = state.sample_stats
    data = state.sample.data
    if "posterior_predictive" in groups:
        data = data.loc[groups["posterior_predictive"].get_index("time")]
    observed = xr.DataArray(data.to_numpy(), {"time": data.index.rename("time"), "series": list(data)})
    groups["observed_data"] = observed.to_dataset(name="y")
    groups = {name: _portable(group) for name, group in groups.items()}
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict({name: _for_version_one(group) for name, group in groups.items()})


def predictive_groups(log_likelihood: xr.DataArray, replicated: xr.DataArray) -> dict[str, xr.Dataset]:
    """ArviZ's two groups, from (chain, draw, time) and (chain, draw, time, series)."""
    return {
        "log_likelihood": log_likelihood.to_dataset(name="y"),
        "posterior_predictive": replicated.to_dataset(name="y"),
    }


def import_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def _for_version_one(group: xr.Dataset) -> xr.Dataset:
    """ArviZ 1 stacks arrays along a dimension of its own called "variable", so ours becomes "source"."""
    return group.rename(variable="source") if "variable" in group.dims else group


def _portable(group: xr.Dataset) -> xr.Dataset:
    """A copy without what ArviZ and netCDF stumble on: periods, and variables with no cells."""
    group = group[[name for name, variable in group.data_vars.items() if variable.size]].copy(deep=True)
    if "time" in group.indexes and isinstance(times := group.indexes["time"], pd.PeriodIndex):
        return group.assign_coords(time=times.to_timestamp())
    return group
