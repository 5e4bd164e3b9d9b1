"""deepvar backtest: compare models out of sample."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.input_options import InputOptions
from deepvar_pyro.cli.model_options import ModelOptions
from deepvar_pyro.cli.output import (
    Format,
    FormatOption,
    LevelOption,
    prepare_outputs,
    print_frame,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.source import ExampleOption, FilesArgument, read_data
from deepvar_pyro.cli.view_options import ShowOption, Wanted
from deepvar_pyro.data.names import split_names

if TYPE_CHECKING:
    from deepvar_pyro.api.base import Model
    from deepvar_pyro.evaluation.result import Backtest
    from deepvar_pyro.inference.methods import Method

DEFAULT_MODELS = ("deepvarwt", "minnesota", "var:ols", "randomwalk")
MODELS_HELP = f"A model, NAME:METHOD or a TOML file. May be repeated. [default: {', '.join(DEFAULT_MODELS)}]"
NOT_FOR_LEAST_SQUARES = ("volatility", "errors", "outliers", "priors")
GROUPINGS = {"series": ["series"], "horizon": ["horizon"], "both": ["series", "horizon"], "none": []}
TABLES = ("scores", "scores_by_horizon", "ratios", "diebold_mariano", "forecasts", "failures", "warnings")
CHARTS = ("calibration", "cumulative_loss")
OUTPUTS = (*(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in CHARTS))


@dataclass(frozen=True)
class WindowOptions:
    horizon: Annotated[int, Option(help="Periods ahead.")] = 8
    windows: Annotated[int, Option(help="Fits of each model, one period apart.")] = 20
    length: Annotated[int | None, Option(help="Rows in each window; spreads the windows over the data.")] = (
        None
    )
    expanding: Annotated[bool, Option("--expanding", help="Start every window at the first row.")] = False
    origins: Annotated[
        str | None, Option(help="Each window's last period or vintage: 2000Q4,2004Q1..2004Q4.")
    ] = None
    period: Annotated[int | None, Option(help="The season in the scale of MASE and SIS.")] = None
    outcome: Annotated[
        int | None,
        Option(help="With vintages: score against the figure N after its first. [default: latest]"),
    ] = None
    leave_out: Annotated[str | None, Option(help="Periods not to score, such as 2020Q1..2021Q4.")] = None
    jobs: Annotated[int | None, Option(help="Processes, or -1 for one a core. [default: 1]")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler.")] = None

    def keywords(self) -> dict[str, Any]:
        lists = {"origins": self.origins, "leave_out": self.leave_out}
        return vars(self) | {
            name: None if text is None else split_names(text) for name, text in lists.items()
        }


def backtest(
    files: FilesArgument = None,
    *,
    example: ExampleOption = False,
    model: Annotated[list[str] | None, Option(metavar="NAME[:METHOD]", help=MODELS_HELP)] = None,
    design: WindowOptions,
    show: ShowOption = None,
    outside: Annotated[
        Path | None, Option(metavar="FILE", help="Others' forecasts to score: source, vintage, date, series.")
    ] = None,
    sources: Annotated[str | None, Option(help="Only these sources of --outside, such as MPR,AR.")] = None,
    level: LevelOption = 0.95,
    by: Annotated[str, Option(help="Rows for each series, horizon, both or none.")] = "series",
    baseline: Annotated[str | None, Option(help="Print ratios to this model's scores.")] = None,
    format: FormatOption = Format.table,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write tables and charts here. A rerun resumes from it.")
    ] = None,
    options: ModelOptions,
    reading: InputOptions,
) -> None:
    """Refit models on many windows of the data, and score their forecasts.

    A flag such as --lags goes to each model that has that option. A file with a vintage column is backtested
    in real time: each fit sees one vintage.
    """
    from deepvar_pyro.evaluation.backtest import backtest as run
    from deepvar_pyro.evaluation.outside import as_outside
    from deepvar_pyro.evaluation.vintages import as_vintages
    from deepvar_pyro.options import check_choice

    check_choice("--by", by, GROUPINGS)
    models = specify_all(list(model or DEFAULT_MODELS), options)
    if sources and outside is None:
        raise ValueError("--sources picks among outside forecasts. Give their file with --outside.")
    how_written = {key: reading.keywords()[key] for key in ("decimal", "separator", "encoding", "missing")}
    others = {} if outside is None else as_outside(outside, split_names(sources), **how_written)
    if baseline is not None:
        check_choice("--baseline", baseline, [*models, *others])
    if out is not None:
        prepare_outputs([out / name for name in OUTPUTS], map(Path, [*(files or ()), *models, outside or ""]))
    is_one_file = files and len(files) == 1 and Path(files[0]).is_file() and not example
    vintages = (
        as_vintages(files[0], **reading.keywords(options.regressors)) if files and is_one_file else None
    )
    data = vintages or read_data(files, example, options, reading)
    series = [
        name
        for name in (next(iter(vintages.values())) if vintages else data)
        if name not in options.regressors
    ]
    result = run(
        models,
        data,
        **design.keywords(),
        level=level,
        exog=options.regressors or None,
        views=scored_views(show or [], list(models), series),
        outside=others or None,
        seed=options.seed,
        folder=None if out is None else out / "windows",
        progress=True,
    )
    # Failures have been reported as a warning already.
    for line in [result._title(), *result._notes()[result.failures["model"].nunique() :]]:
        say(line)
    if out is not None:
        write_outputs(result, out, baseline)
    table = result.table(GROUPINGS[by]) if baseline is None else result.ratios(baseline, GROUPINGS[by])
    print_frame(table.reset_index(), format)


def scored_views(show: list[str], models: list[str], series: list[str]) -> dict[str, str] | None:
    """The views of --show and of the models' specifications. Words alone apply to every series."""
    views: dict[str, str] = {}
    for model in models:
        views |= Wanted.of_flags(show, model).texts(series)
    return views or None


