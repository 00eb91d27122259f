"""Fair timing of two ways to do one thing."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Callable

Task = Callable[[], object]

_TURNS = 4


def race(*tasks: Task) -> list[float]:
    """Return each task's best time in seconds. They take turns of at least half a second."""
    best = [math.inf] * len(tasks)
    for _ in range(_TURNS):
        for i, task in enumerate(tasks):
            # numpy, scipy and slycot each have BLAS threads, which spin for a while after a call.
            time.sleep(0.3)
            end = time.perf_counter() + 0.5
            while (start := time.perf_counter()) < end:
                task()
                best[i] = min(best[i], time.perf_counter() - start)
    return best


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
