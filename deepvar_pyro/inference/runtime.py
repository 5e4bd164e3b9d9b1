"""What a fit borrows from the process, and gives back: threads, random state and Pyro's parameter store."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

import numpy as np

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the steps done and the steps in all."""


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

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # tiny tensors run fastest on one
    try:
        with torch.random.fork_rng(devices=[]), pyro.get_param_store().scope(), torch.enable_grad():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
