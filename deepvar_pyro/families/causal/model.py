"""The specifications of DeepVARwT and VAR. Their numerics are imported only when a fit needs them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from deepvar_pyro.api.base import Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.causal.options import CausalModel
from deepvar_pyro.families.regression import LeastSquaresFit, fit_least_squares
from deepvar_pyro.inference.methods import MAP, NUTS, OLS, SVI, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import MAX_HIDDEN, MAX_POWERS, check_choice

if TYPE_CHECKING:
    from deepvar_pyro.families.causal.fit import CausalFit


@dataclass(frozen=True, kw_only=True)
class DeepVARwT(CausalModel["CausalFit"]):
    """A VAR around an LSTM trend. Methods: "nuts" (the default), "svi", and "map" for the paper's estimator.

    lags: the order, or "auto". transform: such as "log", for all series or by series.
    hidden_size: the units of one LSTM.
    time_powers, reciprocal_inputs: a trained LSTM sees these powers of t / T, and if asked of 1 / t.
    trend_uncertainty: what a posterior integrates over. "none": the trend stays at its MAP value.
        "readout": the weights on the LSTM's states. "network": also the LSTM's own weights, linearised
        about their MAP value.
    states: for "readout", those of an ensemble drawn from the "prior", or also of the "trained" network.
    season: True for the season that the dates imply, or its length in periods.
    volatility, errors: "stochastic" and "student", "constant" and "normal", or "auto" to let the evidence
        choose. Under "map", "auto" is the paper's constant, normal model.
    outliers: periods to treat as unobserved, such as ["2020Q2"] or ["2020-03..2020-08"].
    """

    hidden_size: int = 20
    time_powers: int = 3
    reciprocal_inputs: bool = False
    trend_uncertainty: str = "readout"
    states: str = "prior"

    traits = Traits(
        methods=("nuts", "svi", "map"),
        description="Each series follows a smooth trend. Its ups and downs around that trend depend on the "
        "recent past of all the series.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("hidden_size", self.hidden_size, maximum=MAX_HIDDEN)
        check_count("time_powers", self.time_powers, maximum=MAX_POWERS)
        check_choice("reciprocal_inputs", self.reciprocal_inputs, (False, True))
        check_choice("trend_uncertainty", self.trend_uncertainty, ("none", "readout", "network"))
        check_choice("states", self.states, ("prior", "trained"))

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> "CausalFit":
        from deepvar_pyro.families.causal.design import Design
        from deepvar_pyro.families.causal.estimate import fit_causal
        from deepvar_pyro.families.causal.lstm import TrendOptions

        trend = TrendOptions(
            self.hidden_size, self.time_powers, self.reciprocal_inputs, self.trend_uncertainty, self.states
        )
        return fit_causal(Design(self, sample), trend, method, seed, progress, previous)

    @classmethod
    def _fit_class(cls, method: Method) -> type["CausalFit"]:
        from deepvar_pyro.families.causal.fit import CausalFit

        return CausalFit


@dataclass(frozen=True, kw_only=True)
class VAR(CausalModel["CausalFit | LeastSquaresFit"]):
    """A VAR with a constant or polynomial trend; `trend_degree=3` by "ols" is the paper's VARwT.

    Methods: "ols" (the default), "map" for the exact MLE of the mean-adjusted form, "svi" and "nuts".
    The last three also take gaps, and the options of `DeepVARwT` for volatility, errors and outliers.
    """

    trend_degree: int = 0

    traits = Traits(
        methods=("ols", "map", "svi", "nuts"),
        description="Each series is predicted from the recent past of all the series.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trend_degree", self.trend_degree, minimum=0, maximum=10)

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
            state = fit_least_squares(LeastSquaresFit, sample, self._terms(sample), int(self.lags), seed)
            return LeastSquaresFit(self, method, state)
        from deepvar_pyro.families.causal.design import Design
        from deepvar_pyro.families.causal.estimate import fit_causal

        return fit_causal(Design(self, sample, self.trend_degree), None, method, seed, progress, previous)

    @classmethod
    def _fit_class(cls, method: Method) -> type["CausalFit | LeastSquaresFit"]:
        if isinstance(method, OLS):
            return LeastSquaresFit
        from deepvar_pyro.families.causal.fit import CausalFit

        return CausalFit
