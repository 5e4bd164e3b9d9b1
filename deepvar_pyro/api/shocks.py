"""From a user's question about shocks to its labelled answer."""

from typing import TYPE_CHECKING

import numpy as np

from deepvar_pyro.analysis import dynamics
from deepvar_pyro.analysis.identification import Generalised, Reduced, as_identification
from deepvar_pyro.analysis.impact import Identification, Impact, unit_impact
from deepvar_pyro.analysis.paths import responses
from deepvar_pyro.api.bootstrapped import Request
from deepvar_pyro.api.decompositions import START, HistoricalDecomposition
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.over_sample import mean_parts_and_cycle, thinned
from deepvar_pyro.api.persistence import HalfLives
from deepvar_pyro.api.responses import Responses, VarianceShares
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.models.options import check_choice

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

_SHORTER = "shorten the horizon, or use fewer draws"


def irf(
    request: Request, horizon: int, choice: Identification | str, cumulative: bool, unit: bool
) -> Responses:
    steps = _steps(horizon, cumulative)
    check_choice("unit", unit, (False, True))

    def compute(fit: "LinearFit", impact: Impact) -> np.ndarray:
        return _responses(
            fit._A[impact.pick], unit_impact(impact) if unit else impact.B, len(steps), cumulative
        )

    names = request.fit._sample.names
    result = request.identified(
        choice, compute, lambda shocks: {"horizon": steps, "series": names, "shock": shocks}
    )
    kind = "Cumulative responses" if cumulative else "Responses"
    size = "one unit" if unit else "one standard deviation"
    volatility = "" if unit or request.fit._shock_scales() is None else " at typical volatility"
    result["note"] = f"{kind} to {size}{volatility}. {result['note']}"
    return Responses(**result)


def multipliers(request: Request, horizon: int, cumulative: bool) -> Responses:
    steps, sample = _steps(horizon, cumulative), request.fit._sample
    if sample.exog.shape[1] == 0:
        raise DataError("This fit has no regressors, so it has no multipliers. Refit with exog=.")

    def compute(fit: "LinearFit") -> np.ndarray:
        # A regressor that shifts the mean does not pass through the lags.
        A = fit._A[:, :0] if fit._mean_adjusted else fit._A
        return _responses(A, flat(fit.posterior["effect"]).mT, len(steps), cumulative)

    result = request.plain(compute, horizon=steps, series=sample.names, regressor=list(sample.exog.columns))
    note = (
        f"Responses to a rise of one unit {'for good' if cumulative else 'for one period'}. {result['note']}"
    )
    result["note"] = note.strip()
    return Responses(**result)


def fevd(request: Request, horizon: int, choice: Identification | str) -> VarianceShares:
    steps = np.arange(1, check_count("horizon", horizon, maximum=MAX_HORIZON) + 1)
    identification = as_identification(choice)
    if isinstance(identification, Reduced):
        raise ValueError('Reduced-form errors have no shares of their own. Use "generalised" or "cholesky".')
    overlapping = isinstance(identification, Generalised)

    def compute(fit: "LinearFit", impact: Impact) -> np.ndarray:
        check_cells("These shares", impact.B.size * horizon, _SHORTER)
        with np.errstate(over="ignore", invalid="ignore"):
            shares = dynamics.variance_shares(fit._A[impact.pick], fit._L[impact.pick], impact.B, horizon)
        return _finite(shares / shares.sum(axis=-1, keepdims=True) if overlapping else shares)

    names = request.fit._sample.names
    result = request.identified(
        choice, compute, lambda shocks: {"horizon": steps, "series": names, "shock": shocks}
    )
    result["note"] += " Shares are rescaled to add up to one." if overlapping else ""
    return VarianceShares(**result)


def history(request: Request, choice: Identification | str) -> HistoricalDecomposition:
    if not as_identification(choice)._orthogonal:
        raise ValueError(
            'Correlated shocks do not add up to the data. Use "cholesky", or another that separates them.'
        )
    data = request.fit._sample.data
    known: list[str] = []  # the parts of the mean, once they have been made

    def compute(fit: "LinearFit", impact: Impact) -> np.ndarray:
        cells = data.size * (impact.B.shape[2] + 5)
        kept = thinned(len(impact.pick), cells)
        check_cells("This decomposition", len(kept) * cells, "fit fewer series or periods")
        pick = impact.pick[kept]
        parts, cycle = mean_parts_and_cycle(fit, pick)
        known[:] = parts
        pieces = dynamics.contributions(fit._A[pick], fit._L[pick], impact.B[kept], cycle)
        return np.concatenate([np.stack(list(parts.values()), axis=-1), pieces], axis=-1)

    def coords(shocks: list[str]) -> dict[str, object]:
        rest = ["other shocks"] if len(shocks) < data.shape[1] else []
        parts = [*known, START, *(f"{shock} shock" for shock in shocks), *rest]
        return {"time": data.index.rename("time"), "series": list(data.columns), "part": parts}

    return HistoricalDecomposition(**request.identified(choice, compute, coords))


def half_lives(request: Request, horizon: int, choice: Identification | str) -> HalfLives:
    check_count("horizon", horizon, maximum=MAX_HORIZON)
    result = request.identified(
        choice,
        lambda fit, impact: dynamics.half_lives(fit._A[impact.pick], impact.B, horizon),
        lambda shocks: {"series": request.fit._sample.names, "shock": shocks},
    )
    result["note"] = f"Infinite where not halved within {horizon} periods. {result['note']}"
    return HalfLives(**result)


def _steps(horizon: int, cumulative: bool) -> np.ndarray:
    check_choice("cumulative", cumulative, (False, True))
    return np.arange(check_count("horizon", horizon, minimum=0, maximum=MAX_HORIZON) + 1)


def _responses(A: np.ndarray, B: np.ndarray, steps: int, cumulative: bool) -> np.ndarray:
    check_cells("These responses", B.size * steps, _SHORTER)
    with np.errstate(over="ignore", invalid="ignore"):
        values = responses(A, B, steps)
        return _finite(values.cumsum(axis=1, out=values) if cumulative else values)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values[:, -1]).all():
        raise DataError("This fit has explosive draws, whose responses overflow. Shorten the horizon.")
    return values
