"""From raw arrays to a checked design, against what a user would do instead."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import ddc
from benchmarks import printed
from benchmarks.reporting import progress, table
from benchmarks.rigs import output_experiment, random_plant, random_system, simulate
from benchmarks.timing import Task, peak_memory, race, seconds

BACK_ENDS = ["scipy", "slycot"] if ct.slycot_check() else ["scipy"]


def arrays(n: int, samples: int | None = None, noise: float = 0.0) -> tuple[NDArray, NDArray]:
    """Return u and x of one run: n / 4 inputs and, by default, 4 (n + m) samples."""
    rng, m = np.random.default_rng(n), max(n // 4, 1)
    A, B = random_plant(rng, n, m, 0.98)
    u = rng.uniform(-1, 1, (m, samples or 4 * (n + m)))
    w = rng.uniform(-noise, noise, (n, u.shape[1]))
    return u, simulate(A, B, u, rng.uniform(-1, 1, n), w)


def identified(u: NDArray, x: NDArray, back_end: str = "scipy") -> NDArray:
    """Return the gain from least squares and `control.dlqr`."""
    Z = np.linalg.lstsq(np.vstack([u, x[:, :-1]]).T, x[:, 1:].T, rcond=None)[0].T
    B, A = np.hsplit(Z, [len(u)])
    return ct.dlqr(A, B, np.eye(len(x)), np.eye(len(u)), method=back_end)[0]


def designed(designer: Callable[[], ddc.Designer], u: NDArray, x: NDArray) -> None:
    """Make the designer, the dataset and the design, which must be certified."""
    assert designer().design(ddc.InputStateData(u, x)).certified


def lqr(u: NDArray, x: NDArray, method: str = "auto") -> Task:
    """Return the task of an LQR design with unit weights."""
    return partial(designed, lambda: ddc.LQR(np.eye(len(x)), np.eye(len(u)), method=method), u, x)


def robust(u: NDArray, x: NDArray, noise: float, formulation: str) -> Task:
    """Return the task of a design under process noise."""
    designer = partial(ddc.RobustNoise, ddc.ProcessNoise(noise), formulation=formulation)
    return partial(designed, designer, u, x)


@dataclass(frozen=True)
class Case:
    """`tasks` returns ours, and then the rivals. Our time over the fastest one's has a `limit`."""

    name: str
    rival: str
    limit: float | None
    tasks: Callable[[], list[Task]]


def _against_identification(
    n: int, samples: int | None, method: str, back_ends: list[str]
) -> list[Task]:
    u, x = arrays(n, samples)
    return [lqr(u, x, method), *(partial(identified, u, x, each) for each in back_ends)]


def _against_theorem4(method: str) -> list[Task]:
    u, x = arrays(20)
    return [lqr(u, x, method), partial(printed.theorem4, u, x[:, :-1], x[:, 1:])]


def _against_s_lemma() -> list[Task]:
    u, x = arrays(20, noise=1e-3)
    energy = 20 * u.shape[1] * 1e-6 * np.eye(20)
    return [robust(u, x, 1e-3, "energy"), partial(printed.s_lemma, u, x[:, :-1], x[:, 1:], energy)]


def _robust_against_identification(
    n: int, samples: int, noise: float, formulation: str
) -> list[Task]:
    u, x = arrays(n, samples, noise)
    return [robust(u, x, noise, formulation), partial(identified, u, x)]


def _against_theorem5() -> list[Task]:
    u, x = arrays(4, 200, 1e-6)
    return [robust(u, x, 1e-6, "snr"), partial(printed.theorem5, x[:, :-1], x[:, 1:])]


def _output_feedback() -> list[Task]:
    data = output_experiment(random_system(0, 5, 2, 2, 0.9), 0, 100_000, 0.05)

    def design(samples: int) -> None:
        ddc.OutputFeedback().design(ddc.InputOutputData(data.u[:, :samples], data.y[:, :samples]))

    return [partial(design, 100_000), partial(design, 10_000)]


