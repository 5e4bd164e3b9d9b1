"""`deepvar read`: show what the reader makes of some files."""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from deepvar_pyro.cli.input_options import InputOptions, announced
from deepvar_pyro.data.files import csv_text, printable

if TYPE_CHECKING:
    import pandas as pd


class ReadFormat(StrEnum):
    table = "table"
    csv = "csv"


def read(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Data files, or - for standard input.")
    ],
    inputs: InputOptions,
    form: Annotated[
        ReadFormat, typer.Option("--format", help="table: what was understood. csv: the data, cleaned.")
    ] = ReadFormat.table,
) -> None:
    """Show the dates, series and gaps in data files, and what was skipped."""
    from deepvar_pyro.data.reader import read_with_notes

    reading = read_with_notes(files, **inputs.keywords())
    if form is ReadFormat.csv:
        sys.stdout.write(_as_csv(announced(reading.table)))
        return
    notes = [f"- {note}" for note in reading.notes]
    print(
        "\n".join(map(printable, [_overview(reading.table), "", *_series_lines(reading.table), "", *notes]))
    )


def _as_csv(table: "pd.DataFrame") -> str:
    dated = hasattr(table.index, "freq")
    # Without dates, an empty row would pass for a blank line; row numbers keep its place.
    if dated or table.isna().all(axis=1).any():
        table = table.reset_index(names="date" if dated else "", allow_duplicates=True)
    return csv_text(table)


def _overview(table: "pd.DataFrame") -> str:
    from deepvar_pyro.data.calendar import frequency_text, label_text

    size = f"{table.shape[1]:,} series, {len(table):,} rows"
    if not hasattr(table.index, "freq"):
        return f"{size}, with no dates"
    span = f"{label_text(table.index[0])} to {label_text(table.index[-1])}"
    return f"{size}, {frequency_text(table.index)}, {span}"


def _series_lines(table: "pd.DataFrame") -> list[str]:
    codes = table.attrs.get("transform_codes", {})
    rows = [["series", "from", "to", "first", "last", "missing", "gaps", *["code"] * bool(codes)]]
    rows += [[*_describe(table[name]), *[str(codes.get(name, ""))] * bool(codes)] for name in table.columns]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _describe(series: "pd.Series") -> list[str]:
    from deepvar_pyro.data.calendar import label_text
    from deepvar_pyro.data.mixed import slower_series

    known = series.dropna()
    inside = series.loc[known.index[0] : known.index[-1]]
    step = slower_series(series.to_frame()).get(str(series.name), 1)
    gaps = inside.index[::step][inside.isna()[::step]]
    return [
        printable(series.name),
        label_text(known.index[0]),
        label_text(known.index[-1]),
        f"{known.iloc[0]:.7g}",
        f"{known.iloc[-1]:.7g}",
        str(len(series) - len(known)),
        ", ".join(map(label_text, gaps[:2])) + ", ..." * (len(gaps) > 2) or "none",
    ]
