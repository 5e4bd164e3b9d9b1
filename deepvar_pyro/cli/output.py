"""Results on standard output, as a table for people or as CSV or JSON for programs."""

import json
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, Option("--format", help="How to print the result.")]
LevelOption = Annotated[float, Option("--level", help="The intervals' probability.")]


def print_frame(frame: "pd.DataFrame", format: Format) -> None:
    """Print the columns of `frame`, without its index."""
    from deepvar_pyro.data.files import csv_text, printable

    if format is Format.csv:
        sys.stdout.write(csv_text(frame))
    elif format is Format.json:
        records = frame.astype(object).where(frame.notna(), None).to_dict("records")
        print(json.dumps(records, indent=1, default=str))
    else:
        safe = frame.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        print(
            safe.rename(columns=lambda name: printable(str(name))).to_string(
                index=False, float_format=_number
            )
        )


def say(message: str) -> None:
    """A line for the person at the terminal, kept out of the results."""
    from deepvar_pyro.data.files import printable

    print(printable(message), file=sys.stderr)


def _number(value: float) -> str:
    size = abs(value)
    return f"{value:,.1f}" if 1e4 <= size < 1e15 else f"{value:.3f}" if 0.01 <= size < 1e4 else f"{value:.3g}"
