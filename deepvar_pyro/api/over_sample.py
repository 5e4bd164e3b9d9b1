"""A linear fit's quantities over the whole sample, draw by draw."""

from typing import TYPE_CHECKING

import numpy as np

from deepvar_pyro.analysis.dynamics import at_typical_volatility, one_step_errors
from deepvar_pyro.analysis.impact import Errors

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

# A result over the whole sample grows with draws x periods x parts, so its draws are thinned to about this.
THINNED_CELLS = 25_000_000
FEWEST_THINNED = 200


def thinned(count: int, cells_each: int) -> np.ndarray:
    """Evenly spaced positions among `count` draws: all of them, unless the result would be very large."""
    kept = min(count, max(FEWEST_THINNED, THINNED_CELLS // cells_each))
    return np.arange(kept) * count // kept


def of_draws(array: np.ndarray, pick: np.ndarray) -> np.ndarray:
    """The picked draws of an array whose leading axis may be one for all."""
    return array[pick % len(array)]


def mean_parts_and_cycle(fit: "LinearFit", pick: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The parts of mu by name, then any named outliers' departures, and u: each (len(pick), T, m)."""
    parts = {name: of_draws(part, pick) for name, part in fit._components().items()}
    completed = of_draws(fit._completed(), pick)
    cycle = completed - sum(parts.values())
    if getattr(fit.model, "outliers", None):  # the model fills these cells as if they were gaps
        parts["outliers"] = np.nan_to_num(fit._sample.data.to_numpy() - completed)
    return parts, cycle


def drawn_errors(fit: "LinearFit") -> Errors:
    errors = one_step_errors(fit._A, mean_parts_and_cycle(fit, np.arange(fit._count))[1])
    if (scales := fit._shock_scales()) is not None:
        errors = at_typical_volatility(errors, fit._L, scales[:, fit.lags :])
    observed = (fit._sample.data.to_numpy() == fit._completed()[0]).all(axis=1)
    return Errors(errors, np.arange(fit.lags, len(observed))[None], observed)


def resampled_errors(fit: "LinearFit", rows: np.ndarray) -> Errors:
    """Each replication's shocks with the rows that they came from, so that an instrument stays paired."""
    return Errors(fit.residuals.to_numpy()[rows], rows + fit.lags, np.ones(len(fit._sample.data), dtype=bool))
