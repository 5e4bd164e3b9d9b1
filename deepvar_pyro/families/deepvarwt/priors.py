"""The priors, on series standardised to mean 0 and sd 1. docs/model.md explains each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from deepvar_pyro.families.deepvarwt.named_distribution import NamedDistribution, named_distribution
from deepvar_pyro.options import check_number

Prior = Any  # a pair, a number or a Pyro distribution

MULTIPLIERS = ("decay", "latent_dynamics")  # these scale other priors, and are always numbers
OF_THE_MEAN = ("intercept", "regressor", "weights")  # a posterior needs these to be normal about 0


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of DeepVARwT and VAR, on series standardised to mean 0 and sd 1.

    A pair is the mean and sd of a normal; a single number is the sd of a normal with mean 0. A Pyro
    distribution over the real line, such as `Laplace(1.5, 0.5)`, may take the place of either. A posterior
    needs `intercept`, `regressor` and `weights` to be normal with mean 0.

    `dynamics` are the VAR's coordinates: with one series, tanh(dynamics_j) is the partial autocorrelation at
    lag j.

    Parameters
    ----------
    persistence : pair
        The diagonal of the first lag's dynamics.
    spillover : float
        Its lower triangle: series that move each other the same way.
    rotation : float
        Its upper triangle: series that move each other opposite ways, which makes cycles.
    later_own, later_spillover : float
        The diagonal and the rest of the second lag's dynamics.
    decay : float
        The sd at lag j is the second lag's over (j - 1) to this power.
    log_shock_sd : pair
        The log of each orthogonal shock's sd, L[i, i].
    shock_links : float
        L[i, j] / L[i, i], below the diagonal.
    intercept : float
        Also for the terms of VAR's polynomial trend.
    log_drift_scale, log_bend_scale, log_season_scale : pair
        The log sd of the trend's straight part, of its bends, and of the seasonal terms.
    regressor : float
        The effect of one sd of a regressor.
    log_volatility_step, log_volatility_contrast_step : pair
        The log size of a period's step in the log sd that all shocks share, and in how they differ.
    logit_volatility_persistence : pair
        The autoregressive coefficient of log volatility.
    log_excess_degrees : pair
        log(nu - 2), for Student-t errors.
    weights : float
        The trained network's weights, for `MAP(priors=True)`.
    latent_dynamics : float
        Multiplies the sd of all dynamics that involve a slower series, but for its own persistence.

    Examples
    --------
    >>> dv.Priors(persistence=(0.0, 0.5))
    Priors(persistence=(0.0, 0.5))
    """

    persistence: Prior = (1.5, 1.0)
    spillover: Prior = 0.5
    rotation: Prior = 2.0
    later_own: Prior = 0.35
    later_spillover: Prior = 0.2
    decay: float = 0.5
    log_shock_sd: Prior = (-1.5, 2.0)
    shock_links: Prior = 3.0
    intercept: Prior = 2.0
    log_drift_scale: Prior = (-1.5, 1.5)
    log_bend_scale: Prior = (-2.5, 1.5)
    log_season_scale: Prior = (-2.0, 1.5)
    regressor: Prior = 2.0
    log_volatility_step: Prior = (-2.3, 0.6)
    log_volatility_contrast_step: Prior = (-2.5, 0.6)
    logit_volatility_persistence: Prior = (3.5, 1.0)
    log_excess_degrees: Prior = (2.0, 1.0)
    weights: Prior = 1.0
    latent_dynamics: float = 0.3

    def __post_init__(self) -> None:
        for field in fields(self):
            value = _checked(field.name, getattr(self, field.name), pair=isinstance(field.default, tuple))
            object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return f"Priors({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def _checked(name: str, value: Any, *, pair: bool) -> Any:
    """Check a field of `Priors`, and reduce it to numbers wherever they can describe it."""
    what = f"The prior {name}"
    if name not in MULTIPLIERS and (isinstance(value, Mapping) or hasattr(value, "log_prob")):
        value = named_distribution(what, value)
    if isinstance(value, NamedDistribution) and name not in MULTIPLIERS:
        given = dict(value.parameters)
        if value.distribution != "Normal" or (given["loc"] and not pair):
            return value
        value = (given["loc"], given["scale"]) if pair else given["scale"]
    if pair:
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise ValueError(f"{what} takes a pair, (mean, sd), or a Pyro distribution, not {value!r}.")
        check_number(f"The mean of the prior {name}", value[0], above=-math.inf)
        check_number(what, value[1])
        return tuple(value)
    if name != "decay" or value != 0:
        check_number(what, value)
    return value


def distributions(priors: Priors) -> dict[str, NamedDistribution]:
    """The priors that numbers cannot describe, by field."""
    return {name: value for name, value in vars(priors).items() if isinstance(value, NamedDistribution)}


def moments(priors: Priors, name: str) -> tuple[float, float]:
    """The mean and sd of a field's normal prior, or of the normal that stands in for its distribution."""
    value = getattr(priors, name)
    if isinstance(value, NamedDistribution):
        return value.nearest_normal()
    return value if isinstance(value, tuple) else (0.0, value)
