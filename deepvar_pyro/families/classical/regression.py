"""Fits of a VAR in intercept form, y_t = A_1 y_{t-1} + ... + A_p y_{t-p} + d_t + e_t, and least squares."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.dynamics import companion_eigenvalues, stable_share
from deepvar_pyro.analysis.granger import wald_test
from deepvar_pyro.analysis.impact import Errors
from deepvar_pyro.analysis.linear_process import LinearProcess
from deepvar_pyro.analysis.paths import CHUNK_CELLS, run_recursion
from deepvar_pyro.analysis.residuals import volatility_changes
from deepvar_pyro.api.bands import Bootstrap, LinearDraws
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.granger import GrangerTest
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.api.terms import COMPONENTS, Terms
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.classical.blocks import (
    degrees_of_freedom,
    equation_blocks,
    log_likelihood,
    solve_by_blocks,
    standard_errors,
)
from deepvar_pyro.inference import least_squares
from deepvar_pyro.inference.convergence import Verdict

RUN_LENGTH = 3.0  # of a block bootstrap, times the fourth root of the periods


class RegressionFit(LinearFit):
    """`posterior` has A, Sigma and those of intercept, polynomial, season and effect that make up d_t."""

    model: Any  # with `_terms(sample)`, its deterministic terms

    @cached_property
    def _terms(self) -> Terms:
        return self.model._terms(self.state.sample)

    @cached_property
    def _fixed(self) -> np.ndarray:
        """The coefficients of the deterministic columns: (draws, d, m)."""
        m = len(self.state.sample.names)
        present = [flat(self.posterior[name]) for name in COMPONENTS if name in self.posterior]
        blocks = [block.reshape(self.state.count, -1, m) for block in present]
        return np.concatenate([np.empty((self.state.count, 0, m)), *blocks], axis=1)

    @property
    def _foreign(self) -> tuple[int, ...]:
        """The positions of the series whose equations hold no lag of the others."""
        return tuple(self.state.facts.get("foreign", ()))

    def _describe(self) -> list[str]:
        names = ", ".join(self.state.sample.names[at] for at in self._foreign)
        foreign = [f"Foreign block, which the other series cannot move: {names}"] if names else []
        return super()._describe() + foreign

    def _process(self, span: Span) -> LinearProcess:
        dated = self._terms.degree > 0 or self._terms.period > 1
        columns = self._terms.columns(span.positions(self.state.sample, dated=dated), span.exog)
        return regression_process(span.data.to_numpy(), columns, self._fixed, self._A, self._L)

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        return LinearDraws(
            self.state,
            self._A,
            self._L,
            self._components,
            self._completed,
            foreign=self._foreign,
            mean_adjusted=False,
            trend_note="The trend is the path from the first observations without shocks.",
        )

    def _components(self, pick: np.ndarray) -> dict[str, np.ndarray]:
        names = dict.fromkeys(["trend", *(COMPONENTS[variable] for variable in self._terms.variables)])
        return {name: self._component(name, pick) for name in names}

    def _component(self, name: str, pick: np.ndarray) -> np.ndarray:
        """mu_t = sum_j A_j mu_{t-j} + its share of d_t. The trend starts at the data, the others at zero."""
        own = [at for at, variable in enumerate(self._terms.variables) if COMPONENTS[variable] == name]
        drive = self._terms.in_sample(self.state.sample)[self.lags :, own] @ self._fixed[pick][:, own]
        first = self.state.sample.data.to_numpy()[: self.lags] * (name == "trend")
        start = np.broadcast_to(first, (len(drive), *first.shape))
        return np.concatenate([start, run_recursion(self._A[pick], start, drive)], axis=1)


def regression_process(
    y: np.ndarray, columns: np.ndarray, fixed: np.ndarray, A: np.ndarray, L: np.ndarray
) -> LinearProcess:
    """The VAR over y (T, m) and any later rows of `columns`, whose coefficients are `fixed` (draws, d, m)."""
    return LinearProcess(
        values=y,
        horizon=len(columns) - len(y),
        count=len(A),
        lags=A.shape[1],
        A=A,
        L=L,
        intercepts=lambda pick, rows: columns[rows] @ fixed[pick],
    )


class LeastSquaresFit(RegressionFit):
    """One draw. Sigma is divided by the residual degrees of freedom; loglik is given the first p rows."""

    @staticmethod
    def _design(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
        """The regression's columns, then its targets."""
        return least_squares.lagged_design(y, columns, lags)

    @staticmethod
    def _split(B: np.ndarray, lags: int, *, errors: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The deterministic rows and A, from the coefficients of `_design` or their standard errors."""
        return least_squares.split_coefficients(B, lags)

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        return replace(super()._linear_draws(), resample=self._resample, granger_test=self._granger_test)

    def _resample(self, replications: int, rng: np.random.Generator, keep_stable: bool) -> Bootstrap:
        refits, rows = self._bootstrap(replications, rng)
        state = replace(self.state, posterior=_unbiased(refits, self.posterior, keep_stable))
        observed = np.ones(len(state.sample.data), dtype=bool)
        return Bootstrap(
            replace(self, state=state)._linear_draws(),
            lambda: Errors(self.residuals.to_numpy()[rows], rows + self.lags, observed),
            f", in runs of {self._run_length} periods since volatility changes" * (self._run_length > 1),
        )

    @cached_property
    def _run_length(self) -> int:
        """The residuals that the bootstrap keeps together, so that calm and wild spells survive it."""
        residuals = self.residuals.to_numpy()
        return round(RUN_LENGTH * len(residuals) ** 0.25) if volatility_changes(residuals) else 1

    def _bootstrap(self, replications: int, rng: np.random.Generator) -> tuple[xr.Dataset, np.ndarray]:
        """Refits to series rebuilt from resampled residuals, as draws; and the residual rows of each."""
        check_count("replications", replications, maximum=MAX_DRAWS)
        y = self.state.sample.data.to_numpy()
        columns = self._terms.in_sample(self.state.sample)
        lags = self.lags
        n = len(y) - lags
        m = y.shape[1]
        check_cells("The bootstrap", replications * (n + 2 * self._A.size), "use fewer replications")
        width = self._design(y, columns, lags).shape[1]
        blocks = equation_blocks(columns.shape[1], self._estimated_lags, m, self._foreign)
        residuals = self.residuals.to_numpy()
        # Residuals are smaller than the shocks by the degrees of freedom that the fit used.
        shocks = (residuals - residuals.mean(axis=0)) * np.sqrt(n / degrees_of_freedom(n, blocks))
        starts = rng.integers(n, size=(replications, -(-n // self._run_length), 1))
        rows = (starts + np.arange(self._run_length)).reshape(replications, -1)[:, :n] % n
        drive = columns[lags:] @ self._fixed
        size = max(1, CHUNK_CELLS // (n * width))

        def refit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            start = np.broadcast_to(y[:lags], (len(chosen), lags, m))
            rebuilt = np.concatenate([start, run_recursion(self._A, start, drive + shocks[chosen])], axis=1)
            return solve_by_blocks(self._design(rebuilt, columns, lags), blocks)

        chunks = [refit(rows[at : at + size]) for at in range(0, replications, size)]
        B, Sigma = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
        return self._terms.posterior(*self._split(B, lags), Sigma, self.state.sample.names), rows

    def _granger_test(self) -> GrangerTest:
        sample = self.state.sample
        m = len(sample.names)
        columns = self._terms.in_sample(sample)
        design = least_squares.lagged_design(sample.data.to_numpy(), columns, self.lags)
        B, Sigma, R = least_squares.solve(design, m)
        inverse = np.linalg.inv(R)

        def test(causes: list[int], effects: list[int]) -> dict[str, float]:
            rows = (columns.shape[1] + m * np.arange(self.lags)[:, None] + causes).ravel()
            block = Sigma[np.ix_(effects, effects)]
            return wald_test(B[np.ix_(rows, effects)], inverse[rows], block, m * (len(design) - len(B)))

        return test


def fit_least_squares(
    kind: type[LeastSquaresFit],
    sample: Sample,
    terms: Terms,
    lags: int,
    seed: int,
    foreign: Sequence[str] = (),
) -> State:
    """The state of a fit of this kind. The `foreign` series' equations hold no lag of the others."""
    names = sample.names
    m = len(names)
    y = sample.data.to_numpy()
    k = kind._design(np.empty((lags, m)), np.empty((lags, len(terms.variables))), lags).shape[1] - m
    require_rows(sample.data, lags + k + m, f"least squares with {m} series and {lags} lag(s)")
    check_cells("Least squares", 2 * len(y) * (k + m), "use fewer lags or rows")
    design = kind._design(y, terms.in_sample(sample), lags)
    _require_full_rank(design, terms, names)
    abroad = foreign_positions(foreign, names)
    fixed_count = len(terms.variables)
    blocks = equation_blocks(fixed_count, (k - fixed_count) // m, m, abroad)
    B, Sigma = solve_by_blocks(design[None], blocks)
    fixed, A = kind._split(B, lags)
    of_B, of_Sigma = standard_errors(design, blocks, Sigma[0])
    errors = terms.posterior(*kind._split(of_B[None], lags, errors=True), of_Sigma[None], names)
    rows = len(design)
    line = f"Least squares on {rows} periods, with {rows - k} residual degrees of freedom."
    return State(
        sample,
        seed,
        terms.posterior(fixed, A, Sigma, names),
        Verdict(line, _explosion(A[0], np.sqrt(np.diag(Sigma[0])))),
        loglik=log_likelihood(design[:, k:] - design[:, :k] @ B[0]),
        standard_errors=errors.isel(chain=0, draw=0, drop=True),
        facts={"foreign": abroad} if abroad else {},
    )


def as_labels(option: str, value: object) -> tuple[str, ...]:
    """An option that takes one name or date, or several, as a tuple that a specification can hold."""
    if value is None or isinstance(value, bool | Mapping):
        raise ValueError(f"{option} takes a list of names or dates, not {value!r}.")
    return tuple(map(str, value if isinstance(value, Iterable) and not isinstance(value, str) else [value]))


def foreign_positions(foreign: Sequence[str], names: list[str]) -> list[int]:
    """Where the foreign series stand among `names`, which must leave a domestic one."""
    positions = sorted({find_name(name, names) for name in foreign})
    if len(positions) == len(names):
        raise DataError("foreign names every series, so nothing is restricted. Leave the domestic ones out.")
    return positions


def _unbiased(refits: xr.Dataset, estimate: xr.Dataset, keep_stable: bool) -> xr.Dataset:
    """Replications with their coefficients' bias removed, after Kilian (1998) but in one round.

    Least squares understates persistence, and refitting to series rebuilt from it does so a second time.
    """
    names = [name for name in estimate.data_vars if name != "Sigma"]
    shifts = {name: 2 * (flat(estimate[name]) - flat(refits[name]).mean(axis=0)) for name in names}
    A = flat(refits["A"])
    share = stable_share(A, shifts["A"]) if keep_stable else np.ones(len(A))
    return refits.assign(
        {name: refits[name] + np.multiply.outer(share, shifts[name][0])[None] for name in names}
    )


def _require_full_rank(design: np.ndarray, terms: Terms, names: list[str]) -> None:
    column = least_squares.first_dependent(design)
    fixed = len(terms.variables)
    if column is None:
        return
    if column >= fixed:
        raise DataError(
            f"series {quote(names[(column - fixed) % len(names)])} follows exactly from the lags, the other "
            "series and the deterministic terms, so it has no shocks: leave it out, or make it a regressor"
        )
    if terms.variables[column] == "effect":
        raise DataError(
            f"regressor {quote(terms.regressors[column - fixed])} adds nothing to the intercept, trend, "
            "season and other regressors over the rows that have all their lags: leave it out"
        )
    raise DataError("the trend and seasonal terms cannot be told apart: lower trend_degree, or drop season")


def _explosion(A: np.ndarray, sd: np.ndarray) -> list[str]:
    """The warning for a companion root outside the unit circle, if there is one."""
    largest = np.abs(companion_eigenvalues(A[None] * sd / sd[:, None])).max(initial=0)
    if largest <= 1 + 1e-9:
        return []
    return [
        f"The least-squares VAR is explosive (its largest root has modulus {largest:.4f}), so forecasts "
        'and responses grow without bound. Difference the data (transform="diff"), or use DeepVARwT or VAR '
        'with "nuts", which are always stable.'
    ]
