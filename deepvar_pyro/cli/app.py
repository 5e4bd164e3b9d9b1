"""The entry point: registers the commands, and turns errors and warnings into single lines."""

import os
import sys
import warnings
from typing import Any

import typer

from deepvar_pyro.cli.groups import expand_groups

COMMANDS = ("forecast", "fit", "read", "backtest", "irf", "report")

app = typer.Typer(
    help="Forecast related, trending time series, with intervals that hold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    try:
        _module = __import__(f"deepvar_pyro.cli.{_name}", fromlist=[_name])
    except ModuleNotFoundError:
        continue
    app.command(_name)(expand_groups(getattr(_module, _name)))


@app.callback()
def _root() -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_warning
    try:
        app()
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants; stop Python's own flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(1)
