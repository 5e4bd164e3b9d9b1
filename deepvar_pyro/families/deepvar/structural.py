"""Paths of a nonlinear model, y_t = step(y_{t-p}, ..., y_{t-1}) + e_t: its responses, and its Granger test.

d draws of the model, n paths each, p lags, m series, h periods.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from deepvar_pyro.analysis.identification import Reduced
from deepvar_pyro.analysis.impact import Errors, Identification, ReducedForm, identify
from deepvar_pyro.api.abilities import DEEPVAR, require
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.granger import GrangerTest
from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.api.state import State
from deepvar_pyro.data.calendar import label_text, locate_span
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.data.sample import Sample, require_columns
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.deepvar.predictor import Step, chunks
from deepvar_pyro.families.deepvar.training import Recipe, train_deepvar
from deepvar_pyro.inference.runtime import Stream, generator, isolated_torch
from deepvar_pyro.options import check_choice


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
        require(DEEPVAR, type(self.identification).__name__)
        if isinstance(self.identification, Reduced):  # a generalised response conditions on its shock
            raise ValueError('DeepVAR takes "cholesky" or "generalised" shocks. For "reduced", fit a VAR.')
        if isinstance(self.size, bool) or not isinstance(self.size, Real) or not np.isfinite(self.size):
            raise ValueError(f"size must be a number, such as 1 or -2, not {self.size!r}.")
        check_choice("unit", self.unit, (False, True))
        check_count("draws", self.draws, maximum=MAX_DRAWS)
        check_count("paths", self.paths, minimum=2, maximum=MAX_DRAWS)
        if self.seed is not None:
            check_count("seed", self.seed, minimum=0, maximum=2**63 - 1)


def simulate_responses(
    state: State,
    lags: int,
    step_of: Callable[[np.ndarray, np.random.Generator], Step],
    steps: int,
    experiment: Experiment,
) -> tuple[np.ndarray, str]:
    """Responses (draws, steps, series, shock), and the words that say what they are responses to."""
    rng = generator(state.seed if experiment.seed is None else experiment.seed, Stream.IDENTIFICATION)
    data = state.sample.data
    pairs = -(-experiment.paths // 2)
    m = data.shape[1]
    pick = np.arange(experiment.draws) * state.count // experiment.draws
    cells = 2 * pairs * m * (steps + lags)  # of one draw's paths
    check_cells(
        "These responses", len(pick) * steps * m * m + 8 * cells, "Shorten the horizon, or use fewer paths."
    )
    windows, exog, where = _starting_windows(state.sample, lags, experiment.start)
    L = np.linalg.cholesky(flat(state.posterior["Sigma"]))[pick]
    form = ReducedForm(np.empty((len(L), 0, m, m)), L, data, _no_errors)
    impact = identify(experiment.identification, form, rng)
    sizes = experiment.size / (
        np.diagonal(impact.B, axis1=1, axis2=2) if experiment.unit else np.ones((len(L), m))
    )
    responses = []
    with isolated_torch(0):
        for part in chunks(len(pick), cells):
            noise = antithetic_noise(rng, len(pick[part]), pairs, steps, m)
            states = rng.integers(len(windows), size=(len(noise), pairs)).repeat(2, axis=1)
            held = np.broadcast_to(exog[states][:, :, None], (*noise.shape[:3], exog.shape[1]))
            step = step_of(pick[part] if state.count > 1 else np.arange(len(pick))[part], rng)
            responses.append(
                generalised_responses(
                    step, windows[states], held, L[part], noise, impact.B[part], sizes[part]
                )
            )
    size = f"{experiment.size:g} {'unit(s)' if experiment.unit else 'standard deviation(s)'}"
    bands = (
        ""
        if state.count > 1
        else ' Bands show only dropout and the ensemble: fit with "nuts" for fuller ones.'
    )
    return np.concatenate(responses), f"to {size}, {where}. {impact.note}{bands}"


def _starting_windows(sample: Sample, lags: int, start: Any) -> tuple[np.ndarray, np.ndarray, str]:
    """Windows (states, p, m), the regressors to hold with each, and where they come from."""
    data = sample.data
    exog = sample.exog.to_numpy(dtype=float)
    if isinstance(start, pd.DataFrame):
        require_columns(start, sample.names, "series")
        window = start[sample.names].to_numpy(dtype=float)[-lags:]
        if len(window) < lags or not np.isfinite(window).all():
            raise DataError(f"A starting state needs {lags} complete row(s), one for each lag.")
        return window[None], exog[-1:], "from the given state"
    if start is None:
        ends = np.arange(lags - 1, len(data))
    else:
        labels = list(start) if pd.api.types.is_list_like(start) else [start]
        if any(isinstance(label, bool | np.bool_) for label in labels):
            raise ValueError("start takes periods, not a mask. Pass fit.data.index[mask].")
        rows = np.arange(len(data))
        ends = np.array([row for label in labels for row in rows[locate_span(data.index, label)]], dtype=int)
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


def run_forward(step: Step, windows: np.ndarray, exog: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The one-step means (d, n, h, m) along each path, which is itself those means plus `errors`.

    windows broadcast to (d, n, p, m) and exog to (d, n, h, k).
    """
    draws, count, horizon, _ = errors.shape
    windows = np.broadcast_to(windows, (draws, count, *windows.shape[-2:]))
    exog = np.broadcast_to(exog, (draws, count, *exog.shape[-2:]))
    means = np.empty(errors.shape)
    for t in range(horizon):
        means[:, :, t] = step(windows, exog[:, :, t])
        windows = np.concatenate([windows[:, :, 1:], (means[:, :, t] + errors[:, :, t])[:, :, None]], axis=2)
    return means


