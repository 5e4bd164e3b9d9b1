"""The Bayesian VAR with a conjugate Minnesota prior."""

from dataclasses import dataclass

import numpy as np

from deepvar_pyro.api.base import Model, Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.data.names import quote
from deepvar_pyro.data.sample import Sample, season_length
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.regression import RegressionFit
from deepvar_pyro.inference import conjugate
from deepvar_pyro.inference.convergence import Verdict
from deepvar_pyro.inference.least_squares import first_dependent, lagged_design, split_coefficients
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.models.options import check_number

SPARE_ROWS = 3  # beyond the lags and the deterministic terms, which the prior does not pin down


class MinnesotaFit(RegressionFit):
    """Independent posterior draws, as one chain."""

    @property
    def tightness(self) -> float:
        """The prior sd of each series' own first lag, as given or as chosen."""
        return self.state.facts["tightness"]

    @property
    def log_marginal_likelihood(self) -> float:
        """At that tightness, given the first p observations, in the user's units."""
        return self.state.facts["log_marginal_likelihood"]


@dataclass(frozen=True, kw_only=True)
class MinnesotaVAR(Model[MinnesotaFit]):
    """A VAR shrunk towards independent random walks, the more so the longer the lag.

    tightness: the prior sd of each series' own first lag; by default, the best by marginal likelihood.
    season: the season's length, or True to take it from the dates.
    draws: how many to take from the posterior.
    """

    tightness: float | None = None
    season: bool | float = False
    draws: int = 4000

    traits = Traits(
        methods=("conjugate",),
        description="Each series is predicted from the recent past of all the series, starting from the "
        "assumption that it will stay where it is.",
        fewest_lags=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tightness is not None:
            check_number("tightness", self.tightness)
        if not isinstance(self.season, bool):
            check_number("season, if not True or False,", self.season, above=1)
        check_count("draws", self.draws, minimum=10, maximum=MAX_DRAWS)

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> MinnesotaFit:
        terms = self._terms(sample)
        lags = int(self.lags)
        periods, m = sample.data.shape
        fixed = len(terms.variables)
        require_rows(sample.data, lags + fixed + SPARE_ROWS, f"MinnesotaVAR with {lags} lag(s)")
        cells = 3 * (fixed + lags * m) * max(self.draws * m, periods)
        check_cells("This posterior", cells, "use fewer lags or draws")
        _require_shocks(sample)
        problem = conjugate.standardise(sample.data.to_numpy(), terms.in_sample(sample), lags)
        tightness = self.tightness or conjugate.best_tightness(problem)
        B, Sigma = conjugate.draw_posterior(problem, tightness, self.draws, generator(seed, Stream.CONJUGATE))
        how = "as given" if self.tightness else "by marginal likelihood"
        verdict = Verdict(f"{self.draws} independent draws; tightness {tightness:.3g}, {how}.", [])
        facts = {
            "tightness": tightness,
            "log_marginal_likelihood": conjugate.log_marginal_likelihood(problem, tightness),
        }
        posterior = terms.posterior(*split_coefficients(B, lags), Sigma, sample.names)
        return MinnesotaFit(self, method, State(sample, seed, posterior, verdict, facts=facts))

    def _terms(self, sample: Sample) -> Terms:
        return Terms(period=season_length(self.season, sample.data), regressors=tuple(sample.exog.columns))

    @classmethod
    def _fit_class(cls, method: Method) -> type[MinnesotaFit]:
        return MinnesotaFit


def _require_shocks(sample: Sample) -> None:
    """The prior is scaled by each series' own shocks."""
    for name, series in sample.data.items():
        if first_dependent(lagged_design(series.to_numpy()[:, None], np.ones((len(series), 1)), 1)):
            raise DataError(
                f"series {quote(name)} follows exactly from its last value, so it has no shocks: "
                "leave it out, or make it a regressor"
            )
