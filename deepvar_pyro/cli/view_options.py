"""The flags that say what to show of a forecast: its views, and the events to give the probability of."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from deepvar_pyro.cli.source import Source

if TYPE_CHECKING:
    from deepvar_pyro.api.forecast_basis import ForecastBasis

SHOW_HELP = (
    "A figure as published, such as inflation=cpi:growth4, growth=gdp:annual:growth or "
    "'real=rate - cpi:growth4'. May be repeated. Words alone, such as annual, apply to every series."
)
PROBABILITY_HELP = (
    "An event to give the probability of, such as 'cpi:growth4 > 3 in 2026Q4' or "
    "'gdp:growth < 0 for 2 within 4'. May be repeated."
)
ShowOption = Annotated[list[str] | None, Option("--show", metavar="NAME=VIEW", help=SHOW_HELP)]


@dataclass(frozen=True, kw_only=True)
class ViewOptions:
    show: ShowOption = None
    probability: Annotated[list[str] | None, Option(metavar="EVENT", help=PROBABILITY_HELP)] = None

    def read(self, source: Source, horizon: int) -> "Wanted":
        """What the flags and the specification ask for. A mistake is refused without waiting for the fit."""
        from deepvar_pyro.api.events import parse_event
        from deepvar_pyro.api.view_text import parse_views, table_scope, usable_names, with_words
        from deepvar_pyro.data.calendar import future_index
        from deepvar_pyro.data.mixed import slower_series

        wanted = Wanted.of_flags(self.show, source.model)._replace(events=self.probability or [])
        if not any(wanted):
            return wanted
        table = source.table
        if not slower_series(table):  # only the model knows a slower series' figures
            scope = table_scope(table, future_index(table.index, horizon))
            series = {name: with_words(view, wanted.words) for name, view in scope.items() if wanted.words}
            shown = scope | series | usable_names(parse_views(wanted.views, scope), scope)
            for event in wanted.events:
                parse_event(event, shown)
        return wanted


class Wanted(NamedTuple):
    """What to show, as text."""

    views: dict[str, str]
    words: str  # for every series that has no view of its own name
    events: list[str]

    @classmethod
    def of_flags(cls, show: list[str] | None, model: str | None) -> "Wanted":
        """The views of the specification that `model` names, and then those of --show."""
        from deepvar_pyro.api.view_text import is_words, named_texts

        words = [text for text in show or () if is_words(text)]
        named = named_texts(_named(text) for text in show or () if text not in words)
        return cls(_specified_views(model) | named, words[-1] if words else "", [])

    def texts(self, series: Iterable[str]) -> dict[str, str]:
        """Each view's text, with `words` applied to these series in the data's own units."""
        from deepvar_pyro.api.views import quoted_name

        return {name: f"{quoted_name(name)}:{self.words}" for name in series if self.words} | self.views

    def of(self, basis: "ForecastBasis", *, keep_series: bool) -> "ForecastBasis":
        """The forecast under these views. With `words` or `keep_series`, its series are shown as well."""
        from deepvar_pyro.api.view_text import parse_views, with_words

        series = {
            name: with_words(view, self.words) if self.words and name not in self.views else view
            for name, view in basis.views.items()
            if self.words or keep_series
        }
        return basis.showing(series | parse_views(self.views, basis.scope))


def _named(text: str) -> str | dict[str, str]:
    """NAME=VIEW, or a view that goes by its own text. An equals sign within quotes is part of a name."""
    name, equals, view = text.partition("=")
    quoted = name.lstrip().startswith(("'", '"')) or name.count('"') % 2
    return {name.strip(): view.strip()} if equals and not quoted else text.strip()


def _specified_views(model: str | None) -> dict[str, str]:
    from deepvar_pyro.families.shipped import shipped_specifications, specification_path

    if not model or not (model.lower().endswith(".toml") or model in shipped_specifications()):
        return {}
    try:
        views = tomllib.loads(specification_path(model).read_text(encoding="utf-8-sig")).get("views", {})
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{model}: {error}") from None
    if not isinstance(views, dict):
        raise ValueError(f'{model}: views must be a table, [views], of lines like inflation = "cpi:growth4".')
    return views
