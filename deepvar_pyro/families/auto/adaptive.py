"""The filter behind `Auto`: a trend, cycle, season and variance that follow one series' errors.

`expected` and `advance` are plain arithmetic, so the compiled filter, numpy and torch all run the same lines.
The compiled filter takes LANES sets of parameters through the data at once, in vector registers.
"""

from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.kernels.compiler import in_place, inner, kernel
from deepvar_pyro.kernels.primitives import fma

LANES = 64
SLOW_VARIANCE_PULL = 0.02  # towards the usual variance, each period


class Gains(NamedTuple):
    """How the states answer an error. model.py has the equations."""

    level_gain: Any
    slope_gain: Any
    slope_memory: Any
    drift_gain: Any
    drift_memory: Any
    cycle_gain: Any
    cycle_lag1: Any
    cycle_lag2: Any
    season_gain: Any
    outlier_size: Any  # in standard errors: where an error starts to count for less
    outlier_permanence: Any
    nu: Any
    volatility_gain: Any
    volatility_memory: Any
    slow_volatility_gain: Any
    volatility_asymmetry: Any
    news_scale: Any  # gives the news about the variance a mean of one
    usual_variance: Any
    least_variance: Any
    power: Any
    unit: Any
    level_memory: Any  # below 1, the level returns to the fixed columns
    variance_brake: Any  # one over the variance at which the news about it levels off
    outlier_echo: Any  # of the part of an outlier that does not last, the share that the cycle takes


class States(NamedTuple):
    """What the filter carries from one period to the next, but for the season's slots."""

    level: Any
    slope: Any
    drift: Any
    cycle: Any
    previous_cycle: Any
    season_mean: Any
    variance: Any  # above the least
    slow_variance: Any


def _inlined(function: Any) -> Any:
    """A call left inside a loop over lanes would keep that loop from being vectorised."""
    return inner(function, forceinline=True)


@_inlined
def expected(gains: Gains, states: States) -> Any:
    """The next value, before the season's slot and the fixed columns are added."""
    cycle = gains.cycle_lag1 * states.cycle + gains.cycle_lag2 * states.previous_cycle
    return states.level + states.drift + states.slope + cycle - states.season_mean


@_inlined
def advance(gains: Gains, states: States, error: Any, counts: Any, slot_share: float) -> tuple[States, Any]:
    """The states after this error, and the step of the season's current slot.

    `counts` is 0 where the error is an artefact of a gap, and says nothing about the variance; else 1.
    """
    variance = states.variance + gains.least_variance
    square = error * error
    limit = variance * gains.outlier_size * gains.outlier_size
    ordinary = error * limit * (limit + square) / (limit * (limit + square) + square * square)
    outlying = error - ordinary
    lasting = gains.outlier_permanence * outlying

    level = states.level + states.drift + states.slope + gains.level_gain * ordinary + lasting
    cycle = gains.cycle_lag1 * states.cycle + gains.cycle_lag2 * states.previous_cycle
    season_step = gains.season_gain * ordinary

    signed_square = square + gains.volatility_asymmetry * error * abs(error)
    raw_news = variance * gains.news_scale * signed_square
    news = raw_news / (gains.nu * variance + square + raw_news * gains.variance_brake)
    slow = states.slow_variance + counts * gains.slow_volatility_gain * (news - states.slow_variance)
    slow = slow + SLOW_VARIANCE_PULL * (gains.usual_variance - slow)
    fast = states.variance + counts * gains.volatility_gain * (news - states.variance)
    following = States(
        gains.level_memory * level,
        gains.slope_memory * (states.slope + gains.slope_gain * ordinary),
        gains.drift_memory * (states.drift + gains.drift_gain * ordinary),
        cycle + gains.cycle_gain * ordinary + gains.outlier_echo * (outlying - lasting),
        states.cycle,
        states.season_mean + slot_share * season_step,
        slow + gains.volatility_memory * (fast - slow),
        slow,
    )
    return following, season_step


@_inlined
def at_rest(gains: Gains, states: States) -> States:
    """The states after a period without a move. Only the slope changes: a long pause ends a run of moves."""
    return States(states.level, gains.slope_memory * states.slope, *states[2:])


