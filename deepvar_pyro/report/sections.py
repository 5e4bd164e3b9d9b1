"""What each section of the page shows, as plain values for the template."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.results import has_bands
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.files import csv_text
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.deepvar.model import DeepVAR
from deepvar_pyro.families.random_walk import RandomWalk
from deepvar_pyro.report.charts import SMALL, data_uri, images
from deepvar_pyro.report.wording import figures, modelled_as

Section = dict[str, Any]

TABLE_ROWS = 4
RESPONSE_HORIZON, MOST_RESPONSES = 12, 12
REPLICATIONS = 400  # of a least-squares fit's bootstrap: enough for a band that is only looked at
NETWORK_EFFORT = {"draws": 60, "paths": 40}


def forecasts(forecast: Forecast) -> Section:
    """A chart and a few rows of figures for each series, and every figure as a file."""
    table, history = forecast.to_frame(), forecast.history
    charts = images(history.shape[1], lambda axes: replace(forecast, _trend=None).plot(axes=axes))
    cards = [
        _forecast_card(history[name], table[table["series"] == name]) | {"name": name, "image": chart}
        for name, chart in zip(history.columns, charts, strict=True)
    ]
    return {"cards": cards, "note": forecast.note, "csv": data_uri("text/csv", csv_text(table).encode())}


def _forecast_card(past: pd.Series, table: pd.DataFrame) -> Section:
    shown = table.iloc[np.unique(np.linspace(0, len(table) - 1, TABLE_ROWS).round().astype(int))]
    precision, known = (shown["upper"] - shown["lower"]).min() / 4, past.dropna()
    rows = [
        [label_text(row.time), *figures([row.median, row.lower, row.upper], precision)]
        for row in shown.itertuples()
    ]
    last = known.iloc[-1]  # a fact, so it keeps its whole digits where there is room for them
    (shown_last,) = figures(last, min(precision, 10) if abs(last) < 1e9 else precision)
    return {"rows": rows, "last": shown_last, "at": label_text(known.index[-1])}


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


def track_record(backtest: Backtest) -> Section:
    """For each series, every model's typical miss and how often its intervals held."""
    table, origins = backtest.table("series"), backtest.scores["origin"].to_numpy()
    cards = []
    for name, scores in table.groupby(level="series", sort=False):
        errors, models = scores["rmse"], scores.index.get_level_values("model")
        held = ["–" if np.isnan(share) else f"{share:.0%}" for share in scores["coverage"]]
        best = (errors == errors.min()) & (len(errors) > 1)
        rows = zip(models, figures(errors, errors.min() / 10), held, best, strict=True)
        cards.append({"name": name, "rows": list(rows)})
    return {
        "cards": cards,
        "windows": len(origins),
        "first": str(origins[0]),
        "last": str(origins[-1]),
        "horizon": backtest.scores.sizes["horizon"],
        "level": f"{100 * backtest.level:g}%",
        "notes": backtest._notes(),
    }
