"""Random orthonormal columns q_1, ..., q_k that meet sign and zero restrictions, for n draws at once.

Each q_j is proposed uniformly on the sphere left by its zeros and the earlier columns (Arias, Rubio-Ramírez
and Waggoner 2018, algorithm 2), and a candidate is kept if every sign holds. With zeros that proposal depends
on the order of the columns, which importance weights undo (their algorithm 3).
"""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

BATCH_CELLS = 2_000_000
PILOT_DRAWS = 100  # the pilot may try as many candidates as this many draws are allowed
PILOT_HITS = 1000  # enough to know the acceptance rate to about 3%
HITS_PER_DRAW = 6  # at which weighted sampling stops, if the weights are even enough
MOST_HITS = 50_000  # at which it stops even if they are not
MOST_PERMUTED = 4  # shocks with zeros, up to which every order of them is proposed

LogWeight = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From candidates' draws (c,) and rotations (c, m, k) to their log weights; -inf rejects one."""


class Constraints(NamedTuple):
    """One shock's restrictions, for every draw."""

    positive: np.ndarray  # (n, signs, m): positive @ q > 0
    zero: np.ndarray  # (n, zeros, m): zero @ q = 0


class Rotations(NamedTuple):
    """Admissible rotations, each with the draw that it belongs to."""

    Q: np.ndarray  # (len(draws), m, k)
    draws: np.ndarray
    acceptance_rate: float
    tried: int  # the candidates behind that rate
    effective_size: float | None = None  # of the importance weights, if there were any


def search(shocks: Sequence[Constraints], tries: int, rng: np.random.Generator) -> Rotations:
    """One rotation for each draw that finds one in `tries`. Gives up if a pilot over all finds none."""
    count, _, m = shocks[0].positive.shape
    shocks = _with_orthonormal_zeros(shocks)
    Q = np.zeros((count, m, len(shocks)))
    found = np.zeros(count, dtype=bool)

    def attempt(pending: np.ndarray, each: int) -> int:
        hits = 0
        for draws in _batches(pending, each, shocks):
            candidates, passed = _candidates(shocks, draws, each, rng)
            new = passed.any(axis=1) & ~found[draws]
            Q[draws[new]] = candidates[new, passed[new].argmax(axis=1)]
            found[draws[new]] = True
            hits += int(passed.sum())
        return hits

    # Later rounds see only the harder draws, so the pilot alone measures the acceptance rate.
    used = hits = 0
    allowed = _pilot_tries(tries, count)
    while used < allowed and hits < PILOT_HITS:
        each = min(max(used, 2), allowed - used)
        hits += attempt(np.arange(count), each)
        used += each
    tried = used * count
    while hits and used < tries and not found.all():
        each = min(used, tries - used)
        attempt(np.flatnonzero(~found), each)
        used += each
    return Rotations(Q[found], np.flatnonzero(found), hits / tried, tried)


