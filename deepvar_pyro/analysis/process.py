"""A fitted model's law of motion, and all that follows from it.

A family says once how the next period follows from the past, as a `Process`. Run forward on noise, that gives
forecasts, scenarios and multipliers. Run along data, it gives residuals, volatility, pointwise likelihoods
and replicated data. n draws of the parameters, k paths for each, m series, p lags.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deepvar_pyro.analysis.next_period import NextPeriod, NormalPeriod
from deepvar_pyro.analysis.paths import CHUNK_CELLS, Paths, Run, Simulator, of_draws, thinned

Reading = Callable[[NextPeriod, slice], np.ndarray]
"""Takes what is wanted from the distribution of some rows of a table, as (draws or 1, rows, ...)."""

Law = Callable[[slice, np.ndarray], NextPeriod]
"""The distribution of some rows of a table, given the p rows before each: (n, k, p, m), oldest first."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Process(ABC):
    """A fit's draws facing a table of data and the periods after it. Rows count from the table's first.

    A subclass writes `start`, `predict` and `advance`. Its state is whatever those three pass each other.

    Attributes
    ----------
    values : array
        The table (T, m) as the model sees it: NaN in gaps, named outliers and slower series.
    horizon : int
        The periods after the table.
    count : int
        The fit's number of draws.
    edge : int
        The table's last rows, which each path draws again so as to fill a ragged edge.
    extra_shocks : int
        The normals that a period takes after one for each series, such as a trend's.
    scale_width, bounds
        As in `Simulator`.
    L : array, optional
        (draws, m, m): turns a period's first m shocks into one-step errors. Structural scenarios need it.
    most_averaged : int, optional
        The most draws to use where only their mean is wanted.
    note : str, optional
        What a forecast's intervals leave out. By default, a point estimate's leave out estimation error.
    density_caveat : str
        Why the pointwise likelihood is invalid for cross-validation, if it is.
    trend : callable, optional
        Gives the mean trend (T + horizon, m), if a forecast's chart should show one.
    """

    values: np.ndarray
    horizon: int
    count: int
    edge: int = 0
    extra_shocks: int = 0
    scale_width: int = 0
    bounds: np.ndarray | None = None
    L: np.ndarray | None = None
    most_averaged: int | None = None
    note: str | None = None
    density_caveat: str = ""
    trend: Callable[[], np.ndarray] | None = None

    linear: ClassVar[bool] = False

    @abstractmethod
    def start(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Any:
        """The state of the draws numbered in `pick`.

        With `scale_noise` (n, periods, scale_width) it is the state before row `origin`, for simulation.
        With None it is the state before the first row, for a walk along the table.
        """

    @abstractmethod
    def predict(self, state: Any, row: int) -> NextPeriod:
        """The distribution of this row, given the state before it."""

    @abstractmethod
    def advance(self, state: Any, row: int, period: Any, values: np.ndarray) -> Any:
        """The state after this row, given its `values` (n, k, m). Along the table they may hold NaN."""

    # Forward, on noise.

    @property
    def origin(self) -> int:
        """The row at which paths start."""
        return len(self.values) - self.edge

    @property
    def width(self) -> int:
        """The shocks of one period."""
        return self.values.shape[1] + self.extra_shocks

    def prepare(self, pick: np.ndarray, scale_noise: np.ndarray) -> Run:
        """The paths of these draws as a function of their shocks. A closed form may override it."""
        state = self.start(pick, scale_noise)
        return lambda shocks: np.stack([values for _, values in self._steps(state, shocks)], axis=2)

    def through(
        self, pick: np.ndarray, scale_noise: np.ndarray, held: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """Like `prepare`, for paths through the cells of `held` (periods, m) that are not NaN.

        The function also returns the log density (n, k) of those cells, each given the path before it.
        """
        state = self.start(pick, scale_noise)

        def run(shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            paths = []
            log_density = np.zeros(shocks.shape[:2])
            for cells, (period, values) in zip(held, self._steps(state, shocks, held), strict=False):
                paths.append(values)
                if not np.isnan(cells).all():
                    log_density += period.log_density(cells[None])
            return np.stack(paths, axis=2), log_density

        return run

    def simulator(self) -> Simulator:
        """The future as scenarios take it."""

        def factors(pick: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
            assert self.L is not None
            return self.L[pick, None] * self._shock_sizes(pick, scale_noise)[:, :, None]

        return Simulator(
            self.prepare,
            self.width,
            self.scale_width,
            self.edge,
            None if self.L is None else factors,
            self.linear,
            self.bounds,
            None if self.linear else self.through,
        )

    def paths(self, pick: np.ndarray, rng: np.random.Generator) -> Paths:
        """One free path, from `origin` to the horizon, for each draw numbered in `pick`."""
        periods = self.edge + self.horizon
        scale_noise = rng.standard_normal((len(pick), periods, self.scale_width))
        return self._paths(pick, scale_noise, rng.standard_normal((len(pick), 1, periods, self.width)))

    def doubts(self, paths: np.ndarray) -> list[str]:
        """Warnings that only these paths (n, periods, m) reveal, such as of a guessed bound that binds."""
        return []

    def within_bounds(self, values: np.ndarray) -> np.ndarray:
        """The values, held at any bound that they would cross."""
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def _paths(self, pick: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray) -> Paths:
        draws = []
        normals = []
        for period, values in self._steps(self.start(pick, scale_noise), shocks):
            draws.append(values)
            if isinstance(period, NormalPeriod) and self.bounds is None and not self.edge:
                # Given the path so far each value is normal, so these mix to the predictive distribution.
                normals.append(np.broadcast_arrays(period.mean, period.scale, values)[:2])
        return Paths(self.within_bounds(np.hstack(draws)), *map(np.hstack, zip(*normals, strict=True)))

    def _steps(
        self, state: Any, shocks: np.ndarray, held: np.ndarray | None = None
    ) -> Iterator[tuple[NextPeriod, np.ndarray]]:
        """Each period's distribution and the values drawn from it, from `origin` on."""
        for step in range(shocks.shape[2]):
            row = self.origin + step
            known = self.values[row] if step < self.edge else None
            if held is not None and not np.isnan(held[step]).all():
                known = held[step] if known is None else np.where(np.isnan(known), held[step], known)
            period = self.predict(state, row)
            values = period.draw(shocks[:, :, step], known)
            yield period, values
            if step + 1 < shocks.shape[2]:
                state = self.advance(state, row, period, values)

    def _shock_sizes(self, pick: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
        """(n, periods, m): the factor by which the scale noise multiplies each shock."""
        return np.ones((*scale_noise.shape[:2], self.values.shape[1]))

    # Along the table.

    def along(self, pick: np.ndarray, read: Reading) -> np.ndarray:
        """(draws, T, ...): what `read` takes from each row's distribution; NaN in rows that have none."""
        found = None
        for rows, period in self._walk(pick):
            part = read(period, rows)
            if found is None:
                found = np.full((len(part), len(self.values), *part.shape[2:]), np.nan)
            found[:, rows] = part
        return np.full((1, *self.values.shape), np.nan) if found is None else found

    def average(self, read: Reading) -> np.ndarray:
        """(T, ...): the mean of `along` over the draws, which are thinned if the table is very large."""
        pick = thinned(self.count, self.values.size, self.most_averaged)
        return self.along(pick, lambda period, rows: read(period, rows).mean(axis=0, keepdims=True))[0]

    def means(self) -> np.ndarray:
        """The one-step prediction (T, m) of each cell that `has_past`, and NaN for the others."""
        means = self.within_bounds(self.average(lambda period, _: period.mean))
        return np.where(self.has_past(), means, np.nan)

    def standardised(self) -> np.ndarray:
        """The residuals (T, m), made normal and of constant variance if the model is right."""
        found = self.average(lambda period, rows: period.standardised(self.values[rows]))
        return np.where(self.has_past() & ~np.isnan(self.values), found, np.nan)

    def volatility(self) -> np.ndarray:
        """The scale (draws, T, m) of each one-step error, from the period after each series' first value."""
        started = np.logical_or.accumulate(self.has_past(), axis=0)
        return np.where(started, self.along(np.arange(self.count), lambda period, _: period.scale), np.nan)

    def has_past(self) -> np.ndarray:
        """Flag the cells (T, m) whose prediction rests on data: those that follow a value of their series."""
        return np.pad(~np.isnan(self.values[:-1]), ((1, 0), (0, 0)))

    def has_density(self) -> np.ndarray:
        """Flag the cells (T, m) that the pointwise likelihood can score."""
        return self.has_past() & ~np.isnan(self.values)

    def _walk(self, pick: np.ndarray) -> Iterator[tuple[slice, NextPeriod]]:
        state = self.start(pick, None)
        for row, values in enumerate(self.values):
            period = self.predict(state, row)
            yield slice(row, row + 1), period
            state = self.advance(state, row, period, values[None, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class Autoregression(Process):
    """A process whose state is its last p rows. A subclass writes `law` alone.

    Attributes
    ----------
    lags : int
        p.
    completed : callable, optional
        Gives some rows of the table with each draw's values in its gaps, (draws or 1, rows, m).
    latent : tuple of int
        The series that are never seen row by row, and enter the others' predictions as `completed` has them.
    skips_after_gaps : bool
        Whether the fit left out the rows that have a gap in their lags, so that those have no likelihood.
    """

    lags: int
    completed: Callable[[slice], np.ndarray] | None = None
    latent: tuple[int, ...] = ()
    skips_after_gaps: bool = False

    @abstractmethod
    def law(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Law:
        """How a row follows from the p before it, in these draws. The arguments are those of `start`."""

    def start(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> tuple[Law, np.ndarray]:
        return self.law(pick, scale_noise), self._rows(pick, self.origin - self.lags, self.origin)[:, None]

    def predict(self, state: tuple[Law, np.ndarray], row: int) -> NextPeriod:
        law, window = state
        return law(slice(row, row + 1), window)

    def advance(
        self, state: tuple[Law, np.ndarray], row: int, period: NextPeriod, values: np.ndarray
    ) -> tuple[Law, np.ndarray]:
        law, window = state
        window = np.broadcast_to(window, (*values.shape[:2], *window.shape[2:]))
        return law, np.concatenate([window, values[:, :, None]], axis=2)[:, :, 1:]

    def has_past(self) -> np.ndarray:
        """Flag the cells (T, m) whose p rows before them are complete."""
        gaps = np.isnan(np.delete(self.values, self.latent, axis=1)).any(axis=1)
        so_far = np.append(0, gaps.cumsum())[:-1]
        complete = np.zeros(len(gaps), dtype=bool)
        complete[self.lags :] = so_far[self.lags :] == so_far[: max(len(gaps) - self.lags, 0)]
        return np.broadcast_to(complete[:, None], self.values.shape)

    def has_density(self) -> np.ndarray:
        """Flag the cells (T, m) that were seen, after the first p rows: each draw fills the gaps in lags."""
        if self.skips_after_gaps:
            return super().has_density()
        return ~np.isnan(self.values) & (np.arange(len(self.values)) >= self.lags)[:, None]

    def _rows(self, pick: np.ndarray, start: int, stop: int) -> np.ndarray:
        """(n or 1, rows, m), with the gaps filled if the draws fill them."""
        rows = slice(start, stop)
        values = self.values[None, rows] if self.completed is None else self.completed(rows)
        return values if len(values) == 1 else of_draws(values, pick)

    def _walk(self, pick: np.ndarray) -> Iterator[tuple[slice, NextPeriod]]:
        """Many rows at once, since the table holds every row's state."""
        law = self.law(pick, None)
        periods, m = self.values.shape
        size = max(1, CHUNK_CELLS // (len(pick) * (self.lags + 1) * m))
        for start in range(self.lags, periods, size):
            rows = slice(start, min(start + size, periods))
            known = self._rows(pick, start - self.lags, rows.stop)
            yield rows, law(rows, sliding_window_view(known, self.lags, axis=1)[:, :-1].swapaxes(2, 3))
