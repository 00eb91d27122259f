"""`LQR` in this checkout against `LQR` at a git revision, on the rows of the speed table."""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.reporting import Skipped, progress, table
from benchmarks.speed import arrays
from benchmarks.timing import seconds

CHECKOUT = Path(__file__).parents[1]

#: The commit of release 0.1.0.
RELEASE = "c5f3079"

#: For each line that it reads, prints the least CPU time of that many designs. It may use only
#: what every release offers.
_WORKER = """
import sys, time
import numpy as np
import ddc

print(ddc.__file__, flush=True)
for line in sys.stdin:
    path, method, repeats = line.rstrip("\\n").split("\\t")
    with np.load(path) as log:
        u, x = log["u"], log["x"]
    times = []
    for _ in range(int(repeats)):
        start = time.process_time()
        designer = ddc.LQR(np.eye(len(x)), np.eye(len(u)), method=method)
        assert designer.design(ddc.InputStateData(u, x)).certified
        times.append(time.process_time() - start)
    print(min(times), flush=True)
"""


class Case(NamedTuple):
    """A row. The two sides take `turns`, each of which is the best of `repeats` designs."""

    name: str
    states: int
    turns: int
    repeats: int
    method: str = "auto"
    samples: int | None = None


CASES = (
    Case("`LQR`, n = 200", 200, turns=7, repeats=2),
    Case("`LQR`, n = 500", 500, turns=3, repeats=1),
    Case("`LQR`, n = 20", 20, turns=15, repeats=20),
    Case("`LQR` by LMI, n = 20", 20, turns=3, repeats=1, method="lmi"),
    Case("`LQR` by Riccati, n = 4", 4, turns=15, repeats=30, method="riccati"),
    Case("`LQR`, n = 4 (the LMI)", 4, turns=15, repeats=4),
    Case("`LQR`, n = 10, 10⁶ samples", 10, turns=5, repeats=1, samples=10**6),
)


def _unpack(revision: str, folder: Path) -> None:
    command = ["git", "archive", "--format=zip", revision, "ddc"]
    try:
        archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"it needs git, and a clone that has the revision {revision}") from None
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)


def _worker(folder: Path) -> subprocess.Popen[str]:
    """Start a process that imports the `ddc` in `folder`, with one thread for linear algebra."""
    settings = {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        cwd=folder,
        env=os.environ | settings,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _answer(worker: subprocess.Popen[str]) -> str:
    assert worker.stdout is not None
    if not (line := worker.stdout.readline().strip()):
        raise RuntimeError("A timed process stopped. Its own error is printed above.")
    return line


def _turn(worker: subprocess.Popen[str], case: Case, log: Path) -> float:
    print(log, case.method, case.repeats, sep="\t", file=worker.stdin, flush=True)
    return float(_answer(worker))


def _row(workers: Sequence[subprocess.Popen[str]], case: Case, log: Path) -> list[str]:
    u, x = arrays(case.states, case.samples)
    np.savez(log, u=u, x=x)
    times = np.array([[_turn(each, case, log) for each in workers] for _ in range(case.turns)])
    ours, theirs = times.min(axis=0)
    low, middle, high = np.percentile(times[:, 0] / times[:, 1], [25, 50, 75])
    return [case.name, seconds(ours), seconds(theirs), f"{middle:.2f}", f"{low:.2f} to {high:.2f}"]


def report(revision: str = RELEASE, cases: Sequence[Case] = CASES) -> str:
    """Time both versions in turns, and return a table."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        _unpack(revision, folder)
        workers = []
        for source in (CHECKOUT, folder):
            workers.append(stack.enter_context(_worker(source)))
            imported = Path(_answer(workers[-1]))
            if not imported.samefile(source / "ddc" / "__init__.py"):
                raise RuntimeError(f"The process for {source} imported {imported} instead.")
        rows = [_row(workers, case, folder / "log.npz") for case in progress(cases, "release")]
    return table(["Case", "This checkout", f"At {revision}", "Ratio", "Quartiles"], rows)
