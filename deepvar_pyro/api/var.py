"""The classical VAR."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from deepvar_pyro.api.causal_model import CausalModel
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.inference.methods import MAP, OLS, Method
from deepvar_pyro.inference.runtime import Progress

if TYPE_CHECKING:
    from deepvar_pyro.api.design import Design
    from deepvar_pyro.inference.points import Point


@dataclass(frozen=True, kw_only=True)
class VAR(CausalModel):
    """A VAR with a constant or polynomial trend; `trend_degree=3` by "ols" is the paper's VARwT.

    Methods: "ols" (the default), "map" for the exact MLE of the mean-adjusted form, "svi" and "nuts".
    The last three also take gaps, and the options of `DeepVARwT` for volatility, errors and outliers.
    """

    trend_degree: int = 0

    _methods = ("ols", "map", "svi", "nuts")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trend_degree", self.trend_degree, minimum=0, maximum=10)

    def _takes_gaps(self, method: Method) -> bool:
        return not isinstance(method, OLS)

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        if not isinstance(method, OLS):
            return super()._estimate(sample, method, seed, progress, previous)
        if self.outliers or any(self._shocks().values()):
            raise ValueError(
                'Least squares takes no outliers, stochastic volatility or t errors. Use "nuts".'
            )
        from deepvar_pyro.api.least_squares_fit import fit_least_squares

        return fit_least_squares(self, sample, method, seed)

    @classmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        from deepvar_pyro.api.least_squares_fit import LeastSquaresFit

        return LeastSquaresFit if isinstance(method, OLS) else super()._fit_class(method)

    def _point(
        self, design: "Design", method: MAP, seed: int, progress: Progress, previous: Fit | None
    ) -> tuple["Design", "Point"]:
        from deepvar_pyro.api.causal_estimation import earlier_sites
        from deepvar_pyro.inference.points import maximise

        problem = design.problem(**self._shocks(), point=True)
        if method.optimizer == "lbfgs" or (method.optimizer, method.engine) == (None, "compiled"):
            return design, maximise(problem, method, earlier_sites(previous))
        from deepvar_pyro.inference.map import descend_likelihood

        return design, descend_likelihood(problem, None, method, progress)
