"""Running one computation on a fit's draws and, for least squares, again on its bootstrap replications."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.dynamics import stable_share
from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.over_sample import drawn_errors, resampled_errors
from deepvar_pyro.data.limits import MAX_DRAWS, check_count
from deepvar_pyro.errors import FitWarning

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

FEWEST_REPLICATIONS = 20


@dataclass(frozen=True)
class Request:
    """Each method returns the keywords of a `Banded` result."""

    fit: "LinearFit"
    replications: int
    seed: int | None
    keep_stable: bool = True  # whether correcting the bootstrap's bias stops short of a unit root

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
        form = ReducedForm(fit._A, fit._L, fit._sample.data, lambda: drawn_errors(fit))
        impact = identification._identify(form, self._rng(2))
        values, replicated, note = compute(fit, impact), None, impact.note
        if impact.doubt:
            warnings.warn(impact.doubt, FitWarning, stacklevel=4)
        if self._bootstrap:
            refits, rows = self._bootstrap
            form = ReducedForm(refits._A, refits._L, form.data, lambda: resampled_errors(fit, rows), True)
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
        if resample is None or not self.replications:
            return None
        refits, rows = resample(self.replications, self._rng(4))
        return _unbiased(refits, self.fit, self.keep_stable), rows

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.fit.seed if self.seed is None else self.seed, stream])


def _unbiased(refits: "LinearFit", fit: "LinearFit", keep_stable: bool) -> "LinearFit":
    """Replications with their coefficients' bias removed, after Kilian (1998) but in one round.

    Least squares understates persistence, and refitting to series rebuilt from it does so a second time.
    """
    names = [name for name in fit.posterior.data_vars if name != "Sigma"]
    shifts = {
        name: 2 * (flat(fit.posterior[name]) - flat(refits.posterior[name]).mean(axis=0)) for name in names
    }
    share = stable_share(refits._A, shifts["A"]) if keep_stable else np.ones(refits._count)
    moved = {name: refits.posterior[name] + np.multiply.outer(share, shifts[name][0])[None] for name in names}
    return replace(refits, posterior=refits.posterior.assign(moved))
