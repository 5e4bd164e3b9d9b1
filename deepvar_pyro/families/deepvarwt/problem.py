"""One estimation problem on standardised data: all that the Pyro model and the compiled density read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from deepvar_pyro.analysis.columns import cosine_basis
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows, Slack, find_gaps, make_rows
from deepvar_pyro.families.deepvarwt.kernels.target import SITES, Target
from deepvar_pyro.families.deepvarwt.priors import Priors, moments
from deepvar_pyro.families.deepvarwt.sums import gap_matrix

PERIODS_PER_COSINE = 4
MAX_COSINES = 100
FLAT_SD = 1e3


class Block(NamedTuple):
    """Columns of the mean whose coefficients are N(0, (sd * scale)^2), with one scale for each series."""

    name: str
    values: np.ndarray  # (T, k)
    sd: float | np.ndarray = 1.0
    log_scale: tuple[float, float] | None = None  # the prior of log(scale); None fixes the scale at 1
    prior: str = ""  # the field of `Priors` that gave `log_scale` or, without one, `sd`


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised series, the columns of their mean, and the choices that make a model of them."""

    y: np.ndarray  # (T, m), NaN where missing
    lags: int
    blocks: tuple[Block, ...]
    priors: Priors
    stochastic: bool = False
    student: bool = False
    integrate: bool = True  # over the coefficients of the columns; or else maximise
    masked: bool = False  # drops the priors of the VAR block and the coefficients
    slack: Slack | None = None  # of cells known only through sums, where y holds one path that has them
    slow: tuple[int, ...] = ()  # the series that are known only so

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The compiled log density and its gradient. A normal stands in for any prior that is not one."""
        from deepvar_pyro.families.deepvarwt.kernels.posterior import (
            log_posterior,  # compiles, which a saved fit does not need
        )

        return log_posterior(theta, self.rows, self.target)[:2]

    @cached_property
    def columns(self) -> np.ndarray:
        return np.hstack([self.y[:, :0], *(block.values for block in self.blocks)])

    @cached_property
    def scaled_blocks(self) -> list[Block]:
        return [block for block in self.blocks if block.log_scale]

    @cached_property
    def rows(self) -> Rows:
        constant = not (self.stochastic or self.student)
        return make_rows(self.y, self.columns, self.lags, compress=constant, slack=self.slack)

    @cached_property
    def unobserved(self) -> np.ndarray:
        """Whether each cell (T, m) is missing, or known only through sums."""
        return np.isnan(self.y) if self.slack is None else np.isnan(self.y) | self.slack.cells

    @cached_property
    def gap_patterns(self) -> sparse.csr_array:
        """The matrix (gaps, unobserved cells) of how each gap of `rows` moves those cells."""
        return gap_matrix(find_gaps(self.y, self.slack), self.y.shape)[:, np.flatnonzero(self.unobserved)]

    def fill(self, gaps: np.ndarray) -> np.ndarray:
        """The unobserved cells in order of time, from the values of the gaps along the last axis."""
        return np.nan_to_num(self.y[self.unobserved]) + gaps @ self.gap_patterns

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each site, in the order of the flat vector."""
        periods, m = self.y.shape
        cosines = min(periods // PERIODS_PER_COSINE + 1, MAX_COSINES) * self.stochastic
        shapes = (self.lags, m, m), (m,), (m * (m - 1) // 2,), (len(self.scaled_blocks), m)
        latent = (3 * self.stochastic,), (int(self.student),), (m, cosines), (periods * self.student,)
        return dict(zip(SITES, (*shapes, *latent), strict=True))

    @cached_property
    def prior_fields(self) -> dict[str, np.ndarray]:
        """For each site whose entries have independent priors, the field of `Priors` for each entry."""
        m = self.y.shape[1]
        own = np.eye(m, dtype=bool)
        first = np.select([own, np.tri(m) > 0], ["persistence", "spillover"], "rotation")
        later = np.where(own, "later_own", "later_spillover")
        volatility = ["log_volatility_step", "log_volatility_contrast_step", "logit_volatility_persistence"]
        names = {
            "dynamics": [later if lag else first for lag in range(self.lags)],
            "log_shock_sd": ["log_shock_sd"] * m,
            "shock_links": ["shock_links"] * (m * (m - 1) // 2),
            "log_column_scale": [[block.prior] * m for block in self.scaled_blocks],
            "volatility_hyper": volatility * self.stochastic,
            "log_excess_degrees": ["log_excess_degrees"] * self.student,
        }
        return {site: np.array(each, dtype=str).reshape(self.shapes[site]) for site, each in names.items()}

    @cached_property
    def dynamics_multiplier(self) -> np.ndarray:
        """The factor (p, m, m) that shrinks the prior of the dynamics at later lags and in slower series."""
        m = self.y.shape[1]
        # The data say little of a slower series' own swings, which wide priors would make a spare factor.
        latent = np.isin(np.arange(m), self.slow)
        shrinkage = np.where(latent | latent[:, None], self.priors.latent_dynamics, 1.0)
        decay = np.maximum(np.arange(self.lags, dtype=float), 1) ** -self.priors.decay
        multiplier = decay[:, None, None] * shrinkage
        multiplier[:1, np.eye(m, dtype=bool)] = 1.0
        return multiplier

    @cached_property
    def normal_priors(self) -> dict[str, np.ndarray]:
        """The mean and sd (2, *shape) of the normal prior on each entry of the sites in `prior_fields`."""
        priors = {site: np.empty((2, *names.shape)) for site, names in self.prior_fields.items()}
        for site, names in self.prior_fields.items():
            for name in filter(None, np.unique(names)):
                priors[site][:, names == name] = np.c_[list(moments(self.priors, name))]
        for at, block in enumerate(self.scaled_blocks):
            priors["log_column_scale"][:, at] = np.reshape(block.log_scale, (2, 1))  # type: ignore[arg-type]
        priors["dynamics"] *= self.dynamics_multiplier
        return priors

    @cached_property
    def target(self) -> Target:
        periods, m = self.y.shape
        names = [block.name for block in self.scaled_blocks]
        widths = [block.values.shape[1] for block in self.blocks]
        groups = [names.index(block.name) if block.log_scale else -1 for block in self.blocks]
        sds = [
            np.full(width, FLAT_SD if self.masked else block.sd)
            for block, width in zip(self.blocks, widths, strict=True)
        ]
        count = self.shapes["volatility_latent"][1]
        prior = np.hstack([each.reshape(2, -1) for each in self.normal_priors.values()]).copy(order="C")
        prior[1, : self.masked * (self.lags * m * m + m * (m + 1) // 2)] = np.inf
        return Target(
            np.cumsum([0, *(math.prod(shape) for shape in self.shapes.values())], dtype=np.int64),
            prior,
            np.concatenate([np.empty(0), *sds]),
            np.repeat(np.array(groups, dtype=np.int64), widths),
            cosine_basis(count, periods),
            2 - 2 * np.cos(np.pi * np.arange(1, count + 1) / periods),
            np.ascontiguousarray(helmert(m, full=True)),
            self.integrate,
        )

    def split(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Each site's values, from flat vectors along the last axis."""
        parts = np.split(theta, self.target.starts[1:-1], axis=-1)
        sites = zip(self.shapes.items(), parts, strict=True)
        return {site: part.reshape(*theta.shape[:-1], *shape) for (site, shape), part in sites}

    def join(self, sites: dict[str, np.ndarray]) -> np.ndarray:
        """Join sites into a flat vector. One that is missing, or has another shape, takes its prior mean."""
        means = {site: prior[0] for site, prior in self.normal_priors.items()}
        return np.concatenate(
            [
                (
                    sites[site]
                    if site in sites and sites[site].shape == shape
                    else means.get(site, np.zeros(shape))
                ).ravel()
                for site, shape in self.shapes.items()
            ]
        )
