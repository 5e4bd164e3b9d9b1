"""The settings of each inference method. Plain data: nothing here imports torch."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from deepvar_pyro.data.limits import MAX_DRAWS, check_count
from deepvar_pyro.options import MAX_HIDDEN, MAX_POWERS, check_choice, check_number

MAX_STEPS = 1_000_000


def _check_draws(draws: int, chains: int) -> None:
    check_count("chains", chains, maximum=64)
    name = f"draws, for each of {chains} chain(s) and at most {MAX_DRAWS:,} in all,"
    check_count(name, draws, minimum=4, maximum=MAX_DRAWS // chains)


@dataclass(frozen=True, kw_only=True)
class Method:
    """The settings of one way to fit a model."""

    name: ClassVar[str]

    def for_many_fits(self) -> Self:
        """These settings on the compiled engine, if the method has one: for backtests, grids and studies.

        Returns
        -------
        Method
        """
        return replace(self, engine="compiled") if isinstance(self, MAP | SVI) else self


@dataclass(frozen=True, kw_only=True)
class MAP(Method):
    """A point estimate by gradient descent; with the priors masked, the MLE of Li and Yuan (2025).

    The likelihood has no interior maximum in the LSTM's weights, so this schedule is part of the estimator.
    Phase 1 is least squares for the trend alone, and phase 2 is the likelihood over everything.

    Parameters
    ----------
    trend_steps : int
        The steps of phase 1.
    max_steps : int
        The most steps of phase 2.
    tolerance : float
        Phase 2 stops once the last two relative changes of the log-likelihood are both at most this.
    pretrain_rate : float
        The learning rate of phase 1.
    trend_rate, var_rate : float
        Those of phase 2, for the network and for the rest.
    optimizer : str, optional
        "adam" (DeepVARwT's default), "adagrad", or "lbfgs" (VAR's default, and for VAR alone).
    smooth : int
        The half-width, in periods, of a moving average that phase 1 fits; 0 fits the data.
    restarts : int
        Starts of each network; the best likelihood is kept. An underfitted trend gets up to two more.
    hidden_sizes, input_powers : list of int
        A grid of networks to try, in place of the model's `hidden_size` and `time_powers`.
    priors : bool
        Add the priors to the objective.
    standardise : bool
        False trains the network in the data's own units, as the authors did.
    engine : "pyro" or "compiled"
        Train an AutoDelta guide with Pyro's SVI, or take the same steps faster, without importing Pyro.
    """

    name: ClassVar[str] = "map"
    trend_steps: int = 2500
    max_steps: int = 500
    tolerance: float = 1e-7
    pretrain_rate: float = 0.01
    trend_rate: float = 0.0005
    var_rate: float = 0.01
    optimizer: str | None = None
    smooth: int = 0
    restarts: int = 1
    hidden_sizes: tuple[int, ...] = ()
    input_powers: tuple[int, ...] = ()
    priors: bool = False
    standardise: bool = True
    engine: str = "pyro"

    def __post_init__(self) -> None:
        for name in ("trend_steps", "max_steps", "smooth"):
            check_count(name, getattr(self, name), minimum=0, maximum=MAX_STEPS)
        for name in ("pretrain_rate", "trend_rate", "var_rate"):
            check_number(name, getattr(self, name))
        if self.tolerance != 0:
            check_number("tolerance", self.tolerance)
        check_count("restarts", self.restarts, maximum=1000)
        check_choice("optimizer", self.optimizer, (None, "adam", "adagrad", "lbfgs"))
        check_choice("engine", self.engine, ("compiled", "pyro"))
        check_choice("standardise", self.standardise, (False, True))
        if self.priors and not self.standardise:
            raise ValueError("The priors are on the standardised scale, so they need standardise=True.")
        check_choice("priors", self.priors, (False, True))
        for name, maximum in (("hidden_sizes", MAX_HIDDEN), ("input_powers", MAX_POWERS)):
            values = tuple(check_count(name, value, maximum=maximum) for value in getattr(self, name))
            object.__setattr__(self, name, values)


@dataclass(frozen=True, kw_only=True)
class SVI(Method):
    """A Gaussian approximation to the posterior, started at its mode.

    Parameters
    ----------
    guide : "auto", "full", "meanfield" or "lowrank"
        Its covariance, in coordinates whitened at the mode. "auto" is full up to 1,000 dimensions, and mean-
        field beyond, where that is too slow.
    rank : int
        Of the "lowrank" guide.
    max_steps : int
        The most gradient steps.
    learning_rate : float
        At the start. It falls whenever the ELBO levels off.
    tolerance : float
        The ELBO has levelled off when a block of steps gains less than this many nats.
    draws : int
        Taken from the fitted guide.
    engine : "pyro" or "compiled"
        Train the guide with Pyro's SVI on the Pyro model, or faster on that model's compiled twin.
    """

    name: ClassVar[str] = "svi"
    guide: str = "auto"
    rank: int = 10
    max_steps: int = 5000
    learning_rate: float = 0.01
    tolerance: float = 0.1
    draws: int = 2000
    engine: str = "pyro"

    def __post_init__(self) -> None:
        check_choice("guide", self.guide, ("auto", "full", "meanfield", "lowrank"))
        check_choice("engine", self.engine, ("compiled", "pyro"))
        check_count("rank", self.rank, maximum=1000)
        check_count("max_steps", self.max_steps, maximum=MAX_STEPS)
        check_count("draws", self.draws, minimum=10, maximum=MAX_DRAWS)
        check_number("learning_rate", self.learning_rate)
        if self.tolerance != 0:
            check_number("tolerance", self.tolerance)


@dataclass(frozen=True, kw_only=True)
class NUTS(Method):
    """The No-U-Turn sampler.

    Parameters
    ----------
    draws : int
        Kept from each chain; at most 200,000 over all chains.
    warmup : int
        Steps of each chain before those.
    chains : int
        Independent chains, which R-hat compares.
    engine : "nutpie" or "pyro"
        nutpie on the compiled density, or Pyro's far slower sampler on the Pyro model.
    target_accept : float
        The acceptance rate to aim at. Raise it towards 1 to remove divergences.
    """

    name: ClassVar[str] = "nuts"
    draws: int = 1000
    warmup: int = 300
    chains: int = 4
    engine: str = "nutpie"
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        _check_draws(self.draws, self.chains)
        check_count("warmup", self.warmup, minimum=10, maximum=MAX_DRAWS // self.chains)
        check_choice("engine", self.engine, ("nutpie", "pyro"))
        check_number("target_accept", self.target_accept, below=1.0)


@dataclass(frozen=True, kw_only=True)
class SMC(Method):
    """Sequential Monte Carlo: populations of walkers cool from the prior to the posterior, then sample it.

    Parameters
    ----------
    draws : int
        Draws kept from each population; at most 200,000 over all of them.
    chains : int
        Populations. They never exchange walkers, so R-hat can compare them.
    moves : int
        Metropolis moves of each walker between its draws; twice as many for a series with a season. Raise
        it if the chains disagree.
    """

    name: ClassVar[str] = "smc"
    draws: int = 500
    chains: int = 4
    moves: int = 12

    def __post_init__(self) -> None:
        _check_draws(self.draws, self.chains)
        check_count("moves", self.moves, maximum=10_000)


@dataclass(frozen=True, kw_only=True)
class OLS(Method):
    """Least squares, with plug-in intervals."""

    name: ClassVar[str] = "ols"


@dataclass(frozen=True, kw_only=True)
class Conjugate(Method):
    """Independent draws from a posterior known in closed form."""

    name: ClassVar[str] = "conjugate"


@dataclass(frozen=True, kw_only=True)
class Given(Method):
    """Draws that the user made elsewhere."""

    name: ClassVar[str] = "given"
    of: MAP | None = None  # the settings of the MAP fit whose model they are draws of, if any

    def __post_init__(self) -> None:
        if isinstance(self.of, dict):  # as a file holds it
            object.__setattr__(self, "of", MAP(**self.of))


METHODS: dict[str, type[Method]] = {
    method.name: method for method in (MAP, SVI, NUTS, SMC, OLS, Conjugate, Given)
}
