"""The specification of the classical VAR. Its numerics are imported only when a fit needs them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from deepvar_pyro.api.base import Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.classical.regression import LeastSquaresFit, as_labels, fit_least_squares
from deepvar_pyro.families.deepvarwt.options import CausalModel
from deepvar_pyro.inference.methods import MAP, NUTS, OLS, SVI, Method
from deepvar_pyro.inference.runtime import Progress

if TYPE_CHECKING:
    from deepvar_pyro.families.deepvarwt.fit import CausalFit


@dataclass(frozen=True, kw_only=True)
class VAR(CausalModel["CausalFit | LeastSquaresFit"]):
    """A VAR with a constant or polynomial trend; `trend_degree=3` by "ols" is Li and Yuan's VARwT.

    Methods: "ols" (the default), "map" for the exact MLE of the mean-adjusted form, "svi" and "nuts".

    Parameters
    ----------
    lags, max_lags, transform, season
        As for `DeepVARwT`.
    volatility, errors, outliers, priors, mixed
        As for `DeepVARwT`. Least squares takes none of them, and no gaps.
    trend_degree : int
        The degree of the trend's polynomial; 0 for a constant.
    foreign : sequence of str
        The series that the others cannot move, at any horizon. Only least squares takes them.

    Examples
    --------
    >>> dv.VAR(lags="bic").fit(dv.datasets.example()).forecast(4).draws.sizes["time"]
    4
    """

    trend_degree: int = 0
    foreign: Sequence[str] = ()

    traits = Traits(
        methods=("ols", "map", "svi", "nuts"),
        description="Each series is predicted from the recent past of all the series.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trend_degree", self.trend_degree, minimum=0, maximum=10)
        object.__setattr__(self, "foreign", as_labels("foreign", self.foreign))

    def _check_method(self, method: Method) -> None:
        super()._check_method(method)
        if self.foreign and not isinstance(method, OLS):
            raise ValueError(f'A VAR by {method.name!r} takes no foreign block. Use "ols", or MinnesotaVAR.')

    if TYPE_CHECKING:  # the kind of fit depends on the method

        @overload  # type: ignore[override, no-overload-impl]
        def fit(
            self, data: object, method: Literal["ols"] | None = None, **options: Any
        ) -> LeastSquaresFit: ...
        @overload
        def fit(
            self, data: object, method: Literal["map", "svi", "nuts"] | MAP | SVI | NUTS, **options: Any
        ) -> CausalFit: ...
        @overload
        def fit(
            self, data: object, method: str | Method | None, **options: Any
        ) -> CausalFit | LeastSquaresFit: ...

    def _terms(self, sample: Sample) -> Terms:
        return replace(super()._terms(sample), degree=self.trend_degree)

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> "CausalFit | LeastSquaresFit":
        if isinstance(method, OLS):
            if self.outliers or self.volatility == "stochastic" or self.errors == "student":
                raise ValueError(
                    'Least squares takes no outliers, stochastic volatility or t errors. Use "nuts".'
                )
            state = fit_least_squares(
                LeastSquaresFit, sample, self._terms(sample), int(self.lags), seed, self.foreign
            )
            return LeastSquaresFit(self, method, state)
        from deepvar_pyro.families.deepvarwt.design import Design
        from deepvar_pyro.families.deepvarwt.estimate import fit_causal

        return fit_causal(Design(self, sample, self.trend_degree), None, method, seed, progress, previous)

    def _fit_class(self, method: Method) -> type["CausalFit | LeastSquaresFit"]:
        if isinstance(method, OLS):
            return LeastSquaresFit
        from deepvar_pyro.families.deepvarwt.fit import CausalFit

        return CausalFit
