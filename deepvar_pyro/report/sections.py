"""What each section of the page shows, as plain values for the template."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.forecast import Forecast, by_frequency, forecast_from
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.nowcast import Nowcast, NowcastingFit, nowcast_from
from deepvar_pyro.api.results import has_bands
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.api.views import Change, View, period_name
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.files import csv_text
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.auto.spec import Auto
from deepvar_pyro.families.classical.random_walk import RandomWalk
from deepvar_pyro.families.deepvar.spec import DeepVAR
from deepvar_pyro.plots.fan import LEVELS, SCENARIO_COLOURS, Fan, plot_fans, plot_past_forecasts
from deepvar_pyro.report.charts import SMALL, data_uri, images
from deepvar_pyro.report.default_views import default_view
from deepvar_pyro.report.record import NO_CHANGE, THIS_MODEL, Record
from deepvar_pyro.report.wording import OWN_UNITS, chance, figures, modelled_as, units_in_words

Section = dict[str, Any]

TABLE_ROWS = 4
YEARLY = ("month", "quarter")  # the periods that are also shown by year
MOST_SCENARIOS = len(SCENARIO_COLOURS)
RESPONSE_HORIZON, MOST_RESPONSES = 12, 12
REPLICATIONS = 400  # of a least-squares fit's bootstrap: enough for a band that is only looked at
NETWORK_EFFORT = {"draws": 60, "paths": 40}


def nowcasts(fit: Fit, exog: object) -> Section | None:
    """The next figure of each slower series, in percent if it grows. None without such series."""
    if not (isinstance(fit, NowcastingFit) and fit._slow):
        return None
    result = fit.nowcast(levels=True, exog=exog)
    transforms = fit.state.sample.transforms
    return {"cards": [_nowcast_card(result, name, transforms[name]) for name in result.published]}


def _nowcast_card(result: Nowcast, name: str, transform: str) -> Section:
    view = series = result._basis.views[name]
    if default_view(series, transform) is not series:
        view = series.compared(1, "annualised" if period_name(series.index) in YEARLY else "growth")
    shown, levels = (nowcast_from(result._basis.showing({name: each}), 1) for each in (view, series))
    units = units_in_words(name, view)
    card = _card(
        name, units, shown.published[name], shown.to_frame(), None if view is series else levels.to_frame()
    )
    return card | {"image": images(1, lambda axes: shown.plot(axes=axes))[0]}


def forecasts(parts: Sequence[Forecast]) -> Section:
    """A chart and a few rows of figures for each view, and every figure as a file."""
    cards = []
    tables = []
    for basis, fan in _fans(parts):
        name = str(fan.past.name)
        table = fan.bands[max(LEVELS)]
        units = units_in_words(name, basis.views[name])
        levels = _levels_behind(basis, name, table["time"])
        (chart,) = images(1, partial(plot_fans, [fan._replace(trend=None)], None))
        cards.append(_card(name, units, fan.past, table, levels) | {"image": chart})
        tables.append(table.assign(units=units))
        if levels is not None:
            tables.append(levels.assign(units=OWN_UNITS))
    table = pd.concat(each.assign(time=each["time"].map(label_text)) for each in tables)
    return {"cards": cards, "csv": data_uri("text/csv", csv_text(table).encode())}


def years(basis: ForecastBasis) -> list[Section]:
    """Each monthly or quarterly view as it is published for whole years."""
    chosen = {name: view for name, view in basis.views.items() if period_name(view.index) in YEARLY}
    cards = []
    for yearly, fan in _fans(by_frequency(basis.showing(chosen).by_year())):
        name = str(fan.past.name)
        table = fan.bands[max(LEVELS)][:TABLE_ROWS]
        levels = _levels_behind(yearly, name, table["time"])
        cards.append(_card(name, units_in_words(name, yearly.views[name]), fan.past, table, levels))
    return cards


def probabilities(events: pd.DataFrame) -> list[Section]:
    """Each event in words, with its chance."""
    return [{"event": row.meaning, "chance": chance(row.probability)} for row in events.itertuples()]


def scenarios(parts: Sequence[Forecast], compared: Mapping[str, Sequence[Forecast]]) -> Section | None:
    """Each view under every scenario, with the figures for its last period."""
    if not compared:
        return None
    cards = []
    for at, part in enumerate(parts):
        views = part._require_basis().views
        for fan in part._fans({label: others[at] for label, others in compared.items()}):
            name = str(fan.past.name)
            table = fan.bands[max(LEVELS)]
            (chart,) = images(1, partial(plot_fans, [fan], max(12, 3 * len(table))))
            rows = _rows(pd.concat(each.tail(1) for each in (table, *fan.scenarios.values())))
            shown = [[label, *row[1:]] for label, row in zip(["No assumption", *compared], rows, strict=True)]
            units = units_in_words(name, views[name])
            cards.append({"name": name, "units": units, "image": chart, "rows": shown, "at": rows[0][0]})
    usual = parts[0]._require_basis().note
    listed = [
        {"name": name, "colour": colour, "note": others[0]._require_basis().note.replace(usual, "")}
        for (name, others), colour in zip(compared.items(), SCENARIO_COLOURS, strict=False)
    ]
    return {"cards": cards, "listed": listed}


def _fans(parts: Sequence[Forecast]) -> Iterator[tuple[ForecastBasis, Fan]]:
    return ((part._require_basis(), fan) for part in parts for fan in part._fans())


def _levels_behind(basis: ForecastBasis, name: str, times: pd.Series) -> pd.DataFrame | None:
    """For a percent growth, the table at these times of the figures that grow."""
    view = basis.views[name]
    if not (isinstance(view, Change) and view.kind != "change" and len(view.of.times) >= len(times)):
        return None
    table = forecast_from(basis.showing({name: view.of})).to_frame()
    return table[table["time"].isin(times)]


def _card(
    name: str, units: str, past: pd.Series, table: pd.DataFrame, levels: pd.DataFrame | None = None
) -> Section:
    """The latest figure and a few rows of the table, each with the median of any `levels`."""
    chosen = np.unique(np.linspace(0, len(table) - 1, TABLE_ROWS).round().astype(int))
    shown = table.iloc[chosen]
    card: Section = {"name": name, "units": units, "rows": _rows(shown)}
    card |= dict.fromkeys(["levels", "last", "image"])
    if levels is not None:
        card["levels"] = [median for _, median, *_ in _rows(levels.iloc[chosen])]
    if len(known := past.dropna()):
        last = known.iloc[-1]  # a fact, so it keeps its whole digits where there is room for them
        precision = _precision(shown)
        (card["last"],) = figures(last, min(precision, 10) if abs(last) < 1e9 else precision)
        card["at"] = label_text(known.index[-1])
    return card


def _precision(table: pd.DataFrame) -> float:
    """About the smallest standard deviation in a table of intervals, apart from values that are held."""
    widths = table["upper"] - table["lower"]
    return widths[widths > 1e-6 * widths.max()].min() / 4


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """Each row's time, median, lower and upper as text."""
    precision = _precision(table)
    return [
        [label_text(row.time), *figures([row.median, row.lower, row.upper], precision)]
        for row in table.itertuples()
    ]


