"""What Auto reads off the data before it samples: each series' holds, seasons, links, units and line."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from deepvar_pyro.data.checks import FEWEST_CHANGES
from deepvar_pyro.data.names import quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.auto.anchors import Anchor
from deepvar_pyro.families.auto.bounds import guessed_floors, keeps_clear_of_zero
from deepvar_pyro.families.auto.design import (
    CONSTANT,
    REGRESSOR,
    REGRESSOR_LAG,
    TIME,
    Design,
    counts_of,
    fixed_columns,
    interpolated,
    logs_where,
    with_line,
)
from deepvar_pyro.families.auto.holds import AT_LAST_VALUE, AT_SUM, Holds, find_holds
from deepvar_pyro.families.auto.links import TERMS, Link, Links, Table, find_links, lag_columns
from deepvar_pyro.families.auto.priors import Switches
from deepvar_pyro.families.auto.regression import regress
from deepvar_pyro.families.auto.seasons import Seasons, calendar_cycles, find_seasons, places_at, waves_at

RECENT_ROWS = 8
# Prior sds, in usual changes of the series for a usual change of a regressor or leader.
EFFECT_SD = 2.0
LAG_SD = 0.5
CLEARANCE = 2.0  # usual changes: how far above its scale's zero the least value of a series is put
LOG_POWER = 1e-4  # for a series that is held in logs
NO_CEILING = 1e9
WILDEST = 1.25  # times a series' wildest run of changes: where its volatility levels off
LINKED_CEILING = 1.5  # times the usual one, so that a follower has room to follow
SLOPE_SD = (
    0.15  # of a link's least-squares slope, which rests on the slow moves that one-step errors show poorly
)
_LONGEST_HOLDING_SEASON = 200
# Correlations with time: above the first a positive series may be held in logs, and below the second a
# series may return to its mean.
RISING = 0.85
LEVEL = 0.4


class Survey(NamedTuple):
    """A design, with what it has to tell the user of the seasons."""

    design: Design
    seasons: Seasons


class _Scales(NamedTuple):
    """The part of a design that puts each series on its scale."""

    shift: np.ndarray
    centre: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    growth: np.ndarray


def survey(sample: Sample, stated_bounds: np.ndarray, anchors: dict[int, Anchor]) -> Survey:
    """Choose the constants of a fit. They depend on the data alone, and never on the seed."""
    values = sample.data.to_numpy(dtype=float)
    positions = np.arange(len(values))
    m = values.shape[1]
    _require_changes(sample.names, counts_of(values))
    holds = _holds(sample, values)
    moves = _moves_only(values, holds)
    positive = np.nanmin(moves, axis=0) > 0
    steps = [np.diff(each[~np.isnan(each)]) for each in moves.T]
    steps = [each if each.size else np.zeros(1) for each in steps]  # a single event has no change
    trending = np.array([abs(each.mean()) > 0.25 * each.std() for each in steps]) & ~holds.by_chance
    growing = positive & trending
    trends = np.array([_trend(each) for each in moves.T])
    rising = positive & (trends > RISING)

    exog = sample.exog.to_numpy(dtype=float)
    regressor_change = np.sqrt((np.diff(exog, axis=0) ** 2).mean(axis=0))
    regressors = (exog - exog.mean(axis=0)) / regressor_change
    for_seasons = interpolated(logs_where(positive, moves))
    for_seasons = (for_seasons - for_seasons.mean(axis=0)) / (for_seasons.std(axis=0) + 1e-300)
    seasons = find_seasons(sample, for_seasons, counts_of(values) * ~np.isnan(moves), regressors)
    periods = np.array([cycle.period for cycle in seasons.cycles], dtype=float)
    columns = fixed_columns(sample, positions, periods, regressors, seasons.profiles)
    kinds = column_kinds(sample, periods, len(seasons.profiled))
    used = _used_columns(seasons, kinds, columns, logs_where(growing, moves))

    loggable = np.array([keeps_clear_of_zero(each) for each in values.T])
    may_follow = ~holds.by_chance & ~np.isin(np.arange(m), list(anchors))
    span = _few_years(periods, len(values))
    table = Table(
        interpolated(values), ~np.isnan(values), columns, used, loggable, growing & loggable, may_follow, span
    )
    order, found = find_links(table)
    links = _as_links(order, found, table.values)
    in_logs = growing.copy()
    for series, link in found.items():
        in_logs[series] = link.in_logs
        used[:, series] = used[:, [series, *link.leaders]].any(axis=1) & (not link.is_sum)
        holds.rests[series] = AT_SUM * link.is_exact
    for series, anchor in anchors.items():
        in_logs[series] = anchor.in_logs
    stepping = holds.rests == AT_LAST_VALUE
    is_fixed = links.linked | (stepping & ~rising) | np.isin(np.arange(m), list(anchors))
    # Nothing bends a sum, an anchored path, or a series that grows with its leaders.
    unbent = np.array([link.is_sum if (link := found.get(each)) else each in anchors for each in range(m)])
    headroom = np.where(unbent | (links.linked & rising), NO_CEILING, np.where(is_fixed, LINKED_CEILING, 1))
    scales = _scales(moves, steps, rising | (is_fixed & in_logs), trends > LEVEL, headroom)
    scales.lowest[is_fixed & in_logs] /= NO_CEILING  # so that it stays positive

    on_line = logs_where(in_logs, moves)
    inputs = links.inputs(table.values)
    terms = np.stack([lag_columns(inputs[..., series]) for series in range(m)], axis=-1)
    link_mean = np.zeros(terms.shape[1:])
    for series, link in found.items():
        link_mean[: link.coefficients.size, series] = link.coefficients.ravel()
    remainder = on_line - (terms * link_mean).sum(axis=1)
    with_lines = with_line(positions, columns)
    static = used & (kinds != REGRESSOR_LAG)[:, None]
    line, _ = _fit_lines(on_line, with_lines, static, np.ones(m, dtype=bool))
    net = on_line - (inputs * links.slopes).sum(axis=1)
    resting_line, line_sd = _fit_lines(net, with_lines, used, ~links.linked)
    line_sd = np.maximum(line_sd, 1e-6 * np.nanstd(on_line, axis=0) + 1e-300)

    # A series with a fixed power is measured by what its link leaves of it.
    per_ratio = np.where(in_logs, 1.0, scales.centre)
    seasonal = used[kinds == 0].any(axis=0)
    spans = np.where(seasonal & ~holds.by_chance, round(periods[0]) if periods.size else 1, 1)
    spans[seasons.profiled] = len(seasons.profiles)
    ratio = (moves + scales.shift) / scales.centre
    log_units, noise, wildest = _units(ratio, np.where(is_fixed, remainder / per_ratio, np.nan), spans, holds)
    per_z = per_ratio * np.exp(np.where(in_logs, log_units[0], log_units[1]))

    # Seasonal waves may be many usual changes high, which least squares shows well enough to scale a prior.
    heights = np.abs(resting_line[2:][kinds >= 0]).max(axis=0, initial=0.0) / per_z
    column_sd = used * np.where(kinds[:, None] < 0, EFFECT_SD, np.maximum(heights, 1.0))
    column_mean = np.zeros_like(column_sd)
    level_returns = links.linked | ((np.abs(trends) < LEVEL) & ~trending & ~holds.by_chance)
    origin = np.where(in_logs, np.log(scales.centre), scales.centre - scales.shift)
    column_mean[kinds == CONSTANT] = links.linked * (np.nanmean(remainder, axis=0) - origin) / per_z
    column_sd[kinds == CONSTANT] = (
        level_returns * np.nanstd(remainder, axis=0) / per_z * (holds.rests != AT_SUM)
    )
    drift_returns = np.zeros(m, dtype=bool)
    drifts = rising | ~(holds.by_chance | (links.linked & ~trending))
    for series, anchor in anchors.items():
        level_returns[series] = not anchor.of_change
        drift_returns[series] = drifts[series] = anchor.of_change
        column_sd[kinds == CONSTANT, series] = 0
        at = kinds == (TIME if anchor.of_change else CONSTANT), series
        column_mean[at] = (anchor.value - origin[series] * (not anchor.of_change)) / per_z[series]
        column_sd[at] = anchor.sd / per_z[series]

    guessed, touched = guessed_floors(sample, stated_bounds, holds.by_chance) & (holds.rests != AT_SUM)
    floors = np.where(guessed | touched, 0.0, -np.inf)
    fixed_power = is_fixed * np.where(in_logs, LOG_POWER, 1.0)
    flags = (each.astype(float) for each in (level_returns, drift_returns, drifts, stepping))
    design = Design(
        **scales._asdict(),
        periods=periods,
        profiles=seasons.profiles,
        cycle_of_column=kinds,
        column_mean=np.vstack([column_mean, link_mean / per_z]),
        column_sd=np.vstack([column_sd, _link_sd(found, terms, per_z)]),
        regressor_centre=exog.mean(axis=0),
        regressor_change=regressor_change,
        line_in_logs=in_logs.astype(float),
        line=line,
        resting_line=resting_line,
        line_sd=line_sd,
        bounds=np.where(np.isnan(stated_bounds), [floors, np.full(m, np.inf)], stated_bounds),
        guessed_floor=guessed.astype(float),
        switches=Switches(
            log_units, noise, seasonal.astype(float), fixed_power, *flags, 1 / (WILDEST * wildest) ** 2
        ),
        links=links,
        holds=holds,
    )
    return Survey(design, seasons)


def column_kinds(sample: Sample, periods: np.ndarray, profiles: int) -> np.ndarray:
    """The kind of each of `fixed_columns`."""
    waves = [each.shape[1] for each in waves_at(sample, np.arange(1), periods)]
    regressors = sample.exog.shape[1]
    kinds = [*range(len(waves)), REGRESSOR, REGRESSOR_LAG, CONSTANT, TIME, 1]
    return np.repeat(kinds, [*waves, regressors, (TERMS - 1) * regressors, 1, 1, profiles])


def _require_changes(names: list[str], counts: np.ndarray) -> None:
    for name, count in zip(names, counts.sum(axis=0), strict=True):
        if count < FEWEST_CHANGES:
            raise DataError(
                f"Series {quote(name)} has only {count:.0f} value(s) that directly follow another, and Auto "
                f"needs {FEWEST_CHANGES}. Leave it out, or aggregate to its frequency."
            )


def _holds(sample: Sample, values: np.ndarray) -> Holds:
    periods = [cycle.period for cycle in calendar_cycles(sample.data.index)]
    whole = [int(each) for each in periods if each == int(each) and each <= _LONGEST_HOLDING_SEASON]
    return find_holds(values, {each: places_at(sample, np.arange(len(values)), each) for each in whole})


def _moves_only(values: np.ndarray, holds: Holds) -> np.ndarray:
    """The values with NaN where a series is at rest, which is all that its filter sees."""
    previous = np.vstack([np.full(values.shape[1], np.inf), np.nan_to_num(values[:-1], nan=np.inf)])
    previous = np.where(holds.rests == AT_LAST_VALUE, previous, 0.0)
    with np.errstate(invalid="ignore"):
        return np.where(holds.moved(values, previous), values, np.nan)


def _used_columns(seasons: Seasons, kinds: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Flag each series' seasons and regressors, and the regressors' lags that raise its evidence."""
    used = np.zeros((len(kinds), values.shape[1]), dtype=bool)
    used[: len(seasons.used)] = seasons.used
    used[len(kinds) - len(seasons.profiled) + np.arange(len(seasons.profiled)), seasons.profiled] = True
    used[kinds == REGRESSOR] = True
    for series, own in enumerate(values.T):
        rows = np.flatnonzero(np.isfinite(own[2:] + own[1:-1] + own[:-2])) + 2
        for lags in np.flatnonzero(kinds == REGRESSOR_LAG).reshape(-1, TERMS - 1):
            plain = used[:, series] | (kinds == TIME)
            lagged = plain | np.isin(np.arange(len(kinds)), lags)
            if len(rows) > 3 * lagged.sum():
                without, having = (regress(own, columns[:, each], rows) for each in (plain, lagged))
                used[lags, series] = having.log_evidence > without.log_evidence
    return used


