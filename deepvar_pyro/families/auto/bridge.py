"""The latent path of one slower series, given the faster ones. docs/nowcasts.md has the equations.

The path is a regression plus noise, and the noise is a level, a slope and a cycle. Given the noise's settings
and the sizes of the coefficients' priors, the published figures are jointly normal. Both are integrated over
a grid, so the draws are exact and independent.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import softmax

from deepvar_pyro.data.sums import KnownSum, SlowSeries

# The grid. Shares are of the variance of a published figure's change, beside the largest of the three.
SHARES = [shares for shares in product((0.01, 0.1, 1.0), repeat=3) if max(shares) == 1]
SLOPE_MEMORIES = (0.8, 0.98)
CYCLE_MEMORIES = (0.0, 0.9)
TURBULENCE_POWERS = (0.0, 0.5, 1.0)
# The prior sds that each kind of column may have, in sds of the noise for a usual change of the column.
PRIOR_SDS = {
    "constant": (1e3,),
    "drift": (0.01, 10.0),
    "season": (0.01, 10.0),
    "level": (0.03, 0.3, 1.0, 4.0, 30.0),
    "change": (0.03, 0.3, 1.0, 4.0, 30.0),
}
COMMON = 0.9  # how far two indicators' correlation carries over to the prior of their coefficients
# Of the inverse-gamma prior of the noise's variance, in squared usual changes of the figures.
VARIANCE_SHAPE = 0.5
VARIANCE_SCALE = 1e-4
_SETTLED = 400  # rows by which any memory has faded


class Noise(NamedTuple):
    """The settings of the noise, as numbers or as arrays over draws."""

    level_sd: np.ndarray
    slope_sd: np.ndarray
    cycle_sd: np.ndarray
    slope_memory: np.ndarray
    cycle_memory: np.ndarray
    turbulence_power: np.ndarray


class Evidence(NamedTuple):
    """What is known over T rows."""

    figures: Sequence[KnownSum]  # on the path's scale
    columns: np.ndarray  # (T, d)
    turbulence: np.ndarray  # (T): about 1 in ordinary times


class Bridge(NamedTuple):
    """n draws."""

    coefficients: np.ndarray  # (n, d)
    noise: np.ndarray  # (n, settings), in the order of `Noise`
    path: np.ndarray  # (n, T)
    states: np.ndarray  # (n, 3): the level, slope and cycle after the last row


def run_noise(
    noise: Noise, states: np.ndarray, shocks: np.ndarray, turbulence: np.ndarray, slow: SlowSeries
) -> tuple[np.ndarray, np.ndarray]:
    """The noise (..., T) and its last states (..., 3), from standard normal shocks (..., T, 3)."""
    level, slope, cycle = np.moveaxis(states, -1, 0)
    values = np.empty(shocks.shape[:-1])
    for t in range(shocks.shape[-2]):
        size = turbulence[..., t] ** (noise.turbulence_power / 2)
        before = level + cycle
        slope = noise.slope_memory * slope + noise.slope_sd * size * shocks[..., t, 1]
        level = level + slope + noise.level_sd * size * shocks[..., t, 0]
        cycle = noise.cycle_memory * cycle + noise.cycle_sd * size * shocks[..., t, 2]
        values[..., t] = level + cycle - (before if slow.how == "growth" else 0)
    return values, np.stack([level, slope, cycle], axis=-1)


def draw_bridge(
    evidence: Evidence, kinds: Sequence[str], slow: SlowSeries, n: int, rng: np.random.Generator
) -> Bridge:
    """From the posterior. `kinds` names the entry of PRIOR_SDS for each column; the first is the constant."""
    figures, columns, turbulence = evidence
    published = np.array([each.value for each in figures])
    summed = sums_of(columns, figures)
    unit = _usual_change(published)
    to_raw = _standardiser(summed, np.array(kinds)) * unit
    offset = published.mean() / summed[0, 0]
    table = np.column_stack([summed @ to_raw, published - published.mean()]) / unit
    prior_sds = _prior_sds(kinds)

    settings = []
    log_evidence = []
    for noise, covariance in _grid(evidence, slow):
        settings.append(noise)
        log_evidence.append(_Regression.of(covariance, table, prior_sds).log_evidence)
    weights = softmax(np.array(log_evidence))
    setting_of, prior_of = np.divmod(rng.choice(weights.size, n, p=weights.ravel()), len(prior_sds))

    coefficients = np.empty((n, len(kinds)))
    scales = np.empty(n)
    shocks = rng.standard_normal((n, len(columns), 3))
    for number in np.unique(setting_of):
        own = np.flatnonzero(setting_of == number)
        loadings = _loadings(settings[number], evidence, slow).reshape(len(figures), -1)
        regression = _Regression.of(loadings @ loadings.T, table, prior_sds)
        coefficients[own], scales[own] = regression.draw(prior_of[own], rng)
        # Matheron's rule: free shocks move by their regression on what they leave of the figures.
        left = (table[:, -1] - coefficients[own] @ table[:, :-1].T) / scales[own, None]
        left -= shocks[own].reshape(len(own), -1) @ loadings.T
        shocks[own] += (cho_solve((regression.root, True), left.T).T @ loadings).reshape(len(own), -1, 3)

    coefficients = coefficients @ to_raw.T
    coefficients[:, 0] += offset
    drawn = np.array(settings)[setting_of]
    drawn[:, :3] *= unit * scales[:, None]
    values, states = run_noise(Noise(*drawn.T), np.zeros((n, 3)), shocks, turbulence, slow)
    return Bridge(coefficients, drawn, coefficients @ columns.T + values, states)


def expected_figure(bridge: Bridge, evidence: Evidence, wanted: KnownSum, slow: SlowSeries) -> float:
    """Given other evidence, at the mean coefficients and at the settings of a draw of the commonest kind."""
    shapes = bridge.noise / np.where(np.arange(len(Noise._fields)) < 3, bridge.noise[:, :1], 1)
    _, first, counts = np.unique(shapes.round(6), axis=0, return_index=True, return_counts=True)
    noise = Noise(*bridge.noise[first[counts.argmax()]])
    both = evidence._replace(figures=[*evidence.figures, wanted])
    loadings = _loadings(noise, both, slow).reshape(len(both.figures), -1)
    covariance = loadings[:-1] @ loadings.T
    explained = sums_of(evidence.columns, both.figures) @ bridge.coefficients.mean(axis=0)
    left = np.array([each.value for each in evidence.figures]) - explained[:-1]
    return float(explained[-1] + left @ np.linalg.solve(covariance[:, :-1], covariance[:, -1]))


def sums_of(rows: np.ndarray, figures: Sequence[KnownSum]) -> np.ndarray:
    """Each figure's weighted sum along the first axis."""
    return np.array([each.weights @ rows[each.rows] for each in figures])


