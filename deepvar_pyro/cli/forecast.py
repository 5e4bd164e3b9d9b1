"""deepvar forecast"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.output import (
    Format,
    FormatOption,
    LevelOption,
    print_frame,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.scenario_options import ScenarioOptions, read_view
from deepvar_pyro.cli.source import FutureOption, Source
from deepvar_pyro.data.names import split_names

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.forecast import Forecast

OUTPUTS = ("forecast.csv", "forecast.png", "fit.nc")


def forecast(
    *,
    horizon: Annotated[int, Option(help="Periods ahead.")] = 8,
    level: LevelOption = 0.95,
    format: FormatOption = Format.table,
    out: Annotated[
        Path | None, Option(help="A folder for the table, the fan chart and the saved fit.")
    ] = None,
    show: Annotated[
        str | None,
        Option(metavar="VIEW", help="As published: change, growth4, annual, annual-sum, annual:growth, ..."),
    ] = None,
    scenario: ScenarioOptions,
    future: FutureOption = None,
    levels: Annotated[bool, Option("--levels", help="Undo the transforms, for --given too.")] = False,
    target: Annotated[str | None, Option(help="The series to show, separated by commas.")] = None,
    source: Source,
) -> None:
    """Forecast the series in FILE, or from a saved fit."""
    from deepvar_pyro.api.base import headline
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.options import check_level

    check_count("--horizon", horizon, maximum=MAX_HORIZON)
    check_level(level)
    view = {} if show is None else read_view(show)
    assumptions = scenario.read(source)
    regressors = source.future_regressors(future)
    outputs = _outputs(out, source, [*scenario.files, future]) if out else {}
    fit = source.fit(automatic=True)
    if "fit.nc" in outputs:
        fit.save(outputs["fit.nc"])  # first, so that a bad condition does not lose it
    given = assumptions.keywords(fit, horizon)
    series = split_names(target) or None
    result = _published(fit.forecast(horizon, **given, exog=regressors, levels=levels, series=series), view)
    table = result.to_frame(level)
    for line in [*headline(fit), f"{100 * level:g}% intervals. {result.note}"]:
        say(line.strip())
    print_frame(_by_series(table) if format is Format.table else table, format)
    if outputs:
        write_table(table, outputs["forecast.csv"])
        write_chart(result.plot(), outputs["forecast.png"], dpi=130)
        say(f"Wrote {', '.join(map(str, outputs.values()))}")


def _outputs(folder: Path, source: Source, other_inputs: list[str | Path | None]) -> dict[str, Path]:
    """Checked before fitting, so that a bad folder costs no wait."""
    from deepvar_pyro.data.files import refuse_overwrite

    outputs = {name: folder / name for name in OUTPUTS}
    if [Path(name).resolve() for name in source.files or ()] == [outputs["fit.nc"].resolve()]:
        del outputs["fit.nc"]  # it is the fit being read
    refuse_overwrite(outputs.values(), source.inputs(*other_inputs))
    folder.mkdir(parents=True, exist_ok=True)
    return outputs


def _published(result: "Forecast", view: dict[str, Any]) -> "Forecast":
    if "aggregate" in view:
        result = result.aggregate(view["aggregate"], how=view["how"])
    return result.change(view["change"], percent=view["percent"]) if "change" in view else result


def _by_series(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.iloc[table["series"].factorize()[0].argsort(kind="stable")]
