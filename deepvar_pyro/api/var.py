"""The classical VAR."""

from dataclasses import dataclass

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.model import Model
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress


@dataclass(frozen=True, kw_only=True)
class VAR(Model):
    trend_degree: int = 0
    season: bool | float = False

    _methods = ("ols",)

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        from deepvar_pyro.api.least_squares_fit import fit_least_squares

        return fit_least_squares(self, sample, method, seed)

    @classmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        from deepvar_pyro.api.least_squares_fit import LeastSquaresFit

        return LeastSquaresFit
