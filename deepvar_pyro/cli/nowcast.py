"""deepvar nowcast"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.model_options import split_pairs
from deepvar_pyro.cli.output import Format, FormatOption, LevelOption, print_frame, say
from deepvar_pyro.cli.source import FutureOption, Source, read_data

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit

MIXED_HELP = (
    "What each slower series is of its rows: gdp=growth, or mean, sum or last. "
    "[default: growth if its transform takes differences, else mean]"
)
NEWS_HELP = "A file of a later release; may be repeated. Prints how each figure in it moves the nowcast."


def nowcast(
    *,
    mixed: Annotated[str | None, Option(metavar="NAME=HOW", help=MIXED_HELP)] = None,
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
    from deepvar_pyro.api.nowcast import Nowcasts
    from deepvar_pyro.data.files import atomic_path, csv_text
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.models.options import check_level

    check_count("--periods", periods, maximum=MAX_HORIZON)
    check_level(level)
    if news and (levels or periods > 1):
        raise ValueError("--news explains the first nowcast, as modelled. Leave --levels and --periods out.")
    source = replace(source, reading=replace(source.reading, aggregate=source.reading.aggregate or "none"))
    outputs = _outputs(out, "news" if news else "nowcast", source, [*(news or []), future]) if out else {}
    regressors = source.side_file(future) if future else None
    later = replace(source.reading, columns=None).read(news) if news else None
    fit = _fit(source, mixed)
    if "nc" in outputs:
        fit.save(outputs["nc"])  # first, so that a later error does not lose it
    if not isinstance(fit, Nowcasts):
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
        with atomic_path(outputs["csv"]) as temporary:
            temporary.write_text(csv_text(table), encoding="utf-8")
        with atomic_path(outputs["png"]) as temporary:
            result.plot().savefig(temporary, format="png", dpi=130)
        say(f"Wrote {', '.join(map(str, outputs.values()))}")


def _fit(source: Source, mixed: str | None) -> "Fit":
    """The saved fit, or a new one in which every slower series is modelled as such."""
    from deepvar_pyro.api.specs import as_plain
    from deepvar_pyro.data.mixed import slower_series
    from deepvar_pyro.data.names import find_name
    from deepvar_pyro.data.transforms import resolve_transforms
    from deepvar_pyro.families.registry import model_from

    if _saved_file(source):
        if mixed:
            raise ValueError(f"{_saved_file(source)} is already fitted, so --mixed does not apply.")
        return source.fit()
    model, method = source.options.specify(source.model)
    options = as_plain(model)
    if "mixed" not in options:
        raise ValueError(
            f"{options['name']} takes no slower series. Use deepvarwt, or var with --method nuts."
        )
    data = read_data(source.files, source.example, source.options, source.reading)
    names = list(data.columns)
    given = dict(options["mixed"]) | (split_pairs(mixed, "--mixed") if mixed else {})
    chosen = {names[find_name(name, names)]: how for name, how in given.items()}
    transform = dict(model.transform) if isinstance(model.transform, tuple) else model.transform
    transforms = resolve_transforms(transform, data)
    for name in slower_series(data.drop(columns=source.options.regressors)):
        if name not in chosen:
            chosen[name] = "growth" if "diff" in transforms[name] else "mean"
            say(f"note: {name} is slower than the rows, and is taken as --mixed {name}={chosen[name]}")
    if not chosen:
        raise ValueError(
            "No series is slower than the rows. For the cells of a ragged edge, use fit --imputed."
        )
    model = model_from(options | {"mixed": chosen})
    return model.fit(
        data, method, seed=source.options.seed, exog=source.options.regressors or None, progress=True
    )


def _saved_file(source: Source) -> Path | None:
    from deepvar_pyro.api.state import is_netcdf

    first = Path(source.files[0]) if source.files else None
    return first if first and first.is_file() and (first.suffix == ".nc" or is_netcdf(first)) else None


def _outputs(folder: Path, stem: str, source: Source, other_inputs: list[Path | None]) -> dict[str, Path]:
    """By extension. They are checked before fitting, so that a bad folder costs no wait."""
    from deepvar_pyro.data.files import refuse_overwrite

    outputs = {"csv": folder / f"{stem}.csv", "png": folder / f"{stem}.png"}
    if not _saved_file(source):
        outputs["nc"] = folder / "fit.nc"
    refuse_overwrite(outputs.values(), source.inputs(*other_inputs))
    folder.mkdir(parents=True, exist_ok=True)
    return outputs


def _units(fit: "Fit", table: "pd.DataFrame") -> str:
    transforms = {name: fit.state.sample.transforms[name] for name in table["series"]}
    changed = [f"the {how} of {name}" for name, how in transforms.items() if how != "level"]
    return f" of {', '.join(changed)}; --levels undoes that" if changed else ""
