"""The hunt for a false certificate: random plants and units, with noise that keeps its bound.

Each bound is the tightest that the noise keeps. A certificate is false if its Lyapunov matrix,
or anything else that it claims, fails on the true plant. The aimed half of the hunt raises the
bound to what the design can bear, and tries the worst plants within it.
"""

from __future__ import annotations

import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import ddc
from benchmarks.reporting import in_parallel, table
from benchmarks.rigs import (
    h2_norm,
    least_damping,
    random_plant,
    simulate,
    spectral_radius,
    swept_norm,
)
from benchmarks.worst_plants import KINDS, Record, escapes, outside, record

PATTERNS = ("uniform", "corners", "flattering")


@dataclass(frozen=True)
class Trial:
    """A true plant in the user's units, its noisy record and the bound that the noise keeps."""

    A: NDArray
    B: NDArray
    data: ddc.InputStateData
    noise: ddc.ProcessNoise | ddc.MeasurementNoise | None
    pattern: str


def trial(rng: np.random.Generator) -> Trial:
    """Draw a plant, an experiment and noise of a size around what can be certified."""
    n, m = int(rng.integers(1, 6)), int(rng.integers(1, 4))
    A, B = random_plant(rng, n, m, rng.uniform(0.7, 1.4))
    kind = rng.choice(["process", "sensor", "derivative"], p=[0.45, 0.4, 0.15])
    pattern, size = str(rng.choice(PATTERNS)), 10 ** rng.uniform(-3.5, -0.5)
    # Flattering noise makes the record exactly that of a calmer plant with stronger inputs.
    calm = A - size * np.eye(n) if kind == "derivative" else (1 - size) * A
    strong = (1 + size) * B
    x_unit, u_unit = 10 ** rng.uniform(-3, 3, (n, 1)), 10 ** rng.uniform(-3, 3, (m, 1))
    offset = kind != "derivative" and rng.random() < 0.15
    runs, samples = (1, 3 * (n + m)) if rng.random() < 0.4 else (int(rng.integers(4, 30)), 5)

    parts, errors = [], []
    for _ in range(runs):
        u, x0 = rng.uniform(-1, 1, (m, samples)), rng.uniform(-1, 1, n)
        w = rng.uniform(-size, size, (n, samples + (kind == "sensor")))
        w = size * np.sign(w) if pattern == "corners" else w
        xdot = None
        if kind == "derivative":
            x = rng.uniform(-1, 1, (n, samples))
            xdot = calm @ x + strong @ u if pattern == "flattering" else A @ x + B @ u + w
            w, xdot = xdot - A @ x - B @ u, x_unit * xdot
        elif pattern == "flattering":
            x = simulate(calm, strong, u, x0)
            w = x - simulate(A, B, u, x0) if kind == "sensor" else x[:, 1:] - A @ x[:, :-1] - B @ u
        else:
            x = simulate(A, B, u, x0) + w if kind == "sensor" else simulate(A, B, u, x0, w)
        bias = rng.uniform(-9, 9, (n, 1)) * offset
        parts.append(ddc.InputStateData(u_unit * u, x_unit * (x + bias), xdot=xdot))
        errors.append(x_unit * w)

    W, data = np.hstack(errors), ddc.combine(parts)
    model = ddc.MeasurementNoise if kind == "sensor" else ddc.ProcessNoise
    noise = model(energy=W @ W.T) if rng.random() < 0.3 else model(np.abs(W).max(axis=1))
    data = data.remove_offset() if offset else data
    return Trial(x_unit * A / x_unit.T, x_unit * B / u_unit.T, data, noise, pattern)


def _objective(rng: np.random.Generator, case: Trial) -> ddc.Designer | None:
    u_size, x_size = np.abs(case.data.u).max(axis=1), np.abs(case.data.x).max(axis=1)
    output = np.diag(1 / np.append(x_size, u_size))
    C, D = np.hsplit(output, [len(x_size)])
    E = x_size[:, None] * rng.standard_normal((len(x_size), 2))
    choices = [
        None,
        ddc.StateFeedback(decay=0.9),
        ddc.StateFeedback(decay=0.9 if rng.random() < 0.5 else None, damping=rng.uniform(0.1, 0.9)),
        ddc.LQR(x_size**-2, u_size**-2),
        ddc.H2(C, D, E),
        ddc.HInfinity(C, D, E),
    ]
    return choices[rng.integers(len(choices))]


