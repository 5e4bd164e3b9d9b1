"""The table of Granger tests."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.granger import posterior_contour, wald_test
from deepvar_pyro.api.banded import Names, positions_of
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference import least_squares

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

Pairs = list[tuple[list[int], list[int]]]  # the positions of the causes, and of the effects
Test = Callable[[list[int], list[int]], dict[str, float]]
DRAWS_PER_COEFFICIENT = 10  # with fewer, their covariance is too rough to measure a distance by


def granger(fit: "LinearFit", cause: Names, effect: Names) -> pd.DataFrame:
    names = fit._sample.names
    pairs = pairs_to_test(cause, effect, names)
    if not fit._estimated_lags:
        raise DataError(
            "This fit estimates no lag coefficients, so there is nothing to test. Fit a VAR with lags."
        )
    if fit._count == 1 and fit.method.name != "ols":
        raise ValueError(
            'A point estimate has no uncertainty to test with. Fit with "nuts", or a VAR with "ols".'
        )
    return table_of_tests(pairs, names, _wald(fit) if fit._count == 1 else _posterior(fit))


def pairs_to_test(cause: Names, effect: Names, names: list[str]) -> Pairs:
    pairs = [
        (causes, effects)
        for causes in _groups(cause, names)
        for effects in _groups(effect, names)
        if not set(causes) & set(effects)
    ]
    if not pairs:
        raise DataError("Granger causality needs a cause and an effect that have no series in common.")
    return pairs


def table_of_tests(pairs: Pairs, names: list[str], test: Test) -> pd.DataFrame:
    return pd.DataFrame(
        {"cause": ", ".join(names[at] for at in causes), "effect": ", ".join(names[at] for at in effects)}
        | test(causes, effects)
        for causes, effects in pairs
    )


def _groups(wanted: Names, names: list[str]) -> list[list[int]]:
    chosen = list(positions_of(wanted, names, "series").values())
    return [[at] for at in chosen] if wanted is None else [chosen]


def _wald(fit: "LinearFit") -> Test:
    sample, lags, m = fit._sample, fit.lags, len(fit._sample.names)
    columns = Terms.of(fit.model, sample).in_sample(sample)
    design = least_squares.lagged_design(sample.data.to_numpy(), columns, lags)
    B, Sigma, R = least_squares.solve(design, m)
    inverse = np.linalg.inv(R)

    def test(causes: list[int], effects: list[int]) -> dict[str, float]:
        rows = (columns.shape[1] + m * np.arange(lags)[:, None] + causes).ravel()
        block = Sigma[np.ix_(effects, effects)]
        return wald_test(B[np.ix_(rows, effects)], inverse[rows], block, m * (len(design) - len(B)))

    return test


def _posterior(fit: "LinearFit") -> Test:
    def test(causes: list[int], effects: list[int]) -> dict[str, float]:
        draws = fit._A[:, :, np.array(effects)[:, None], causes].reshape(fit._count, -1)
        needed = DRAWS_PER_COEFFICIENT * draws.shape[1]
        if len(draws) < needed:
            raise DataError(
                f"This test needs at least {needed} draws, and the fit has {len(draws)}. Take more."
            )
        return posterior_contour(draws)

    return test
