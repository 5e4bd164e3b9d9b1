"""The VAR by least squares, with standard errors, plug-in intervals and a residual bootstrap."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from deepvar_pyro.analysis.dynamics import companion_eigenvalues
from deepvar_pyro.analysis.paths import CHUNK_CELLS, run_recursion
from deepvar_pyro.api.regression_fit import RegressionFit
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.data.names import quote
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference import least_squares
from deepvar_pyro.inference.methods import Method

if TYPE_CHECKING:
    from deepvar_pyro.api.model import Model


class LeastSquaresFit(RegressionFit):
    """One draw. Sigma is divided by the residual degrees of freedom; loglik is given the first p rows."""

    @staticmethod
    def _design(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
        return least_squares.lagged_design(y, columns, lags)

    @staticmethod
    def _split(B: np.ndarray, lags: int, *, errors: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The deterministic rows and A, from the coefficients of `_design` or their standard errors."""
        return least_squares.split_coefficients(B, lags)

    def _bootstrap(self, replications: int, rng: np.random.Generator) -> tuple[Self, np.ndarray]:
        """Refits to series rebuilt from resampled residuals, as draws; and the residual rows of each."""
        check_count("replications", replications, maximum=MAX_DRAWS)
        y, columns, lags = self._sample.data.to_numpy(), self._terms.in_sample(self._sample), self.lags
        n, m = len(y) - lags, y.shape[1]
        check_cells("The bootstrap", replications * (n + 2 * self._A.size), "use fewer replications")
        width = self._design(y, columns, lags).shape[1]
        residuals = y[lags:] - self._in_sample_means()[0]
        # Residuals are smaller than the shocks by the degrees of freedom that the fit used.
        shocks = (residuals - residuals.mean(axis=0)) * np.sqrt(n / (n - width + m))
        rows = rng.integers(n, size=(replications, n))
        drive, size = columns[lags:] @ self._fixed, max(1, CHUNK_CELLS // (n * width))

        def refit(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            start = np.broadcast_to(y[:lags], (len(chosen), lags, m))
            rebuilt = np.concatenate([start, run_recursion(self._A, start, drive + shocks[chosen])], axis=1)
            return least_squares.solve(self._design(rebuilt, columns, lags), m)[:2]

        chunks = [refit(rows[at : at + size]) for at in range(0, replications, size)]
        B, Sigma = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
        posterior = self._terms.posterior(*self._split(B, lags), Sigma, self._sample.names)
        info = {"convergence": f"{replications} replications of a residual bootstrap."}
        return replace(self, posterior=posterior, _parts={}, _info=info), rows


def fit_least_squares(
    model: "Model", sample: Sample, method: Method, seed: int, kind: type[LeastSquaresFit] = LeastSquaresFit
) -> LeastSquaresFit:
    terms, lags, names = Terms.of(model, sample), int(model.lags), sample.names
    m, y = len(names), sample.data.to_numpy()
    k = kind._design(np.empty((lags, m)), np.empty((lags, len(terms.variables))), lags).shape[1] - m
    require_rows(sample.data, lags + k + m, f"least squares with {m} series and {lags} lag(s)")
    check_cells("Least squares", 2 * len(y) * (k + m), "use fewer lags or rows")
    design = kind._design(y, terms.in_sample(sample), lags)
    _require_full_rank(design, terms, names)
    solution, freedom = least_squares.solve(design, m), len(design) - k
    fixed, A = kind._split(solution.B[None], lags)
    of_B, of_Sigma = least_squares.standard_errors(solution, freedom)
    errors = terms.posterior(*kind._split(of_B[None], lags, errors=True), of_Sigma[None], names)
    info = {
        "convergence": f"Least squares on {len(design)} periods, with {freedom} residual degrees of freedom.",
        "loglik": least_squares.log_likelihood(solution.Sigma, len(design), freedom),
        "warnings": _explosion(A[0], np.sqrt(np.diag(solution.Sigma))),
    }
    posterior = terms.posterior(fixed, A, solution.Sigma[None], names)
    parts = {"standard_errors": errors.isel(chain=0, draw=0, drop=True)}
    return kind(model, method, seed, sample, posterior, parts, info)


def _require_full_rank(design: np.ndarray, terms: Terms, names: list[str]) -> None:
    column, fixed = least_squares.first_dependent(design), len(terms.variables)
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
