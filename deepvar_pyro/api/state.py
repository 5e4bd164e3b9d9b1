"""Everything that a fit has learnt, as one record, and that record as one netCDF file.

docs/saved-format.md describes the layout. Nothing in a file is ever run.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.calendar import as_first_rows, decode_index, encode_index
from deepvar_pyro.data.files import atomic_path
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.convergence import Verdict
from deepvar_pyro.options import code_name
from deepvar_pyro.version import __version__

FORMAT = "deepvar_pyro.fit"
FORMAT_VERSION = 3
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True, eq=False)
class State:
    """A fit's data and draws, in the user's units. A dimension named "time" is the index of `sample.data`."""

    sample: Sample
    seed: int
    posterior: xr.Dataset  # (chain, draw, ...); a point estimate is one draw
    verdict: Verdict
    _: KW_ONLY
    loglik: float | None = None  # of a point estimate
    sample_stats: xr.Dataset | None = None  # of NUTS
    traces: xr.Dataset | None = None  # of gradient descent: the loss and parameters by step
    standard_errors: xr.Dataset | None = None  # of a point estimate, by posterior variable
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # the family's own arrays
    facts: Mapping[str, Any] = field(default_factory=dict)  # the family's own JSON values

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self.posterior.sizes["chain"]

    @property
    def count(self) -> int:
        """The number of draws, over all chains."""
        return self.chains * self.posterior.sizes["draw"]


class Saved(NamedTuple):
    """What a file holds. The model and the method are plain tables, as `as_plain` makes them."""

    model: dict[str, Any]
    method: dict[str, Any]
    state: State


def write_saved(saved: Saved, path: Path) -> None:
    """Write the file, whole or not at all."""
    state = saved.state
    tables = {"levels": state.sample.levels, "data": state.sample.data, "exog": state.sample.exog}
    arrays = {
        "posterior": state.posterior,
        "sample_stats": state.sample_stats,
        "traces": state.traces,
        "standard_errors": state.standard_errors,
        **state.groups,
    }
    groups = {name: _encode_table(table) for name, table in tables.items()}
    groups |= {
        name: each.drop_vars("time", errors="ignore") for name, each in arrays.items() if each is not None
    }
    info = {"convergence": state.verdict.line, "warnings": state.verdict.doubts, **state.facts}
    header = json.dumps(
        {
            "model": saved.model,
            "method": saved.method,
            "seed": state.seed,
            "transforms": state.sample.transforms,
            "season_by_row": state.sample.season_by_row,
            "info": info if state.loglik is None else info | {"loglik": state.loglik},
        },
        default=lambda value: code_name(value) if callable(value) else value.item(),
    )
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    root = xr.Dataset(attrs=attrs | {"header": header, "checksum": _checksum(header, groups)})
    # Built in memory: HDF5 does not survive a disk that fills while it writes.
    content = xr.DataTree.from_dict({"/": root} | groups).to_netcdf(engine="h5netcdf")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def read_saved(path: str | os.PathLike[str]) -> Saved:
    """The checked contents of a file written by this or any earlier release."""
    if not is_netcdf(Path(path)):
        raise DataError(f"{path} is not a saved fit. For a table of series, use read_series.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False, phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            _check_format(attrs, path)
            groups = {
                str(name): node.to_dataset().load().drop_encoding() for name, node in tree.children.items()
            }
        if _checksum(attrs["header"], groups) != attrs["checksum"]:
            raise ValueError("its checksum does not match")
        return _rebuild(json.loads(attrs["header"]), groups, attrs["format_version"])
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage through many exception types
        raise DataError(f"{path} is damaged ({error}). Restore it from a copy, or fit again.") from error


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def _check_format(attrs: dict[Any, Any], path: object) -> None:
    if attrs.get("format") != FORMAT:
        raise DataError(f"{path} is a netCDF file, but not a saved fit. Pass one that Fit.save wrote.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {attrs['format_version']}, newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade deepvar_pyro."
        )


def _rebuild(header: dict[str, Any], stored: dict[str, xr.Dataset], version: int) -> Saved:
    levels, data, exog = (_decode_table(stored.pop(name)) for name in ("levels", "data", "exog"))
    groups = {
        name: group.assign_coords(time=data.index.rename("time")) if "time" in group.dims else group
        for name, group in stored.items()
    }
    if version == 1:
        header = _from_format_1(header, data.index)
    info = header["info"]
    state = State(
        Sample(levels, data, exog, header["transforms"], header["season_by_row"]),
        header["seed"],
        groups.pop("posterior"),
        Verdict(info.pop("convergence"), info.pop("warnings", [])),
        loglik=info.pop("loglik", None),
        sample_stats=groups.pop("sample_stats", None),
        traces=groups.pop("traces", None),
        standard_errors=groups.pop("standard_errors", None),
        groups=groups,
        facts=info,
    )
    return Saved(header["model"], header["method"], state)


def _from_format_1(header: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    """There, a season followed the row number, and an outlying year or quarter meant its first row."""
    model = dict(header["model"])
    if "outliers" in model:
        model["outliers"] = list(filter(None, (as_first_rows(index, label) for label in model["outliers"])))
    return header | {"model": model, "season_by_row": True}


def _encode_table(table: pd.DataFrame) -> xr.Dataset:
    """Names are values here, never netCDF names, so that any text is safe."""
    rows, calendar = encode_index(table.index)
    attrs = {"calendar": json.dumps(calendar), "columns": json.dumps(list(table.columns))}
    return xr.Dataset(
        {"values": (("row", "column"), table.to_numpy(float)), "index": ("row", rows)}, attrs=attrs
    )


def _decode_table(group: xr.Dataset) -> pd.DataFrame:
    index = decode_index(group["index"].to_numpy(), json.loads(group.attrs["calendar"]))
    return pd.DataFrame(group["values"].to_numpy(), index, json.loads(group.attrs["columns"]))


def _checksum(header: str, groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(header.encode())
    for _, group in sorted(groups.items()):
        digest.update(
            "".join(value for _, value in sorted(group.attrs.items()) if isinstance(value, str)).encode()
        )
        for name in sorted(map(str, group.variables)):
            values = group[name].to_numpy()
            if values.dtype.kind in "OUT":
                digest.update("\0".join(map(str, values.ravel())).encode())
            else:
                digest.update(np.nan_to_num(values.astype("<f8")).tobytes())
    return digest.hexdigest()
