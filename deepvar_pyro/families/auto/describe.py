"""What a fit found for each series, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import flat
from deepvar_pyro.data.names import listing
from deepvar_pyro.families.auto.design import Design

HEAVY_TAILS = 5.0  # nu below this
CLEAR = 2.5  # posterior sds from zero, for a spillover to be named


def describe(
    posterior: xr.Dataset,
    design: Design,
    cycles: Sequence[str],
    bounds: np.ndarray,
    volatility_now: np.ndarray,
) -> Iterator[str]:
    """A line for each series. `volatility_now` (m) is its next error's scale over its typical one."""
    names = list(posterior.get_index("series"))
    typical = {
        name: np.median(flat(draws), axis=0)
        for name, draws in posterior.data_vars.items()
        if draws.dims[2:] == ("series",)
    }
    pulls = flat(posterior["spillover"])
    joint = pulls[:, :-1].sum(axis=1), pulls[:, -1]  # the three averages of errors stand in for each other
    clear = np.any([np.abs(each.mean(axis=0)) > CLEAR * each.std(axis=0) for each in joint], axis=0)
    for at, name in enumerate(names):
        own = {parameter: values[at] for parameter, values in typical.items()}
        used = design.column_sd[:, at] > 0
        seasons = [
            cycle for number, cycle in enumerate(cycles) if used[design.cycle_of_column == number].any()
        ]
        leaders = [other for other, moves in zip(names, clear[at], strict=True) if moves and other != name]
        findings = [
            _scale(own["power"], flat(posterior["power"])[:, at].std(), design.shift[at] > 0),
            _persistence(
                own["level_gain"], own["slope_gain"] * own["slope_memory"] / (1 - own["slope_memory"])
            ),
            f"a season over the {' and the '.join(seasons)}" if seasons else "no season",
            "heavy tails" if own["nu"] < HEAVY_TAILS else "",
            _volatility(volatility_now[at]),
            f"follows {listing(leaders)}" if leaders else "",
            _bounds(*bounds[:, at]),
        ]
        yield f"  {name}: {'; '.join(filter(None, findings))}."


def _scale(power: float, sd: float, shifted: bool) -> str:
    if sd > 0.2:  # the series has not ranged widely enough to tell
        return ""
    if power > 0.7:
        return "moves by amounts"
    return "moves in proportion to its level" if power < 0.3 and not shifted else "moves more when it is high"


def _persistence(level_gain: float, carried_on: float) -> str:
    """`carried_on` is how much further the slope takes a surprise of one."""
    if carried_on > 0.5:
        return "surprises last and build up"
    return "surprises mostly last" if level_gain + carried_on > 0.5 else "surprises mostly fade"


def _volatility(ratio: float) -> str:
    return "" if 2 / 3 < ratio < 1.5 else f"now {ratio:.1f} times as volatile as usual"


def _bounds(least: float, most: float) -> str:
    limits = [
        f"{words} {limit:g}" for words, limit in (("below", least), ("above", most)) if np.isfinite(limit)
    ]
    return f"never {' or '.join(limits)}" if limits else ""
