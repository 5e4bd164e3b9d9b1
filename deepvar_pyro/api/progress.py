"""Progress on standard error: bars on a terminal, and one line a stage in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from deepvar_pyro.inference.runtime import Progress, no_progress


@contextmanager
def progress_display(show: bool | None) -> Iterator[Progress]:
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if show is False or (show is None and not terminal):
        yield no_progress
    elif terminal:
        with _bars() as report:
            yield report
    else:
        yield _lines()


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def report(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = display.add_task(stage)
            display.update(tasks[stage], completed=done, total=total)

        yield report


def _lines() -> Progress:
    quarters: dict[str, int] = {}

    def report(stage: str, done: int, total: int) -> None:
        quarter = 4 * done // max(total, 1)
        if quarter > quarters.get(stage, -1):
            quarters[stage] = quarter
            print(f"{stage}: {done}/{total}", file=sys.stderr, flush=True)

    return report
