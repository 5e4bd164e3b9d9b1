"""One self-contained HTML page about a fit, for a reader who is not a specialist."""

import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from deepvar_pyro.api.base import Fit, headline
from deepvar_pyro.api.forecast import Forecast, by_frequency
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.api.view_text import named_texts, parse_views
from deepvar_pyro.api.views import View, have_same_periods
from deepvar_pyro.data.calendar import frequency_text, future_index, label_text
from deepvar_pyro.data.files import atomic_path, printable
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.report import sections
from deepvar_pyro.report.checks import fit_checks, recent_past
from deepvar_pyro.report.default_views import default_view
from deepvar_pyro.report.record import NO_CHANGE, THIS_MODEL, Record, recent_record
from deepvar_pyro.version import __version__

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "torch", "pyro-ppl", "nutpie")


def write_report(
    fit: Fit,
    path: Path,
    horizon: int,
    exog: object,
    backtest: Backtest | bool | None,
    scenarios: Mapping[str, object],
    views: Mapping[str, str] | None = None,
    events: Sequence[str] = (),
) -> None:
    """The answer to `Fit.report`, which describes the arguments."""
    _check_backtest(backtest, fit)
    with atomic_path(path) as temporary:  # first, so that a bad path costs no wait
        forecast = fit.forecast(horizon, exog=exog, levels=True)
        plain = forecast._require_basis()
        texts = named_texts([views] if isinstance(views, str | Mapping) else views or ())
        basis = _shown(plain, texts) if texts else _default_views(plain)
        parts = [forecast] if basis.views == plain.views else by_frequency(basis)
        spelled = {name: str(view) for name, view in basis.views.items()}
        compared = {
            name: by_frequency(_shown(each._require_basis(), spelled))
            for name, each in _scenarios(fit, forecast, exog, scenarios).items()
        }
        contents = _contents(fit, horizon) | {
            "note": forecast.note,
            "forecast": sections.forecasts(parts),
            "years": sections.years(basis),
            # A default view goes by its series' name, which an event means as the series.
            "probabilities": sections.probabilities((basis if texts else plain).probabilities(events)),
            "scenarios": sections.scenarios(parts, compared),
            "nowcasts": sections.nowcasts(fit, exog),
            "recipe": _recipe(fit, horizon, [] if parts[0] is forecast else parts),
        }
        scored = _scored_views(basis, plain)
        record: Record | Backtest | str | bool | None = backtest
        if record is None or record is True:
            texts = {name: str(view) for name, view in scored.items()}
            record = recent_record(fit, horizon, None if scored == plain.views else texts)
        contents |= _evidence(fit, record, scored)
        temporary.write_text(_environment().get_template("page.html").render(contents), encoding="utf-8")


def _shown(basis: ForecastBasis, texts: Mapping[str, str]) -> ForecastBasis:
    return basis.showing(parse_views(texts, basis.timeline.scope))


def _default_views(basis: ForecastBasis) -> ForecastBasis:
    """Each series; but a slower one only if the forecast reaches past its nowcast."""
    transforms = basis.timeline.fitted.transforms
    return basis.showing(
        {
            name: default_view(series, transforms[name])
            for name, series in basis.timeline.scope.items()
            if series.span == 1 or len(series.times) > 1
        }
    )


def _scored_views(basis: ForecastBasis, plain: ForecastBasis) -> Mapping[str, View]:
    """The views that are shown, if a backtest can score them all row by row; else the series."""
    rows = next(iter(plain.views.values()))
    return basis.views if all(have_same_periods(rows, view) for view in basis.views.values()) else plain.views


def _check_backtest(backtest: object, fit: Fit) -> None:
    if backtest is None or isinstance(backtest, bool):
        return
    if not isinstance(backtest, Backtest):
        raise ValueError(f"backtest must be False or a result of dv.backtest(), not {backtest!r:.60}.")
    if not set(backtest.scores["series"].to_numpy()) & set(fit.state.sample.names):
        raise ValueError("The backtest has none of this fit's series. Run it on the same data.")


