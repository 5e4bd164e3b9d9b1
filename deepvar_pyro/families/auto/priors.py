"""The prior of one series' parameters, and what they mean to the filter.

Each parameter has an unconstrained coordinate, mostly a logit or a log, and the coordinates are jointly
normal. The numbers are the average posterior of the arena's 66 series, as `inference/arena.py --learn` prints
them, but for those marked as set by hand.
"""

from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.families.auto.adaptive import Gains

# Each coordinate's mean and sd. Saved fits hold coordinates, so their order and meaning never change.
COORDINATES = {
    "level_gain": (0.4, 2.0),
    "slope_gain": (-1.8, 1.7),
    "slope_memory": (1.1, 1.1),
    "drift_gain": (-4.2, 1.2),
    "drift_memory": (4.9, 1.3),
    "cycle_gain": (-1.6, 1.0),
    "cycle_memory": (1.6, 0.8),
    "cycle_lag2": (-0.1, 0.4),
    "outlier_size": (1.4, 0.4),
    "outlier_permanence": (0.5, 3.0),
    "nu": (1.2, 0.9),
    "volatility_gain": (-0.9, 0.8),
    "volatility_memory": (1.6, 1.0),
    "slow_volatility_gain": (-3.5, 1.0),
    "power": (-0.4, 2.2),
    # Set by hand: centred on zero where a series' sign would matter, or too rarely seen to learn.
    "volatility_asymmetry": (0.0, 0.4),
    "usual_scale": (0.0, 0.7),
    "first_drift": (0.0, 0.5),
    "first_cycle": (0.0, 1.5),
    "season_gain": (-2.1, 1.0),
    "outlier_echo": (-0.2, 2.2),
    "return_memory": (3.5, 1.5),
}
CORRELATIONS = {
    ("level_gain", "slope_gain"): 0.23,
    ("level_gain", "slope_memory"): 0.18,
    ("level_gain", "drift_gain"): 0.2,
    ("level_gain", "cycle_gain"): -0.23,
    ("level_gain", "cycle_memory"): 0.18,
    ("level_gain", "outlier_size"): 0.14,
    ("level_gain", "outlier_permanence"): 0.14,
    ("level_gain", "volatility_gain"): 0.12,
    ("slope_gain", "drift_gain"): 0.17,
    ("slope_gain", "outlier_size"): 0.12,
    ("slope_gain", "volatility_gain"): 0.14,
    ("slope_memory", "drift_gain"): 0.14,
    ("drift_gain", "cycle_memory"): 0.12,
    ("cycle_memory", "cycle_lag2"): -0.16,
    ("nu", "volatility_gain"): -0.31,
    ("nu", "volatility_memory"): -0.17,
    ("nu", "power"): 0.15,
    # Set by hand, so that an outlier may also leave no trace at all.
    ("outlier_permanence", "outlier_echo"): 0.9,
    ("level_gain", "outlier_echo"): 0.13,
}

LEAST_POWER = 0.02  # as good as a log, and it can be divided by
LEAST_SCALE = 0.017  # of a series' usual change: the floor under its volatility
LEAST_STEP_SCALE = 0.55  # added for a series that moves in steps, whose equal steps are only rounded so
# Added to the coordinates of such a series. Learnt from twelve policy rates: steps last, and come in runs.
IN_STEPS = {"level_gain": 3.0, "slope_gain": 2.0, "slope_memory": 1.0}
# Added for a series whose growth is anchored: its drift then carries every lasting departure from the anchor.
TO_ANCHOR = {"drift_gain": 3.0}
SLOWEST_ANCHOR = 0.99  # the longest memory, or data that never met an anchor would put it off for good


class Prior(NamedTuple):
    """The coordinates are mean + root z, for standard normal z."""

    mean: np.ndarray
    root: np.ndarray


def normal_prior(
    coordinates: dict[str, tuple[float, float]], correlations: dict[tuple[str, str], float]
) -> Prior:
    """The prior with these means, sds and correlations."""
    names = list(coordinates)
    mean, sd = np.array(list(coordinates.values())).T
    correlation = np.eye(len(names))
    for (one, other), value in correlations.items():
        correlation[names.index(one), names.index(other)] = value
        correlation[names.index(other), names.index(one)] = value
    return Prior(mean, sd[:, None] * np.linalg.cholesky(correlation))


