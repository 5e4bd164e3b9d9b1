"""The entry point: registers the commands, and turns errors and warnings into single lines."""

import gc
import io
import os
import sys
import warnings
from importlib import import_module
from typing import Any

import typer

from deepvar_pyro.cli.groups import expand_groups
from deepvar_pyro.cli.output import say

COMMANDS = ("forecast", "nowcast", "fit", "read", "backtest", "irf", "report", "reproduce")

app = typer.Typer(
    help="Forecast related, trending time series, with intervals that hold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(expand_groups(getattr(import_module(f"deepvar_pyro.cli.{_name}"), _name)))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def main() -> None:
    gc.set_threshold(100_000)  # importing and compiling make many objects, and little garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # names keep their letters whatever the locale
    warnings.showwarning = _show_warning
    try:
        app()
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants; stop Python's own flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        say("error: " + " ".join(str(error).splitlines()))
        sys.exit(1)
    except MemoryError:
        say("error: out of memory. Use fewer series, rows or --draws, or a shorter --horizon.")
        sys.exit(1)
    finally:
        gc.freeze()  # or Python spends a tenth of the run collecting what the exit frees anyway
