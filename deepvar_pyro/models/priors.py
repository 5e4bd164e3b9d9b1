"""The priors, on series standardised to mean 0 and sd 1. docs/model.md explains each."""

import math
from dataclasses import dataclass, fields

from deepvar_pyro.models.options import check_number


@dataclass(frozen=True, kw_only=True)
class Priors:
    """A pair is the mean and sd of a normal; a single number is the sd of a normal with mean 0.

    With one series, tanh(dynamics_j) is the partial autocorrelation at lag j.
    """

    persistence: tuple[float, float] = (1.5, 1.0)  # the diagonal of dynamics_1
    spillover: float = 0.5  # its lower triangle: series that move each other the same way
    rotation: float = 2.0  # its upper triangle: opposite ways, which makes cycles
    later_own: float = 0.35  # the diagonal of dynamics_2; divided by (j - 1) ** decay for later j
    later_spillover: float = 0.2  # the rest of dynamics_2, likewise
    decay: float = 0.5
    log_shock_sd: tuple[float, float] = (-1.5, 2.0)
    shock_links: float = 3.0  # L[i, j] / L[i, i]
    intercept: float = 2.0
    log_drift_scale: tuple[float, float] = (-1.5, 1.5)  # the size of the trend's straight part
    log_bend_scale: tuple[float, float] = (-2.5, 1.5)  # and of its bends
    log_season_scale: tuple[float, float] = (-2.0, 1.5)
    regressor: float = 2.0  # the effect of one sd of a regressor
    log_volatility_step: tuple[float, float] = (-2.3, 0.6)  # of the log sd that all shocks share
    log_volatility_contrast_step: tuple[float, float] = (-2.5, 0.6)
    logit_volatility_persistence: tuple[float, float] = (3.5, 1.0)
    log_excess_degrees: tuple[float, float] = (2.0, 1.0)  # log(nu - 2)
    weights: float = 1.0  # the LSTM's weights and readout, for MAP(priors=True)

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
