"""A fit as one netCDF file. docs/saved-format.md describes the layout; nothing in it is ever run."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.api.specs import as_plain, method_from, model_from
from deepvar_pyro.data.calendar import decode_index, encode_index
from deepvar_pyro.data.files import atomic_path
from deepvar_pyro.errors import DataError
from deepvar_pyro.version import __version__

FORMAT = "deepvar_pyro.fit"
FORMAT_VERSION = 1
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
TABLES = ("levels", "data", "exog")


def save(fit: Fit, path: Path) -> None:
    groups = {name: _encode_table(getattr(fit._sample, name)) for name in TABLES}
    for name, group in ({"posterior": fit.posterior} | fit._parts).items():
        groups[name] = group.drop_vars("time", errors="ignore")
    header = json.dumps(
        {
            "model": as_plain(fit.model),
            "method": as_plain(fit.method),
            "seed": fit.seed,
            "transforms": fit._sample.transforms,
            "info": fit._info,
        },
        default=lambda number: number.item(),
    )
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    root = xr.Dataset(attrs=attrs | {"header": header, "checksum": _checksum(header, groups)})
    # Built in memory: HDF5 does not survive a disk that fills while it writes.
    content = xr.DataTree.from_dict({"/": root} | groups).to_netcdf(engine="h5netcdf")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def load(path: str | os.PathLike[str]) -> Fit:
    """A fit written by `Fit.save`, in this or any earlier release."""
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
        return _rebuild(json.loads(attrs["header"]), groups)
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


def _rebuild(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    model, method = model_from(header["model"]), method_from(header["method"])
    levels, data, exog = (_decode_table(groups.pop(name)) for name in TABLES)
    dated = {
        name: group.assign_coords(time=data.index.rename("time")) if "time" in group.dims else group
        for name, group in groups.items()
    }
    sample = Sample(levels, data, exog, header["transforms"])
    posterior = dated.pop("posterior")
    return model._fit_class(method)(model, method, header["seed"], sample, posterior, dated, header["info"])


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
