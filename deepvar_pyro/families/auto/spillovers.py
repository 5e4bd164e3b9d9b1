"""Spillovers: the regression of each series' score on the others' news, and its exact integration.

A series' *news* is its score under a *reference* filter, whose parameters are constants of the fit. So the
regressors are data, each equation's likelihood involves its own parameters alone, and the coefficients can be
integrated out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from deepvar_pyro.families.auto.links import Links

# Three moving averages of each series' news, each of unit variance, and its distance from its line.
MEMORIES = (0.0, 0.6, 0.9)
SIGNALS = ("last error", "recent errors", "older errors", "distance from line")

LOG_SPILLOVER_SCALE = (-2.8, 0.7)  # the mean and sd of the log of each equation's shrinkage
SIGNAL_SD = (0.45, 0.7, 0.7, 0.5)  # each kind's share of an equation's prior sd
SAME_PERIOD_SD = 0.4
USUAL_SERIES = 7  # with more, only this many principal components of each kind of signal count
PULL_SHARE = (
    0.06  # of a score's variance, left for the lagged signals. Above one in all, volatility would grow
)
LEAST_SHOCK_SD = 0.2
FEWEST_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Coupling:
    """The constants that join the series' equations. They are saved with the fit."""

    reference_coordinates: np.ndarray  # (1, m, coordinates); of no draws if each draw is its own reference
    reference_coefficients: np.ndarray  # (1, columns, m)
    basis: np.ndarray  # (signals m, R): from everyone's signals to the features that all equations share
    feature_sd: np.ndarray  # (R + signals, m): the prior's, for those features and then a series' own signals
    others_only: np.ndarray  # (signals): 1 for the kinds that a series takes from the other series alone
    peers: np.ndarray  # (P, m): the earlier series whose news of the same period counts; -1 for none
    peer_roots: np.ndarray  # (m, P, P): from standard normals to the coefficients of that news
    shock_sd: np.ndarray  # (m): chosen so that each score has a variance near one


