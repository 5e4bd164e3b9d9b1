"""Where a command's fit comes from: a saved one, or data files and the flags of a model."""

import dataclasses
import io
import warnings
from collections.abc import Sequence
from functools import cached_property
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

    def side_file(self, file: Path | str, columns: Sequence[str] | None = None) -> "pd.DataFrame":
        """A further file, read with the same options and at the data's frequency. It needs no fit yet."""
        index = self._data.index if self._saved is None else self._saved.data.index
        return self.reading.read_beside([file], index, columns)

    def future_regressors(self, file: Path | None) -> "pd.DataFrame | None":
        if self.options.regressors and file is None:
            names = ", ".join(self.options.regressors)
            raise ValueError(f"Give the future values of {names} with --future FILE.")
        if file is None:
            return None
        return self.side_file(
            file, self.options.regressors if self._saved is None else list(self._saved.state.sample.exog)
        )

    def fit(self) -> "Fit":
        """Open a saved fit, or read the files (or the example) and fit them, showing progress."""
        if self._saved is not None:
            return self._saved
        model, method = self.options.specify(self.model)
        exog = self.options.regressors or None
        return model.fit(self._data, method, seed=self.options.seed, exog=exog, progress=True)

    def update(self, saved: "Fit") -> "Fit":
        """Refit with the new rows in the files."""
        if not self.files or self.model or self.options != ModelOptions():
            raise ValueError(
                "--update takes a file of new rows, and keeps the saved fit's model and settings."
            )
        columns = self.reading.keywords(list(saved.state.sample.exog))["columns"]
        return saved.update(self.reading.read_beside(self.files, saved.data.index, columns), progress=True)

    @cached_property
    def _data(self) -> "pd.DataFrame":
        return read_data(self.files, self.example, self.options, self.reading)

    @cached_property
    def _saved(self) -> "Fit | None":
        from deepvar_pyro.api.state import is_netcdf
        from deepvar_pyro.data.calendar import frequency_text
        from deepvar_pyro.families.registry import load

        path = Path(self.files[0]) if self.files else None
        if not (path and path.is_file() and (path.suffix == ".nc" or is_netcdf(path))):
            return None
        fit = load(path)
        # The other options for reading still serve the files that are read beside the fit.
        resampled = self.reading.frequency not in (None, frequency_text(fit.data.index))
        refitted = dataclasses.replace(self.options, seed=0) != ModelOptions()
        if len(self.inputs()) > 1 or refitted or resampled or self.reading.columns:
            raise ValueError(
                f"{path} is already fitted, so options that choose its data or model do not apply."
            )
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