# The rows of the filter's work array, each LANES long. Fixed offsets let the compiler see that none overlap.
_GAINS = len(Gains._fields)
_STATES = len(States._fields)
_POWER, _UNIT = Gains._fields.index("power"), Gains._fields.index("unit")
_SUMS = _GAINS + _STATES
_LOG_VARIANCE, _LOG_TAIL, _LOG_STRETCH, _VARIANCES, _STRETCHES = range(_SUMS, _SUMS + 5)
_PER_UNIT, _NET, _SEASON_STEP, _ERROR, _VARIANCE, _SCORE, _ROWS = range(_SUMS + 5, _SUMS + 12)
_PERIODS_A_LOG = 8  # products stand in for sums of logs, for as long as they cannot overflow


@kernel
def run_filter(
    start: np.ndarray,
    coefficients: np.ndarray,
    log_values: np.ndarray,
    counts: np.ndarray,
    rests: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    season: np.ndarray,
    ends: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Filter `log_values` (T) under n sets of parameters, n a multiple of LANES.

    `start` stacks the gains and first states, (gains + states, n); `coefficients` (K, n) go with `columns`
    (T, K), and `rests` (T) counts the periods at rest before each value.
    It fills `season` (slots, n), `scores` (periods that count, n), and `ends` (states + 3, n) with
    the last states and, for q = r^2 / nu over the periods that count, the sums of log variance, of
    log(1 + q) and of log(q / log(1 + q)).
    """
    work = np.empty(_ROWS * LANES)
    slot_share = 1.0 / len(season)
    for block in range(start.shape[1] // LANES):
        first = block * LANES
        for row in range(_SUMS):
            _copy(start[row, first:], work[row * LANES :])
        _clear(work)
        counted = 0
        for t in range(len(log_values)):
            for _ in range(rests[t]):
                _fade_slopes(work)
            slot = season[slots[t], first:]
            _rescale(work, log_values[t])
            _add(slot, -1.0, work[_NET * LANES :])
            for k in range(len(coefficients)):
                _add(coefficients[k, first:], -columns[t, k], work[_NET * LANES :])
            _advance_lanes(work, counts[t], slot_share)
            _add(work[_SEASON_STEP * LANES :], 1.0, slot)
            if counts[t]:
                _count_errors(work)
                _copy(work[_SCORE * LANES :], scores[counted, first:])
                counted += 1
            if t % _PERIODS_A_LOG == 0 or t == len(log_values) - 1:
                _take_logs(work)
        for row in range(len(ends)):
            _copy(work[(_GAINS + row) * LANES :], ends[row, first:])


@in_place
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for lane in range(LANES):
        out[lane] = source[lane]


@in_place
def _add(source: np.ndarray, weight: float, out: np.ndarray) -> None:
    for lane in range(LANES):
        out[lane] += weight * source[lane]


@in_place
def _clear(work: np.ndarray) -> None:
    for lane in range(LANES):
        for row in (_LOG_VARIANCE, _LOG_TAIL, _LOG_STRETCH):
            work[row * LANES + lane] = 0.0
        for row in (_VARIANCES, _STRETCHES):
            work[row * LANES + lane] = 1.0
        work[_PER_UNIT * LANES + lane] = 1.0 / (work[_POWER * LANES + lane] * work[_UNIT * LANES + lane])


@in_place
def _fade_slopes(work: np.ndarray) -> None:
    for lane in range(LANES):
        at = _GAINS * LANES + lane
        _store(at_rest(_gains_at(work, lane), _states_at(work, at)), work, at)


@in_place
def _rescale(work: np.ndarray, log_value: float) -> None:
    for lane in range(LANES):
        raised = _exp(work[_POWER * LANES + lane] * log_value)
        work[_NET * LANES + lane] = (raised - 1.0) * work[_PER_UNIT * LANES + lane]


@in_place
def _advance_lanes(work: np.ndarray, counts: float, slot_share: float) -> None:
    for lane in range(LANES):
        gains = _gains_at(work, lane)
        states = _states_at(work, _GAINS * LANES + lane)
        error = work[_NET * LANES + lane] - expected(gains, states)
        work[_ERROR * LANES + lane] = error
        work[_VARIANCE * LANES + lane] = states.variance + gains.least_variance
        following, season_step = advance(gains, states, error, counts, slot_share)
        work[_SEASON_STEP * LANES + lane] = season_step
        _store(following, work, _GAINS * LANES + lane)


@in_place
def _count_errors(work: np.ndarray) -> None:
    for lane in range(LANES):
        error = work[_ERROR * LANES + lane]
        variance = work[_VARIANCE * LANES + lane]
        nu = _gains_at(work, lane).nu
        # Just above 1 even for an error of zero, so that the ratio below has its limit.
        raised = 1.0 + (error * error / (variance * nu) + 2.3e-16)
        tail = _log(raised)
        work[_SCORE * LANES + lane] = np.copysign(np.sqrt(nu * tail), error)
        work[_LOG_TAIL * LANES + lane] += tail
        work[_VARIANCES * LANES + lane] *= variance
        work[_STRETCHES * LANES + lane] *= (raised - 1.0) / tail


@in_place
def _take_logs(work: np.ndarray) -> None:
    for lane in range(LANES):
        work[_LOG_VARIANCE * LANES + lane] += _log(work[_VARIANCES * LANES + lane])
        work[_LOG_STRETCH * LANES + lane] += _log(work[_STRETCHES * LANES + lane])
        work[_VARIANCES * LANES + lane] = 1.0
        work[_STRETCHES * LANES + lane] = 1.0


# fmt: off
@_inlined
def _gains_at(w: np.ndarray, at: int) -> Gains:
    return Gains(
        w[at], w[at + LANES], w[at + 2 * LANES], w[at + 3 * LANES], w[at + 4 * LANES], w[at + 5 * LANES],
        w[at + 6 * LANES], w[at + 7 * LANES], w[at + 8 * LANES], w[at + 9 * LANES], w[at + 10 * LANES],
        w[at + 11 * LANES], w[at + 12 * LANES], w[at + 13 * LANES], w[at + 14 * LANES], w[at + 15 * LANES],
        w[at + 16 * LANES], w[at + 17 * LANES], w[at + 18 * LANES], w[at + 19 * LANES], w[at + 20 * LANES],
        w[at + 21 * LANES], w[at + 22 * LANES], w[at + 23 * LANES],
    )


@_inlined
def _states_at(w: np.ndarray, at: int) -> States:
    return States(
        w[at], w[at + LANES], w[at + 2 * LANES], w[at + 3 * LANES],
        w[at + 4 * LANES], w[at + 5 * LANES], w[at + 6 * LANES], w[at + 7 * LANES],
    )


@_inlined
def _store(states: States, w: np.ndarray, at: int) -> None:
    w[at], w[at + LANES], w[at + 2 * LANES], w[at + 3 * LANES] = states[:4]
    w[at + 4 * LANES], w[at + 5 * LANES], w[at + 6 * LANES], w[at + 7 * LANES] = states[4:]
# fmt: on


# libm's exp and log do not vectorise. These do, and are accurate to about 1e-14.
_LOG_2 = float(np.log(2.0))
_WHOLE = 1.5 * 2.0**52  # adding it rounds to a whole number, which then sits in the lowest bits
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_ONE_BITS = int(np.float64(1.0).view(np.int64))


@_inlined
def _exp(x: float) -> float:
    """For |x| under 700: a power of two, times a Taylor series of the rest."""
    rounded = x * (1 / _LOG_2) + _WHOLE
    r = fma(rounded - _WHOLE, -_LOG_2, x)
    square = r * r
    even = fma(square, fma(square, fma(square, 1 / 3628800, 1 / 40320), 1 / 720), 1 / 24)
    odd = fma(square, fma(square, fma(square, 1 / 39916800, 1 / 362880), 1 / 5040), 1 / 120)
    series = fma(square, fma(square, fma(r, odd, even), fma(r, 1 / 6, 0.5)), 1.0 + r)
    return series * np.int64((np.float64(rounded).view(np.int64) << 52) + _ONE_BITS).view(np.float64)


@_inlined
def _log(x: float) -> float:
    """For positive x: its exponent, and the series of 2 atanh for the rest. NaN for an infinite x."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (rest - 1.0) / (rest + 1.0)
    square = s * s
    late = fma(square, fma(square, fma(square, 2 / 15, 2 / 13), 2 / 11), 2 / 9)
    early = fma(square, fma(square, fma(square, 2 / 7, 2 / 5), 2 / 3), 2.0)
    series = s * fma((square * square) * (square * square), late, early)
    return fma(np.int64(exponent + _WHOLE_BITS).view(np.float64) - _WHOLE, _LOG_2, series) + (x - x)
