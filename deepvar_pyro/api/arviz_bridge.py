"""A fit's ArviZ groups, written once for every family. This alone knows which ArviZ is installed."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.process import Process
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.likelihood import pointwise_log_likelihood, scored_cells
from deepvar_pyro.api.state import State
from deepvar_pyro.data.names import find_name
from deepvar_pyro.errors import FitWarning
from deepvar_pyro.inference.runtime import import_arviz

BY_PERIOD = ("observed_data", "log_likelihood", "posterior_predictive", "prior_predictive")
# ArviZ's `loo` would fail obscurely on one draw. Beside a second variable it stops and prints this name.
NO_LOO = "a point estimate has no LOO: fit with nuts or svi, or use a backtest"


def period_groups(
    state: State, process: Process, lags: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """For each period given those before it: the data, their density and replicates."""
    sample = state.sample
    times = sample.data.index.rename("time")
    cells = scored_cells(sample, process, lags)
    scored = cells.any(axis=1)
    density = pointwise_log_likelihood(sample, process, cells)
    pointwise = labelled(density[:, scored], state.chains, time=times[scored]).to_dataset(name="y")
    if state.count == 1:
        pointwise[NO_LOO] = pointwise["y"]
    elif process.density_caveat:
        pointwise.attrs["warning"] = process.density_caveat
        warnings.warn(process.density_caveat, FitWarning, stacklevel=3)
    replicated = process.along(np.arange(state.count), lambda period, _: period.replicate(rng))
    labels = {"time": times[lags:], "series": sample.names}
    predictive = labelled(process.within_bounds(replicated[:, lags:]), state.chains, **labels)
    groups = {
        "log_likelihood": pointwise,
        "posterior_predictive": predictive.to_dataset(name="y"),
        "observed_data": xr.DataArray(sample.data.to_numpy()[lags:], labels).to_dataset(name="y"),
    }
    return groups if state.sample_stats is None else groups | {"sample_stats": state.sample_stats}


def with_trend(state: State, components: Callable[[np.ndarray], dict[str, np.ndarray]]) -> xr.Dataset:
    """The posterior with each draw's trend over the sample. `components` is that of `LinearDraws`."""
    data = state.sample.data
    trend = components(np.arange(state.count))["trend"]
    return state.posterior.assign(
        trend=labelled(trend, state.chains, time=data.index.rename("time"), series=list(data))
    )


def of_series(groups: Mapping[str, xr.Dataset], series: str) -> dict[str, xr.Dataset]:
    """Keep one series' data and predictions, in the periods that have both a value and a likelihood."""
    observed = groups["observed_data"]["y"]
    names = list(observed.get_index("series"))
    name = names[find_name(series, names, "series")]
    times = observed.sel(series=name).dropna("time").get_index("time")
    times = times[times.isin(groups["log_likelihood"].get_index("time"))]
    kept = dict(groups)
    for group in groups.keys() & BY_PERIOD:
        rows = groups[group].isel(time=groups[group].get_index("time").isin(times))
        kept[group] = rows.sel(series=name, drop=True) if "series" in rows.dims else rows
    if "predictions" in groups and name in groups["predictions"].get_index("series"):
        kept["predictions"] = groups["predictions"].sel(series=name, drop=True)
    return kept


def as_inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups as the installed ArviZ takes them."""
    portable = {name: _portable(group) for name, group in groups.items()}
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**portable)
    return xr.DataTree.from_dict({name: _for_version_one(group) for name, group in portable.items()})


def _for_version_one(group: xr.Dataset) -> xr.Dataset:
    """ArviZ 1 stacks arrays along a dimension of its own called "variable", so ours becomes "source"."""
    return group.rename(variable="source") if "variable" in group.dims else group


def _portable(group: xr.Dataset) -> xr.Dataset:
    """A copy without what ArviZ and netCDF stumble on: periods, and variables with no cells."""
    group = group[[name for name, variable in group.data_vars.items() if variable.size]].copy(deep=True)
    if "time" in group.indexes and isinstance(times := group.indexes["time"], pd.PeriodIndex):
        return group.assign_coords(time=times.to_timestamp())
    return group