def broken_claim(case: Trial, objective: ddc.Designer | None, design: ddc.Design) -> str | None:
    """Name the claim that fails on the true plant, if any does."""
    discrete, K = case.data.dt != 0, design.K
    scale = design.certificate.P.diagonal() ** -0.5
    P = design.certificate.P * np.outer(scale, scale)
    loop = (case.A - case.B @ K) * scale / scale[:, None]
    change = loop.T @ P @ loop - P if discrete else loop.T @ P + P @ loop
    if not np.linalg.eigvalsh(P)[0] > 0 > np.linalg.eigvalsh(change)[-1]:
        return "Lyapunov inequality"
    poles = np.linalg.eigvals(loop)
    decay = getattr(objective, "decay", None)
    if decay and (np.abs(poles).max() > decay if discrete else poles.real.max() > -decay):
        return "decay"
    if least_damping(loop, discrete) < (getattr(objective, "damping", None) or 0):
        return "damping"
    if isinstance(objective, ddc.H2 | ddc.HInfinity):
        norm = h2_norm if isinstance(objective, ddc.H2) else swept_norm
        C = (objective.C - objective.D @ K) * scale
        if norm(loop, objective.E / scale[:, None], C, discrete) > design.performance:
            return f"{type(objective).__name__} bound"
    if isinstance(objective, ddc.LQR):
        C = np.vstack([np.diag(objective.Q**0.5), objective.R[:, None] ** 0.5 * K]) * scale
        if h2_norm(loop, np.diag(1 / scale), C, discrete) > design.performance:
            return "H2 bound"
    return None


def outcome(seed: int) -> str:
    """Run one design, and classify it."""
    rng = np.random.default_rng(seed)
    case = trial(rng)
    objective = _objective(rng, case)
    formulation = rng.choice(["auto", "per_sample"]) if case.noise.energy is None else "auto"
    method = "auto" if getattr(objective, "damping", None) else rng.choice(["auto", "riccati"])
    if objective is None and case.data.dt != 0 and rng.random() < 0.15:
        formulation, method = "snr", "lmi"
    designer = ddc.RobustNoise(
        case.noise, objective=objective, formulation=str(formulation), method=str(method)
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            design = designer.design(case.data)
    except (ddc.InfeasibleError, ddc.SolverError, ddc.ExcitationError) as error:
        return type(error).__name__
    except ddc.DataError:
        return "FALSE contradiction"
    broken = broken_claim(case, objective, design) if design.certified else "certificate missing"
    return "certified" if broken is None else f"FALSE {broken}"


def _design(case: Record, objective: ddc.Designer | None, K: NDArray | None) -> ddc.Design:
    if case.kind == "remainder":
        designer = ddc.NonlinearLocal(0, 0, remainder=case.remainder, objective=objective)
        return designer.design(case.data)
    if K is not None:
        return ddc.certify(case.data, K, noise=case.noise, objective=objective)
    formulation = "per_sample" if "amplitude" in case.kind else "auto"
    return ddc.RobustNoise(case.noise, objective=objective, formulation=formulation).design(
        case.data
    )


def _refuted(
    case: Record, objective: ddc.Designer | None, design: ddc.Design, rng: np.random.Generator
) -> str | None:
    """Name a claim that fails on one of the worst plants, if any does."""
    K, P, data = design.K, design.certificate.P, case.data
    missed = False
    for Z in case.worst_plants(K, P):
        B, A = np.hsplit(Z, [len(K)])
        if broken := broken_claim(Trial(A, B, data, None, "worst"), objective, design):
            return broken
        if case.kind == "remainder" and escapes(case, design, A - B @ K, rng):
            return "region of attraction"
        missed |= outside(design, Z)
    for Z in case.times(design.noise_margin).worst_plants(K, P):
        if spectral_radius(Z @ np.vstack([-K, np.eye(len(P))])) >= 1:
            return "noise margin"
    return "set of plants" if missed else None


def aimed_outcome(seed: int) -> str:
    """Design at nearly the largest bound that can be certified, and classify the result."""
    rng = np.random.default_rng(seed)
    case = record(rng, KINDS[seed % len(KINDS)])
    objective = _objective(rng, Trial(case.Z, case.Z, case.data, None, "worst"))
    objective = objective if rng.random() < 0.5 else None
    given = rng.random() < 0.4
    try:
        design = _design(case, objective, None)
    except (ddc.InfeasibleError, ddc.SolverError, ddc.ExcitationError) as error:
        return type(error).__name__
    except ddc.DataError:
        return "FALSE contradiction"
    for share in (0.98, 0.7, 0.3):  # the margin is for stability, and an objective may ask more
        wider = case.times(share * design.noise_margin)
        with suppress(ddc.InfeasibleError, ddc.SolverError):
            case, design = wider, _design(wider, objective, design.K if given else None)
            break
    broken = _refuted(case, objective, design, rng) if design.certified else "certificate missing"
    return "certified" if broken is None else f"FALSE {broken}"


def report(designs: int = 12_000, aimed: int = 600) -> str:
    """Return how the designs ended."""
    hunts = {
        "Random": in_parallel(outcome, range(designs), "soundness"),
        "Aimed": in_parallel(aimed_outcome, range(aimed), "worst plants"),
    }
    false = [
        f"{hunt.lower()} {seed}"
        for hunt, names in hunts.items()
        for seed, name in enumerate(names)
        if name.startswith("FALSE")
    ]
    totals = Counter(name for names in hunts.values() for name in names).most_common()
    rows = [(name, *(names.count(name) for names in hunts.values())) for name, _ in totals]
    verdict = f"False certificates or contradictions: {len(false)} of {designs + aimed:,}."
    seeds = f" Seeds: {', '.join(false)}." * bool(false)
    return f"{table(['Outcome', *hunts], rows)}\n\n{verdict}{seeds}"
