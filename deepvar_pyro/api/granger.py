"""The table of Granger tests, whatever test fills it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.granger import posterior_contour
from deepvar_pyro.api.draws import Names, positions_of
from deepvar_pyro.errors import DataError

Pairs = list[tuple[list[int], list[int]]]  # the positions of the causes, and of the effects
GrangerTest = Callable[[list[int], list[int]], dict[str, float]]
DRAWS_PER_COEFFICIENT = 10  # with fewer, their covariance is too rough to measure a distance by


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


def table_of_tests(pairs: Pairs, names: list[str], test: GrangerTest) -> pd.DataFrame:
    return pd.DataFrame(
        {"cause": ", ".join(names[at] for at in causes), "effect": ", ".join(names[at] for at in effects)}
        | test(causes, effects)
        for causes, effects in pairs
    )


def posterior_test(A: np.ndarray) -> GrangerTest:
    """The test that reads the draws of the coefficients, (draws, p, m, m)."""
    if len(A) == 1:
        raise ValueError(
            'A point estimate has no uncertainty to test with. Fit with "nuts", or a VAR with "ols".'
        )

    def test(causes: list[int], effects: list[int]) -> dict[str, float]:
        draws = A[:, :, np.array(effects)[:, None], causes].reshape(len(A), -1)
        draws = draws[:, draws.any(axis=0)]  # a foreign block's zeros are imposed, not estimated
        if not draws.size:
            return {"statistic": np.nan, "df": 0, "tail_probability": np.nan}
        needed = DRAWS_PER_COEFFICIENT * draws.shape[1]
        if len(draws) < needed:
            raise DataError(
                f"This test needs at least {needed} draws, and the fit has {len(draws)}. Take more."
            )
        return posterior_contour(draws)

    return test


def _groups(wanted: Names, names: list[str]) -> list[list[int]]:
    chosen = list(positions_of(wanted, names, "series").values())
    return [[at] for at in chosen] if wanted is None else [chosen]
