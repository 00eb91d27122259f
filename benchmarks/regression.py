"""LQR from data against scipy's Riccati solvers, over the SLICOT benchmark plants."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import ddc
from benchmarks.reporting import progress, public_data, table
from benchmarks.rigs import derivative_experiment, experiment, riccati_gain, spectral_radius

MATCH = 1e-6


@dataclass(frozen=True)
class Case:
    """A plant and its weights. `X` is the exact Riccati solution, where it is published."""

    name: str
    kind: str
    A: NDArray
    B: NDArray
    Q: NDArray
    R: NDArray
    N: NDArray | None
    X: NDArray | None = None

    @property
    def discrete(self) -> bool:
        return self.kind != "derivatives"

    def stabilised_by(self, K: NDArray) -> bool:
        poles = np.linalg.eigvals(self.A - self.B @ K)
        return bool(np.abs(poles).max() < 1 if self.discrete else poles.real.max() < 0)


@dataclass(frozen=True)
class Outcome:
    """How the design from data compares with the reference."""

    case: Case
    error: float
    certified: bool
    false_certificate: bool
    cause: str = ""


def cases(folder: Path) -> Iterator[Case]:
    """Yield each discrete plant, and each continuous one both as it is and sampled.

    Plants that come without weights, or with indefinite ones (which ddc refuses), get identities.
    """
    for path in sorted((folder / "plants").glob("*.json")):
        for name, entry in json.loads(path.read_text()).items():
            A, B, Q, R, N, X = (
                np.array(entry[key], dtype=float) if key in entry else None for key in "ABQRSX"
            )
            n, m = B.shape
            if Q is not None:
                cross = np.zeros((n, m)) if N is None else N
                values = np.linalg.eigvalsh(np.block([[Q, cross], [cross.T, R]]))
            if Q is None or values[0] < -1e-12 * values[-1]:
                Q, R, N, X = np.eye(n), np.eye(m), None, None
            if entry["dt"]:
                yield Case(name, "discrete", A, B, Q, R, N)
                continue
            yield Case(name, "derivatives", A, B, Q, R, N, X)
            period = min(0.1, 1 / max(spectral_radius(A), 1e-9))
            held = scipy.linalg.expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
            yield Case(name, "sampled", held[:n, :n], held[:n, n:], Q, R, N)


def reference(case: Case) -> NDArray | None:
    """Return the true plant's optimal gain, or None if scipy finds no stabilising one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            K = riccati_gain(case.A, case.B, case.Q, case.R, case.N, case.discrete)
    except (np.linalg.LinAlgError, ValueError):
        return None
    if case.X is not None:
        K = np.linalg.solve(case.R, case.B.T @ case.X)
    return K if case.stabilised_by(K) else None


def _distance(K: NDArray, optimal: NDArray) -> float:
    """Relative distance; absolute if the optimal gain is zero."""
    size = np.linalg.norm(optimal)
    return float(np.linalg.norm(K - optimal) / (size if size > 1e-12 else 1.0))


def compare(case: Case, optimal: NDArray, seed: int = 0) -> Outcome:
    """Design from n + m runs of five steps, or from as many derivative samples."""
    runs = sum(case.B.shape)
    if case.discrete:
        data = experiment(case.A, case.B, seed, samples=5, runs=runs)
    else:
        data = derivative_experiment(case.A, case.B, seed, samples=5 * runs)
    try:
        with warnings.catch_warnings(action="ignore"):
            design = ddc.LQR(case.Q, case.R, case.N).design(data)
    except (ddc.DDCError, ValueError) as error:
        return Outcome(case, np.inf, False, False, f"{type(error).__name__}: {error}")
    error, cause = _distance(design.K, optimal), ""
    if error > MATCH:
        cause = _cause(case, optimal, design.K, data.model())
    false = design.certified and not case.stabilised_by(design.K)
    return Outcome(case, error, design.certified, false, cause)


def _cause(case: Case, optimal: NDArray, K: NDArray, model: object) -> str:
    """Tell a sensitive problem from a fault of ours, by running scipy on the fitted plant."""
    fitted = reference(Case(case.name, case.kind, model.A, model.B, case.Q, case.R, case.N))
    if fitted is None:
        return "ill-conditioned: scipy fails once rounding errors perturb the plant"
    moved = _distance(fitted, optimal)
    if moved > 0.1 * _distance(K, optimal):
        return f"ill-conditioned: rounding errors in the plant move scipy's gain by {moved:.0e}"
    poles = np.linalg.eigvals(case.A - case.B @ optimal)
    room = 1 - np.abs(poles).max() if case.discrete else -poles.real.max()
    if room < 1e-10:
        return (
            f"the optimum is only {room:.0e} from instability, so ddc raises the weights a little"
        )
    return "ddc and scipy disagree on the same fitted plant"


def run(folder: Path) -> list[Outcome]:
    """Compare on every case that scipy solves."""
    solved = ((case, reference(case)) for case in progress(list(cases(folder)), "regression"))
    return [compare(case, optimal) for case, optimal in solved if optimal is not None]


def report() -> str:
    """Return the table of matches, and the cause of each miss."""
    outcomes, rows = run(public_data()), []
    for kind in ("discrete", "sampled", "derivatives"):
        part = [outcome for outcome in outcomes if outcome.case.kind == kind]
        matches = sum(outcome.error <= MATCH for outcome in part)
        certified = sum(outcome.certified for outcome in part)
        rows.append([kind, len(part), matches, certified, sum(o.false_certificate for o in part)])
    misses = [
        f"- {o.case.name}, {o.case.kind}: {o.cause}"
        + f" (off by {o.error:.0e})" * (o.error < np.inf)
        for o in outcomes
        if o.error > MATCH
    ]
    head = ["Data", "scipy solves", "Match to 1e-6", "Certified", "False certificates"]
    return "\n".join([table(head, rows), "", *misses])
