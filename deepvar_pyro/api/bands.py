"""Running one computation on a linear model's draws and, for least squares, again on a bootstrap."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.dynamics import one_step_errors
from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Errors, Identification, Impact, ReducedForm, identify
from deepvar_pyro.analysis.paths import of_draws
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.granger import GrangerTest
from deepvar_pyro.api.state import State
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.errors import FitWarning
from deepvar_pyro.inference.runtime import Stream, generator

FEWEST_REPLICATIONS = 20


@dataclass(frozen=True, eq=False)
class LinearDraws:
    """n draws of y_t = mu_t + u_t, with u_t = A_1 u_{t-1} + ... + A_p u_{t-p} + L diag(s_t) eps_t.

    This is all that structural analysis takes from a family. What is costly comes as a function.
    """

    state: State
    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m)
    # From the numbers of some draws to the parts of mu, each (draws, T, m): "trend", "season", "regressors".
    components: Callable[[np.ndarray], dict[str, np.ndarray]]
    completed: Callable[[], np.ndarray]  # y with its gaps filled, (n or 1, T, m)
    _: KW_ONLY
    shock_scales: Callable[[], np.ndarray] | None = None  # s (n, T, m); None where it is constant
    has_outliers: bool = False  # whether observed cells were set aside, and filled as if they were gaps
    foreign: tuple[int, ...] = ()  # the series that no shock of the others may move
    mean_adjusted: bool = True  # whether a regressor moves mu_t directly, rather than feeding through A
    trend_note: str = ""  # what the trend means, if that needs saying
    caveat: Callable[[], str] = str  # what the bands leave out
    resample: "Resampler | None" = None  # the bootstrap that gives a point estimate its bands
    granger_test: Callable[[], GrangerTest] | None = None  # by default, a test on the draws of A

    def mean_parts_and_cycle(self, pick: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The parts of mu by name, then any named outliers' departures, and u: each (len(pick), T, m)."""
        parts = self.components(pick)
        completed = of_draws(self.completed(), pick)
        cycle = completed - sum(parts.values())
        if self.has_outliers:
            parts["outliers"] = np.nan_to_num(self.state.sample.data.to_numpy() - completed)
        return parts, cycle

    def errors(self) -> Errors:
        """Each draw's one-step errors."""
        lags = self.A.shape[1]
        check_cells("The errors", 4 * len(self.A) * self.state.sample.data.size, "Use fewer draws.")
        errors = one_step_errors(self.A, self.mean_parts_and_cycle(np.arange(len(self.A)))[1])
        observed = (self.state.sample.data.to_numpy() == self.completed()[0]).all(axis=1)
        return Errors(errors, np.arange(lags, len(observed))[None], observed)

    def reduced_form(self) -> ReducedForm:
        """These draws as an identification takes them."""
        return ReducedForm(
            self.A,
            self.L,
            self.state.sample.data,
            self.errors,
            scales=self.shock_scales() if self.shock_scales else None,
            recursive_volatility="volatility_step" in self.state.posterior,
            foreign=self.foreign,
        )


class Bootstrap(NamedTuple):
    """Refits of a point estimate, as draws."""

    draws: LinearDraws
    errors: Callable[[], Errors]  # with the rows that they came from, so that an instrument stays paired
    note: str  # how they were made


Resampler = Callable[[int, np.random.Generator, bool], Bootstrap]
"""Takes the number of replications, a generator, and whether to keep the replications stable."""


@dataclass(frozen=True)
class BandSource:
    """How to give a quantity its bands. Each method returns the keywords of a `Banded` result."""

    draws: LinearDraws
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

    def plain(self, compute: Callable[[LinearDraws], np.ndarray], **coords: object) -> dict[str, Any]:
        """For a quantity that needs no identification. `compute` gives (draws, *coords)."""
        values = compute(self.draws)
        replicated = compute(self._bootstrap.draws) if self._bootstrap else None
        return self._keywords(values, replicated, self.draws.state.count, coords)

    def identified(
        self,
        choice: Identification | str,
        compute: Callable[[LinearDraws, Impact], np.ndarray],
        coords: Callable[[list[str]], Mapping[str, object]],
    ) -> dict[str, Any]:
        """For a quantity that depends on the shocks. `coords` makes its labels from their names."""
        draws = self.draws
        identification = as_identification(choice)
        impact = identify(identification, draws.reduced_form(), self._rng(Stream.IDENTIFICATION))
        values = compute(draws, impact)
        for doubt in impact.doubts:
            warnings.warn(doubt, FitWarning, stacklevel=3)
        replicated = None
        if self._bootstrap:
            refits = self._bootstrap.draws
            form = refits.reduced_form()._replace(resampled_errors=self._bootstrap.errors)
            resampled = identify(identification, form, self._rng(Stream.BOOTSTRAP_IDENTIFICATION))
            replicated = compute(refits, resampled)
            for doubt in () if impact.doubts else resampled.doubts:
                warnings.warn(f"In the bootstrap: {doubt}", FitWarning, stacklevel=3)
        note = impact.note
        if draws.state.count == 1 < len(values):
            note += f" The draws are {len(values):,} admissible rotations of the point estimate."
        keywords = self._keywords(values, replicated, len(impact.pick), coords(impact.shocks), note)
        return keywords | {
            "acceptance_rate": impact.acceptance_rate,
            "effective_size": impact.effective_size,
            "strength": impact.strength,
        }

    def _keywords(
        self, values: np.ndarray, replicated: Any, available: int, coords: Mapping[str, Any], note: str = ""
    ) -> dict[str, Any]:
        # Draws that were dropped or thinned no longer line up in chains.
        chains = self.draws.state.chains if len(values) == self.draws.state.count else 1
        bootstrap: xr.DataArray | None = None
        if len(values) < available:
            note += f" Thinned to {len(values):,} draws to save memory."
        if self._bootstrap:
            bootstrap = labelled(replicated, 1, **coords)
            note += f" Bands from {len(replicated):,} bootstrap replications{self._bootstrap.note}."
        elif self.draws.state.count == 1:
            remedy = "set replications" if self.draws.resample else 'fit with "nuts"'
            lack = (
                "A point estimate has no bands" if len(values) == 1 else "The bands ignore estimation error"
            )
            note += f" {lack}: {remedy} to measure its uncertainty."
        note += f" {self.draws.caveat()}"
        return {"draws": labelled(values, chains, **coords), "replications": bootstrap, "note": note.strip()}

    @cached_property
    def _bootstrap(self) -> Bootstrap | None:
        if self.draws.resample is None or not self.replications:
            return None
        return self.draws.resample(self.replications, self._rng(Stream.BOOTSTRAP), self.keep_stable)

    def _rng(self, stream: Stream) -> np.random.Generator:
        return generator(self.draws.state.seed if self.seed is None else self.seed, stream)
