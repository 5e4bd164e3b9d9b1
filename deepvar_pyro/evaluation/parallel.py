"""A parallel map that survives failed tasks and interruptions, on one machine or a dask cluster."""

import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.errors import DataWarning, FitWarning
from deepvar_pyro.evaluation.forking import can_fork, forked
from deepvar_pyro.evaluation.store import Outcome, read_outcome, task_path, write_outcome

MAX_JOBS = 1024
MAX_TASKS = 100_000
CONNECT_SECONDS = 15

Task = partial[tuple[int, Outcome]]

# Random state, Pyro's parameter store and the warning filters belong to the process, so the threads of a
# worker take turns.
_ONE_AT_A_TIME = threading.RLock()
_THREAD = threading.local()


def resumable_map(
    function: Callable[..., Mapping[str, Any]],
    tasks: Sequence[tuple[Any, ...]],
    *,
    folder: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    stage: str = "Tasks",
) -> list[Outcome]:
    """`function(*arguments)` for each task, in order. It returns numbers, text or arrays of them, by name.

    folder: keeps each finished task, keyed on the code, the function's name and the arguments (plain
        values, arrays, tables, models and methods). Failed tasks are tried again by the next run.
    jobs: processes, or -1 for one a core; by default as `joblib.parallel_config` says, which is one.
    scheduler: the address of a dask.distributed scheduler, to run there instead.
    """
    if jobs not in (None, -1):
        check_count("jobs, if not -1 for every core,", jobs, maximum=MAX_JOBS)
    paths = [] if folder is None else [task_path(Path(folder), function, task) for task in tasks]
    if folder is not None:
        Path(folder).mkdir(parents=True, exist_ok=True)
    done = {number: kept for number, path in enumerate(paths) if (kept := read_outcome(path))}
    # The arguments travel inside each task. joblib would scatter bare ones, which die with their worker.
    waiting = [partial(_attempt, at, function, task) for at, task in enumerate(tasks) if at not in done]
    # Workers start before the progress display, whose thread would rule out a fork.
    with _started(waiting, jobs, scheduler) as results, progress_display(progress) as report:
        report(stage, len(done), len(tasks))
        for number, outcome in results:
            if paths and outcome.error is None:
                write_outcome(paths[number], outcome)
            done[number] = outcome
            report(stage, len(done), len(tasks))
    return [done[number] for number in range(len(tasks))]


def _started(
    tasks: Sequence[Task], jobs: int | None, scheduler: str | None
) -> AbstractContextManager[Iterator[tuple[int, Outcome]]]:
    """Each task's number and outcome, as it finishes. Leaving the context drops the tasks that remain."""
    from joblib.parallel import LokyBackend, effective_n_jobs, get_active_backend

    if not tasks or getattr(_THREAD, "busy", False):  # a map within a task stays on that task's core
        return closing(task() for task in tasks)
    if scheduler is not None:
        return closing(_on_cluster(tasks, scheduler))
    if jobs not in (None, 1) and isinstance(get_active_backend()[0], LokyBackend) and can_fork():
        died = Outcome({}, error="The process that ran this died; it may need more memory.")
        return forked(tasks, min(effective_n_jobs(jobs), len(tasks)), lambda at: (tasks[at].args[0], died))
    return closing(_by_joblib(tasks, jobs))


def _by_joblib(tasks: Sequence[Task], jobs: int | None) -> Generator[tuple[int, Outcome]]:
    from joblib import Parallel, delayed

    with warnings.catch_warnings():
        # Loading the kernels looks like a leak to joblib, which replaces the worker between tasks.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        yield from Parallel(jobs, batch_size=1, return_as="generator_unordered")(
            delayed(task)() for task in tasks
        )


def _on_cluster(tasks: Sequence[Task], scheduler: str) -> Generator[tuple[int, Outcome]]:
    """By dask's own client: joblib's backend waits for ever on a task that keeps killing its workers."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise ValueError('A scheduler needs dask: pip install "deepvar_pyro[cluster]".') from None
    with Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False) as client:
        futures = {client.submit(task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            number = futures.pop(future).args[0]
            try:
                yield future.result()
            except KilledWorker:
                yield number, Outcome({}, error="Every worker that ran this died; it may need more memory.")


def _attempt(
    number: int, function: Callable[..., Mapping[str, Any]], arguments: tuple[Any, ...]
) -> tuple[int, Outcome]:
    # One BLAS thread everywhere, so that sums run in the same order in serial and in parallel.
    with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        was_busy, _THREAD.busy = getattr(_THREAD, "busy", False), True
        try:
            arrays = {name: np.asarray(value) for name, value in function(*arguments).items()}
            if objects := [name for name, array in arrays.items() if array.dtype.hasobject]:
                raise TypeError(f"the result {objects[0]!r} is not numbers or text")
        except Exception as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            return number, Outcome({}, error=f"{kind}{error}")
        finally:
            _THREAD.busy = was_busy
    doubts = [str(each.message) for each in caught if issubclass(each.category, FitWarning | DataWarning)]
    return number, Outcome(arrays, tuple(dict.fromkeys(doubts)))
