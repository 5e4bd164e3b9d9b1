"""The specification of DeepVARwT. Its numerics are imported only when a fit needs them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from deepvar_pyro.api.base import Traits
from deepvar_pyro.api.specs import build
from deepvar_pyro.api.state import State
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.deepvarwt.options import CausalModel, Settings
from deepvar_pyro.inference.methods import MAP, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.options import MAX_HIDDEN, MAX_POWERS, check_choice

if TYPE_CHECKING:
    from deepvar_pyro.families.deepvarwt.fit import CausalFit
    from deepvar_pyro.families.deepvarwt.network import Network


@dataclass(frozen=True, kw_only=True)
class DeepVARwT(CausalModel["CausalFit"]):
    """A VAR around an LSTM trend, after Li and Yuan (2025).

    Methods: "nuts" (the default), "svi", and "map" for their estimator. Over a network's weights the
    default is "svi".

    Parameters
    ----------
    lags : int or str
        The order, or "auto", "aic", "bic", "hq" or "fpe" to choose it from the data.
    max_lags : int, optional
        The highest order to choose from.
    transform : str or mapping, optional
        Applied before fitting, such as "log": for all series, or by series.
    season : bool or float
        True for the season that the dates imply, or its length in periods.
    volatility : "auto", "constant" or "stochastic"
        With "auto" the evidence chooses; under "map" it is constant, as in the paper.
    errors : "auto", "normal" or "student"
        With "auto" the evidence chooses; under "map" they are normal.
    outliers : list of str
        Periods to treat as unobserved, such as ["2020Q2"] or ["2020-03..2020-08"].
    priors : Priors
        On the standardised scale.
    mixed : mapping, optional
        The series that are slower than the rows, each with what its values are of a latent path at the rows'
        frequency: "mean", "sum", "last" or "growth". Such a fit has `nowcast` and `news`.
    trend : class, optional
        A torch Module in place of the LSTM. `trend(inputs, series)` must make one that maps the powers of
        time (periods, inputs) to the standardised trend (periods, series). It runs in evaluation mode. A
        posterior is over its weights, and `dv.load` needs the class again.
    hidden_size : int
        The units of one LSTM.
    time_powers : int
        A trained network sees this many powers of t / T.
    reciprocal_inputs : bool
        Whether it also sees those of 1 / t.
    trend_uncertainty : "readout", "weights", "network" or "none"
        What a posterior integrates over: the readout of the LSTM's states; all the weights of the paper's
        network; the readout and those weights, linearised about their MAP value; or nothing, so that the
        trend stays at its MAP value. With `trend`, "readout" means "weights".
    states : "prior" or "trained"
        For "readout": the states of an ensemble drawn from the prior, or also those of the trained network.
    trend_training : MAP, optional
        The settings that train the network behind a posterior that needs one; by default `MAP()`.

    Examples
    --------
    >>> dv.DeepVARwT(lags=2).fit(dv.datasets.example(), "map").trend.shape
    (202, 3)
    """

    trend: Callable[[int, int], Any] | None = None
    hidden_size: int = 20
    time_powers: int = 3
    reciprocal_inputs: bool = False
    trend_uncertainty: str = "readout"
    states: str = "prior"
    trend_training: MAP | None = None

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
        check_choice("trend_uncertainty", self.trend_uncertainty, ("none", "readout", "weights", "network"))
        check_choice("states", self.states, ("prior", "trained"))
        if isinstance(self.trend_training, Mapping):  # as a file holds it
            object.__setattr__(self, "trend_training", build(MAP, self.trend_training))
        if not isinstance(self.trend_training, MAP | None):
            raise ValueError(f"trend_training must be a dv.MAP, not {self.trend_training!r}.")
        if self.trend_training is not None:
            self._check_method(self.trend_training)
        if self.trend is not None:
            self._check_own_trend()
        if self.trend_uncertainty == "weights":  # NUTS over thousands of weights can take hours
            object.__setattr__(self, "traits", replace(self.traits, methods=("svi", "nuts", "map")))

    def _check_own_trend(self) -> None:
        if not callable(self.trend) or hasattr(type(self.trend), "forward"):
            raise ValueError(
                "trend must be a torch Module's class, not an instance or a name: trend=MyNet, where "
                "MyNet(inputs, series) makes the module. For a polynomial trend, use VAR(trend_degree=)."
            )
        if self.trend_uncertainty == "network" or self.states == "trained" or self.hidden_size != 20:
            raise ValueError(
                'hidden_size, states and trend_uncertainty="network" are options of the LSTM, which trend= '
                "replaces. Leave them out; functools.partial can give your module its own options."
            )
        if self.trend_uncertainty == "readout":
            object.__setattr__(self, "trend_uncertainty", "weights")

    def _check_method(self, method: Method) -> None:
        super()._check_method(method)
        if not isinstance(method, MAP):
            return
        if method.optimizer == "lbfgs":
            raise ValueError(
                'The schedule is part of DeepVARwT\'s estimator: use optimizer="adam" or "adagrad".'
            )
        if self.trend is not None and (method.hidden_sizes or not method.standardise):
            raise ValueError(
                "MAP's hidden_sizes and standardise=False need the LSTM. Leave them or trend= out."
            )

    def _runnable(self, method: Settings) -> Settings:
        if self.trend is not None and isinstance(method, MAP):
            return replace(method, engine="pyro")
        return super()._runnable(method)

    def _network(
        self, periods: int, series: int, hidden: int | None = None, powers: int | None = None
    ) -> "Network":
        from deepvar_pyro.families.deepvarwt.network import LSTM, Clock

        clock = Clock(periods, powers or self.time_powers, self.reciprocal_inputs)
        if self.trend is None:
            return LSTM(clock, series, hidden or self.hidden_size)
        from deepvar_pyro.families.deepvarwt.user_network import UserNetwork

        return UserNetwork(clock, series, self.trend)

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> "CausalFit":
        from deepvar_pyro.families.deepvarwt.design import Design
        from deepvar_pyro.families.deepvarwt.estimate import fit_causal
        from deepvar_pyro.families.deepvarwt.lstm import TrendOptions

        trend = TrendOptions(self.hidden_size, self.trend_uncertainty, self.states, self.trend_training)
        return fit_causal(Design(self, sample), trend, method, seed, progress, previous)

    def _fit_class(self, method: Method) -> type["CausalFit"]:
        from deepvar_pyro.families.deepvarwt.fit import CausalFit

        return CausalFit
