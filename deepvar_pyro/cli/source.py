"""Where a command's fit comes from: a saved one, or data files and the flags of a model."""

import dataclasses
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from deepvar_pyro.cli.input_options import InputOptions
from deepvar_pyro.cli.model_options import ModelOptions
from deepvar_pyro.errors import FitWarning

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit

MODEL_HELP = "deepvarwt (the default), var, minnesota, randomwalk, deepvar, or a TOML specification."
FilesArgument = Annotated[
    list[str] | None,
    Argument(metavar="FILE...", help="Data files, - for standard input, or a saved fit.", show_default=False),
]
ExampleOption = Annotated[bool, Option("--example", help="Use the bundled US macro data.")]
FutureOption = Annotated[Path | None, Option(help="A file with the regressors' future values.")]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Source:
    files: FilesArgument = None
    example: ExampleOption = False
    model: Annotated[str | None, Option("--model", metavar="NAME|SPEC.toml", help=MODEL_HELP)] = None
    options: ModelOptions
    reading: InputOptions

    def inputs(self, *others: str | Path | None) -> list[Path]:
        """The files that no output may replace."""
        return [Path(name) for name in (*(self.files or ()), self.model, *others) if name]

    def future_regressors(self, file: Path | None) -> "pd.DataFrame | None":
        from deepvar_pyro.data.reader import read_series

        if self.options.regressors and file is None:
            names = ", ".join(self.options.regressors)
            raise ValueError(f"Give the future values of {names} with --future FILE.")
        return read_series(file) if file else None

    def fit(self) -> "Fit":
        """Open a saved fit, or read the files (or the example) and fit them, showing progress."""
        from deepvar_pyro.api.state import is_netcdf

        first = Path(self.files[0]) if self.files else None
        if first and first.is_file() and (first.suffix == ".nc" or is_netcdf(first)):
            return self._open(first)
        model, method = self.options.specify(self.model)
        data = read_data(self.files, self.example, self.options, self.reading)
        exog = self.options.regressors or None
        return model.fit(data, method, seed=self.options.seed, exog=exog, progress=True)

    def _open(self, path: Path) -> "Fit":
        from deepvar_pyro.families.registry import load

        flags = dataclasses.replace(self.options, seed=0), self.reading
        if len(self.inputs()) > 1 or flags != (ModelOptions(), InputOptions()):
            raise ValueError(f"{path} is already fitted, so options for reading and fitting do not apply.")
        fit = load(path)
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return fit


def read_data(
    files: Sequence[str] | None, example: bool, options: ModelOptions, reading: InputOptions
) -> "pd.DataFrame":
    """The example goes through the reader too, so that --columns and the rest apply to it."""
    from deepvar_pyro.data import datasets

    if bool(files) == example:
        raise ValueError("Give a data file, or else --example for the bundled data.")
    return reading.read(files or [io.StringIO(datasets.example().to_csv())], extra_columns=options.regressors)
