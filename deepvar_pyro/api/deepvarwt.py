"""DeepVARwT: a causal VAR around an LSTM trend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from deepvar_pyro.api.causal_model import CausalModel
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import MAX_HIDDEN, MAX_POWERS, check_choice

if TYPE_CHECKING:
    from deepvar_pyro.api.design import Design
    from deepvar_pyro.inference.points import Point


@dataclass(frozen=True, kw_only=True)
class DeepVARwT(CausalModel):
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

    _methods = ("nuts", "svi", "map")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("hidden_size", self.hidden_size, maximum=MAX_HIDDEN)
        check_count("time_powers", self.time_powers, maximum=MAX_POWERS)
        check_choice("reciprocal_inputs", self.reciprocal_inputs, (False, True))
        check_choice("trend_uncertainty", self.trend_uncertainty, ("none", "readout", "network"))
        check_choice("states", self.states, ("prior", "trained"))

    def _point(
        self, design: "Design", method: MAP, seed: int, progress: Progress, previous: Fit | None
    ) -> tuple["Design", "Point"]:
        from deepvar_pyro.api.lstm_designs import trained_design

        return trained_design(self, design, method, seed, progress, previous)

    def _designs(self, design: "Design", seed: int, progress: Progress) -> list["Design"]:
        from deepvar_pyro.api.lstm_designs import posterior_designs

        return posterior_designs(self, design, seed, progress)