def generalised_responses(
    step: Step,
    windows: np.ndarray,
    exog: np.ndarray,
    L: np.ndarray,
    noise: np.ndarray,
    impact: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """E[y_{t+j} | eps_t = size, window] - E[y_{t+j} | window], averaged over the windows: (d, h, m, shocks).

    A column b of impact (d, m, shocks) is the covariance of the errors with a shock of unit variance,
    eps = b' Sigma^-1 e. Setting eps to its size (d, shocks) moves e by b (size - eps). Paths with and without
    the shock share all other errors, L (d, m, m) times noise (d, n, h, m).
    """
    errors = noise @ L.mT[:, None]
    shifts = sizes[:, None] - noise[:, :, 0] @ np.linalg.solve(L, impact)  # (d, n, shocks)
    baseline = run_forward(step, windows, exog, errors)
    responses = np.empty((len(L), *noise.shape[2:], impact.shape[-1]))
    for shock in range(impact.shape[-1]):
        shocked = errors.copy()
        shocked[:, :, 0] += shifts[:, :, shock, None] * impact[:, None, :, shock]
        responses[..., shock] = (run_forward(step, windows, exog, shocked) - baseline).mean(axis=1)
    responses[:, 0] = sizes[:, None] * impact
    return responses


def antithetic_noise(rng: np.random.Generator, draws: int, pairs: int, horizon: int, m: int) -> np.ndarray:
    """(d, 2 pairs, h, m), each path followed by its negative, so a linear model's responses are exact."""
    noise = rng.standard_normal((draws, pairs, horizon, m))
    return np.stack([noise, -noise], axis=2).reshape(draws, 2 * pairs, horizon, m)


def response_shares(responses: np.ndarray) -> np.ndarray:
    """Each shock's share of the squared responses summed up to each horizon, from (d, h, m, shocks)."""
    total = np.cumsum(responses**2, axis=1)
    return total / total.sum(axis=-1, keepdims=True)


def retraining_test(state: State, recipe: Recipe) -> GrangerTest:
    """The test that trains the networks again without the causes."""
    if not recipe.schedule.validation:
        raise ValueError(
            "This measure compares held-out errors, and the fit has none. Refit with validation=0.2."
        )
    values = state.sample.data.to_numpy()
    exog = state.sample.exog.to_numpy(dtype=float)
    full = state.groups["held_out"]["errors"].to_numpy()[recipe.shape.lags :]
    held = ~np.isnan(full[:, 0])

    @cache
    def errors_without(causes: tuple[int, ...]) -> np.ndarray:
        # The fit's own seed gives the same starting weights, batches and masks, so little else differs.
        with progress_display(None) as report:
            return train_deepvar(values, exog, recipe, state.seed, report, without=causes).errors[held]

    def test(causes: list[int], effects: list[int]) -> dict[str, float]:
        return compare_errors(full[held][:, effects], errors_without(tuple(causes))[:, effects])

    return test


def compare_errors(full: np.ndarray, without: np.ndarray) -> dict[str, float]:
    """The share of squared error (n, effects) that the lags remove, and Diebold and Mariano's test.

    The test is one-sided. Each effect is weighted by its precision without the lags, so units do not matter.
    """
    gains = ((without**2 - full**2) / np.mean(without**2, axis=0)).mean(axis=1)
    variance = long_run_variance(gains)
    statistic = float(gains.mean() / np.sqrt(variance / len(gains))) if variance > 0 else 0.0
    return {"gain": float(gains.mean()), "statistic": statistic, "p_value": float(ndtr(-statistic))}


def long_run_variance(values: np.ndarray) -> float:
    """Newey and West's, with their rule for the number of lags."""
    count = len(values)
    centred = values - values.mean()
    lags = min(int(4 * (count / 100) ** (2 / 9)), count - 1)
    covariances = [(1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return float((centred @ centred + 2 * sum(covariances)) / count)
