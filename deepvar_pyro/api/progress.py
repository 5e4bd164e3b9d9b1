"""Progress on standard error: bars on a terminal, and one line a stage in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from deepvar_pyro.inference.runtime import Progress, no_progress


@contextmanager
def progress_display(show: bool | None, *, after: float = 0.0) -> Iterator[Progress]:
    """What to report progress to. None shows it only on a terminal, and none shows for `after` seconds."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if show is False or (show is None and not terminal):
        yield no_progress
        return
    due = time.monotonic() + after
    with _bars() if terminal else nullcontext(_lines()) as report:
        yield lambda stage, done, total: report(stage, done, total) if time.monotonic() >= due else None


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
