"""What a user assumes about the future: conditions, judgements, and a scenario's record of them."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import pandas as pd

from deepvar_pyro.analysis.impact import Identification
from deepvar_pyro.api.views import AGGREGATES, FREQUENCIES
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

NUMBERS = ["value", "by", "sd", "above", "below"]


@dataclass(frozen=True)
class Condition:
    """An assumption about one series' future, for `fit.forecast(given=...)`.

    Parameters
    ----------
    series : str
        A series' name, which means it in the forecast's units: the data's own with `levels=True`, and
        otherwise as modelled. Or a view such as "cpi:growth4", which starts from the data's own units.
    value : float, optional
        What it will be. Leave it out for a range.
    at : str or date, optional
        A date, a longer period such as "2027", or a span such as "2027Q1..2027Q3". The condition holds in
        each period of it; by default, in every period of the forecast.
    sd : float, optional
        Makes `value` an outside estimate with this standard error, which is weighed against the model.
    above, below : float, optional
        The ends of a range that the series stays within. Either may be left open.
    aggregate : str, optional
        Hold the "annual", "quarterly", "monthly", "weekly" or "daily" figure, as `Forecast.aggregate` has it.
    how : str
        That figure is the "mean", "sum" or "last" of its periods.
    change : int, optional
        Hold the change on this many periods before, as `Forecast.change` has it. With `aggregate`, it is
        the change in the aggregated figure, and counts its periods.
    percent : bool
        Whether that change is in percent.

    Examples
    --------
    >>> fit = dv.VAR().fit(dv.datasets.example(), "ols")
    >>> given = [dv.Condition("inflation:annual", 2, "2010"), dv.Condition("rate", above=0)]
    >>> fit.forecast(5, given=given, series="inflation").aggregate("annual").to_frame()["median"].round(6)[1]
    np.float64(2.0)
    """

    series: str
    value: float | None = None
    at: object = None
    _: KW_ONLY
    sd: float | None = None
    above: float | None = None
    below: float | None = None
    aggregate: str | None = None
    how: str = "mean"
    change: int | None = None
    percent: bool = False

    def __post_init__(self) -> None:
        subject = f"The condition on {self.series!r}" + ("" if self.at is None else f" at {self.at}")
        _require_numbers(subject, value=self.value, sd=self.sd, above=self.above, below=self.below)
        if (self.value is None) == (self.above is None and self.below is None):
            raise DataError(f"{subject} needs either a value, or a range by above= and below=.")
        if self.sd is not None and (self.value is None or self.sd < 0):
            raise DataError(f"{subject} has sd={self.sd}. That needs a value, and cannot be negative.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise DataError(f"{subject} cannot be above {self.above:g} and below {self.below:g}. Swap them.")
        check_choice("aggregate", self.aggregate, (None, *FREQUENCIES))
        check_choice("how", self.how, tuple(AGGREGATES))
        if self.how != "mean" and self.aggregate is None:
            raise DataError(
                f'{subject} has how={self.how!r}, which needs a frequency, as in aggregate="annual".'
            )
        if self.change is not None:
            check_count("change", self.change, maximum=MAX_ROWS)
        elif self.percent:
            raise DataError(f"{subject} is in percent of an earlier period. Say which, as in change=4.")


@dataclass(frozen=True)
class Judgement:
    """A forecaster's own view of where a fan's centre should be, for `fit.forecast(given=...)`.

    The median moves and the fan keeps its width, where a `Condition` would close it. The other series and
    periods follow as they usually do. The level of a logged series keeps its width in proportion.

    Parameters
    ----------
    series : str
        A series' name or a view, as for `Condition`.
    value : float, optional
        Where the median should be.
    at : str or date, optional
        A date, a longer period or a span, as for `Condition`; by default every period of the forecast.
    by : float, optional
        In place of `value`: how far to move the median from where it is without any judgement.

    Examples
    --------
    >>> fit = dv.VAR().fit(dv.datasets.example(), "ols")
    >>> judged = fit.forecast(5, given=dv.Judgement("inflation", 3, "2010Q4"), series="inflation")
    >>> judged.to_frame()[["median", "lower", "upper"]].iloc[-1].round().tolist()
    [3.0, -3.0, 9.0]
    """

    series: str
    value: float | None = None
    at: object = None
    _: KW_ONLY
    by: float | None = None

    def __post_init__(self) -> None:
        subject = f"The judgement on {self.series!r}" + ("" if self.at is None else f" at {self.at}")
        _require_numbers(subject, value=self.value, by=self.by)
        if (self.value is None) == (self.by is None):
            raise DataError(f"{subject} needs either a value for the median, or by= for how far to move it.")


@dataclass(frozen=True, eq=False, repr=False)
class Assumptions:
    """All that a forecast assumed, as `Forecast.assumptions` holds it.

    Pass it as `given`, alone or in a list with more, to assume the same of another fit. Periods that have
    become history since are then left out, with a warning.

    Attributes
    ----------
    given : tuple of Condition and Judgement
        Each with its dates spelled out.
    levels : bool
        Whether a series' name in them means the data's own units.
    shocks : tuple of str, optional
        The only shocks that deliver them.
    identification : optional
        How those shocks are told apart.
    exog : DataFrame, optional
        The regressors' future values.
    """

    given: tuple[Condition | Judgement, ...]
    levels: bool
    shocks: tuple[str, ...] | None = None
    identification: Identification | None = None
    exog: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """The assumptions as a table.

        Returns
        -------
        DataFrame
            Columns kind ("condition", "judgement", "regressor" or "driving shock"), view, from, to, value,
            by, sd, above and below.
        """
        rows: list[dict[str, object]] = []
        for each in self.given:
            first, _, last = str(each.at).partition("..")
            row = {
                "kind": type(each).__name__.lower(),
                "view": _view_text(each),
                "from": first,
                "to": last or first,
            }
            rows.append(row | {name: getattr(each, name, None) for name in NUMBERS})
        for name, column in () if self.exog is None else self.exog.items():
            for time, value in column.rename(label_text).items():
                rows.append({"kind": "regressor", "view": name, "from": time, "to": time, "value": value})
        rows += [{"kind": "driving shock", "view": name, "from": "", "to": ""} for name in self.shocks or ()]
        table = pd.DataFrame(rows, columns=["kind", "view", "from", "to", *NUMBERS])
        return table.astype(dict.fromkeys(NUMBERS, float))

    def __repr__(self) -> str:
        return self.to_frame().dropna(axis=1, how="all").to_string(index=False, na_rep="", max_rows=40)


def _view_text(assumed: Condition | Judgement) -> str:
    """With a condition's `aggregate` and `change` in the words of a view."""
    words = [assumed.series]
    if isinstance(assumed, Condition) and assumed.aggregate:
        words.append(assumed.aggregate + ("" if assumed.how == "mean" else f"-{assumed.how}"))
    if isinstance(assumed, Condition) and assumed.change:
        words.append(("growth" if assumed.percent else "change") + str(assumed.change) * (assumed.change > 1))
    return ":".join(words)


def _require_numbers(subject: str, **numbers: float | None) -> None:
    for name, number in numbers.items():
        if number is not None and not (isinstance(number, Real) and math.isfinite(number)):
            raise DataError(f"{subject} has {name}={number!r}. Give a number.")
