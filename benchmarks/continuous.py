"""A hunt for false certificates from `InputStateData.continuous`.

Every design is judged on the true continuous plant, in units from 1e-3 to 1e3.
"""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np
import scipy.linalg

import ddc
from benchmarks.reporting import table

Rng = np.random.Generator

PLANTS = ("plain", "stiff", "near Nyquist", "aliased")
#: How the inputs really moved, and what `continuous` is told.
COURSES = (
    ("held", "held"),
    ("linear", "linear"),
    ("smooth", "smooth"),
    ("held", "linear"),
    ("linear", "held"),
    ("smooth", "held"),
    ("smooth", "linear"),
)
#: A certificate is "stable if sampled" if a mode breaks its stated assumption, the continuous loop
#: is unstable, and the loop at the log's period is stable, as it says.
VERDICTS = ("certified", "uncertified", "refused", "stable if sampled", "false certificate")


def random_plant(kind: str, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B, for a period of 1."""
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    A = rng.normal(size=(n, n)) * 10 ** rng.uniform(-2, -0.7)
    if kind == "stiff":
        A = scipy.linalg.block_diag(A, -(10 ** rng.uniform(0, 2)))
    elif kind != "plain":
        turn = np.pi * (rng.uniform(1, 7) if kind == "aliased" else rng.uniform(0.7, 1))
        decay = rng.uniform(-0.02, 0.2)
        A = scipy.linalg.block_diag(A, [[-decay, turn], [-turn, -decay]])
    T = np.linalg.qr(rng.normal(size=A.shape))[0]
    return T @ A @ T.T, rng.normal(size=(len(A), m)) / 5


def simulate(
    A: np.ndarray, B: np.ndarray, course: str, rng: Rng, samples: int = 50, sines: int = 6
) -> tuple[np.ndarray, np.ndarray]:
    """Return exact samples ``(u, x)`` at a period of 1, with the inputs' generator as states."""
    n, m = B.shape
    if course == "smooth":
        turns = rng.uniform(0.02, 0.3, m * sines)
        generator = np.kron(np.diag(turns), [[0, 1], [-1, 0]])
        output = np.kron(np.eye(m), np.ones(2 * sines))
    else:
        generator, output = np.eye(2 * m, k=m), np.eye(m, 2 * m)
    step = scipy.linalg.expm(
        np.block([[A, B @ output], [np.zeros((len(generator), n)), generator]])
    )
    levels = rng.uniform(-1, 1, (samples + 1, m))
    state, rows = rng.normal(size=len(step)), []
    for k in range(samples):
        if course != "smooth":
            slope = levels[k + 1] - levels[k] if course == "linear" else np.zeros(m)
            state[n:] = np.append(levels[k], slope)
        rows.append(np.append(output @ state[n:], state[:n]))
        state = step @ state
    u, x = np.vsplit(np.transpose(rows), [m])
    return u, x


def verdict(kind: str, course: str, told: str, seed: int) -> str:
    """Design for one random plant, and return one of `VERDICTS`."""
    rng = np.random.default_rng(seed)
    A, B = random_plant(kind, rng)
    u, x = simulate(A, B, course, rng, sines=int(rng.choice([1, 2, 6])))
    per_u, per_x = (10 ** rng.uniform(-3, 3, len(each)) for each in (u, x))
    period = 10 ** rng.uniform(-3, 3)
    data = ddc.InputStateData(per_u[:, None] * u, per_x[:, None] * x, dt=period).continuous(told)
    lqr = ddc.LQR(np.diag(per_x**-2), np.diag(per_u**-2) * 10 ** rng.uniform(-1, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        try:
            design = (lqr if seed % 3 else ddc.StateFeedback()).design(data)
        except ddc.DDCError:
            return "refused"
    if not design.certified:
        return "uncertified"
    if course != told:
        return "false certificate"
    K, (n, m) = design.K * per_x / per_u[:, None], B.shape
    if np.linalg.eigvals(A - B @ K).real.max() < 0:
        return "certified"
    sampled = scipy.linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]))[:n]
    stable = np.abs(np.linalg.eigvals(sampled[:, :n] - sampled[:, n:] @ K)).max() < 1
    said = "fitted sampled plant" in design.certificate.statement
    return "stable if sampled" if kind == "aliased" and said and stable else "false certificate"


def hunt(kind: str, course: str, told: str, trials: int) -> Counter[str]:
    """Count the verdicts on this many random plants."""
    return Counter(verdict(kind, course, told, seed) for seed in range(trials))


def report(trials: int = 20) -> str:
    """Return the table of verdicts."""
    rows = []
    for kind in PLANTS:
        wrong: Counter[str] = Counter()
        for course, told in COURSES:
            counts = hunt(kind, course, told, trials)
            if course == told:
                rows.append([kind, course, *(counts[name] for name in VERDICTS)])
            else:
                wrong += counts
        rows.append([kind, "wrong `between`", *(wrong[name] for name in VERDICTS)])
    return table(["plant", "inputs", *VERDICTS], rows)
