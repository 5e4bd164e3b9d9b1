"""What Auto reads off the data before it samples: each series' holds, seasons, links, units and line."""

from typing import NamedTuple

import numpy as np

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
from deepvar_pyro.families.auto.scales import LOG_POWER, Shapes, choose_scales, find_shapes, find_units
from deepvar_pyro.families.auto.seasons import Seasons, calendar_cycles, find_seasons, places_at, waves_at

# Prior sds, in usual changes of the series for a usual change of a regressor or leader.
EFFECT_SD = 2.0
LAG_SD = 0.5
# Of a link's least-squares slope. That rests on slow moves, which one-step errors show poorly.
SLOPE_SD = 0.15
_LONGEST_HOLDING_SEASON = 200


class Survey(NamedTuple):
    """A design, with what it has to tell the user of the seasons."""

    design: Design
    seasons: Seasons


class _Columns(NamedTuple):
    """The fixed columns over the sample."""

    values: np.ndarray  # (T, K)
    kinds: np.ndarray  # (K)
    used: np.ndarray  # (K, m)
    periods: np.ndarray
    seasons: Seasons
    regressor_centre: np.ndarray
    regressor_change: np.ndarray


class _Roles(NamedTuple):
    """What links, holds and anchors make of each series."""

    in_logs: np.ndarray  # whether its line is, and its scale too if that is fixed
    has_fixed_scale: np.ndarray
    unbent: np.ndarray  # whether no ceiling may bend it
    level_returns: np.ndarray
    drift_returns: np.ndarray
    drifts: np.ndarray


def survey(sample: Sample, stated_bounds: np.ndarray, anchors: dict[int, Anchor]) -> Survey:
    """Choose the constants of a fit. They depend on the data alone, and never on the seed."""
    values = sample.data.to_numpy(dtype=float)
    _require_changes(sample.names, counts_of(values))
    holds = _holds(sample, values)
    moves = _moves_only(values, holds)
    shapes = find_shapes(moves, holds.by_chance)
    columns = _columns(sample, moves, shapes)

    links, found = _links(values, columns, shapes, holds, anchors)
    for series, link in found.items():
        # A follower needs its leaders' seasons too, if only to cancel them.
        columns.used[:, series] = columns.used[:, [series, *link.leaders]].any(axis=1) & (not link.is_sum)
        holds.rests[series] = AT_SUM * link.is_exact
    roles = _roles(shapes, holds, links, found, anchors)
    scales = choose_scales(moves, shapes, roles.has_fixed_scale, roles.in_logs, roles.unbent)

    on_line = logs_where(roles.in_logs, moves)
    inputs = links.inputs(interpolated(values))
    terms = np.stack([lag_columns(each) for each in np.moveaxis(inputs, -1, 0)], axis=-1)
    link_mean = np.zeros(terms.shape[1:])
    for series, link in found.items():
        link_mean[: link.coefficients.size, series] = link.coefficients.ravel()
    remainder = on_line - (terms * link_mean).sum(axis=1)
    line, resting_line, line_sd = _lines(on_line, (inputs * links.slopes).sum(axis=1), columns, links)

    # A series with a fixed scale is measured by what its link leaves of it.
    per_ratio = np.where(roles.in_logs, 1.0, scales.centre)
    measured = np.where(roles.has_fixed_scale, remainder / per_ratio, np.nan)
    seasonal = columns.used[columns.kinds == 0].any(axis=0)
    spans = np.where(seasonal & ~holds.by_chance, round(columns.periods[0]) if columns.periods.size else 1, 1)
    spans[columns.seasons.profiled] = len(columns.seasons.profiles)
    units = find_units((moves + scales.shift) / scales.centre, measured, spans, holds)
    per_z = per_ratio * np.exp(np.where(roles.in_logs, *units.log_units))

    origin = np.where(roles.in_logs, np.log(scales.centre), scales.centre - scales.shift)
    column_sd = _column_sd(columns, resting_line / per_z)
    column_mean = np.zeros_like(column_sd)
    constant = columns.kinds == CONSTANT
    column_mean[constant] = links.linked * (np.nanmean(remainder, axis=0) - origin) / per_z
    column_sd[constant] = roles.level_returns * np.nanstd(remainder, axis=0) / per_z * (holds.rests != AT_SUM)
    for series, anchor in anchors.items():
        at = columns.kinds == (TIME if anchor.of_change else CONSTANT), series
        column_mean[at] = (anchor.value - origin[series] * (not anchor.of_change)) / per_z[series]
        column_sd[at] = anchor.sd / per_z[series]

    guessed, touched = guessed_floors(sample, stated_bounds, holds.by_chance) & (holds.rests != AT_SUM)
    unstated = np.where(guessed | touched, [[0.0], [np.inf]], [[-np.inf], [np.inf]])
    switches = Switches(
        log_units=units.log_units,
        noise=units.noise,
        seasonal=seasonal,
        fixed_power=roles.has_fixed_scale * np.where(roles.in_logs, LOG_POWER, 1.0),
        level_returns=roles.level_returns,
        drift_returns=roles.drift_returns,
        drifts=roles.drifts,
        steps=holds.rests == AT_LAST_VALUE,
        variance_brake=units.variance_brake,
    )
    design = Design(
        **scales._asdict(),
        periods=columns.periods,
        profiles=columns.seasons.profiles,
        cycle_of_column=columns.kinds,
        column_mean=np.vstack([column_mean, link_mean / per_z]),
        column_sd=np.vstack([column_sd, _link_sd(found, terms, per_z)]),
        regressor_centre=columns.regressor_centre,
        regressor_change=columns.regressor_change,
        line_in_logs=roles.in_logs.astype(float),
        line=line,
        resting_line=resting_line,
        line_sd=line_sd,
        bounds=np.where(np.isnan(stated_bounds), unstated, stated_bounds),
        guessed_floor=guessed.astype(float),
        switches=Switches(*(each.astype(float) for each in switches)),
        links=links,
        holds=holds,
    )
    return Survey(design, columns.seasons)


