"""How the reader's time and memory grow with the rows: python inference/reader_speed.py"""

import io
import time
import timeit
import tracemalloc

import numpy as np
import pandas as pd
from study import TINY

from deepvar_pyro import read_series


def hourly_csv(rows: int) -> bytes:
    values = np.random.default_rng(0).normal(size=(rows, 3)).cumsum(axis=0).round(4)
    index = pd.date_range("2000", periods=rows, freq="h", name="date")
    return pd.DataFrame(values, index, list("abc")).to_csv().encode()


def measure(content: bytes) -> tuple[float, float]:
    """The least CPU seconds of five runs, and the peak megabytes of a sixth, since tracing slows it."""
    runs = timeit.repeat(lambda: read_series(io.BytesIO(content)), "gc.enable()", time.process_time, 5, 1)
    seconds = min(runs)
    tracemalloc.start()
    read_series(io.BytesIO(content))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    measure(hourly_csv(100))  # imports and caches
    fewer = 100 if TINY else 20_000
    results = {rows: measure(hourly_csv(rows)) for rows in (fewer, 10 * fewer)}
    for rows, (seconds, megabytes) in results.items():
        print(f"{rows:>7,} rows: {seconds:5.2f} s, {megabytes:6.1f} MB")
    growth = np.divide(results[10 * fewer], results[fewer])
    print(f"ten times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory")