def weighted_search(
    shocks: Sequence[Constraints], log_target: LogWeight, tries: int, rng: np.random.Generator
) -> Rotations:
    """n pairs of a draw and a rotation, resampled by their importance weights; none if none is admissible.

    `log_target` is the wanted density over that of a uniform rotation given that its zeros hold. Every draw
    gets equally many candidates. It keeps one, chosen by weight, which carries the weight of them all.
    """
    count, _, m = shocks[0].positive.shape
    orders = _feasible_orders([shock.zero.shape[1] for shock in shocks], m)
    proposing = _with_orthonormal_zeros(shocks)
    Q = np.zeros((count, m, len(shocks)))
    log_totals = np.full(count, -np.inf)
    best_keys = np.full(count, -np.inf)

    def attempt(order: list[int], draws: np.ndarray, each: int) -> int:
        candidates, passed = _candidates([proposing[at] for at in order], draws, each, rng)
        candidates = candidates[..., np.argsort(order)]
        owners, admissible = draws[passed.nonzero()[0]], candidates[passed]
        if not len(owners):
            return 0
        log_weights = np.full(passed.shape, -np.inf)
        zeros = [shock.zero[owners] for shock in shocks]
        log_weights[passed] = log_target(owners, admissible) - _log_proposal(zeros, admissible, orders)
        log_totals[draws] = np.logaddexp(log_totals[draws], np.logaddexp.reduce(log_weights, axis=1))
        keys = log_weights + rng.gumbel(size=passed.shape)  # the largest is a choice by weight
        better = keys.max(axis=1) > best_keys[draws]
        Q[draws[better]] = candidates[better, keys[better].argmax(axis=1)]
        best_keys[draws[better]] = keys[better].max(axis=1)
        return int(np.isfinite(log_weights).sum())

    used = hits = 0
    enough = HITS_PER_DRAW * count
    while used < (tries if hits else _pilot_tries(tries, count)) and hits < enough:
        wanted = used * (enough / hits - 1) if hits else used
        each = int(np.ceil(min(max(wanted, 1), 4 * used + 1, tries - used) / len(orders)))
        for order in orders:
            hits += sum(attempt(order, draws, each) for draws in _batches(np.arange(count), each, shocks))
        used += each * len(orders)
        if hits >= enough and _effective_size(log_totals) < count / 2:
            enough = min(2 * hits, MOST_HITS)
    if not hits:
        return Rotations(Q[:0], np.arange(0), 0.0, used * count)
    draws = _systematic_resample(np.exp(log_totals - log_totals.max()), rng)
    return Rotations(Q[draws], draws, hits / (used * count), used * count, _effective_size(log_totals))


def log_zero_volume(theta: np.ndarray, Q: np.ndarray, zeros: np.ndarray, lags: int) -> np.ndarray:
    """The log volume that the zeros' gradients in the structural coefficients span: (c,).

    A density on the surface where the zeros hold, as Arias, Rubio-Ramírez and Waggoner define it, is the
    density given the zeros times this volume. theta (c, steps, m, m) holds the responses to L, and each row
    of `zeros` is a horizon, a series and a column of Q. With G_l the structural coefficients of lag l, the
    response R_h[i, j] has the derivative sum R_s[i, a] R_t[b, j] in G_l[a, b], over s + t = h - l.
    """
    count, _, m, _ = theta.shape
    reach = min(lags, zeros[:, 0].max()) + 1
    gradients = np.zeros((count, len(zeros), reach, m, m))
    for at, (horizon, series, shock) in enumerate(zeros):
        own = np.vecdot(theta[:, : horizon + 1], Q[:, None, None, :, shock])
        for lag in range(min(reach, horizon + 1)):
            # The volume ignores a rotation of the index a, so theta may stand in for R there.
            steps = horizon - lag + 1
            gradient = theta[:, :steps, series].mT @ own[:, :steps][:, ::-1]
            gradients[:, at, lag] = gradient if lag else -gradient
    return _log_volume(gradients.reshape(count, len(zeros), -1))


def independent_rows(rows: np.ndarray) -> np.ndarray:
    """Which of the rows (n, r, m) add a direction to those before them, in any draw: (r,)."""
    return np.abs(_orthonormal(rows)).any(axis=(0, 2))


