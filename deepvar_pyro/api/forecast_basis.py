"""What a forecast is made from: its simulated paths, and the views of them that it shows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from deepvar_pyro.api.events import Event, parse_event
from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.api.view_text import parse_view, usable_names
from deepvar_pyro.api.views import SeriesView, View
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.errors import DataError


class ForecastBasis(NamedTuple):
    """All that another view of a forecast needs. Unlike a forecast's, its views may differ in frequency."""

    timeline: Timeline
    simulated: Simulated
    views: Mapping[str, View]  # those that the forecast shows, by name
    chains: int
    note: str
    plausibility: float | None
    has_mean: bool  # whether these figures are known to have one, so that their paths need no checking
    assumptions: Any = None

    @property
    def scope(self) -> dict[str, View]:
        """What a name means in the text of a further view: a view that is shown, or else a series."""
        shown = {name: view for name, view in self.views.items() if not _is_series(view, name)}
        return {**self.timeline.scope, **usable_names(shown, self.timeline.scope)}

    @property
    def units(self) -> dict[str, str]:
        """What each view's figures are, in words; empty for a series as the data give it."""
        return {name: _units(name, view) for name, view in self.views.items()}

    @property
    def units_note(self) -> str:
        """A sentence on the views that are not plain series."""
        units = {name: words for name, words in self.units.items() if self.views[name].words != name}
        if not units:
            return ""
        labels = {view.label for view in self.views.values()}
        if len(labels) == 1 and set(units.values()) == labels:
            return f"Shown as: {labels.pop()}."
        return "Shown: " + "; ".join(f"{name} as {words}" for name, words in units.items()) + "."

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines that say what the figures rest on."""
        past = self.timeline.fitted.levels.index
        lines = [
            ("Data", f"{label_text(past[0])} to {label_text(past[-1])}"),
            ("Paths", f"{len(self.simulated.pick):,}"),
            ("Note", self.note),
            *((f"View {name}", str(view)) for name, view in self.views.items() if view.words != name),
        ]
        return [(label, text) for label, text in lines if text]

    def subject(self, text: str) -> View:
        """A view by its name or its text. A slower series that has no level by row is as published."""
        view = self.views.get(text) or parse_view(text, self.scope)
        return view.published or view if isinstance(view, SeriesView) else view

    def showing(self, views: Mapping[str, View]) -> "ForecastBasis":
        """The same paths under other views, whose figures may have no mean."""
        return self._replace(views=views, has_mean=False)

    def by_year(self) -> "ForecastBasis":
        """Each view as it is published for a year, less those of which the forecast completes no year."""
        years = {}
        for name, view in self.views.items():
            with suppress(DataError):
                years[name] = view.by_year()
        return self.showing(years)

    def probabilities(self, events: Sequence[str]) -> pd.DataFrame:
        """A row for each event: its text, its meaning, and the share of paths on which it happens."""
        texts = [events] if isinstance(events, str) else events
        parsed = [(text, self._event(text)) for text in texts]
        rows = [(text, event.words, event.probability(self.simulated)) for text, event in parsed]
        return pd.DataFrame(rows, columns=["event", "meaning", "probability"])

    def _event(self, text: str) -> Event:
        event = parse_event(text, self.scope)
        for subject in event.subjects:
            shown = self.views.get(subject.name) if isinstance(subject, SeriesView) else None
            if isinstance(shown, SeriesView) and shown.modelled and not self.timeline.levels:
                raise DataError(
                    f"{shown.name!r} is shown as modelled ({shown.modelled}), while an event is in the "
                    "data's own units. Forecast with levels=True (--levels), or ask of a view such as "
                    f"{shown}:growth."
                )
        return event


def _is_series(view: View, name: str) -> bool:
    return isinstance(view, SeriesView) and view.name == name


def _units(name: str, view: View) -> str:
    base = view.base
    modelled = next((each.modelled for each in view.series if each.modelled), "")
    return ", ".join(
        filter(
            None,
            [
                "" if _is_series(base, name) else base.words,
                modelled and f"{modelled} as modelled",
                view.label,
            ],
        )
    )
