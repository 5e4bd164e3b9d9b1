"""What a fit borrows from the process, and gives back: threads, random state and Pyro's parameter store."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the steps done and the steps in all."""

_PYRO_LOCK = threading.RLock()  # Pyro's handlers and parameter store are shared by all threads
_IMPORT_LOCK = threading.Lock()


class Stream(IntEnum):
    """The random streams of one seed. Saved fits forecast from these numbers, so they never change."""

    CONJUGATE = 0
    FORECAST = 1
    ARVIZ = 2
    IDENTIFICATION = 2
    BOOTSTRAP_IDENTIFICATION = 3
    SAMPLER = 3
    BOOTSTRAP = 4
    TANGENTS = 4
    WEIGHTS = 4
    LINEAR_PART = 5
    SECOND_RUN = 11


def generator(seed: int, stream: Stream) -> np.random.Generator:
    """The start of one of the seed's streams."""
    return np.random.default_rng([seed, int(stream)])


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@contextmanager
def isolated_torch(seed: int) -> Iterator[None]:
    """Seed torch and empty the parameter store, on one thread, leaving the caller's state as it was.

    Take plain tensors out before leaving: a guide read afterwards shares values with the next fit.
    """
    import pyro
    import torch

    with _PYRO_LOCK, torch.random.fork_rng(devices=[]), pyro.get_param_store().scope(), torch.enable_grad():
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # tiny tensors run fastest on one
        torch.default_generator.manual_seed(seed)  # torch.manual_seed also queues work for every GPU
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def import_arviz() -> Any:
    """ArviZ, imported quietly and without touching the user's cache. Call this before importing nutpie.

    Version 0.23 writes a date there on import, which fails if it is read-only, and races between workers.
    """
    if "arviz" not in sys.modules:
        import platformdirs

        with _IMPORT_LOCK, TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            usual: Any = platformdirs.user_cache_dir

            def cache_dir(name: str | None = None, *rest: Any, **options: Any) -> str:
                return scratch if name == "arviz" else usual(name, *rest, **options)

            platformdirs.user_cache_dir = cache_dir  # type: ignore[assignment]
            try:
                import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual
    return import_module("arviz")
