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
    print_frame,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.source import ExampleOption, FilesArgument, read_data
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
    origins: Annotated[str | None, Option(help="Each window's last period, such as 2000Q4,2004Q4.")] = None
    period: Annotated[int | None, Option(help="The season in the scale of MASE and SIS.")] = None
    jobs: Annotated[int | None, Option(help="Processes, or -1 for one a core. [default: 1]")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler.")] = None

    def keywords(self) -> dict[str, Any]:
        return vars(self) | {"origins": None if self.origins is None else split_names(self.origins)}


def backtest(
    files: FilesArgument = None,
    *,
    example: ExampleOption = False,
    model: Annotated[list[str] | None, Option(metavar="NAME[:METHOD]", help=MODELS_HELP)] = None,
    design: WindowOptions,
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

    A flag such as --lags goes to each model that has that option.
    """
    from deepvar_pyro.data.files import refuse_overwrite
    from deepvar_pyro.evaluation.backtest import backtest as run
    from deepvar_pyro.options import check_choice

    check_choice("--by", by, GROUPINGS)
    models = specify_all(list(model or DEFAULT_MODELS), options)
    if baseline is not None:
        check_choice("--baseline", baseline, models)
    if out is not None:
        refuse_overwrite([out / name for name in OUTPUTS], map(Path, [*(files or ()), *models]))
    result = run(
        models,
        read_data(files, example, options, reading),
        **design.keywords(),
        level=level,
        exog=options.regressors or None,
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