def trends(fit: Fit) -> Section | None:
    """None for a model with no trend to show."""
    if not isinstance(fit, LinearFit) or isinstance(fit.model, RandomWalk):
        return None
    result, names = fit.trend_cycle(replications=REPLICATIONS), fit.state.sample.names
    charts = images(2 * len(names), lambda axes: result.plot(axes=axes))
    return {
        "cards": [
            {"name": name, "units": modelled_as(fit, name), "trend": trend, "cycle": cycle}
            for name, trend, cycle in zip(names, charts[::2], charts[1::2], strict=True)
        ],
        "running": isinstance(fit.model, Auto),
        "banded": has_bands(result),
        "set_aside": list(result.draws.get_index("part")[1:-1]),
        "note": result.note,
    }


def responses(fit: Any) -> Section | None:
    """Every response of a few series; of many, the largest. None for a model that has no responses."""
    if not (isinstance(fit, LinearFit) or isinstance(fit.model, DeepVAR)):
        return None
    effort = {"replications": REPLICATIONS} if isinstance(fit, LinearFit) else NETWORK_EFFORT
    result, names = fit.irf(RESPONSE_HORIZON, **effort), fit.state.sample.names
    pairs = _largest_responses(np.median(flat(result.draws), axis=0))

    def draw(axes: list[Axes]) -> None:
        for panel, (shock, series) in zip(axes, pairs, strict=True):
            alone = {"series": [series], "shock": [shock]}
            bootstrap = None if result.replications is None else result.replications.isel(alone)
            replace(result, draws=result.draws.isel(alone), replications=bootstrap).plot(axes=panel)

    return {
        "cards": [
            {"shock": names[shock], "name": names[at], "units": modelled_as(fit, names[at]), "image": chart}
            for (shock, at), chart in zip(pairs, images(len(pairs), draw, SMALL), strict=True)
        ],
        "total": len(names) ** 2,
        "banded": has_bands(result),
        "note": result.note,
    }


