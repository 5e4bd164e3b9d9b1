"""What a fit found for each series, and what it doubts, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import flat
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.auto.design import Design, Observed
from deepvar_pyro.families.auto.holds import AT_ZERO
from deepvar_pyro.families.auto.seasons import Seasons
from deepvar_pyro.families.auto.spillovers import FEWEST_PERIODS

HEAVY_TAILS = 5.0  # nu below this
CLEAR = 2.5  # posterior sds from zero, for a spillover to be named
# A last value is doubted if its news is this large, and it jumped this many of the series' usual changes.
JUMP_NEWS = 3.0
JUMP_CHANGES = 8.0


def doubts_and_notes(
    sample: Sample, design: Design, seasons: Seasons, observed: Observed, news: np.ndarray
) -> tuple[list[str], list[str]]:
    """Warnings about the data, and notes on the parts that they are too short for."""
    names = np.array(sample.names)
    doubts, notes = [], []
    for at, (cycle, unjudged) in enumerate(zip(seasons.cycles, seasons.unjudged, strict=True)):
        if short := names[unjudged & (design.holds.rests == 0)].tolist():
            note = f"Too short to look for a season over the {cycle.name}: {listing(short)}."
            if at:
                notes.append(note)
            else:
                doubts.append(f"{note} If there is one, the forecast misses it. Give three {cycle.name}s.")
    if short := names[observed.counts.sum(axis=0) < FEWEST_PERIODS].tolist():
        notes.append(f"Too short for spillovers, and forecast mostly from the prior: {listing(short)}.")
    for series, (name, last) in enumerate(zip(sample.names, observed.last, strict=True)):
        values = observed.filled[observed.first[series] : last + 1, series]
        jumps = np.abs(np.diff(values))
        usual = jumps[:-1][jumps[:-1] > 0][-50:]
        if abs(news[last, series]) > JUMP_NEWS and usual.size and jumps[-1] > JUMP_CHANGES * usual.mean():
            before, row = map(label_text, sample.data.index[[last - 1, last]])
            doubts.append(
                f"{quote(name)} jumps from {values[-2]:g} in {before} to {values[-1]:g} in its last row, "
                f"{row}. The forecast allows both for that lasting and for it going back. If it is an "
                "error, correct it or leave the cell empty."
            )
    return doubts, notes


def describe(
    posterior: xr.Dataset,
    design: Design,
    observed: Observed,
    cycles: Sequence[str],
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
    kinds = design.cycle_of_column
    for at, name in enumerate(names):
        if design.is_sum[at]:
            yield f"  {name}: is always {_sum(design, names, at)}."
            continue
        own = {parameter: values[at] for parameter, values in typical.items()}
        used = design.column_sd[: len(kinds), at] > 0
        seasons = [cycle for number, cycle in enumerate(cycles) if used[kinds == number].any()]
        joint = (
            pulls[:, :-1, at].sum(axis=1),
            pulls[:, -1, at],
        )  # the averages of errors stand in for each other
        clear = np.any([np.abs(each.mean(axis=0)) > CLEAR * each.std(axis=0) for each in joint], axis=0)
        leaders = [other for other, moves in zip(names, clear, strict=True) if moves and other != name]
        returns = design.switches.level_returns[at] > 0
        memory = float(posterior["level_memory"].sel(returning_series=name).median()) if returns else 1.0
        findings = [
            _link(posterior, design, at),
            _hold(design, observed, at),
            _scale(own["power"], flat(posterior["power"])[:, at].std(), design.shift[at] > 0)
            * (not design.switches.fixed_power[at]),
            _anchor(design, at, memory if returns else own["drift_memory"]),
            _persistence(
                own["level_gain"], own["slope_gain"] * own["slope_memory"] / (1 - own["slope_memory"])
            )
            if memory > 0.95
            else "surprises fade",
            f"a season over the {' and the '.join(seasons)}" if seasons else "no season",
            "heavy tails" if own["nu"] < HEAVY_TAILS else "",
            _volatility(volatility_now[at]),
            f"follows {listing(leaders)}" if leaders else "",
            _bounds(*design.bounds[:, at]),
        ]
        yield f"  {name}: {'; '.join(filter(None, findings))}."


def _sum(design: Design, names: list[str], series: int) -> str:
    links = design.links
    pairs = zip(links.leaders[:, series], links.slopes[:, series], strict=True)
    terms = " + ".join(f"{slope:.4g} x {quote(names[leader])}" for leader, slope in pairs if leader >= 0)
    constant = design.resting_line[0, series] - links.slopes[:, series] @ links.centres[:, series]
    shown = bool(abs(constant) > 1e-6 * design.centre[series])
    return f"{terms}{f' + {constant:.6g}' * shown}".replace("+ -", "- ")


def _link(posterior: xr.Dataset, design: Design, series: int) -> str:
    if not design.links.linked[series]:
        return ""
    names = list(posterior.get_index("series"))
    slopes = posterior["link_slope"].median(("chain", "draw"))
    leaders = [names[each] for each in design.links.leaders[:, series] if each >= 0]
    parts = [
        f"{quote(each)} (slope {float(slopes.sel(link=link_label(names[series], each))):.2g})"
        for each in leaders
    ]
    return f"linked to {' and '.join(parts)}{' in logs' * bool(design.links.in_logs[series])}"


def link_label(follower: str, leader: str) -> str:
    """The name of a link in the posterior."""
    return f"{follower} on {leader}"


def _hold(design: Design, observed: Observed, series: int) -> str:
    if not design.holds.by_chance[series]:
        return ""
    share = 1 - observed.moved[observed.counts[:, series] > 0, series].mean()
    return (
        f"{'is zero' if design.holds.rests[series] == AT_ZERO else 'holds still'} in {share:.0%} of periods"
    )


def _anchor(design: Design, series: int, memory: float) -> str:
    if not design.anchored[series]:
        return ""
    return f"goes half way to its anchor in about {np.log(0.5) / np.log(min(memory, 1 - 1e-9)):.0f} periods"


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
