"""Running one computation on a fit's draws and, for least squares, again on its bootstrap replications."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.dynamics import at_typical_volatility, one_step_errors
from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Errors, Identification, Impact, ReducedForm
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.data.limits import MAX_DRAWS, check_count
from deepvar_pyro.errors import FitWarning

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

FEWEST_REPLICATIONS = 20
# A result over the whole sample grows with draws x periods x parts, so its draws are thinned to about this.
THINNED_CELLS = 25_000_000
FEWEST_THINNED = 200


@dataclass(frozen=True)
class Request:
    """Each method returns the keywords of a `Banded` result."""

    fit: "LinearFit"
    replications: int
    seed: int | None

    def __post_init__(self) -> None:
        if check_count("replications", self.replications, minimum=0, maximum=MAX_DRAWS):
            check_count(
                "replications, if not 0,", self.replications, minimum=FEWEST_REPLICATIONS, maximum=MAX_DRAWS
            )
        if self.seed is not None:
            check_count("seed", self.seed, minimum=0, maximum=2**63 - 1)

    def plain(self, compute: Callable[["LinearFit"], np.ndarray], **coords: object) -> dict[str, Any]:
        """For a quantity that needs no identification. `compute` gives (draws, *coords)."""
        values = compute(self.fit)
        return self._keywords(
            values, self._bootstrap and compute(self._bootstrap[0]), self.fit._count, coords
        )

    def identified(
        self,
        choice: Identification | str,
        compute: Callable[["LinearFit", Impact], np.ndarray],
        coords: Callable[[list[str]], Mapping[str, object]],
    ) -> dict[str, Any]:
        """For a quantity that depends on the shocks. `coords` makes its labels from their names."""
        fit, identification = self.fit, as_identification(choice)
        form = ReducedForm(fit._A, fit._L, fit._sample.data, lambda: _errors(fit))
        impact = identification._identify(form, self._rng(2))
        values, replicated, note = compute(fit, impact), None, impact.note
        if impact.doubt:
            warnings.warn(impact.doubt, FitWarning, stacklevel=4)
        if self._bootstrap:
            refits, rows = self._bootstrap
            form = ReducedForm(refits._A, refits._L, form.data, lambda: _resampled_errors(fit, rows), True)
            replicated = compute(refits, identification._identify(form, self._rng(3)))
        if fit._count == 1 < len(values):
            note += f" The draws are {len(values):,} admissible rotations of the point estimate."
        keywords = self._keywords(values, replicated, len(impact.pick), coords(impact.shocks), note)
        return keywords | {"acceptance_rate": impact.acceptance_rate, "strength": impact.strength}

    def _keywords(
        self, values: np.ndarray, replicated: Any, available: int, coords: Mapping[str, Any], note: str = ""
    ) -> dict[str, Any]:
        # Draws that were dropped or thinned no longer line up in chains.
        chains = self.fit._chains if len(values) == self.fit._count else 1
        bootstrap: xr.DataArray | None = None
        if len(values) < available:
            note += f" Thinned to {len(values):,} draws to save memory."
        if replicated is not None:
            bootstrap = labelled(replicated, 1, **coords)
            note += f" Bands from {len(replicated):,} bootstrap replications."
        elif self.fit._count == 1:
            remedy = "set replications" if hasattr(self.fit, "_bootstrap") else 'fit with "nuts"'
            lack = (
                "A point estimate has no bands" if len(values) == 1 else "The bands ignore estimation error"
            )
            note += f" {lack}: {remedy} to measure its uncertainty."
        return {"draws": labelled(values, chains, **coords), "replications": bootstrap, "note": note.strip()}

    @cached_property
    def _bootstrap(self) -> tuple["LinearFit", np.ndarray] | None:
        resample = getattr(self.fit, "_bootstrap", None)
        return resample(self.replications, self._rng(4)) if resample and self.replications else None

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.fit.seed if self.seed is None else self.seed, stream])


def thinned(count: int, cells_each: int) -> np.ndarray:
    """Evenly spaced positions among `count` draws: all of them, unless the result would be very large."""
    kept = min(count, max(FEWEST_THINNED, THINNED_CELLS // cells_each))
    return np.arange(kept) * count // kept


def of_draws(array: np.ndarray, pick: np.ndarray) -> np.ndarray:
    """The picked draws of an array whose leading axis may be one for all."""
    return array[pick % len(array)]


def mean_parts_and_cycle(fit: "LinearFit", pick: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The parts of mu by name, and u = y - mu: each (len(pick), T, m)."""
    parts = {name: of_draws(part, pick) for name, part in fit._components().items()}
    return parts, of_draws(fit._completed(), pick) - sum(parts.values())


def _errors(fit: "LinearFit") -> Errors:
    errors = one_step_errors(fit._A, mean_parts_and_cycle(fit, np.arange(fit._count))[1])
    if (scales := fit._shock_scales()) is not None:
        errors = at_typical_volatility(errors, fit._L, scales[:, fit.lags :])
    return Errors(errors, np.arange(fit.lags, len(fit._sample.data))[None])


def _resampled_errors(fit: "LinearFit", rows: np.ndarray) -> Errors:
    """Each replication's shocks with the rows that they came from, so that an instrument stays paired."""
    return Errors(fit.residuals.to_numpy()[rows], rows + fit.lags)
