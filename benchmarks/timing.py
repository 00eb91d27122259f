"""Fair timing of two ways to do one thing."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable

import numpy as np

Task = Callable[[], object]


def race(*tasks: Task, budget: float = 3.0) -> list[float]:
    """Return each task's median time in seconds. They take turns, after one unmeasured run each."""
    times: list[list[float]] = [[] for _ in tasks]
    start = time.perf_counter()
    while len(times[0]) < 4 or time.perf_counter() - start < budget:
        for task, taken in zip(tasks, times, strict=True):
            before = time.perf_counter()
            task()
            taken.append(time.perf_counter() - before)
            if taken[-1] > 0.02:  # let its BLAS threads stop spinning before the next one starts
                time.sleep(0.2)
    return [float(np.median(taken[1:])) for taken in times]


def peak_memory(task: Task) -> int:
    """Return the most bytes that a task holds at once."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value: float) -> str:
    """Print a time with two digits."""
    return f"{float(f'{value:.2g}'):g} s" if value >= 0.1 else f"{float(f'{1e3 * value:.2g}'):g} ms"
