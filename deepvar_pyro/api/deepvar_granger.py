"""The Granger table of a Deep VAR."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.network_granger import compare_errors
from deepvar_pyro.api.banded import Names
from deepvar_pyro.api.causality import pairs_to_test, table_of_tests
from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.inference.deepvar_map import estimate

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvar_fit import DeepVARFit


def granger(fit: "DeepVARFit", cause: Names, effect: Names) -> pd.DataFrame:
    sample, names = fit._sample, fit._sample.names
    pairs = pairs_to_test(cause, effect, names)
    if not fit.model.validation:
        raise ValueError(
            "This measure compares held-out errors, and the fit has none. Refit with validation=0.2."
        )
    full = fit._parts["held_out"]["errors"].to_numpy()[fit.lags :]
    held = ~np.isnan(full[:, 0])

    @cache
    def errors_without(causes: tuple[int, ...]) -> np.ndarray:
        # The fit's own seed gives the same starting weights, batches and masks, so little else differs.
        with progress_display(None) as report:
            values, exog = sample.data.to_numpy(), sample.exog.to_numpy(dtype=float)
            return estimate(values, exog, fit._recipe, fit.seed, report, without=causes).errors[held]

    def test(causes: list[int], effects: list[int]) -> dict[str, float]:
        return compare_errors(full[held][:, effects], errors_without(tuple(causes))[:, effects])

    return table_of_tests(pairs, names, test)
