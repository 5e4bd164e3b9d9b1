"""The priors, on series standardised to mean 0 and sd 1. docs/model.md explains each."""

import math
from dataclasses import dataclass, fields

from deepvar_pyro.options import check_number


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of DeepVARwT and VAR, on series standardised to mean 0 and sd 1.

    A pair is the mean and sd of a normal; a single number is the sd of a normal with mean 0. `dynamics` are
    the VAR's coordinates: with one series, tanh(dynamics_j) is the partial autocorrelation at lag j.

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
        The LSTM's weights and readout, for `MAP(priors=True)`.
    latent_dynamics : float
        Multiplies the sd of all dynamics that involve a slower series, but for its own persistence.

    Examples
    --------
    >>> dv.Priors(persistence=(0.0, 0.5))
    Priors(persistence=(0.0, 0.5))
    """

    persistence: tuple[float, float] = (1.5, 1.0)
    spillover: float = 0.5
    rotation: float = 2.0
    later_own: float = 0.35
    later_spillover: float = 0.2
    decay: float = 0.5
    log_shock_sd: tuple[float, float] = (-1.5, 2.0)
    shock_links: float = 3.0
    intercept: float = 2.0
    log_drift_scale: tuple[float, float] = (-1.5, 1.5)
    log_bend_scale: tuple[float, float] = (-2.5, 1.5)
    log_season_scale: tuple[float, float] = (-2.0, 1.5)
    regressor: float = 2.0
    log_volatility_step: tuple[float, float] = (-2.3, 0.6)
    log_volatility_contrast_step: tuple[float, float] = (-2.5, 0.6)
    logit_volatility_persistence: tuple[float, float] = (3.5, 1.0)
    log_excess_degrees: tuple[float, float] = (2.0, 1.0)
    weights: float = 1.0
    latent_dynamics: float = 0.3

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, tuple):
                if not isinstance(value, tuple | list) or len(value) != 2:
                    raise ValueError(f"The prior {field.name} takes a pair, (mean, sd), not {value!r}.")
                check_number(f"The mean of the prior {field.name}", value[0], above=-math.inf)
                object.__setattr__(self, field.name, tuple(value))
                value = value[1]
            if field.name != "decay" or value != 0:
                check_number(f"The prior {field.name}", value)

    def __repr__(self) -> str:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return f"Priors({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"