PRIOR = normal_prior(COORDINATES, CORRELATIONS)


class Parameters(NamedTuple):
    """The filter's gains, and the two first states that the data do not fix."""

    gains: Gains
    first_drift: Any
    first_cycle: Any


class Switches(NamedTuple):
    """The constants that say what a series' coordinates mean. Each has an entry for each series."""

    log_units: Any  # (2, m): the log of z's usual change at powers 0 and 1, before dividing by it
    noise: Any  # the part of that change which is not drift
    seasonal: Any  # 1 if it has the season that drifts, else 0
    fixed_power: Any  # 0 where the power is learnt
    level_returns: Any  # 1 if its level returns to the fixed columns, else 0
    drift_returns: Any  # 1 if it has an anchor, to which any drift returns
    drifts: Any  # 0 if it has no drift
    steps: Any  # 1 if it moves in steps from its last value
    variance_brake: Any  # as in `Gains`


def constrain(coordinates: Any, switches: Switches, xp: Any = np) -> Parameters:
    """Map coordinates, along the first axis, to the filter's parameters. `xp` is numpy or torch."""
    log_units, noise, seasonal, fixed_power, level_returns, drift_returns, drifts, steps, brake = switches
    if (steps + drift_returns).any():
        shifts = (
            IN_STEPS.get(name, 0) * steps + TO_ANCHOR.get(name, 0) * drift_returns for name in COORDINATES
        )
        coordinates = xp.stack([each + shift for each, shift in zip(coordinates, shifts, strict=True)])
    free = dict(zip(COORDINATES, coordinates, strict=True))
    share = dict(zip(COORDINATES, 1 / (1 + xp.exp(-coordinates)), strict=True))
    nu = 2 + xp.exp(free["nu"])
    power = fixed_power + (fixed_power == 0) * (LEAST_POWER + (1 - LEAST_POWER) * share["power"])
    return_memory = share["return_memory"] * (1 - drift_returns * (1 - SLOWEST_ANCHOR))
    lag2 = xp.tanh(free["cycle_lag2"])
    gains = Gains(
        level_gain=share["level_gain"],
        slope_gain=share["slope_gain"],
        slope_memory=share["slope_memory"],
        drift_gain=drifts * share["drift_gain"],
        drift_memory=drift_returns * return_memory + (1 - drift_returns) * share["drift_memory"],
        cycle_gain=2 * share["cycle_gain"],
        cycle_lag1=xp.tanh(free["cycle_memory"]) * (1 - lag2),  # partial autocorrelations keep it causal
        cycle_lag2=lag2,
        season_gain=seasonal * share["season_gain"],
        outlier_size=xp.exp(free["outlier_size"]),
        outlier_permanence=share["outlier_permanence"] * share["level_gain"],  # never more than a small one's
        nu=nu,
        volatility_gain=share["volatility_gain"],
        volatility_memory=share["volatility_memory"],
        slow_volatility_gain=share["slow_volatility_gain"],
        volatility_asymmetry=xp.tanh(free["volatility_asymmetry"]),
        news_scale=1 / (1 - xp.sqrt(nu / (nu + 2))),
        usual_variance=(noise * xp.exp(free["usual_scale"])) ** 2,
        least_variance=(noise * (LEAST_SCALE + steps * LEAST_STEP_SCALE)) ** 2 * xp.ones_like(nu),
        power=power,
        unit=xp.exp(log_units[0] + power * (log_units[1] - log_units[0])),
        level_memory=1 - level_returns * (1 - return_memory),
        variance_brake=brake * xp.ones_like(nu),
        outlier_echo=share["outlier_echo"],
    )
    # Squared, so that the prior holds much weight both at no drift and at a drift that dwarfs the noise.
    first_drift = 2 * drifts * free["first_drift"] * abs(free["first_drift"])
    return Parameters(gains, first_drift, free["first_cycle"])
