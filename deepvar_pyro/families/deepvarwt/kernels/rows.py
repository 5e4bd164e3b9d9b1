"""The data as the likelihood reads them: one row a period, holding that period and its lags.

T periods become R rows, of m series with p lags and K columns of the mean. There are M gaps.
"""

from typing import NamedTuple

import numpy as np

MOST_PRODUCTS = 4_000_000  # numbers in Rows.products


class Slack(NamedTuple):
    """The freedom of cells that are known only through weighted sums of them.

    The data hold one path that has the right sums. Adding any multiple of a pattern leaves them right, and
    the patterns are scaled so that the integral over those multiples is the density of the sums.
    """

    cells: np.ndarray  # (T, m): whether a cell is part of a sum
    starts: np.ndarray  # (patterns, 2): the period at which each pattern starts, and its series
    patterns: np.ndarray  # (patterns, span), padded with zeros


class Gaps(NamedTuple):
    """What is unknown in the data: a missing cell is a pattern of one period."""

    starts: np.ndarray  # (M, 2): period and series, in order of time
    patterns: np.ndarray  # (M, span)


class Rows(NamedTuple):
    y: np.ndarray  # (m, p + 1, R): zero in missing cells and before the start
    x: np.ndarray  # (K, p + 1, R): the columns of the mean
    real: int  # rows before this are periods; later ones stand in for all other periods
    periods: int
    # For gaps.py:
    gaps: np.ndarray  # (M, 2): the row at which each starts, and its series
    patterns: np.ndarray  # (M, span)
    x_near_gaps: np.ndarray  # (K, span + 2 p, M): from p periods before each gap's start
    # For gram.py:
    lag_axes: np.ndarray  # (p + 1, p + 1): orthonormal polynomials in the lag
    products: np.ndarray  # (pairs, last rows): of every two lagged columns, along those axes
    pair: np.ndarray  # (p + 1, (p + 1) K K): the number of the pair (axis, (other axis, column, other))


def lagged(values: np.ndarray, lags: int) -> np.ndarray:
    """(T, k) to (k, lags + 1, T)."""
    result = np.zeros((values.shape[1], lags + 1, len(values)))
    for lag in range(min(lags + 1, len(values))):
        result[:, lag, lag:] = values[: len(values) - lag].T
    return result


def find_gaps(y: np.ndarray, slack: Slack | None) -> Gaps:
    """The cells of y (T, m) that are NaN, and the patterns of any slack."""
    cells = np.argwhere(np.isnan(y))
    if slack is None:
        return Gaps(cells, np.ones((len(cells), 1)))
    single = np.zeros((len(cells), slack.patterns.shape[1]))
    single[:, 0] = 1.0
    starts = np.vstack([cells, slack.starts])
    order = np.lexsort(starts.T[::-1])
    return Gaps(starts[order], np.vstack([single, slack.patterns])[order])


def make_rows(
    y: np.ndarray,
    x: np.ndarray,
    lags: int,
    *,
    compress: bool,
    slack: Slack | None = None,
    reused: bool = True,
) -> Rows:
    """From y (T, m), NaN where missing, and x (T, K).

    With constant variance, the periods that no gap touches count only through their cross-products.
    `compress` replaces them by the few rows that have the same ones, so that cost does not grow with T.
    The columns' products repay their cost only if the rows are `reused`.
    """
    periods, m = y.shape
    starts, patterns = find_gaps(y, slack)
    reach = patterns.shape[1] + lags  # the rows that one gap touches
    both = lagged(np.hstack([np.where(np.isnan(y), 0.0, y), x]), lags)
    real = np.ones(periods, dtype=bool)
    if compress:
        real[lags:] = False
        touched = starts[:, :1] + np.arange(reach)
        real[touched[touched < periods]] = True
    if not real.all():
        both = np.concatenate([both[..., real], _same_cross_products(both[..., ~real])], axis=-1)
    gaps = np.column_stack([real.cumsum()[starts[:, 0]] - 1, starts[:, 1]]).astype(np.int64, order="C")
    near_gaps = np.pad(x, ((lags, reach), (0, 0)))[starts[:, :1] + np.arange(reach + lags)]
    return Rows(
        both[:m].copy(),
        both[m:].copy(),
        int(real.sum()),
        periods,
        gaps,
        patterns,
        near_gaps.T.copy(),
        *_column_products(both[m:], m, reused),
    )


def _same_cross_products(rows: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(rows.reshape(-1, rows.shape[-1]), full_matrices=False)
    kept = sizes >= 1e-9 * sizes[0]  # lags of a smooth column are all but collinear
    return (left[:, kept] * sizes[kept]).reshape(*rows.shape[:2], -1)


def _column_products(x: np.ndarray, m: int, reused: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three fields of Rows. They cover no rows where whitening each column is less work."""
    K, width, R = x.shape
    pairs = K * width * (K * width + 1) // 2
    by_products = 2 * pairs * m * R + (4 * m + 20) * m * (width * K) ** 2 + 3 * m**3 * width * K**2
    by_whitening = (1.5 * m * K + 2 * width + 12) * m * K * m * R
    if not reused or width > R or pairs * R > MOST_PRODUCTS or by_products >= by_whitening:
        return np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    # Near a unit root a filter all but cancels a smooth column. Along these axes it does so before squaring.
    axes = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, width), width - 1))[0].T
    turned = (axes @ x[..., width - 1 :]).reshape(K * width, -1)
    first, second = np.triu_indices(K * width)
    number = np.empty((K * width, K * width), np.int64)
    number[first, second] = number[second, first] = np.arange(pairs)
    pair = number.reshape(K, width, K, width).transpose(1, 3, 0, 2).reshape(width, -1)
    return axes.copy(), turned[first] * turned[second], pair.copy()
