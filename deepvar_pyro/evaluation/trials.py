"""What a backtest holds at each forecast origin: the data known then, and the figures to be forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from deepvar_pyro.api.view_text import parse_views, table_scope, view_table
from deepvar_pyro.api.views import shared_periods
from deepvar_pyro.data.calendar import future_index, label_text, locate_span
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.windows import Window, as_labels

Views = Mapping[str, str] | None  # each view's text by its name, or None to score the series themselves


@dataclass(frozen=True, eq=False)
class Trial:
    """One forecast origin, at which every model is fitted and scored."""

    origin: str  # the last row, or the name of the vintage
    window: Window
    past: pd.DataFrame
    exog: pd.DataFrame  # over the rows of `past`, and then those to be forecast; it may have no columns
    outcomes: pd.DataFrame  # the figures to be scored, which end where the forecast does
    first_horizon: int = 1  # of the first row of `outcomes`

    @property
    def future(self) -> pd.Index:
        """The rows to be forecast."""
        return self.exog.index[len(self.past) :]


def figures(table: pd.DataFrame, views: Views) -> pd.DataFrame:
    """What is scored of a table: its views, or the series themselves."""
    return table if views is None else view_table(table, views)


def scored_periods(past: pd.DataFrame, future: pd.Index, views: Views) -> pd.Index:
    """The periods of the figures that a forecast of these rows gives: whole years, for an annual view."""
    if views is None:
        return future
    try:
        index, known = shared_periods(list(parse_views(views, table_scope(past, future)).values()))
    except DataError as error:
        raise DataError(f"From the origin {label_text(past.index[-1])}: {error}") from None
    return index[known:]


def table_trials(
    table: pd.DataFrame, regressors: pd.DataFrame, plan: Iterable[Window], horizon: int, views: Views
) -> list[Trial]:
    """A trial for each window of one table, whose later rows are the outcomes."""
    outcomes = figures(table, views)
    if views is not None and regressors.shape[1] == 0:  # a late origin may need more rows to finish a year
        regressors = pd.DataFrame(index=table.index.append(future_index(table.index, horizon)))
    trials = []
    for window in plan:
        past = table.iloc[window.start : window.stop]
        exog = regressors.iloc[window.start : window.stop + horizon]
        periods = scored_periods(past, exog.index[len(past) :], views)
        trials.append(Trial(label_text(past.index[-1]), window, past, exog, outcomes.reindex(periods)))
    return trials


def leaving_out(trials: list[Trial], labels: object, index: pd.Index) -> list[Trial]:
    """The trials with no outcomes in these periods or ranges of `index`, the scored figures' periods."""
    left_out = np.zeros(len(index), dtype=bool)
    for label in as_labels(labels):
        left_out[locate_span(index, label)] = True
    kept = index[~left_out]
    trials = [
        replace(each, outcomes=each.outcomes[each.outcomes.index.isin(kept)].reindex(each.outcomes.index))
        for each in trials
    ]
    if all(each.outcomes.isna().all(axis=None) for each in trials):
        raise DataError("No outcome is left to score. Leave fewer periods out.")
    return trials
