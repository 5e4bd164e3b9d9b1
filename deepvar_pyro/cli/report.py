"""deepvar report: one page to send to someone, from a data file or a saved fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from deepvar_pyro.cli.output import prepare_outputs, say
from deepvar_pyro.cli.scenario_options import ScenarioOptions
from deepvar_pyro.cli.source import FutureOption, Source
from deepvar_pyro.cli.view_options import ViewOptions

if TYPE_CHECKING:
    from deepvar_pyro.api.base import Fit
    from deepvar_pyro.evaluation.backtest import Entry
    from deepvar_pyro.evaluation.result import Backtest

WINDOWS = 20


def report(
    *,
    horizon: Annotated[int, Option(help="Periods ahead.")] = 8,
    out: Annotated[
        Path, Option(help="Write the page to this .html file, or as report.html in this folder.")
    ] = Path("report.html"),
    future: FutureOption = None,
    showing: ViewOptions,
    scenario: ScenarioOptions,
    backtest: Annotated[
        bool | None,
        Option(
            "--backtest/--no-backtest",
            help="Compare with three baselines on many past windows, or skip even the usual few refits.",
            show_default=False,
        ),
    ] = None,
    windows: Annotated[int | None, Option(help=f"Refits for --backtest. [default: {WINDOWS}]")] = None,
    jobs: Annotated[
        int | None, Option(help="Processes for --backtest, or -1 for one a core. [default: 1]")
    ] = None,
    source: Source,
) -> None:
    """Write a self-contained HTML page for a non-specialist."""
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.evaluation.windows import MAX_WINDOWS

    # Whatever can be refused without a fit is refused before waiting for one.
    check_count("--horizon", horizon, maximum=MAX_HORIZON)
    if not backtest and (windows, jobs) != (None, None):
        raise ValueError("--windows and --jobs apply to a backtest. Add --backtest, or leave them out.")
    windows = check_count("--windows", WINDOWS if windows is None else windows, maximum=MAX_WINDOWS)
    assumptions = scenario.read(source)
    regressors = source.future_regressors(future)
    path = _page_path(out)
    wanted = showing.read(source, horizon)
    prepare_outputs([path], source.inputs(future, *scenario.files))
    fit = source.fit(automatic=True)
    given = assumptions.keywords(fit, horizon, wanted.views)
    forecast = fit.forecast(horizon, **given, exog=regressors, levels=True)  # fails before any refits
    shown = wanted.of(forecast._require_basis(), keep_series=False)
    views = {name: str(view) for name, view in shown.views.items()}
    record = _against_baselines(fit, horizon, windows, jobs) if backtest else backtest
    scenarios = {"Scenario": forecast} if given else None
    fit.report(
        path,
        horizon=horizon,
        exog=regressors,
        backtest=record,
        scenarios=scenarios,
        views=views,
        events=wanted.events,
    )
    say(f"Wrote {path}")


def _page_path(out: Path) -> Path:
    if out.suffix.lower() == ".pdf":
        raise ValueError("The report is an HTML page. Name it .html, then print it to PDF from a browser.")
    return out if out.suffix.lower() in (".html", ".htm") else out / "report.html"


def _against_baselines(fit: "Fit", horizon: int, windows: int, jobs: int | None) -> "Backtest":
    """The two VARs get the fit's lags, transforms, season and regressors, so that the contest is fair."""
    from deepvar_pyro.api.specs import as_plain
    from deepvar_pyro.evaluation.backtest import backtest
    from deepvar_pyro.families.classical.minnesota import MinnesotaVAR
    from deepvar_pyro.families.classical.random_walk import RandomWalk
    from deepvar_pyro.families.classical.var import VAR
    from deepvar_pyro.report.record import NO_CHANGE, THIS_MODEL

    sample, lags, season = fit.state.sample, max(fit.lags, 1), as_plain(fit.model).get("season", False)
    models: dict[str, Entry] = {
        THIS_MODEL: (fit.model, fit.method),
        "Bayesian VAR": MinnesotaVAR(lags, transform=sample.transforms, season=season),
        "Least-squares VAR": VAR(lags, transform=sample.transforms, season=season),
        NO_CHANGE: RandomWalk(),
    }
    exog = sample.exog if sample.exog.shape[1] else None
    return backtest(
        models, sample.levels, horizon, windows, exog=exog, seed=fit.seed, jobs=jobs, progress=True
    )
