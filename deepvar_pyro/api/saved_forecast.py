"""A forecast with its assumptions as one netCDF file, in the layout of a saved fit.

The file holds the paths themselves, so it needs no fit and no simulation to open. Nothing in it is ever run.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.identification import Cholesky, Instrument, LongRun, Narrative, SignRestrictions
from deepvar_pyro.api.assumptions import Assumptions, Condition, Judgement
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.state import Saved, State, read_saved, write_saved
from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.api.views import Aggregate, Change, Operation, SeriesView, View, combined
from deepvar_pyro.data.calendar import decode_index, encode_index, future_index, label_text
from deepvar_pyro.data.sums import SlowSeries
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.convergence import Verdict

Normals = tuple[np.ndarray, np.ndarray]  # mean and sd (paths, time, series); one normal for a point estimate

SAVED_FORECAST = "Forecast"  # stands where a saved fit has its model's name
_RECORDS = {
    each.__name__: each
    for each in (
        Assumptions,
        Condition,
        Judgement,
        Cholesky,
        LongRun,
        SignRestrictions,
        Narrative,
        Instrument,
    )
}


def write_forecast(
    basis: ForecastBasis, normals: Normals | None, trend: pd.DataFrame | None, path: Path
) -> None:
    """Write the file, whole or not at all."""
    timeline = basis.timeline
    pick, paths, edge = basis.simulated
    gaps = timeline.sample.data.isna().to_numpy()
    first = int(gaps.any(axis=1).argmax())
    filled = timeline.completed(slice(first, None))[:, gaps[first:]] if gaps.any() else np.empty((1, 0))
    arrays: dict[str, Any] = {"pick": ("path", pick), "gaps": (("version", "gap"), filled)}
    if normals is not None:
        arrays["normals"] = (("moment", "normal", "period", "shown"), np.stack(np.broadcast_arrays(*normals)))
    if trend is not None:
        arrays["trend"] = ("cell", trend["mean"].to_numpy())
    facts = {
        "edge": edge,
        "levels": timeline.levels,
        "slower": timeline.slow,
        "views": [[name, _encode_view(view, timeline)] for name, view in basis.views.items()],
        "note": basis.note,
        "plausibility": basis.plausibility,
        "has_mean": basis.has_mean,
        "assumptions": _encode(basis.assumptions),
    }
    _, _, rows, columns = paths.shape
    drawn = labelled(paths[:, 0], basis.chains, row=np.arange(rows), column=np.arange(columns))
    groups = {"forecast": xr.Dataset(arrays)}
    state = State(
        timeline.fitted, 0, drawn.to_dataset(name="paths"), Verdict("", []), groups=groups, facts=facts
    )
    write_saved(Saved({"name": SAVED_FORECAST}, {}, state), path)


def read_forecast(path: str | Path) -> tuple[ForecastBasis, Normals | None, pd.DataFrame | None]:
    """The arguments that `write_forecast` was given."""
    model, _, state = read_saved(path)
    if model.get("name") != SAVED_FORECAST:
        raise DataError(f"{path} is a saved fit, not a saved forecast. Open it with dv.load.")
    facts = state.facts
    arrays = {str(name): each.to_numpy() for name, each in state.groups["forecast"].items()}
    paths = flat(state.posterior["paths"])[:, None]
    data = state.sample.data
    times = future_index(data.index, paths.shape[2] - facts["edge"])

    def completed(rows: slice) -> np.ndarray:
        known = timeline.sample.data.to_numpy(dtype=float)
        gaps = np.isnan(known)
        numbers = gaps.cumsum().reshape(gaps.shape) - 1
        values = np.tile(known[rows], (len(arrays["gaps"]), 1, 1))
        values[:, gaps[rows]] = arrays["gaps"][:, numbers[rows][gaps[rows]]]
        return values

    slow = [SlowSeries(*each) for each in facts["slower"]]
    timeline = Timeline(state.sample, completed, facts["levels"], times, slow)
    basis = ForecastBasis(
        timeline,
        Simulated(arrays["pick"], paths, facts["edge"]),
        {name: _decode_view(view, timeline) for name, view in facts["views"]},
        state.chains,
        facts["note"],
        facts["plausibility"],
        facts["has_mean"],
        _decode(facts["assumptions"]),
    )
    normals = (arrays["normals"][0], arrays["normals"][1]) if "normals" in arrays else None
    if "trend" not in arrays:
        return basis, normals, None
    cells = pd.MultiIndex.from_product([data.index.append(times), data.columns], names=["time", "series"])
    return basis, normals, cells.to_frame(index=False).assign(mean=arrays["trend"])


def _encode_view(view: View | float, timeline: Timeline) -> Any:
    """As nested lists. Its text would not say which series are as modelled."""
    if isinstance(view, SeriesView):
        return ["series", view.name, view is timeline.series[view.name]]
    if isinstance(view, Change):
        return ["change", _encode_view(view.of, timeline), view.periods, view.kind]
    if isinstance(view, Aggregate):
        return ["aggregate", _encode_view(view.of, timeline), view.frequency, view.how]
    if isinstance(view, Operation):
        return [view.symbol, _encode_view(view.left, timeline), _encode_view(view.right, timeline)]
    return view


def _decode_view(plain: Any, timeline: Timeline) -> Any:
    match plain:
        case ["series", name, as_shown]:
            return (timeline.series if as_shown else timeline.scope)[name]
        case ["change", part, periods, kind]:
            return _decode_view(part, timeline).compared(periods, kind)
        case ["aggregate", part, frequency, how]:
            return _decode_view(part, timeline).aggregate(frequency, how)
        case [symbol, left, right]:
            return combined(symbol, _decode_view(left, timeline), _decode_view(right, timeline))
    return plain


def _encode(value: Any) -> Any:
    """Assumptions and their parts as JSON values. A list starts with the kind of thing that it stands for."""
    if type(value) in _RECORDS.values():
        fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return [type(value).__name__, _encode(fields)]
    if isinstance(value, pd.Series | pd.DataFrame):
        table = pd.DataFrame(value)
        rows, calendar = encode_index(table.index)
        return ["table", table.to_numpy(dtype=float).tolist(), rows.tolist(), calendar, list(table.columns)]
    if isinstance(value, Mapping):
        return ["mapping", *([_encode(key), _encode(each)] for key, each in value.items())]
    if isinstance(value, list | tuple):
        return ["tuple", *map(_encode, value)]
    return value if value is None or isinstance(value, str | int | float | np.number) else label_text(value)


def _decode(plain: Any) -> Any:
    match plain:
        case ["table", values, rows, calendar, columns]:
            return pd.DataFrame(values, decode_index(np.array(rows), calendar), columns)
        case ["mapping", *pairs]:
            return {_decode(key): _decode(each) for key, each in pairs}
        case ["tuple", *items]:
            return tuple(map(_decode, items))
        case [name, fields]:
            return _RECORDS[name](**_decode(fields))
    return plain
