"""The one module that knows which ArviZ is installed."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.limits import check_cells

if TYPE_CHECKING:
    from deepvar_pyro.api.fit import Fit


def to_arviz(fit: "Fit") -> Any:
    data = fit._sample.data
    check_cells("The ArviZ groups", 4 * fit._count * data.size, "Fit with fewer draws.")
    groups = {"posterior": fit.posterior} | fit._arviz_groups(np.random.default_rng([fit.seed, 2]))
    if "sample_stats" in fit._parts:
        groups["sample_stats"] = fit._parts["sample_stats"]
    times = groups["posterior_predictive"].get_index("time")
    observed = xr.DataArray(data.loc[times].to_numpy(), {"time": times, "series": fit._sample.names})
    groups["observed_data"] = observed.to_dataset(name="y")
    groups = {name: _portable(group) for name, group in groups.items()}
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict({name: _for_version_one(group) for name, group in groups.items()})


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
