"""The one module that knows which ArviZ is installed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from deepvar_pyro.api.state import State
from deepvar_pyro.data.names import find_name
from deepvar_pyro.inference.runtime import import_arviz


def as_inference_data(
    state: State, predictive: Mapping[str, xr.Dataset], log_jacobian: pd.Series, series: str | None
) -> Any:
    """The fit's own groups and the family's `predictive` ones, as the installed ArviZ takes them."""
    groups = {"posterior": state.posterior, **predictive}
    if state.sample_stats is not None:
        groups["sample_stats"] = state.sample_stats
    data = state.sample.data
    if "posterior_predictive" in groups:
        data = data.loc[groups["posterior_predictive"].get_index("time")]
    observed = xr.DataArray(data.to_numpy(), {"time": data.index.rename("time"), "series": list(data)})
    groups["observed_data"] = observed.to_dataset(name="y")
    if "log_likelihood" in groups:
        pointwise = groups["log_likelihood"]
        groups["log_likelihood"] = pointwise + log_jacobian.loc[pointwise.get_index("time")].to_numpy()
    if series is not None:
        name = state.sample.names[find_name(series, state.sample.names, "series")]
        times = data[name].dropna().index
        if "log_likelihood" in groups:
            times = times[times.isin(groups["log_likelihood"].get_index("time"))]
        for group in {"observed_data", "log_likelihood", "posterior_predictive", "prior_predictive"} & set(
            groups
        ):
            kept = groups[group].isel(time=groups[group].get_index("time").isin(times))
            groups[group] = kept.sel(series=name, drop=True) if "series" in kept.dims else kept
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


def _for_version_one(group: xr.Dataset) -> xr.Dataset:
    """ArviZ 1 stacks arrays along a dimension of its own called "variable", so ours becomes "source"."""
    return group.rename(variable="source") if "variable" in group.dims else group


def _portable(group: xr.Dataset) -> xr.Dataset:
    """A copy without what ArviZ and netCDF stumble on: periods, and variables with no cells."""
    group = group[[name for name, variable in group.data_vars.items() if variable.size]].copy(deep=True)
    if "time" in group.indexes and isinstance(times := group.indexes["time"], pd.PeriodIndex):
        return group.assign_coords(time=times.to_timestamp())
    return group
