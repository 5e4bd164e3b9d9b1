"""Results on standard output, as a table for people or as CSV or JSON for programs."""

import json
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from deepvar_pyro.api.base import Fit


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


def prepare_outputs(outputs: Collection[Path], inputs: Iterable[Path]) -> None:
    """Make the outputs' folders, and refuse an output that cannot be written before any wait for a fit."""
    from deepvar_pyro.data.files import atomic_path, refuse_overwrite

    refuse_overwrite(outputs, inputs)
    for path in outputs:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(_Rehearsed), atomic_path(path):
                raise _Rehearsed
        except OSError as error:
            reason = "a file is in the way of its folder" if isinstance(error, FileExistsError) else None
            problem = f"cannot write {path}: {reason or error.strerror}" if error.strerror else error
            raise OSError(f"{problem}. Choose another --out.") from None


class _Rehearsed(Exception):
    """Stops a write that was only a trial, so that an earlier file stays as it is."""


@contextmanager
def saving_last(fit: "Fit", path: Path | None) -> Iterator[None]:
    """Save the fit after the results, as it is the largest; and after an error, so as not to lose it."""
    try:
        yield
    finally:
        if path is not None:
            fit.save(path)
            say(f"Wrote {path}")


def write_table(frame: "pd.DataFrame", path: Path) -> None:
    """As CSV. An earlier file stays whole if this fails."""
    from deepvar_pyro.data.files import atomic_path, csv_text

    with atomic_path(path) as temporary:
        temporary.write_text(csv_text(frame), encoding="utf-8", newline="")


def write_chart(figure: "Figure", path: Path, dpi: int = 150) -> None:
    """As PNG, likewise."""
    from deepvar_pyro.data.files import atomic_path

    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=dpi)


def say(message: str) -> None:
    """A line for the person at the terminal, kept out of the results."""
    from deepvar_pyro.data.files import printable

    print(printable(message), file=sys.stderr)


def _number(value: float) -> str:
    size = abs(value)
    return f"{value:,.1f}" if 1e4 <= size < 1e15 else f"{value:.3f}" if 0.01 <= size < 1e4 else f"{value:.3g}"