def signals_after(news: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(T, signals, m) at the end of each period, from news and distances that are zero where unknown."""
    averages = (lfilter([np.sqrt(1 - each**2)], [1, -each], news, axis=0) for each in MEMORIES)
    return np.stack([*averages, distances], axis=1)


def log_scale_prior(m: int) -> tuple[float, float]:
    """The mean and sd of the log of each equation's shrinkage, for m series.

    Among many series most pairs are unrelated, and a shock that all share once, as in 2020, passes for
    evidence of large spillovers. So the prior grows both smaller and firmer.
    """
    mean, sd = LOG_SPILLOVER_SCALE
    return mean + np.log(_crowding(m)) / 2, sd * _crowding(m)


def _crowding(m: int) -> float:
    return min(1.0, USUAL_SERIES / m)


def _prior_root(columns: np.ndarray, crowding: float = 1.0) -> np.ndarray:
    """R such that the coefficients of these columns (T, m) are R z, for standard normal z.

    R undoes the correlation between the columns, so that a spread between two that move together is as likely
    to matter as their sum. With many series that would drown the few sums that do, so it fades.
    """
    unit = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    variances, axes = np.linalg.eigh(0.93 * unit.T @ unit + 0.07 * np.eye(unit.shape[1]))
    root = np.sqrt(crowding) * axes * variances ** (-crowding / 2)
    return root @ axes.T if len(root) <= USUAL_SERIES else root[:, -USUAL_SERIES:]


def choose_coupling(
    reference: tuple[np.ndarray, np.ndarray],
    signals: np.ndarray,
    scored: np.ndarray,
    links: Links,
    anchored: np.ndarray,
) -> Coupling:
    """From the reference's parameters and signals (T, signals, m), and the cells (T, m) that have a score."""
    news = signals[:, 0]
    order = links.order
    m = len(order)
    crowding = _crowding(m)
    roots = [_prior_root(each, crowding) for each in (news, signals[:, -1])]
    basis = block_diag(*(sd * roots[kind == len(MEMORIES)] for kind, sd in enumerate(SIGNAL_SD)))
    # A series' own past errors are its filter's business.
    others_only = (np.arange(len(SIGNALS)) < len(MEMORIES)).astype(float)
    own_sd = (m > USUAL_SERIES) * np.sqrt(crowding) * np.array(SIGNAL_SD) * (1 - others_only)
    feature_sd = np.tile(np.append(np.ones(basis.shape[1]), own_sd)[:, None], m)
    # A pull towards any line would keep a series from its anchor.
    distances = np.append(basis[-m:].any(axis=0), np.arange(len(SIGNALS)) == len(MEMORIES))
    feature_sd[:, anchored] *= ~distances[:, None]

    most = min(m - 1, USUAL_SERIES)
    peers, peer_roots, shock_sd = np.full((most, m), -1), np.zeros((m, most, most)), np.ones(m)
    sizes = np.linalg.norm(news, axis=0)
    for place, series in enumerate(order):
        rows = scored[:, series]
        # Its link already carries the news of a series' leaders.
        earlier = order[:place][
            (sizes[order[:place]] > 0) & ~np.isin(order[:place], links.leaders[:, series])
        ]
        if not earlier.size or not rows.any():
            continue
        closeness = np.abs(news[:, series] @ news[:, earlier]) / sizes[earlier]
        chosen = earlier[np.argsort(-closeness)[:most]]
        root = SAME_PERIOD_SD * min(1, 2 / len(chosen)) ** 0.5 * _prior_root(news[:, chosen])
        peers[: len(chosen), series] = chosen
        peer_roots[series, : len(chosen), : len(chosen)] = root
        shock_sd[series] = _unexplained_sd(news[rows, series], news[np.ix_(rows, chosen)] @ root)
    return Coupling(
        *reference, basis, feature_sd, others_only, peers, peer_roots, shock_sd * np.sqrt(1 - PULL_SHARE)
    )


def _unexplained_sd(scores: np.ndarray, columns: np.ndarray) -> float:
    """The share of the scores' sd that a ridge regression on the columns leaves, in rows that it left out."""
    variance = 1.0
    for _ in range(3):
        weights = np.linalg.solve(columns.T @ columns + variance * np.eye(columns.shape[1]), columns.T).T
        errors = (scores - columns @ (scores @ weights)) / (1 - np.vecdot(columns, weights))
        variance = float(np.clip(errors @ errors / (scores @ scores + 1e-300), LEAST_SHOCK_SD**2, 1))
    return variance**0.5


class ScoreRegression(NamedTuple):
    """One equation: u = same_period c + lagged b scale + sd eps, with c, b and eps standard normal.

    With c integrated out and the rows whitened to match, the lagged columns have the singular values
    `strengths` along `axes`. `projection` takes u to what both parts need.
    """

    same_period: np.ndarray  # (T, P)
    lagged: np.ndarray  # (T, R)
    sd: float
    projection: np.ndarray  # (directions, T): the same period's directions, then the lagged ones
    strengths: np.ndarray
    axes: np.ndarray  # (directions, R)
    constant: float

    @classmethod
    def of(cls, same_period: np.ndarray, lagged: np.ndarray, sd: float) -> "ScoreRegression":
        """From the columns, each already multiplied by its prior sd."""
        directions, sizes, _ = np.linalg.svd(same_period, full_matrices=False)
        totals = np.hypot(sd, sizes)

        def whiten(x: np.ndarray) -> np.ndarray:
            return (x - directions * (1 - sd / totals) @ (directions.T @ x)) / sd

        rows, strengths, axes = np.linalg.svd(whiten(lagged), full_matrices=False)
        kept = strengths > 1e-9
        projection = np.hstack([directions * sizes / (sd * totals), whiten(rows[:, kept])]).T.copy()
        constant = -len(lagged) * np.log(2 * np.pi * sd**2) / 2 - np.log(totals / sd).sum()
        return cls(same_period, lagged, sd, projection, strengths[kept], axes[kept], constant)

    def log_evidence(self, scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The log density (n) of scores (T, n), with the coefficients integrated out."""
        squares = np.square(self.projection @ scores)
        growth = 1 + np.outer(self.strengths**2, scales**2)
        unexplained = (squares[len(squares) - len(growth) :] / growth).sum(axis=0) - squares.sum(axis=0)
        total = np.einsum("tn,tn->n", scores, scores) / self.sd**2 + unexplained
        return self.constant - (total + np.log(growth.prod(axis=0))) / 2

    def draw(
        self, scores: np.ndarray, scales: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """c (n, P) and b (n, R) from their posterior, given each draw's scores (T, n) and scale."""
        reach = self.strengths * scales[:, None]
        projected = (self.projection[len(self.projection) - len(self.strengths) :] @ scores).T
        b = rng.standard_normal((len(scales), self.lagged.shape[1]))
        along = b @ self.axes.T
        b += (reach * projected / (1 + reach**2) + along / np.sqrt(1 + reach**2) - along) @ self.axes

        columns = self.same_period / self.sd
        left = (columns.T @ scores - columns.T @ self.lagged @ (b.T * scales)) / self.sd
        root = np.linalg.inv(np.linalg.cholesky(columns.T @ columns + np.eye(columns.shape[1])))
        return (left.T @ root.T + rng.standard_normal(left.T.shape)) @ root, b


def score_regression(
    coupling: Coupling, signals: np.ndarray, series: int, rows: np.ndarray
) -> ScoreRegression:
    """The equation of one series over these rows, from the signals at the end of each period."""
    before = signals[rows - 1]
    before[..., series] *= 1 - coupling.others_only
    shared = before.reshape(len(rows), len(coupling.basis)) @ coupling.basis
    lagged = np.hstack([shared, before[..., series]]) * coupling.feature_sd[:, series]
    same_period = signals[rows, 0][:, coupling.peers[:, series]] @ coupling.peer_roots[series]
    return ScoreRegression.of(same_period, lagged, coupling.shock_sd[series])
