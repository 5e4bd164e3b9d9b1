"""deepvar nowcast"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from deepvar_pyro.cli.news import NewsOption, read_later
from deepvar_pyro.cli.output import (
    Format,
    FormatOption,
    LevelOption,
    prepare_outputs,
    print_frame,
    saving_last,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.source import FutureOption, Source
from deepvar_pyro.cli.view_options import ShowOption, Wanted

if TYPE_CHECKING:
    from deepvar_pyro.api.nowcast import Nowcast


def nowcast(
    *,
    periods: Annotated[int, Option(help="How many of the slower series' periods to give.")] = 1,
    level: LevelOption = 0.95,
    format: FormatOption = Format.table,
    out: Annotated[Path | None, Option(help="A folder for the table, the chart and the saved fit.")] = None,
    show: ShowOption = None,
    news: NewsOption = None,
    future: FutureOption = None,
    levels: Annotated[bool, Option("--levels", help="Undo the transforms.")] = False,
    source: Source,
) -> None:
    """Nowcast the slower series in FILE..., such as one download for each series, or from a saved fit."""
    from deepvar_pyro.api.base import headline
    from deepvar_pyro.api.nowcast import NowcastingFit
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.options import check_level

    check_count("--periods", periods, maximum=MAX_HORIZON)
    check_level(level)
    if news and (levels or periods > 1):
        raise ValueError(
            "--news explains the first nowcast, as modelled or by --show. Leave --levels and --periods out."
        )
    source = replace(source, reading=source.reading.keeping_frequencies())
    wanted = Wanted.of_flags(show, source.model)
    stem = "news" if news else "nowcast"
    names = [f"{stem}.csv", f"{stem}.png", *["fit.nc"] * (source.saved_path is None)]
    outputs = [out / name for name in names] if out else []
    prepare_outputs(outputs, source.inputs(*(news or []), future))
    regressors = source.side_file(future) if future else None
    later = read_later(news, source) if news else None
    fit = source.fit(needs_slower=True)
    with saving_last(fit, outputs[2] if outputs[2:] else None):
        if not isinstance(fit, NowcastingFit):
            raise ValueError("This fit has no slower series. Give the data files in its place.")
        for line in headline(fit):
            say(line)
        views = wanted.texts(each.name for each in fit._slow)
        if later is None:
            result = fit.nowcast(periods, levels=levels, exog=regressors)
            result = result.view(views) if views else result
            table = result.to_frame(level)
            say(f"{100 * level:g}% intervals. {result._basis.units_note}".strip())
            if not (views or levels):
                _say_annual_rates(result, level)
        else:
            result = fit.news(later, exog=regressors, views=views)
            table = result.to_frame()
            say(f"{result.headline}.")
        print_frame(table, format)
        if outputs:
            write_table(table, outputs[0])
            write_chart(result.plot(), outputs[1], dpi=130)
            say(f"Wrote {outputs[0]}, {outputs[1]}")


def _say_annual_rates(result: "Nowcast", level: float) -> None:
    """A logarithm or its change is hard to read, so give the growth that it means."""
    from deepvar_pyro.api.views import periods_per_year
    from deepvar_pyro.data.calendar import label_text

    for name, series in result._basis.views.items():
        if modelled := series.series[0].modelled:
            say(f"{name} is shown as modelled ({modelled}); --levels or --show undoes that.")
        if modelled.startswith("log") and periods_per_year(series.index):
            rate = result.view(f"{series}:annualised").to_frame(level).iloc[0]
            say(
                f"At an annual rate (--show annualised), it grows {rate['median']:.1f}% in "
                f"{label_text(rate['time'])}, from {rate['lower']:.1f}% to {rate['upper']:.1f}%."
            )