def _largest_responses(median: np.ndarray) -> list[tuple[int, int]]:
    """(shock, series) pairs from (horizon, series, shock): all, or the largest shares of others' variance."""
    pairs = list(product(range(median.shape[1]), repeat=2))
    if len(pairs) <= MOST_RESPONSES:
        return [(shock, series) for shock, series in pairs]
    squares = (median**2).sum(axis=0)
    shares = squares / squares.sum(axis=1, keepdims=True)
    across = [(shock, series) for shock, series in pairs if shock != series]
    return sorted(sorted(across, key=lambda pair: -shares[pair[1], pair[0]])[:MOST_RESPONSES])


def own_record(record: Record, views: Mapping[str, View]) -> Section:
    """The model's past forecasts drawn over the data, and its misses beside those of no change."""
    section = track_record(record.backtest)
    forecasts = record.backtest.forecasts.isel(model=0)
    errors = record.backtest.table("series").loc[THIS_MODEL, "rmse"]
    bands = forecasts[["lower", "upper", "median"]].to_dataarray().to_numpy()
    charts = images(len(views), lambda axes: plot_past_forecasts(record.figures, record.stops, bands, axes))
    for card, chart in zip(section["cards"], charts, strict=True):
        misses = np.array([errors[card["name"]], record.no_change[card["name"]]])
        shown = figures(misses, misses.min() / 10)
        held = [card["rows"][0][2], "–"]
        rows = zip([THIS_MODEL, NO_CHANGE], shown, held, misses < misses[::-1] * (1 - 1e-9), strict=True)
        card |= {
            "image": chart,
            "rows": list(rows),
            "units": units_in_words(card["name"], views[card["name"]]),
        }
    return section | {"own": True}


def track_record(backtest: Backtest) -> Section:
    """For each series, every model's typical miss and how often its intervals held."""
    table, origins = backtest.table("series"), backtest.scores["origin"].to_numpy()
    cards = []
    for name, scores in table.groupby(level="series", sort=False):
        errors, models = scores["rmse"], scores.index.get_level_values("model")
        held = ["–" if np.isnan(share) else f"{share:.0%}" for share in scores["coverage"]]
        best = (errors == errors.min()) & (len(errors) > 1)
        rows = zip(models, figures(errors, errors.min() / 10), held, best, strict=True)
        cards.append({"name": name, "units": OWN_UNITS, "rows": list(rows), "image": None})
    return {
        "own": False,
        "cards": cards,
        "windows": len(origins),
        "first": str(origins[0]),
        "last": str(origins[-1]),
        "horizon": backtest.scores.sizes["horizon"],
        "level": f"{100 * backtest.level:g}%",
        "notes": backtest._notes(),
    }
