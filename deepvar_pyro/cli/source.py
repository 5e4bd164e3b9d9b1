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
from deepvar_pyro.cli.output import say
from deepvar_pyro.data.limits import MAX_SERIES
from deepvar_pyro.data.names import find_name, listing
from deepvar_pyro.errors import DataWarning, FitWarning

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit, Model

MODEL_HELP = (
    "auto, deepvarwt, var, minnesota, randomwalk, deepvar, or a TOML specification. "
    "[default: auto for a forecast or report with no option of a model, else deepvarwt]"
)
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

    @cached_property
    def saved_path(self) -> Path | None:
        """The first file, if it is a saved fit."""
        from deepvar_pyro.api.state import is_netcdf

        path = Path(self.files[0]) if self.files else None
        return path if path and path.is_file() and (path.suffix == ".nc" or is_netcdf(path)) else None

    @property
    def table(self) -> "pd.DataFrame":
        """The series and regressors as read, or the series of the saved fit."""
        return self._saved.state.sample.levels if self.saved_path else self._data

    def side_files(
        self, files: Sequence[Path | str], columns: Sequence[str] | None = None, *, optional: bool = False
    ) -> "pd.DataFrame":
        """Read further files with the same options, at the data's frequency. They need no fit yet.

        With `optional`, those of `columns` that the files lack are skipped.
        """
        index = self._saved.data.index if self.saved_path else self._data.index
        return self._reading.read_beside(files, index, columns, partial=optional)

    def side_file(self, file: Path | str, columns: Sequence[str] | None = None) -> "pd.DataFrame":
        return self.side_files([file], columns)

    def future_regressors(self, file: Path | None) -> "pd.DataFrame | None":
        if self.options.regressors and file is None:
            names = ", ".join(self.options.regressors)
            raise ValueError(f"Give the future values of {names} with --future FILE.")
        if file is None:
            return None
        columns = list(self._saved.state.sample.exog) if self.saved_path else self.options.regressors
        return self.side_file(file, columns)

    def fit(self, *, automatic: bool = False, needs_slower: bool = False) -> "Fit":
        """Open a saved fit, or read the files (or the example) and fit them, showing progress.

        With `automatic`, a command line that says nothing of the model gets Auto in place of DeepVARwT.
        """
        if self.saved_path:
            return self._saved
        name, data = (self.model, self._data) if self.model else self._default_model(automatic)
        model, method = self.options.specify(name)
        if self._reading.aggregate == "none":
            series = data.drop(columns=self.options.regressors, errors="ignore")
            model = _with_slower_series(model, series, required=needs_slower)
        exog = self.options.regressors or None
        return model.fit(data, method, seed=self.options.seed, exog=exog, progress=True)

    def update(self, saved: "Fit") -> "Fit":
        """Refit with the new rows in the files."""
        from deepvar_pyro.api.specs import as_plain

        if not self.files or self.model or self.options != ModelOptions():
            raise ValueError(
                "--update takes a file of new rows, and keeps the saved fit's model and settings."
            )
        reading = self.reading.keeping_frequencies() if as_plain(saved.model).get("mixed") else self.reading
        columns = reading.keywords(list(saved.state.sample.exog))["columns"]
        rows = reading.read_beside(self.files, saved.data.index, columns, partial=True)
        return saved.update(rows, progress=True)

    def _default_model(self, automatic: bool) -> "tuple[str, pd.DataFrame]":
        """The model for a command line that names none, and the data that it can take."""
        from deepvar_pyro.data.checks import too_short_for_auto
        from deepvar_pyro.data.mixed import slower_series

        data = self._data
        if self.options.bounds or self.options.anchor:
            return "Auto", data
        if not automatic or dataclasses.replace(self.options, exog=None, seed=0) != ModelOptions():
            return "DeepVARwT", data
        series = data.drop(columns=self.options.regressors, errors="ignore")
        short = too_short_for_auto(series)
        if short and series.shape[1] <= MAX_SERIES:
            say(f"note: too few values of {listing(short)} follow one another for Auto, so DeepVARwT is used")
            return "DeepVARwT", data
        if self._reading.aggregate == "none":  # Auto is then told of the slower series, and takes them
            short = [name for name in short if name not in slower_series(series)]
        if 0 < len(short) < series.shape[1]:
            doubt = f"{listing(short)}: left out, as too few values follow one another for Auto"
            warnings.warn(doubt, DataWarning, stacklevel=2)
            data = data.drop(columns=short)
        return "Auto", data

    @property
    def _reading(self) -> InputOptions:
        return self.reading.keeping_frequencies() if self.options.mixed else self.reading

    @cached_property
    def _data(self) -> "pd.DataFrame":
        return read_data(self.files, self.example, self.options, self._reading)

    @cached_property
    def _saved(self) -> "Fit":
        from deepvar_pyro.data.calendar import frequency_text
        from deepvar_pyro.families.registry import load

        fit = load(str(self.saved_path))
        # The other options for reading still serve the files that are read beside the fit.
        resampled = self.reading.frequency not in (None, frequency_text(fit.data.index))
        refitted = dataclasses.replace(self.options, seed=0) != ModelOptions()
        if len(self.inputs()) > 1 or refitted or resampled or self.reading.columns:
            raise ValueError(
                f"{self.saved_path} is already fitted, so options that choose its data or model do not apply."
            )
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return fit


def _with_slower_series(model: "Model", data: "pd.DataFrame", *, required: bool) -> "Model":
    """The model, told of every series that is slower than the rows."""
    from deepvar_pyro.api.specs import as_plain
    from deepvar_pyro.data.mixed import slower_series
    from deepvar_pyro.data.transforms import resolve_transforms
    from deepvar_pyro.families.registry import model_from

    options = as_plain(model)
    names = list(data.columns)
    chosen = {names[find_name(name, names)]: how for name, how in dict(options.get("mixed", ())).items()}
    unnamed = [name for name in slower_series(data) if name not in chosen]
    if not (chosen or unnamed):
        if required:
            raise ValueError("No series is slower than the rows. For a ragged edge, use fit --imputed.")
        return model
    if "mixed" not in options:
        raise ValueError(
            f"{options['name']} takes no slower series. Use auto, deepvarwt, or var with --method nuts."
        )
    transform = dict(model.transform) if isinstance(model.transform, tuple) else model.transform
    transforms = resolve_transforms(transform, data)
    for name in unnamed:
        chosen[name] = "growth" if "diff" in transforms[name] else "mean"
        say(f"note: {name} is slower than the rows, and is taken as --mixed {name}={chosen[name]}")
    return model_from(options | {"mixed": chosen})


def read_data(
    files: Sequence[str] | None, example: bool, options: ModelOptions, reading: InputOptions
) -> "pd.DataFrame":
    """The example goes through the reader too, so that --columns and the rest apply to it."""
    from deepvar_pyro.data import datasets

    if bool(files) == example:
        raise ValueError("Give a data file, or else --example for the bundled data.")
    return reading.read(files or [io.StringIO(datasets.example().to_csv())], extra_columns=options.regressors)
