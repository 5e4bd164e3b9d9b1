"""Known sums of cells, restated as one path that satisfies them plus the ways in which it may still move.

With C the sums' weights and v their values, all paths with C y = v are y_0 + N z, for N a basis of C's null
space. Each column of N is made as short as it can be, which keeps the likelihood's gaps banded. The density
of v is the integral of y's over z, times sqrt(|N'N| / |CC'|); N is scaled to make that 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from deepvar_pyro.analysis.news import sum_matrix
from deepvar_pyro.data.sums import KnownSum
from deepvar_pyro.families.deepvarwt.kernels.rows import Gaps, Slack


def with_sums(y: np.ndarray, sums: Sequence[KnownSum]) -> tuple[np.ndarray, Slack | None]:
    """y (T, m) with the smallest path that has these sums in the cells that they cover, and its slack.

    Those cells are NaN in y, and no two sums of one series end in the same row.
    """
    if not sums:
        return y, None
    weights = sum_matrix(sums, y.shape)
    cells = (abs(weights).sum(axis=0) > 0).reshape(y.shape)
    among_sums = splu((weights @ weights.T).tocsc())
    path = weights.T @ among_sums.solve(np.array([each.value for each in sums]))
    free = cells.copy()
    free[[each.last for each in sums], [each.series for each in sums]] = False
    starts = np.argwhere(free)
    by_series = [[each for each in sums if each.series == series] for series in range(y.shape[1])]
    bounds = [np.array([(each.rows.start, each.last) for each in own]) for own in by_series]
    found = [_shortest_pattern(by_series[series], bounds[series], row) for row, series in starts]
    patterns = np.zeros((len(found), max(map(len, found), default=1)))
    for padded, pattern in zip(patterns, found, strict=True):
        padded[: len(pattern)] = pattern
    if found:
        moves = gap_matrix(Gaps(starts, patterns), y.shape)
        excess = _log_determinant(moves @ moves.T) - _log_determinant(weights @ weights.T)
        patterns *= np.exp(-0.5 * excess / len(found))
    return np.where(cells, path.reshape(y.shape), y), Slack(cells, starts, patterns)


def gap_matrix(gaps: Gaps, shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the matrix (gaps, T m) of each gap's pattern on a table of this shape, read row by row."""
    periods, m = shape
    gap, step = np.nonzero(gaps.patterns)
    cells = (gaps.starts[gap, 0] + step) * m + gaps.starts[gap, 1]
    return sparse.csr_array((gaps.patterns[gap, step], (gap, cells)), shape=(len(gaps.starts), periods * m))


def _shortest_pattern(sums: Sequence[KnownSum], bounds: np.ndarray, start: int) -> np.ndarray:
    """A move of one series that begins at `start` and changes no sum. `bounds` are each sum's end rows.

    There is one unless a sum ends at `start`, since each sum can be put right in its own last cell.
    """
    length = 1
    while True:
        length += 1
        touched = np.flatnonzero((bounds[:, 1] >= start) & (bounds[:, 0] < start + length)).tolist()
        window = np.zeros((len(touched), length))
        for row, number in zip(window, touched, strict=True):
            places = np.arange(length) + start - bounds[number, 0]
            inside = (places >= 0) & (places < len(sums[number].weights))
            row[inside] = sums[number].weights[places[inside]]
        window /= np.abs(window).max(axis=1, keepdims=True)
        pattern = np.append(1.0, np.linalg.lstsq(window[:, 1:], -window[:, 0], rcond=1e-12)[0])
        if np.abs(window @ pattern).max() < 1e-11 * np.abs(pattern).max():
            return pattern / np.linalg.norm(pattern)


def _log_determinant(positive: sparse.csr_array) -> float:
    return float(np.log(np.abs(splu(positive.tocsc()).U.diagonal())).sum())
