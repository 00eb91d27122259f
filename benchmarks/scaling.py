"""How the time of an LQR design grows with the plant."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import printed
from benchmarks.reporting import progress, table
from benchmarks.speed import BACK_ENDS, arrays, identified, lqr
from benchmarks.timing import race, seconds

SIZES = (4, 10, 20, 50, 100, 200, 500)

#: The LMIs take minutes beyond this size.
LARGEST_LMI = 20


def report(plot: Path | None = None) -> str:
    """Return the table of times, and draw them if a file is given."""
    times: dict[str, list[float]] = {}
    for n in progress(SIZES, "scaling"):
        u, x = arrays(n)
        tasks = {"ddc, Riccati": lqr(u, x, "riccati")}
        tasks |= {f"lstsq + dlqr, {each}": partial(identified, u, x, each) for each in BACK_ENDS}
        if n <= LARGEST_LMI:
            tasks["ddc, LMI"] = lqr(u, x, "lmi")
            tasks["the paper's LMI"] = partial(printed.theorem4, u, x[:, :-1], x[:, 1:])
        for name, taken in zip(tasks, race(*tasks.values()), strict=True):
            times.setdefault(name, []).append(taken)
    if plot is not None:
        _draw(times, plot)
    rows = (
        [name, *map(seconds, row), *[""] * (len(SIZES) - len(row))] for name, row in times.items()
    )
    return table(["States", *map(str, SIZES)], rows)


def _draw(times: dict[str, list[float]], path: Path) -> None:
    figure = Figure((6.4, 4), layout="constrained")
    ax = figure.add_subplot(xlabel="States", ylabel="Time [s]", title="An LQR gain from raw arrays")
    for name, row in times.items():
        ax.loglog(SIZES[: len(row)], row, "o-" if "ddc" in name else ".--", label=name)
    ax.set_xticks(SIZES, np.array(SIZES, str))
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=100)
