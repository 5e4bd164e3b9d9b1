"""The options of every command that reads data files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from deepvar_pyro.cli.output import say
from deepvar_pyro.data.names import fold, split_names

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class InputOptions:
    columns: Annotated[
        str | None,
        typer.Option("--columns", metavar="A,B", help="The series to use, in order. Default: all."),
    ] = None
    date_column: Annotated[
        str | None,
        typer.Option(
            "--date-column", metavar="NAME", help="The column of dates, or 'none' to number the rows."
        ),
    ] = None
    date_format: Annotated[
        str | None,
        typer.Option("--date-format", metavar="FORMAT", help="dmy, mdy, ymd, or a pattern such as %d.%m.%Y."),
    ] = None
    frequency: Annotated[
        str | None,
        typer.Option(
            "--frequency",
            metavar="NAME",
            help="annual, quarterly, monthly, weekly or daily: the rows to keep, or what to aggregate to.",
        ),
    ] = None
    aggregate: Annotated[
        str | None,
        typer.Option(
            "--aggregate",
            metavar="HOW",
            help="mean, sum, first or last: how to lower a frequency. none: keep mixed frequencies.",
        ),
    ] = None
    fill_gaps: Annotated[bool, typer.Option("--fill-gaps", help="Treat skipped dates as missing values.")] = (
        False
    )
    missing: Annotated[
        list[str] | None,
        typer.Option("--missing", metavar="MARK", help="One more mark for a missing value. May be repeated."),
    ] = None
    zero: Annotated[
        list[str] | None,
        typer.Option("--zero", metavar="MARK", help="A mark that stands for 0, such as -. May be repeated."),
    ] = None
    decimal: Annotated[
        str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
    ] = None
    separator: Annotated[
        str | None, typer.Option("--separator", metavar="CHAR", help="One character, 'tab' or 'space'.")
    ] = None
    encoding: Annotated[
        str | None, typer.Option("--encoding", metavar="NAME", help="The text encoding, such as cp1251.")
    ] = None
    sheet: Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")] = (
        None
    )
    table: Annotated[
        str | None,
        typer.Option("--table", metavar="N|TITLE", help="Which of the tables in a file, by number or title."),
    ] = None

    def read(
        self, files: Sequence[Path | str | IO[str]], *, extra_columns: Sequence[str] = ()
    ) -> "pd.DataFrame":
        """Read the files. `extra_columns`, such as regressors, are added to --columns when that is given."""
        from deepvar_pyro.data.reader import read_series

        return announced(read_series(list(files), **self.keywords(extra_columns)))

    def read_beside(
        self,
        files: Sequence[Path | str],
        index: "pd.Index",
        columns: Sequence[str] | None,
        *,
        partial: bool = False,
    ) -> "pd.DataFrame":
        """Read these columns, or all, of files that go with a fit on `index`.

        With `partial`, a column may be empty or absent, as long as one has values.
        """
        from deepvar_pyro.data.reader import read_side_files

        keywords = self.keywords() | {"columns": columns or None, "partial": partial}
        return announced(read_side_files(files, index, **keywords).table)

    def keeping_frequencies(self) -> "InputOptions":
        """These options, with slower series left as they are unless --aggregate says otherwise."""
        return replace(self, aggregate=self.aggregate or "none")

    def keywords(self, extra_columns: Sequence[str] = ()) -> dict[str, Any]:
        """These options as `read_series` takes them."""
        columns = None
        if self.columns is not None:
            columns = split_names(self.columns)
            columns += [name for name in extra_columns if fold(name) not in map(fold, columns)]
        return {**vars(self), "columns": columns, "missing": self.missing or (), "zero": self.zero or ()}


def announced(table: "pd.DataFrame") -> "pd.DataFrame":
    """Tell the user what the reader did to a table, and hand it on."""
    for note in table.attrs["notes"]:
        say(f"note: {note}")
    return table