def _scenarios(
    fit: Fit, baseline: Forecast, exog: object, wanted: Mapping[str, object]
) -> dict[str, Forecast]:
    if not isinstance(wanted, Mapping) or len(wanted) > sections.MOST_SCENARIOS:
        raise ValueError(
            f'Give up to {sections.MOST_SCENARIOS} scenarios by name, as in {{"High": {{"rate": 4}}}}.'
        )
    times = baseline.draws.get_index("time")
    made = {}
    for name, each in wanted.items():
        if not isinstance(each, Forecast):
            each = fit.forecast(len(times), given=each, exog=exog, levels=True)
        timeline = each._require_basis().timeline
        if not (timeline.fitted.levels.equals(fit.state.sample.levels) and times.equals(timeline.future)):
            raise ValueError(
                f"The scenario {name!r} does not match the report's forecast. Make it from the same data, by "
                f"fit.forecast({len(times)}, given=...)."
            )
        made[str(name)] = each
    return made


def _evidence(fit: Fit, record: Record | Backtest | str | bool, scored: Mapping[str, View]) -> dict[str, Any]:
    """The checks and the track record. `record` may be the reason that there is none."""
    checks = fit_checks(fit)
    section = None
    if isinstance(record, Record):
        checks.append(recent_past(record.backtest, record.no_change))
        section = sections.own_record(record, scored)
    elif isinstance(record, Backtest):
        errors = record.table("series")["rmse"]
        if {THIS_MODEL, NO_CHANGE} <= set(errors.index.get_level_values("model")):
            checks.append(recent_past(record, errors.loc[NO_CHANGE]))
        section = sections.track_record(record)
    return {"checks": checks, "record": section, "why_no_record": record if isinstance(record, str) else ""}


def _contents(fit: Fit, horizon: int) -> dict[str, Any]:
    sample = fit.state.sample
    index = sample.levels.index
    future = future_index(sample.data.index, horizon)
    return {
        "names": sample.names,
        "regressors": list(sample.exog.columns),
        "periods": len(index),
        "frequency": frequency_text(index) if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) else "",
        "past": [label_text(index[0]), label_text(index[-1])],
        "future": [label_text(future[0]), label_text(future[-1])],
        "gaps": int(sample.levels.drop(columns=[each.name for each in fit._slow]).isna().to_numpy().sum()),
        "outliers": as_plain(fit.model).get("outliers", ()),
        "model": fit.model.traits.description,
        "trends": sections.trends(fit),
        "responses": sections.responses(fit),
        "headline": headline(fit)[0],
        "findings": headline(fit)[2:-1],
        "versions": _versions(),
    }


def _recipe(fit: Fit, horizon: int, parts: Sequence[Forecast]) -> list[str]:
    """Python that repeats the forecast from `data`. It spells out every option, as defaults can change."""
    has_settings, has_regressors = bool(vars(fit.method)), bool(fit.state.sample.exog.shape[1])
    classes = [type(fit.model).__name__] + [type(fit.method).__name__] * has_settings
    classes += ["Priors"] * ("priors" in as_plain(fit.model))
    classes += ["MAP"] * bool(as_plain(fit.model).get("trend_training"))
    return [
        f"from deepvar_pyro import {', '.join(dict.fromkeys(classes))}",
        f"model = {fit.model!r}",
        f"method = {fit.method if has_settings else fit.method.name!r}",
        f"fit = model.fit(data, method, seed={fit.seed}{', exog=regressors' * has_regressors})",
        f"forecast = fit.forecast({horizon}, levels=True{', exog=future' * has_regressors})",
        *(f"shown = forecast.view({_texts(part)!r})" for part in parts),
    ]


def _texts(forecast: Forecast) -> dict[str, str]:
    return {name: str(view) for name, view in forecast._require_basis().views.items()}


def _versions() -> list[str]:
    found = [f"deepvar_pyro {__version__}", f"Python {platform.python_version()}"]
    installed = (each for name in LIBRARIES for each in list(metadata.distributions(name=name))[:1])
    return found + [f"{each.name} {each.version}" for each in installed]


def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("deepvar_pyro.report", "."),
        autoescape=True,
        finalize=_visible,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _visible(value: object) -> object:
    """Escaping leaves control and direction characters, with which a name could reorder the text after it."""
    is_plain_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(value) if is_plain_text and not str(value).isprintable() else value
