"""The flag --news, with which `forecast` and `nowcast` say what a later release changed."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from deepvar_pyro.cli.source import Source

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit

NEWS_HELP = (
    "A later round's saved fit, or a file of a later release, which may be repeated. "
    "Prints what moved the result: revised data, new data and re-estimation."
)
NewsOption = Annotated[list[Path] | None, Option(metavar="FILE", help=NEWS_HELP)]


def read_later(files: list[Path], source: Source) -> "Fit | pd.DataFrame":
    """A saved fit, or those of the source's series and regressors that the files have."""
    from deepvar_pyro.api.state import is_netcdf
    from deepvar_pyro.families.registry import load

    if any(file.is_file() and is_netcdf(file) for file in files):
        if len(files) > 1:
            raise ValueError("--news takes one saved fit, or else data files. Leave the others out.")
        return load(files[0])
    regressors = source._saved.state.sample.exog if source.saved_path else []
    return source.side_files(files, [*source.table, *regressors], optional=True)