def _pilot_tries(tries: int, count: int) -> int:
    """The candidates for each draw after which a search that has found nothing gives up."""
    return min(tries, -(-PILOT_DRAWS * tries // count))


def _batches(draws: np.ndarray, each: int, shocks: Sequence[Constraints]) -> list[np.ndarray]:
    """The draws in groups whose candidates fit in memory."""
    m = shocks[0].positive.shape[2]
    width = max(m * len(shocks), *(shock.positive.shape[1] for shock in shocks))
    size = max(1, BATCH_CELLS // (each * width))
    return [draws[start : start + size] for start in range(0, len(draws), size)]


def _candidates(
    shocks: Sequence[Constraints], draws: np.ndarray, each: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates (draws, each, m, k), and whether each meets every sign."""
    columns: list[np.ndarray] = []
    passed = np.ones((len(draws), each), dtype=bool)
    for shock in shocks:
        basis = list(shock.zero[draws].transpose(1, 0, 2)[:, :, None])
        for column in columns:
            basis.append(_unit_remainder(column, basis) if shock.zero.shape[1] else column)
        q = _unit_remainder(rng.standard_normal((len(draws), each, shock.zero.shape[2])), basis)
        values = q @ shock.positive[draws].mT
        # -q is as likely as q, so a candidate with every sign wrong is turned round.
        flip = np.where(values[..., :1] < 0, -1.0, 1.0)
        passed &= (values * flip > 0).all(axis=-1)
        columns.append(q * flip)
    return np.stack(columns, axis=-1), passed


def _feasible_orders(zero_counts: list[int], m: int) -> list[list[int]]:
    """Orders of the shocks that leave each a direction. Those without zeros stay last, as they are given.

    One order alone can all but miss part of the admissible set, and then its weights are very uneven.
    """
    with_zeros = np.count_nonzero(zero_counts)
    if with_zeros > MOST_PERMUTED:
        return [list(range(len(zero_counts)))]
    orders = ([*first, *range(with_zeros, len(zero_counts))] for first in permutations(range(with_zeros)))
    return [order for order in orders if all(zero_counts[at] + place < m for place, at in enumerate(order))]


def _log_proposal(zeros: Sequence[np.ndarray], Q: np.ndarray, orders: list[list[int]]) -> np.ndarray:
    """The density of the orders' even mixture, over that of a uniform rotation given its zeros: (c,)."""
    m = Q.shape[1]
    densities = np.zeros((len(orders), len(Q)))
    for density, order in zip(densities, orders, strict=True):
        for place, at in enumerate(order):
            earlier = Q[..., order[:place]]
            half = (m - place - zeros[at].shape[1]) / 2
            log_sphere_area = np.log(2) + half * np.log(np.pi) - gammaln(half)
            density += _log_volume(zeros[at] - zeros[at] @ earlier @ earlier.mT) - log_sphere_area
    return np.logaddexp.reduce(densities, axis=0)


def _log_volume(rows: np.ndarray) -> np.ndarray:
    """Of the parallelepiped that the rows (c, r, width) span."""
    return np.linalg.slogdet(rows @ rows.mT)[1] / 2


def _effective_size(log_weights: np.ndarray) -> float:
    """How many equally weighted draws would be as precise (Kish)."""
    return float(np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)))


def _systematic_resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As many positions as weights, each repeated its expected number of times, rounded up or down."""
    cumulative = weights.cumsum()
    points = (np.arange(len(weights)) + rng.uniform()) / len(weights) * cumulative[-1]
    return np.searchsorted(cumulative, points)


def _with_orthonormal_zeros(shocks: Sequence[Constraints]) -> list[Constraints]:
    return [Constraints(shock.positive, _orthonormal(shock.zero)) for shock in shocks]


def _unit_remainder(vectors: np.ndarray, basis: Sequence[np.ndarray]) -> np.ndarray:
    """The part orthogonal to `basis`, of length one; zero where none is left."""
    for direction in basis:
        vectors = vectors - np.vecdot(vectors, direction)[..., None] * direction
    length = np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return vectors / np.where(length > 1e-9, length, np.inf)


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Rows with the same span; one that adds nothing becomes zero."""
    basis: list[np.ndarray] = []
    for row in rows.transpose(1, 0, 2):
        length = np.linalg.norm(row, axis=-1, keepdims=True)
        basis.append(_unit_remainder(row / np.where(length > 0, length, 1.0), basis))
    return np.stack(basis, axis=1) if basis else rows