class _Regression(NamedTuple):
    """The conjugate regression of the figures under one covariance, for each of c priors."""

    root: np.ndarray  # of the covariance
    prior_sds: np.ndarray  # (c, d)
    precision_roots: np.ndarray  # (c, d, d): of the coefficients over their prior sds
    projections: np.ndarray  # (c, d)
    squares: np.ndarray  # (c): what is left of the figures

    @classmethod
    def of(cls, covariance: np.ndarray, table: np.ndarray, prior_sds: np.ndarray) -> "_Regression":
        """`table` holds the summed columns and then the figures."""
        root = np.linalg.cholesky(covariance)
        white = solve_triangular(root, table, lower=True)
        sds = np.column_stack([prior_sds, np.ones(len(prior_sds))])
        ridge = np.diag([*np.ones(prior_sds.shape[1]), 2 * VARIANCE_SCALE])
        factors = np.linalg.cholesky(white.T @ white * sds[:, None] * sds[..., None] + ridge)
        return cls(root, prior_sds, factors[:, :-1, :-1], factors[:, -1, :-1], factors[:, -1, -1] ** 2)

    @property
    def shape(self) -> float:
        """Of the variance's inverse-gamma posterior."""
        return VARIANCE_SHAPE + len(self.root) / 2

    @property
    def log_evidence(self) -> np.ndarray:
        """(c), up to a constant."""
        volume = np.log(np.linalg.diagonal(self.precision_roots)).sum(axis=1)
        return -np.log(np.diag(self.root)).sum() - volume - self.shape * np.log(self.squares)

    def draw(self, priors: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the noise's scale, once for each of these priors."""
        scales = np.sqrt(self.squares[priors] / 2 / rng.gamma(self.shape, size=len(priors)))
        drawn = self.projections[priors]
        drawn += scales[:, None] * rng.standard_normal(drawn.shape)
        for prior in np.unique(priors):
            own = priors == prior
            drawn[own] = solve_triangular(self.precision_roots[prior].T, drawn[own].T).T
        return drawn * self.prior_sds[priors], scales


def _grid(evidence: Evidence, slow: SlowSeries) -> Iterator[tuple[Noise, np.ndarray]]:
    """Each setting of the noise, with the covariance that it gives the figures."""
    for shape in product(SLOPE_MEMORIES, CYCLE_MEMORIES, TURBULENCE_POWERS):
        responses = _responses(Noise(*np.array([1, 1, 1, *shape])), _SETTLED, slow)
        if slow.how != "growth":
            responses[slow.span :] -= responses[: -slow.span].copy()
        sds = 1 / np.linalg.norm(responses, axis=0)
        loadings = _loadings(Noise(*np.array([*sds, *shape])), evidence, slow).transpose(2, 0, 1).copy()
        parts = loadings @ loadings.mT
        for shares in SHARES:
            yield Noise(*np.array([*sds * np.sqrt(shares), *shape])), np.tensordot(shares, parts, 1)


def _responses(noise: Noise, rows: int, slow: SlowSeries) -> np.ndarray:
    """(rows, 3): what each shock adds to a figure that ends so many rows later."""
    impulses = np.zeros((3, rows, 3))
    impulses[:, 0] = np.eye(3)
    paths, _ = run_noise(noise, np.zeros((3, 3)), impulses, np.ones(rows), slow)
    return np.column_stack([np.convolve(each, slow.weights[::-1])[:rows] for each in paths])


def _loadings(noise: Noise, evidence: Evidence, slow: SlowSeries) -> np.ndarray:
    """(figures, T, 3): of each figure on each row's shocks."""
    rows = len(evidence.columns)
    later = np.array([each.last for each in evidence.figures])[:, None] - np.arange(rows)
    sizes = (later >= 0) * evidence.turbulence ** (noise.turbulence_power / 2)
    return _responses(noise, rows, slow)[np.maximum(later, 0)] * sizes[..., None]


def _usual_change(figures: np.ndarray) -> np.ndarray:
    """Along the first axis; 1 where there is none but rounding."""
    change = np.abs(np.diff(figures, axis=0)).mean(axis=0)
    return np.where(change > 1e-9 * np.abs(figures).max(axis=0), change, 1.0)


def _standardiser(summed: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """R (d, d), such that the columns of `summed @ R` are centred and have independent coefficients.

    Indicators that move together are expected to matter together, as they would through a common factor.
    """
    matrix = np.diag(1 / _usual_change(summed))
    changes = np.diff(summed, axis=0) @ matrix
    for kind in ("level", "change"):
        own = np.flatnonzero(kinds == kind)
        directions = changes[:, own] / np.maximum(np.linalg.norm(changes[:, own], axis=0), 1e-12)
        alike = COMMON * directions.T @ directions + (1 - COMMON) * np.eye(len(own))
        root = np.linalg.cholesky(alike) / np.sqrt(np.trace(alike @ directions.T @ directions) + 1e-12)
        matrix[:, own] = matrix[:, own] @ root
    matrix[0, 1:] = -summed.mean(axis=0) @ matrix[:, 1:] / summed[0, 0]
    return matrix


def _prior_sds(kinds: Sequence[str]) -> np.ndarray:
    """(c, d): every combination."""
    present = list(dict.fromkeys(kinds))
    combinations = np.array(list(product(*(PRIOR_SDS[kind] for kind in present))))
    return combinations[:, [present.index(kind) for kind in kinds]]
