"""What the speed studies share."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

PEERS = Path(__file__).parent / "peers"


def timed(
    work: Callable[[], Any], repeats: int = 1, clock: Callable = time.perf_counter
) -> tuple[float, Any]:
    """The least time of the repeats, and the result."""
    times = []
    for _ in range(repeats):
        began, result = clock(), work()
        times.append(clock() - began)
    return min(times), result


def cpu_timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Likewise in processor time over all threads, which a busy machine changes little."""
    return timed(work, repeats, time.process_time)


def report(what: str, ours: float, theirs: float, unit: str) -> None:
    ratio = theirs / ours if unit == "s" else ours / theirs
    print(f"{what}: ours {ours:.3g} {unit}, theirs {theirs:.3g} {unit}: {ratio:.1f} times", flush=True)


def run_peer(python: str, script: str, **arrays: np.ndarray) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        given, results = Path(folder, "given.npz"), Path(folder, "results.npz")
        np.savez(given, **arrays)
        subprocess.run([python, PEERS / script, given, results], check=True)
        return dict(np.load(results))