def _columns(sample: Sample, moves: np.ndarray, shapes: Shapes) -> _Columns:
    exog = sample.exog.to_numpy(dtype=float)
    centre, change = exog.mean(axis=0), np.sqrt((np.diff(exog, axis=0) ** 2).mean(axis=0))
    regressors = (exog - centre) / change
    scaled = interpolated(logs_where(shapes.positive, moves))
    scaled = (scaled - scaled.mean(axis=0)) / (scaled.std(axis=0) + 1e-300)
    counts = counts_of(sample.data.to_numpy(dtype=float)) * ~np.isnan(moves)
    seasons = find_seasons(sample, scaled, counts, regressors)
    periods = np.array([cycle.period for cycle in seasons.cycles], dtype=float)
    values = fixed_columns(sample, np.arange(len(moves)), periods, regressors, seasons.profiles)
    kinds = column_kinds(sample, periods, len(seasons.profiled))
    used = _used_columns(seasons, kinds, values, logs_where(shapes.growing, moves))
    return _Columns(values, kinds, used, periods, seasons, centre, change)


def _links(
    values: np.ndarray, columns: _Columns, shapes: Shapes, holds: Holds, anchors: dict[int, Anchor]
) -> tuple[Links, dict[int, Link]]:
    loggable = np.array([keeps_clear_of_zero(each) for each in values.T])
    table = Table(
        values=interpolated(values),
        seen=~np.isnan(values),
        columns=columns.values,
        used=columns.used,
        loggable=loggable,
        growing=shapes.growing & loggable,
        holding=holds.by_chance,
        anchored=np.isin(np.arange(len(loggable)), list(anchors)),
        span=_few_years(columns.periods, len(values)),
    )
    order, found = find_links(table)
    return _as_links(order, found, table.values), found


def _roles(
    shapes: Shapes, holds: Holds, links: Links, found: dict[int, Link], anchors: dict[int, Anchor]
) -> _Roles:
    """By default a series learns its scale and drifts, and returns to its mean only if it has no trend."""
    roles = _Roles(
        in_logs=shapes.growing.copy(),
        has_fixed_scale=links.linked | ((holds.rests == AT_LAST_VALUE) & ~shapes.rising),
        unbent=links.linked & shapes.rising,
        level_returns=links.linked | (shapes.level & ~holds.by_chance),
        drift_returns=np.zeros_like(links.linked),
        drifts=shapes.rising | ~(holds.by_chance | (links.linked & ~shapes.drifting)),
    )
    for series, link in found.items():
        roles.in_logs[series] = link.in_logs
        roles.unbent[series] |= link.is_sum
    for series, anchor in anchors.items():
        roles.in_logs[series] = anchor.in_logs
        roles.has_fixed_scale[series] = roles.unbent[series] = True
        roles.level_returns[series] = not anchor.of_change
        roles.drifts[series] = anchor.of_change
        roles.drift_returns[series] = True
    return roles


def _lines(
    values: np.ndarray, led: np.ndarray, columns: _Columns, links: Links
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`line`, `resting_line` and `line_sd`, from values on their line's scale and their leaders' part."""
    with_lines = with_line(np.arange(len(values)), columns.values)
    static = columns.used & (columns.kinds != REGRESSOR_LAG)[:, None]
    line, _ = _fit_lines(values, with_lines, static, np.ones_like(links.linked))
    resting_line, sd = _fit_lines(values - led, with_lines, columns.used, ~links.linked)
    # The floor is for a series that its line fits exactly.
    return line, resting_line, np.maximum(sd, 1e-6 * np.nanstd(values, axis=0) + 1e-300)


def _column_sd(columns: _Columns, line: np.ndarray) -> np.ndarray:
    """The prior sds of the seasons and regressors, from the least-squares line in units of z.

    Seasonal waves may be many usual changes high, which least squares shows well enough to scale a prior.
    """
    heights = np.abs(line[2:][columns.kinds >= 0]).max(axis=0, initial=0.0)
    return columns.used * np.where(columns.kinds[:, None] < 0, EFFECT_SD, np.maximum(heights, 1.0))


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