def specify_all(names: list[str], options: ModelOptions) -> dict[str, tuple["Model", "Method"]]:
    """Each --model, with those of the shared flags that apply to it. A flag that fits none is an error."""
    from deepvar_pyro.evaluation.grid import option_names, with_options
    from deepvar_pyro.families.classical.random_walk import RandomWalk

    changes, models = options.changes(), {}
    unused = {*changes, *["method"] * bool(options.method)}
    for name in names:
        stem, colon, own_method = name.rpartition(":")
        if not colon or name.lower().endswith(".toml"):
            stem, own_method = name, ""
        model, method = ModelOptions(method=own_method or None).specify(stem)
        if options.method and not own_method and options.method.lower() in model.traits.methods:
            model, method = ModelOptions(method=options.method).specify(stem)
            unused.discard("method")
        if not name.lower().endswith(".toml"):
            method = method.for_many_fits()
        # The random walk stays the plain baseline: one lag, on the data as given.
        known = ["drift"] if isinstance(model, RandomWalk) else option_names(model, method)
        if method.name == "ols":
            known = [key for key in known if key not in NOT_FOR_LEAST_SQUARES]
        models[name] = with_options(model, method, {key: changes[key] for key in changes if key in known})
        unused -= set(known)
    if unused:
        raise ValueError(f"None of {', '.join(names)} takes that {min(unused)!r} option. Leave it out.")
    return models


def write_outputs(result: "Backtest", folder: Path, baseline: str | None) -> None:
    """Comparisons are with `baseline`, or else the last model that ran."""
    import matplotlib

    matplotlib.use("agg")
    against = baseline if baseline in result._models else result._models[-1]
    tables = (
        result.table().reset_index(),
        result.table(["series", "horizon"]).reset_index(),
        result.ratios(against).reset_index().assign(baseline=against),
        result.diebold_mariano(against).reset_index().assign(baseline=against),
        result.to_frame(),
        result.failures,
        result.warnings,
    )
    for name, table in zip(TABLES, tables, strict=True):
        write_table(table, folder / f"{name}.csv")
    for name, figure in zip(CHARTS, (result.plot_calibration(), result.plot_cumulative_loss()), strict=True):
        write_chart(figure, folder / f"{name}.png")
