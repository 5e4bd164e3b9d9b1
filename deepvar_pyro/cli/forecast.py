"""deepvar forecast"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from deepvar_pyro.cli.news import NewsOption, read_later
from deepvar_pyro.cli.output import (
    Format,
    LevelOption,
    prepare_outputs,
    print_frame,
    saving_last,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.scenario_options import ScenarioOptions
from deepvar_pyro.cli.source import FutureOption, Source
from deepvar_pyro.cli.view_options import ViewOptions, Wanted
from deepvar_pyro.data.names import listing, split_names

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit
    from deepvar_pyro.api.forecast import Forecast


class ForecastFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    xlsx = "xlsx"


def forecast(
    *,
    horizon: Annotated[int, Option(help="Periods ahead.")] = 8,
    level: LevelOption = 0.95,
    format: Annotated[
        ForecastFormat, Option("--format", help="How to print the result; xlsx writes a workbook.")
    ] = ForecastFormat.table,
    out: Annotated[
        Path | None,
        Option(help="A folder for the table, the chart, the fit and any scenario; or the workbook's file."),
    ] = None,
    showing: ViewOptions,
    scenario: ScenarioOptions,
    news: NewsOption = None,
    future: FutureOption = None,
    levels: Annotated[bool, Option("--levels", help="Undo the transforms, for --given too.")] = False,
    target: Annotated[str | None, Option(help="The series to show, separated by commas.")] = None,
    source: Source,
) -> None:
    """Forecast the series in FILE, or from a saved fit."""
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.options import check_level

    check_count("--horizon", horizon, maximum=MAX_HORIZON)
    check_level(level)
    assumptions = scenario.read(source)
    regressors = source.future_regressors(future)
    wanted = showing.read(source, horizon)
    series = split_names(target) or None
    if news:
        if assumptions.stated or assumptions.from_files or wanted.events or format is ForecastFormat.xlsx:
            raise ValueError(
                "--news explains the plain forecast, as a table. Leave out scenarios, events and xlsx."
            )
        _explain(source, news, horizon, wanted, series, regressors, Format(format.value), out)
        return
    outputs = _outputs(out, format, source, wanted, bool(assumptions.stated))
    prepare_outputs(outputs.values(), source.inputs(*scenario.files, future))
    fit = source.fit(automatic=True)
    with saving_last(fit, outputs.get("fit.nc")):
        given = assumptions.keywords(fit, horizon, wanted.views)
        # Where only views are shown, nothing is seen as modelled, so --given cannot mean that.
        levels = levels or bool(wanted.views and not (wanted.words or series))
        result = fit.forecast(horizon, **given, exog=regressors, levels=levels, series=series)
        _publish(fit, result, wanted, level, format, outputs, keep_series=bool(series))


def _explain(
    source: Source,
    news: list[Path],
    horizon: int,
    wanted: Wanted,
    series: list[str] | None,
    regressors: "pd.DataFrame | None",
    format: Format,
    out: Path | None,
) -> None:
    """Print and write the revisions from the source's forecast to a later round's."""
    from deepvar_pyro.api.views import quoted_name

    outputs = [out / "revisions.csv", out / "revisions.png"] if out else []
    prepare_outputs(outputs, source.inputs(*news))
    later = read_later(news, source)
    fit = source.fit(automatic=True)
    views = {name: quoted_name(name) for name in series or ()} | wanted.texts(series or fit.data.columns)
    result = fit.news(later, exog=regressors, horizon=horizon, views=views)
    units = "; ".join(f"{name} as {words}" for name, words in result.units.items() if words)
    say(f"{result.headline}. Shown: {units or 'the series in their own units'}.")
    print_frame(result.to_frame(), format)
    if outputs:
        write_table(result.to_frame(), outputs[0])
        write_chart(result.plot(), outputs[1], 130)
        say(f"Wrote {outputs[0]}, {outputs[1]}")


def _outputs(
    out: Path | None, format: ForecastFormat, source: Source, wanted: Wanted, is_scenario: bool
) -> dict[str, Path]:
    """The files to write, by their usual names."""
    if format is ForecastFormat.xlsx and (out is None or out.suffix.lower() == ".xlsx"):
        return {"forecast.xlsx": out or Path("forecast.xlsx")}
    if out is None:
        return {}
    names = ["forecast.xlsx" if format is ForecastFormat.xlsx else "forecast.csv", "forecast.png"]
    if wanted.events and format is not ForecastFormat.xlsx:
        names.append("probabilities.csv")
    if is_scenario:
        names.append("scenario.nc")
    if [Path(name).resolve() for name in source.files or ()] != [(out / "fit.nc").resolve()]:
        names.append("fit.nc")  # unless it is the fit being read
    return {name: out / name for name in names}


def _publish(
    fit: "Fit",
    result: "Forecast",
    wanted: Wanted,
    level: float,
    format: ForecastFormat,
    outputs: dict[str, Path],
    *,
    keep_series: bool,
) -> None:
    """Write the forecast's files, and print it."""
    from deepvar_pyro.api.base import headline
    from deepvar_pyro.api.forecast import by_frequency, write_views

    basis = result._require_basis()
    parts = [result]
    if wanted.views or wanted.words:
        basis = wanted.of(basis, keep_series=keep_series)
        parts = by_frequency(basis)
    table = _table(parts, level)
    events = basis.probabilities(wanted.events)
    notes = [
        f"{100 * level:g}% intervals.",
        *(part.note.replace(basis.note, "") for part in parts),
        basis.note,
    ]
    for line in [*headline(fit), " ".join(note.strip() for note in notes if note)]:
        say(line)
    _note_growth_of_rates(result, wanted)
    if "forecast.xlsx" in outputs:
        facts = [("Model", headline(fit)[0]), *(("Warning", doubt) for doubt in fit.warnings)]
        write_views(basis, outputs["forecast.xlsx"], level, wanted.events, facts)
    for name, frame in {"forecast.csv": table, "probabilities.csv": events}.items():
        if name in outputs:
            write_table(frame, outputs[name])
    if "scenario.nc" in outputs:
        result.save(outputs["scenario.nc"])
    if "forecast.png" in outputs:
        from deepvar_pyro.plots.fan import plot_fans

        write_chart(plot_fans([fan for part in parts for fan in part._fans()]), outputs["forecast.png"], 130)
    if written := [str(path) for name, path in outputs.items() if name != "fit.nc"]:
        say(f"Wrote {', '.join(written)}")
    _print(table, events, format)


