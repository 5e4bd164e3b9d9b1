"""The structural results that need no identification: the trend, the cycle and the roots."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from deepvar_pyro.analysis.dynamics import companion_eigenvalues
from deepvar_pyro.api.bootstrapped import Request
from deepvar_pyro.api.decompositions import TrendCycle, TrendSlope
from deepvar_pyro.api.over_sample import mean_parts_and_cycle, of_draws, thinned
from deepvar_pyro.api.persistence import Roots
from deepvar_pyro.data.limits import check_cells

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit


def trend_cycle(request: Request) -> TrendCycle:
    data = request.fit._sample.data
    names: list[str] = []  # known once the parts have been made

    def compute(fit: "LinearFit") -> np.ndarray:
        parts, cycle = mean_parts_and_cycle(fit, thinned(fit._count, 4 * data.size))
        names[:] = [*parts, "cycle"]
        return np.stack([*parts.values(), cycle], axis=-1)

    result = request.plain(compute, time=data.index.rename("time"), series=list(data.columns), part=names)
    return TrendCycle(**_with_trend_note(result, request.fit), _data=data)


def trend_slope(request: Request) -> TrendSlope:
    data = request.fit._sample.data

    def compute(fit: "LinearFit") -> np.ndarray:
        return np.diff(of_draws(fit._components()["trend"], thinned(fit._count, data.size)), axis=1)

    result = request.plain(compute, time=data.index[1:].rename("time"), series=list(data.columns))
    if not result["draws"].any():
        result["note"] = f"This model's trend is constant, so it never rises. {result['note']}"
    return TrendSlope(**_with_trend_note(result, request.fit))


def _with_trend_note(result: dict[str, Any], fit: "LinearFit") -> dict[str, Any]:
    origin = "" if fit._mean_adjusted else "The trend is the path from the first observations without shocks."
    return result | {"note": f"{origin} {result['note']}".strip()}


def roots(request: Request) -> Roots:
    fit = request.fit
    count = fit.lags * len(fit._sample.names)
    check_cells("The roots", 4 * count * max(fit._count, request.replications), "use fewer draws")
    request = replace(request, keep_stable=False)  # or the bands would presume the answer
    result = request.plain(lambda each: companion_eigenvalues(each._A), root=np.arange(1, count + 1))
    eigenvalues, replicated = result["draws"], result["replications"]
    moduli = {"draws": abs(eigenvalues), "replications": None if replicated is None else abs(replicated)}
    return Roots(**result | moduli, eigenvalues=eigenvalues)
