"""Random orthonormal columns q_1, ..., q_k that meet sign and zero restrictions, for n draws at once.

Each q_j is uniform on the sphere left by its zeros and the earlier columns (Arias, Rubio-Ramírez and
Waggoner 2018, algorithm 2), and a candidate is kept if every sign holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BATCH_CELLS = 2_000_000
PILOT_DRAWS = 100  # the pilot may try as many candidates as this many draws are allowed
PILOT_HITS = 1000  # enough to know the acceptance rate to about 3%


class Constraints(NamedTuple):
    positive: np.ndarray  # (n, signs, m): positive @ q > 0
    zero: np.ndarray  # (n, zeros, m): zero @ q = 0


class Rotations(NamedTuple):
    Q: np.ndarray  # (n, m, k)
    found: np.ndarray  # (n,)
    acceptance_rate: float
    pilot_size: int


def search(shocks: Sequence[Constraints], tries: int, rng: np.random.Generator) -> Rotations:
    """Up to `tries` candidates for each draw. Gives up if a pilot over all the draws finds none."""
    count, _, m = shocks[0].positive.shape
    shocks = [Constraints(shock.positive, _orthonormal(shock.zero)) for shock in shocks]
    Q, found = np.zeros((count, m, len(shocks))), np.zeros(count, dtype=bool)
    width = max(m * len(shocks), *(shock.positive.shape[1] for shock in shocks))

    def attempt(pending: np.ndarray, each: int) -> int:
        hits, size = 0, max(1, BATCH_CELLS // (each * width))
        for start in range(0, len(pending), size):
            draws = pending[start : start + size]
            candidates, passed = _candidates(shocks, draws, each, rng)
            new = passed.any(axis=1) & ~found[draws]
            Q[draws[new]], found[draws[new]] = candidates[new, passed[new].argmax(axis=1)], True
            hits += int(passed.sum())
        return hits

    # Later rounds see only the harder draws, so the pilot alone measures the acceptance rate.
    used, hits, allowed = 0, 0, min(tries, -(-PILOT_DRAWS * tries // count))
    while used < allowed and hits < PILOT_HITS:
        each = min(max(used, 2), allowed - used)
        hits, used = hits + attempt(np.arange(count), each), used + each
    pilot_size = used * count
    while hits and used < tries and not found.all():
        each = min(used, tries - used)
        attempt(np.flatnonzero(~found), each)
        used += each
    return Rotations(Q, found, hits / pilot_size, pilot_size)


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
