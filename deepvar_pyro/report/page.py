"""One self-contained HTML page about a fit, for a reader who is not a specialist."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from deepvar_pyro.api.base import Fit, headline
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.data.calendar import frequency_text, future_index, label_text
from deepvar_pyro.data.files import atomic_path, printable
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.report import sections, wording
from deepvar_pyro.version import __version__

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "torch", "pyro-ppl", "nutpie")


def write_report(
    fit: Fit, path: Path, *, horizon: int = 8, exog: object = None, backtest: Backtest | None = None
) -> None:
    """Write the page, whole or not at all. `exog` holds the regressors' future values."""
    _check_backtest(backtest, fit)
    with atomic_path(path) as temporary:  # first, so that a bad path costs no wait
        page = _environment().get_template("page.html").render(_contents(fit, horizon, exog, backtest))
        temporary.write_text(page, encoding="utf-8")


def _check_backtest(backtest: object, fit: Fit) -> None:
    if backtest is None:
        return
    if not isinstance(backtest, Backtest):
        raise ValueError(f"backtest must be a result of dv.backtest(models, data), not {backtest!r:.60}.")
    if not set(backtest.scores["series"].to_numpy()) & set(fit.state.sample.names):
        raise ValueError("The backtest has none of this fit's series. Run it on the same data.")


def _contents(fit: Fit, horizon: int, exog: object, backtest: Backtest | None) -> dict[str, Any]:
    forecast, sample = fit.forecast(horizon, exog=exog, levels=True), fit.state.sample
    index, future = sample.levels.index, future_index(sample.data.index, horizon)
    return {
        "names": sample.names,
        "regressors": list(sample.exog.columns),
        "periods": len(index),
        "frequency": frequency_text(index) if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) else "",
        "past": [label_text(index[0]), label_text(index[-1])],
        "future": [label_text(future[0]), label_text(future[-1])],
        "gaps": int(sample.levels.isna().to_numpy().sum()),
        "outliers": as_plain(fit.model).get("outliers", ()),
        "model": fit.model.traits.description,
        "forecast": sections.forecasts(forecast),
        "trends": sections.trends(fit),
        "checks": wording.checks(fit),
        "responses": sections.responses(fit),
        "record": None if backtest is None else sections.track_record(backtest),
        "headline": headline(fit)[0],
        "recipe": _recipe(fit, horizon),
        "versions": _versions(),
    }


def _recipe(fit: Fit, horizon: int) -> list[str]:
    """Python that repeats the forecast from `data`. It spells out every option, as defaults can change."""
    has_settings, has_regressors = bool(vars(fit.method)), bool(fit.state.sample.exog.shape[1])
    classes = [type(fit.model).__name__] + [type(fit.method).__name__] * has_settings
    classes += ["Priors"] * ("priors" in as_plain(fit.model))
    return [
        f"from deepvar_pyro import {', '.join(classes)}",
        f"model = {fit.model!r}",
        f"method = {fit.method if has_settings else fit.method.name!r}",
        f"fit = model.fit(data, method, seed={fit.seed}{', exog=regressors' * has_regressors})",
        f"forecast = fit.forecast({horizon}, levels=True{', exog=future' * has_regressors})",
    ]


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
