"""deepvar fit"""

from pathlib import Path
from typing import Annotated

from typer import Option

from deepvar_pyro.cli.output import Format, FormatOption, LevelOption, prepare_outputs, print_frame, say
from deepvar_pyro.cli.source import Source


def fit(
    *,
    level: LevelOption = 0.95,
    format: FormatOption = Format.table,
    out: Annotated[
        Path | None, Option(help="Save the fit: to this .nc file, or as fit.nc in this folder.")
    ] = None,
    update: Annotated[Path | None, Option(help="A saved fit to refit with the new rows in FILE.")] = None,
    imputed: Annotated[
        bool, Option("--imputed", help="Print the missing cells, not the parameters.")
    ] = False,
    source: Source,
) -> None:
    """Fit a model to FILE, or open a saved fit, and print its parameters."""
    from deepvar_pyro.api.base import headline
    from deepvar_pyro.api.latent import FillsGaps
    from deepvar_pyro.families.registry import load
    from deepvar_pyro.options import check_level

    check_level(level)
    path = out if out is None or out.suffix == ".nc" else out / "fit.nc"
    if path:
        prepare_outputs([path], source.inputs(update))
    result = source.fit() if update is None else source.update(load(update))
    for line in headline(result):
        say(line)
    if path:
        result.save(path)
        say(f"Wrote {path}")
    if not imputed:
        print_frame(result.summary(level).reset_index(), format)
    elif isinstance(result, FillsGaps):
        print_frame(result.imputed().to_frame(level), format)
    else:
        raise ValueError("This model fills no gaps. Use deepvarwt, or var with --method nuts.")
