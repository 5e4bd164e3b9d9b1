"""What each section of the page shows, as plain values for the template."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.nowcast import NowcastingFit
from deepvar_pyro.api.results import has_bands
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.calendar import label_text, seasonal_period
from deepvar_pyro.data.files import csv_text
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.classical.random_walk import RandomWalk
from deepvar_pyro.families.deepvar.spec import DeepVAR
from deepvar_pyro.plots.fan import SCENARIO_COLOURS, plot_past_forecasts
from deepvar_pyro.report.charts import SMALL, data_uri, images
from deepvar_pyro.report.record import THIS_MODEL, Record
from deepvar_pyro.report.wording import figures, modelled_as

Section = dict[str, Any]

TABLE_ROWS = 4
MOST_SCENARIOS = len(SCENARIO_COLOURS)
RESPONSE_HORIZON, MOST_RESPONSES = 12, 12
REPLICATIONS = 400  # of a least-squares fit's bootstrap: enough for a band that is only looked at
NETWORK_EFFORT = {"draws": 60, "paths": 40}


def slower_series(fit: Fit) -> list[str]:
    """The series that come less often than the rows, whose forecasts are of a path that is not published."""
    return list(dict(as_plain(fit.model).get("mixed") or ()))


def nowcasts(fit: Fit, exog: object) -> Section | None:
    """The next figure of each slower series, as it will be published. None without such series."""
    if not (isinstance(fit, NowcastingFit) and slower_series(fit)):
        return None
    result = fit.nowcast(levels=True, exog=exog)
    table = result.to_frame()
    charts = images(len(result.published), lambda axes: result.plot(axes=axes))
    cards = [
        _forecast_card(past, table[table["series"] == name]) | {"name": name, "image": chart}
        for (name, past), chart in zip(result.published.items(), charts, strict=True)
    ]
    return {"cards": cards}


def forecasts(forecast: Forecast) -> Section:
    """A chart and a few rows of figures for each series, and every figure as a file."""
    table, history = forecast.to_frame(), forecast.history
    charts = images(history.shape[1], lambda axes: replace(forecast, _trend=None).plot(axes=axes))
    cards = [
        _forecast_card(history[name], table[table["series"] == name]) | {"name": name, "image": chart}
        for name, chart in zip(history.columns, charts, strict=True)
        if history[name].notna().any()  # a slower series has its nowcast instead
    ]
    return {"cards": cards, "note": forecast.note, "csv": data_uri("text/csv", csv_text(table).encode())}


def _forecast_card(past: pd.Series, table: pd.DataFrame) -> Section:
    shown = table.iloc[np.unique(np.linspace(0, len(table) - 1, TABLE_ROWS).round().astype(int))]
    precision = _precision(shown)
    known = past.dropna()
    last = known.iloc[-1]  # a fact, so it keeps its whole digits where there is room for them
    (shown_last,) = figures(last, min(precision, 10) if abs(last) < 1e9 else precision)
    return {"rows": _rows(shown), "last": shown_last, "at": label_text(known.index[-1])}


def years(forecast: Forecast, transforms: Mapping[str, str]) -> list[Section]:
    """For monthly or quarterly data, each year's average and its change: in percent for a logged series."""
    index = forecast.history.index
    if not isinstance(index, pd.PeriodIndex) or seasonal_period(index) not in (4, 12):
        return []
    try:
        annual = forecast.aggregate("annual")
        changes = {percent: annual.change(percent=percent).to_frame() for percent in (False, True)}
    except DataError:  # no year is whole
        return []
    averages = annual.to_frame()
    cards = []
    for name in forecast.history.dropna(axis=1, how="all").columns:
        percent = transforms[name].startswith("log")
        average, change = (each[each["series"] == name][:TABLE_ROWS] for each in (averages, changes[percent]))
        shown = figures(average["median"], _precision(average))
        rows = [[year, level, *rest] for level, (year, *rest) in zip(shown, _rows(change), strict=True)]
        cards.append({"name": name, "unit": "%" * percent, "rows": rows})
    return cards


def scenarios(fit: Fit, baseline: Forecast, compared: Mapping[str, Forecast]) -> Section | None:
    """Each series under every scenario, with the figures for the last period."""
    if not compared:
        return None
    names = list(baseline.history.columns)
    last = baseline.draws.get_index("time")[-1]
    periods = max(12, 3 * baseline.draws.sizes["time"])
    charts = images(len(names), lambda axes: baseline.plot(history=periods, compare=compared, axes=axes))
    ends = pd.concat([each.to_frame().tail(len(names)) for each in (baseline, *compared.values())])
    cards = []
    for name, chart in zip(names, charts, strict=True):
        rows = zip(["No assumption", *compared], _rows(ends[ends["series"] == name]), strict=True)
        shown = [[label, *row[1:]] for label, row in rows]
        cards.append({"name": name, "units": _latent_units(fit, name), "image": chart, "rows": shown})
    listed = [
        {"name": name, "colour": colour, "note": each.note.replace(baseline.note, "")}
        for (name, each), colour in zip(compared.items(), SCENARIO_COLOURS, strict=False)
    ]
    return {"cards": cards, "listed": listed, "at": label_text(last)}


def _latent_units(fit: Fit, name: str) -> str:
    if name not in slower_series(fit):
        return ""
    differenced = "diff" in fit.state.sample.transforms[name]
    return "estimated for every period" + (f"; {modelled_as(fit, name)}" if differenced else "")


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


def own_record(record: Record, levels: pd.DataFrame) -> Section:
    """The model's past forecasts drawn over the data, and its misses beside those of no change."""
    section = track_record(record.backtest)
    forecasts = record.backtest.forecasts.isel(model=0)
    errors = record.backtest.table("series").loc[THIS_MODEL, "rmse"]
    bands = forecasts[["lower", "upper", "median"]].to_dataarray().to_numpy()
    charts = images(levels.shape[1], lambda axes: plot_past_forecasts(levels, record.stops, bands, axes))
    for card, chart in zip(section["cards"], charts, strict=True):
        misses = np.array([errors[card["name"]], record.no_change[card["name"]]])
        shown = figures(misses, misses.min() / 10)
        held = [card["rows"][0][2], "–"]
        rows = zip([THIS_MODEL, "No change"], shown, held, misses < misses[::-1] * (1 - 1e-9), strict=True)
        card |= {"image": chart, "rows": list(rows)}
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
        cards.append({"name": name, "rows": list(rows), "image": None})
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