def _table(parts: list["Forecast"], level: float) -> "pd.DataFrame":
    import pandas as pd

    from deepvar_pyro.data.calendar import label_text

    tables = [part.to_frame(level) for part in parts]
    if len(tables) == 1:
        return tables[0]
    return pd.concat([each.assign(time=each["time"].map(label_text)) for each in tables], ignore_index=True)


def _print(table: "pd.DataFrame", events: "pd.DataFrame", format: ForecastFormat) -> None:
    """People get both tables. A program gets one: the probabilities, if it asked for any."""
    if format in (ForecastFormat.csv, ForecastFormat.json):
        print_frame(events if len(events) else table, Format(format.value))
        return
    print_frame(table.iloc[table["series"].factorize()[0].argsort(kind="stable")], Format.table)
    if len(events):
        from deepvar_pyro.data.files import printable

        print()
        for row in events.itertuples():
            print(f"{row.probability:6.1%}  {printable(row.meaning)}")


def _note_growth_of_rates(result: "Forecast", wanted: Wanted) -> None:
    """Words alone give every series a percent growth, which means little for an interest rate or a gap."""
    if "growth" not in wanted.words.lower() and "annuali" not in wanted.words.lower():
        return
    history = result.history.drop(columns=list(wanted.views), errors="ignore")
    near_zero = [name for name, past in history.items() if (past / past.shift()).min() < 0.5]
    if near_zero:
        say(
            f"note: {listing(near_zero)} can come near zero, where percent growth means little. "
            f"Give it a view of its own, as in --show {near_zero[0]}={near_zero[0]}:annual"
        )