def _trend(values: np.ndarray) -> float:
    """The correlation of a series with time, in logs if it is positive."""
    rows = np.flatnonzero(~np.isnan(values))
    scaled = logs_where(values[rows].min() > 0, values[rows])
    return float(np.corrcoef(rows, scaled)[0, 1]) if len(rows) > 2 and np.ptp(scaled) > 0 else 0.0


def _few_years(periods: np.ndarray, rows: int) -> int:
    """Three of the shortest season, or four rows; but no more than a sixth of the table."""
    return max(1, min(3 * round(periods[0]) if periods.size else 4, rows // 6))


def _as_links(order: np.ndarray, found: dict[int, Link], values: np.ndarray) -> Links:
    shape = max((len(link.leaders) for link in found.values()), default=0), len(order)
    links = Links(
        order, np.full(shape, -1), np.zeros(shape), np.zeros(shape), np.zeros(shape[1]), np.ones(shape)
    )
    for series, link in found.items():
        at = slice(len(link.leaders)), series
        led = values[:, link.leaders]
        links.leaders[at] = link.leaders
        links.centres[at] = (np.log(led) if link.in_logs else led).mean(axis=0)
        links.slopes[at] = link.coefficients[:, 0]
        links.in_logs[series] = link.in_logs
        links.least[at] = led.min(axis=0) / 8 if link.in_logs else 1
    return links


def _link_sd(found: dict[int, Link], terms: np.ndarray, per_z: np.ndarray) -> np.ndarray:
    """The prior sds of the leaders' terms (T, S TERMS, m). The weights of a sum are taken as known."""
    sd = np.zeros(terms.shape[1:])
    for series, link in found.items():
        if not link.is_sum:
            own = terms[:, : link.coefficients.size, series].reshape(len(terms), -1, TERMS)
            by_leader = np.outer(1 / np.abs(np.diff(own[..., 0], axis=0)).mean(axis=0), [LAG_SD] * TERMS)
            by_leader[:, 0] = np.minimum(
                by_leader[:, 0] * EFFECT_SD / LAG_SD,
                SLOPE_SD * np.abs(link.coefficients[:, 0]) / per_z[series],
            )
            sd[: link.coefficients.size, series] = by_leader.ravel()
    return sd


def _scales(
    moves: np.ndarray,
    steps: list[np.ndarray],
    unshifted: np.ndarray,
    climbing: np.ndarray,
    headroom: np.ndarray,
) -> _Scales:
    """Only a series that rises may come near its scale's zero, where a log would trap it and then explode."""
    least = np.nanmin(moves, axis=0)
    change = np.array([np.abs(each).mean() for each in steps])
    change = np.where(change > 0, change, np.abs(least))
    shift = np.where(unshifted, 0.0, np.maximum(CLEARANCE * change - least, 0))
    centre = np.exp(np.nanmean(np.log(moves + shift), axis=0))
    ratio = interpolated((moves + shift) / centre)

    # The ceiling is the record, or twice the recent high. It rises as the record has, overall if the series
    # grows, or of late if it is still near it.
    records = np.log(np.maximum.accumulate(ratio))
    recent = min(RECENT_ROWS, len(ratio) - 1)
    overall = climbing * (records[-1] - records[0]) / len(ratio)
    of_late = (2 * ratio[-1] > ratio.max(axis=0)) * (records[-1] - records[-1 - recent]) / recent
    growth = np.maximum(overall, of_late)
    recent_high = np.where(climbing, ratio[-recent:].max(axis=0), ratio[-1])
    highest = np.maximum(ratio.max(axis=0), 2 * recent_high) * headroom
    return _Scales(shift, centre, ratio.min(axis=0) / np.where(shift > 0, 1, 8), highest, growth)


def _fit_lines(
    values: np.ndarray, columns: np.ndarray, used: np.ndarray, sloping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' least-squares coefficients on `with_line`'s columns, and the sd of what is left."""
    line = np.zeros((columns.shape[1], values.shape[1]))
    for series, each in enumerate(values.T):
        seen = ~np.isnan(each)
        own = np.concatenate([[True, sloping[series]], used[:, series]])
        line[own, series] = np.linalg.lstsq(columns[np.ix_(seen, own)], each[seen], rcond=None)[0]
    return line, np.nanstd(values - columns @ line, axis=0)


def _units(
    ratio: np.ndarray, remainder: np.ndarray, spans: np.ndarray, holds: Holds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`log_units`, `noise`, and the mean size in those units of the wildest run of changes.

    All are from each series' changes over its span: a season, or one period.

    Where `remainder` is not NaN, its changes stand for the series' at every power.
    """
    units = np.empty((2, len(spans)))
    noise, wildest = np.empty((2, *units.shape))
    for series, span in enumerate(spans):
        known = np.flatnonzero(~np.isnan(ratio[:, series]))
        rows = known if holds.by_chance[series] else np.arange(known[0], known[-1] + 1)
        whole = interpolated(ratio[rows, series, None])[:, 0]
        ways = [np.log(whole), whole]
        if not np.isnan(remainder[known[0], series]):
            ways = [interpolated(remainder[rows, series, None])[:, 0]] * 2
        # Events that all have one size still need a unit.
        least = 1e-4 * np.abs(np.diff(whole, prepend=whole[0])).mean() or 0.1
        for power, each in enumerate(ways):
            changes = (each[span:] - each[:-span]) / np.sqrt(span) if len(each) > span else np.zeros(1)
            units[power, series] = max(np.abs(changes).mean(), least)
            sizes = np.abs(changes - np.median(changes))
            noise[power, series] = sizes.mean()
            wildest[power, series] = uniform_filter1d(sizes, RECENT_ROWS).max() * np.sqrt(span)
    shares = np.maximum((noise / units).min(axis=0), 0.01)
    return np.log(units), np.where(holds.rests > 0, 1.0, shares), np.maximum((wildest / units).max(axis=0), 1)
