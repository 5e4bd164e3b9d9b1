"""deepvar nowcast"""

from dataclasses import replace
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
from deepvar_pyro.cli.source import FutureOption, Source

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit

NEWS_HELP = "A file of a later release; may be repeated. Prints how each figure in it moves the nowcast."


def nowcast(
    *,
    periods: Annotated[int, Option(help="How many of the slower series' periods to give.")] = 1,
    level: LevelOption = 0.95,
    format: FormatOption = Format.table,
    out: Annotated[Path | None, Option(help="A folder for the table, the chart and the saved fit.")] = None,
    news: Annotated[list[Path] | None, Option(metavar="FILE", help=NEWS_HELP)] = None,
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
        raise ValueError("--news explains the first nowcast, as modelled. Leave --levels and --periods out.")
    source = replace(source, reading=source.reading.keeping_frequencies())
    outputs = _outputs(out, "news" if news else "nowcast", source, [*(news or []), future]) if out else {}
    regressors = source.side_file(future) if future else None
    later = source.side_files(news) if news else None
    fit = source.fit(needs_slower=True)
    if "nc" in outputs:
        fit.save(outputs["nc"])  # first, so that a later error does not lose it
    if not isinstance(fit, NowcastingFit):
        raise ValueError("This fit has no slower series. Give the data files in its place.")
    for line in headline(fit):
        say(line)
    result: Any
    if later is None:
        result = fit.nowcast(periods, levels=levels, exog=regressors)
        table = result.to_frame(level)
        say(f"{100 * level:g}% intervals{'' if levels else _units(fit, table)}.")
    else:
        result = fit.news(later, exog=regressors)
        table = result.to_frame()
        say(f"{result.headline}.")
    print_frame(table, format)
    if outputs:
        write_table(table, outputs["csv"])
        write_chart(result.plot(), outputs["png"], dpi=130)
        say(f"Wrote {', '.join(map(str, outputs.values()))}")


def _outputs(folder: Path, stem: str, source: Source, other_inputs: list[Path | None]) -> dict[str, Path]:
    """By extension. They are checked before fitting, so that a bad folder costs no wait."""
    from deepvar_pyro.data.files import refuse_overwrite

    outputs = {"csv": folder / f"{stem}.csv", "png": folder / f"{stem}.png"}
    if source.saved_path is None:
        outputs["nc"] = folder / "fit.nc"
    refuse_overwrite(outputs.values(), source.inputs(*other_inputs))
    folder.mkdir(parents=True, exist_ok=True)
    return outputs


def _units(fit: "Fit", table: "pd.DataFrame") -> str:
    transforms = {name: fit.state.sample.transforms[name] for name in table["series"]}
    changed = [f"the {how} of {name}" for name, how in transforms.items() if how != "level"]
    return f" of {', '.join(changed)}; --levels undoes that" if changed else ""