def _import_times() -> tuple[float, float]:
    """Return the seconds to import ddc and control, both from one process for a steady ratio."""
    code = (
        "from time import perf_counter as now; start = now(); import control; between = now(); "
        "import ddc; print(now() - start, between - start)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(7)]
    times = sorted(((float(a), float(b)) for a, b in runs), key=lambda pair: pair[0] / pair[1])
    return times[len(times) // 2]


def _reading(folder: Path) -> list[Task]:
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(10**6, 4)).round(4), columns=list("abcd")
    )
    frame.insert(0, "t", np.arange(10**6) / 100)
    frame.to_csv(path := folder / "log.csv", index=False)
    columns = {"time": "t", "inputs": ["a", "b"], "outputs": ["c", "d"]}
    return [partial(ddc.InputOutputData.from_file, path, **columns), partial(pd.read_csv, path)]


def cases(folder: Path) -> Iterator[Case]:
    """Yield the cases. One of them writes a log into `folder`."""
    fitted, scipy, paper = "`lstsq` + `ct.dlqr`", ["scipy"], "the paper's LMI"
    versus, noisy = _against_identification, _robust_against_identification
    for n in (200, 500):
        tasks = partial(versus, n, None, "auto", BACK_ENDS)
        yield Case(f"`LQR`, n = {n}", f"{fitted}, best of {' and '.join(BACK_ENDS)}", 1 / 3, tasks)
    yield Case("`LQR`, n = 20", paper, 1 / 100, partial(_against_theorem4, "auto"))
    yield Case("`LQR` by LMI, n = 20", paper, 1 / 1.5, partial(_against_theorem4, "lmi"))
    yield Case("`LQR` by Riccati, n = 4", fitted, 3, partial(versus, 4, None, "riccati", scipy))
    yield Case("`LQR`, n = 4 (the LMI)", fitted, None, partial(versus, 4, None, "auto", scipy))
    yield Case("`LQR`, n = 10, 10⁶ samples", fitted, 1.5, partial(versus, 10, 10**6, "auto", scipy))
    yield Case("Energy test, n = 20", "the S-lemma's LMI", 1 / 50, _against_s_lemma)
    yield Case(
        "Energy test, n = 200, 4,000 samples", fitted, 3, partial(noisy, 200, 4000, 1e-4, "energy")
    )
    yield Case(
        "Per-sample test, n = 10, 10⁴ samples",
        fitted,
        None,
        partial(noisy, 10, 10**4, 0.05, "per_sample"),
    )
    yield Case("`snr`, n = 4, 200 samples", "Theorem 5 as printed", 1 / 30, _against_theorem5)
    yield Case("`OutputFeedback`, 2×2, 10⁵ samples", "itself at 10⁴", 12, _output_feedback)
    yield Case("`from_file`, 10⁶ rows", "`pandas.read_csv`", 2, partial(_reading, folder))


def _in_words(ratio: float, digits: int) -> str:
    factor = float(f"{max(ratio, 1 / ratio):.{digits}g}")
    return f"{factor:g}× {'faster' if ratio < 1 else 'the time'}"


def _row(name: str, rival: str, limit: float | None, ours: float, other: float) -> list[str]:
    ratio = ours / other
    target = "none" if limit is None else _in_words(limit, 3) + ", missed" * (ratio > limit)
    result = _in_words(ratio, 3 if 0.5 < ratio < 2 else 2)
    return [name, rival, seconds(ours), seconds(other), result, target]


def report() -> str:
    """Time all cases, and return a table."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in progress(list(cases(Path(folder))), "speed"):
            ours, *others = race(*case.tasks())
            rows.append(_row(case.name, case.rival, case.limit, ours, min(others)))
    rows.append(_row("`import ddc`", "`import control`", 1.15, *_import_times()))
    return f"{table(['Case', 'Against', 'ddc', 'Other', 'Result', 'Target'], rows)}\n\n{_memory()}"


def _memory() -> str:
    u, x = arrays(10, 10**6)
    state = peak_memory(lqr(u, x)) / (u.nbytes + x.nbytes)
    output = peak_memory(_output_feedback()[0]) / (4 * 8 * 100_000)
    return (
        f"Peak extra memory, with the dataset's own copy, is {state:.2f} times the data for `LQR` "
        f"on 10⁶ samples (target: 2), and {output:.1f} times for `OutputFeedback` on 10⁵."
    )
