"""Workers that start at once, as copies of this process, which then works beside them.

A fresh interpreter spends seconds importing libraries and loading kernels: as long as several fits take.
"""

import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")


def can_fork() -> bool:
    """Whether a copy of this process is safe. It would inherit any lock that another thread holds."""
    torch = sys.modules.get("torch")
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not multiprocessing.current_process().daemon
        and not (torch and torch.cuda.is_available())  # autograd then keeps threads of its own
    )


@contextmanager
def forked(
    tasks: Sequence[Callable[[], Result]], processes: int, if_killed: Callable[[int], Result]
) -> Iterator[Iterator[Result]]:
    """The tasks' results as they finish, on this process and `processes - 1` copies made on entry.

    `if_killed` gives the result of the task at a position if its copy dies. Leaving ends the copies.
    """
    context = multiprocessing.get_context("fork")
    ours: list[Connection] = []
    copies = []
    try:
        for _ in range(processes - 1):
            our_end, their_end = context.Pipe()
            ours.append(our_end)
            copy = context.Process(target=_serve, args=(tasks, their_end, ours), daemon=True)
            with warnings.catch_warnings(), their_end:
                # Python also counts the idle threads of BLAS, which closes its own before a fork.
                warnings.filterwarnings("ignore", ".*is multi-threaded", DeprecationWarning)
                copy.start()
            copies.append(copy)
        waiting: SimpleQueue[int] = SimpleQueue()
        finished: SimpleQueue[Result] = SimpleQueue()
        for position in range(len(tasks)):
            waiting.put(position)
        feeders = [
            threading.Thread(target=_feed, args=(end, waiting, finished, if_killed), daemon=True)
            for end in ours
        ]
        for feeder in feeders:
            feeder.start()
        yield _work_and_collect(tasks, waiting, finished)
        for feeder in feeders:
            feeder.join()
    finally:
        for copy in copies:
            copy.kill()
            copy.join()


def _work_and_collect(
    tasks: Sequence[Callable[[], Result]], waiting: SimpleQueue[int], finished: SimpleQueue[Result]
) -> Iterator[Result]:
    """Hand over whatever has finished, and otherwise run a task here."""
    for _ in tasks:
        if finished.empty():
            with suppress(Empty):
                finished.put(tasks[waiting.get_nowait()]())
        yield finished.get()


def _feed(
    copy: Connection,
    waiting: SimpleQueue[int],
    finished: SimpleQueue[Result],
    if_killed: Callable[[int], Result],
) -> None:
    """Keep one copy busy until no task waits, or it dies."""
    with copy, suppress(Empty):
        while True:
            position = waiting.get_nowait()
            try:
                copy.send(position)
                finished.put(copy.recv())
            except (EOFError, OSError):
                finished.put(if_killed(position))
                return


def _serve(tasks: Sequence[Callable[[], Result]], parent: Connection, inherited: list[Connection]) -> None:
    """In a copy: run the tasks that the parent names, until it hangs up or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    for end in inherited:
        end.close()
    with suppress(EOFError, OSError):
        while True:
            parent.send(tasks[parent.recv()]())
