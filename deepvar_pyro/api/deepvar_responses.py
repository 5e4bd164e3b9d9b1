"""From a question about a shock to a Deep VAR's simulated responses."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.identification import Cholesky, Generalised
from deepvar_pyro.analysis.impact import Errors, Identification, ReducedForm
from deepvar_pyro.analysis.network_paths import antithetic_noise, generalised_responses
from deepvar_pyro.api.sample import require_columns
from deepvar_pyro.data.calendar import label_text, locate
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.models.network_predictor import chunks
from deepvar_pyro.models.options import check_choice

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvar_fit import DeepVARFit


@dataclass(frozen=True, eq=False)
class Experiment:
    identification: Identification
    size: float
    unit: bool
    start: object
    draws: int
    paths: int
    seed: int | None

    def __post_init__(self) -> None:
        if not isinstance(self.identification, Cholesky | Generalised):
            raise ValueError(
                'DeepVAR takes "cholesky" or "generalised" shocks. '
                f"For {type(self.identification).__name__}, fit a VAR or a DeepVARwT."
            )
        if isinstance(self.size, bool) or not isinstance(self.size, Real) or not np.isfinite(self.size):
            raise ValueError(f"size must be a number, such as 1 or -2, not {self.size!r}.")
        check_choice("unit", self.unit, (False, True))
        check_count("draws", self.draws, maximum=MAX_DRAWS)
        check_count("paths", self.paths, minimum=2, maximum=MAX_DRAWS)
        if self.seed is not None:
            check_count("seed", self.seed, minimum=0, maximum=2**63 - 1)


def simulate_responses(fit: "DeepVARFit", steps: int, experiment: Experiment) -> tuple[np.ndarray, str]:
    """Responses (draws, steps, series, shock), and the words that say what they are responses to."""
    rng = np.random.default_rng([fit.seed if experiment.seed is None else experiment.seed, 2])
    data, pairs = fit._sample.data, -(-experiment.paths // 2)
    m, pick = data.shape[1], np.arange(experiment.draws) * fit._count // experiment.draws
    cells = 2 * pairs * m * (steps + fit.lags)  # of one draw's paths
    check_cells(
        "These responses", len(pick) * steps * m * m + 8 * cells, "Shorten the horizon, or use fewer paths."
    )
    windows, exog, where = _states(fit, experiment.start)
    L = fit._L[pick]
    form = ReducedForm(np.empty((len(L), 0, m, m)), L, data, _no_errors)
    impact = experiment.identification._identify(form, rng)
    sizes = experiment.size / (
        np.diagonal(impact.B, axis1=1, axis2=2) if experiment.unit else np.ones((len(L), m))
    )
    responses = []
    with isolated_torch(0):
        for part in chunks(len(pick), cells):
            noise = antithetic_noise(rng, len(pick[part]), pairs, steps, m)
            states = rng.integers(len(windows), size=(len(noise), pairs)).repeat(2, axis=1)
            held = np.broadcast_to(exog[states][:, :, None], (*noise.shape[:3], exog.shape[1]))
            step = fit._step(pick[part] if fit._count > 1 else np.arange(len(pick))[part], rng)
            responses.append(
                generalised_responses(
                    step, windows[states], held, L[part], noise, impact.B[part], sizes[part]
                )
            )
    size = f"{experiment.size:g} {'unit(s)' if experiment.unit else 'standard deviation(s)'}"
    bands = (
        ""
        if fit._count > 1
        else ' Bands show only dropout and the ensemble: fit with "nuts" for fuller ones.'
    )
    return np.concatenate(responses), f"to {size}, {where}. {impact.note}{bands}"


def _states(fit: "DeepVARFit", start: Any) -> tuple[np.ndarray, np.ndarray, str]:
    """Windows (states, p, m), the regressors to hold with each, and where they come from."""
    data, exog, lags = fit._sample.data, fit._sample.exog.to_numpy(dtype=float), fit.lags
    if isinstance(start, pd.DataFrame):
        require_columns(start, fit._sample.names, "series")
        window = start[fit._sample.names].to_numpy(dtype=float)[-lags:]
        if len(window) < lags or not np.isfinite(window).all():
            raise DataError(f"A starting state needs {lags} complete row(s), one for each lag.")
        return window[None], exog[-1:], "from the given state"
    if start is None:
        ends = np.arange(lags - 1, len(data))
    else:
        labels = list(start) if pd.api.types.is_list_like(start) else [start]
        if any(isinstance(label, bool | np.bool_) for label in labels):
            raise ValueError("start takes periods, not a mask. Pass fit.data.index[mask].")
        ends = np.array([locate(data.index, label) for label in labels], dtype=int)
        ends = ends[ends >= lags - 1]
    if not ends.size:
        raise DataError(
            f"start needs a period with all its lags: {label_text(data.index[lags - 1])} or later."
        )
    where = (
        f"after {label_text(data.index[ends[0]])}"
        if len(ends) == 1
        else f"over {len(ends):,} starting states"
    )
    return data.to_numpy()[ends[:, None] + np.arange(1 - lags, 1)], exog[ends], where


def _no_errors() -> Errors:
    raise AssertionError("Only an instrument reads the errors, and none is accepted.")
