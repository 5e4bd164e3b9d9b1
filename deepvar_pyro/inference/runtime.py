"""What a fit borrows from the process, and gives back: threads, random state and Pyro's parameter store."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the steps done and the steps in all."""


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
