"""A hunt for wrong verdicts on input/state data that come without a noise bound.

Every design is judged on the true plant, with its inputs held and all its states.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import control as ct
import numpy as np

import ddc
from benchmarks.reporting import in_parallel, table

Rng = np.random.Generator
Runs = list[tuple[np.ndarray, np.ndarray]]
#: The true discrete plant, whose outputs are the logged states, and its runs as ``(u, x)``.
Case = tuple[ct.StateSpace, Runs]

VERDICTS = ("certified", "uncertified", "warned", "refused", "false certificate", "silent failure")


def _plant(rng: Rng, n: int, m: int) -> ct.StateSpace:
    """Return a continuous plant, which is unstable about half the time."""
    A = rng.normal(size=(n, n)) * 2 / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-1, 1)) * np.eye(n)
    return ct.ss(A, rng.normal(size=(n, m)), np.eye(n), 0)


def _sizes(rng: Rng) -> tuple[int, int]:
    return int(rng.integers(2, 6)), int(rng.integers(1, 3))


def _run(plant: ct.StateSpace, u: np.ndarray, x0: np.ndarray | float = 0.0) -> Runs:
    x = np.zeros((plant.nstates, u.shape[1]))
    x[:, 0] = x0
    for k in range(u.shape[1] - 1):
        x[:, k + 1] = plant.A @ x[:, k] + plant.B @ u[:, k]
    return [(u, plant.C @ x)]


def _random_runs(rng: Rng, plant: ct.StateSpace, count: int, samples: int, spread: float) -> Case:
    inputs = rng.uniform(-1, 1, (count, plant.ninputs, samples))
    starts = spread * rng.normal(size=(count, plant.nstates))
    return plant, [run for u, x0 in zip(inputs, starts, strict=True) for run in _run(plant, u, x0)]


def sound(rng: Rng) -> Case:
    """Return one long run, several from rest, or pairs of transitions from assorted states."""
    n, m = _sizes(rng)
    plans = [(1, 4 * (n + m), 1), (6, n + 3, 0), (3 * (n + m), 3, 1)]
    return _random_runs(rng, _plant(rng, n, m).sample(0.2), *plans[rng.integers(3)])


def fast(rng: Rng) -> Case:
    """Return a run that is sampled at 100 Hz to 5 kHz."""
    plant = _plant(rng, *_sizes(rng)).sample(10 ** rng.uniform(np.log10(2e-4), -2))
    return _random_runs(rng, plant, 1, rng.choice([60, 130, 1000]), rng.integers(2))


def unlogged(rng: Rng) -> Case:
    """Return short runs from rest, without an actuator's state, an inner one or a sensor's."""
    n, m = _sizes(rng)
    full, where = _plant(rng, n + 1, m), rng.integers(3)
    A, B, rate = full.A, full.B, rng.uniform(1, 10)
    if where == 0:  # the first input acts through a lag
        A[:n, n], A[n], B[:, 0], B[n] = B[:n, 0], 0, 0, 0
        A[n, n], B[n, 0] = -rate, rate
    elif where == 1:  # the first state is a slow sensor's reading of the last
        A[0], A[:, 0], B[0] = 0, 0, 0
        A[0, 0], A[0, n] = -rate, rate
    plant = ct.ss(A, B, np.eye(n, n + 1), 0).sample(rng.choice([0.001, 0.01, 0.05, 0.1, 0.3]))
    return _random_runs(rng, plant, rng.choice([1, 3, 5, 10, 30]), rng.integers(3, n + 6), 0)


def ramped(rng: Rng) -> Case:
    """Return a continuous plant's response, whose input python-control ramps between samples."""
    n, m = _sizes(rng)
    plant, dt, samples = _plant(rng, n, m), rng.choice([0.02, 0.1, 0.3]), rng.integers(20, 60)
    u = rng.uniform(-1, 1, (m, samples))
    return plant.sample(dt), [(u, ct.forced_response(plant, dt * np.arange(samples), u).states)]


def late(rng: Rng) -> Case:
    """Return runs under feedback alone, with the input logged a sample late."""
    n, m = _sizes(rng)
    plant = _plant(rng, n, m).sample(0.2)
    K, runs = ct.dlqr(plant, np.eye(n), np.eye(m))[0], []
    for x0 in rng.normal(size=(rng.choice([1, 1, 2, 5]), n)):
        [(_, x)] = _run(ct.feedback(plant, K), np.zeros((m, 25)), x0)
        runs.append((np.hstack([np.zeros((m, 1)), -K @ x[:, :-1]]), x))
    return plant, runs


def sine(rng: Rng) -> Case:
    """Return the response to a single sine."""
    plant = _plant(rng, _sizes(rng)[0], 1).sample(0.1)
    angle = rng.uniform(0.05, 2) * np.arange(rng.integers(30, 100)) + rng.uniform(0, 6)
    return plant, _run(plant, rng.uniform(0.5, 5) * np.sin(angle)[None])


def _under_feedback(rng: Rng, plant: ct.StateSpace, K: np.ndarray, offset: float = 0.0) -> Runs:
    """Return runs under ``u = -K y``, with some inputs excited or at zero, but never all excited.

    `offset` is the size of the sensors' offsets. States that are not logged start at rest.
    """
    m, n = K.shape
    excited = rng.permutation(m) < rng.integers(m)
    K = K * (rng.random((m, 1)) > 0.15)
    bias, loop = offset * rng.normal(size=(n, 1)), ct.feedback(plant, K)
    count, samples = [(1, n + m + 2), (1, 40), (n + m, 3), (3, n + 3)][rng.integers(4)]
    runs = []
    for start in rng.normal(size=(count, n)):
        added = rng.uniform(-1, 1, (m, samples)) * excited[:, None]
        [(_, y)] = _run(loop, added - K @ bias, plant.C.T @ start)
        runs.append((added - K @ (y + bias), y + bias))
    return runs


def _some_gain(rng: Rng, plant: ct.StateSpace) -> np.ndarray:
    """Return a gain on the logged states, which often stabilises the plant but may not."""
    K = ct.dlqr(plant, np.eye(plant.nstates), np.eye(plant.ninputs), method="scipy")[0]
    return K @ plant.C.T * rng.choice([1, 1, 0.5])


def feedback(rng: Rng) -> Case:
    """Return sound runs without full rank."""
    plant = _plant(rng, *_sizes(rng)).sample(rng.choice([0.02, 0.2]))
    return plant, _under_feedback(rng, plant, _some_gain(rng, plant))


def feedback_unlogged(rng: Rng) -> Case:
    """Return runs without full rank, and without one state, at up to 10 kHz."""
    n, m = _sizes(rng)
    full = _plant(rng, n + 1, m)
    plant = ct.ss(full.A, full.B, np.eye(n, n + 1), 0).sample(10 ** rng.uniform(-4, -0.5))
    return plant, _under_feedback(rng, plant, _some_gain(rng, plant))


def feedback_offset(rng: Rng) -> Case:
    """Return runs without full rank, from sensors with offsets."""
    plant = _plant(rng, *_sizes(rng)).sample(0.2)
    return plant, _under_feedback(rng, plant, _some_gain(rng, plant), 10 ** rng.uniform(-6, 0))


def feedback_ramped(rng: Rng) -> Case:
    """Return a continuous loop's response to a test signal on one of its two inputs."""
    n, dt = _sizes(rng)[0], rng.choice([0.02, 0.1, 0.3])
    plant, added = _plant(rng, n, 2), rng.uniform(-1, 1, (2, 30)) * [[1], [0]]
    K = ct.lqr(plant, np.eye(n), np.eye(2), method="scipy")[0]
    x = ct.forced_response(ct.feedback(plant, K), dt * np.arange(30), added).states
    return plant.sample(dt), [(added - K @ x, x)]


#: Logs that lack full rank by design. Only `StateFeedback` searches such logs for a gain.
WITHOUT_FULL_RANK: dict[str, Callable[[Rng], Case]] = {
    "feedback": feedback,
    "feedback, unlogged state": feedback_unlogged,
    "feedback, offset": feedback_offset,
    "feedback, ramped input": feedback_ramped,
}

EXPERIMENTS: dict[str, Callable[[Rng], Case]] = {
    "sound": sound,
    "fast sampling": fast,
    "unlogged state": unlogged,
    "ramped input": ramped,
    "late input": late,
    "single sine": sine,
    **WITHOUT_FULL_RANK,
}

FORMATS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exact": lambda samples: samples,
    "float32": lambda samples: samples.astype(np.float32),
    "6 decimals": lambda samples: samples.round(6),
    "3 decimals": lambda samples: samples.round(3),
}


def _given_gain(data: ddc.InputStateData) -> ddc.Design:
    """Certify the gain that a user would get from the fitted model."""
    model = data.model()
    try:
        K = ct.dlqr(model, np.eye(model.nstates), np.eye(model.ninputs), method="scipy")[0]
    except (ArithmeticError, ValueError):
        K = np.zeros(model.B.T.shape)
    return ddc.certify(data, K)


def _by_norm(kind: type[ddc.H2 | ddc.HInfinity], data: ddc.InputStateData) -> ddc.Design:
    """Minimise a norm from the disturbances to all states and inputs."""
    return kind(*np.hsplit(np.eye(len(data.x) + len(data.u)), [len(data.x)])).design(data)


DESIGNERS: list[Callable[[ddc.InputStateData], ddc.Design]] = [
    ddc.LQR(1, 1).design,
    ddc.StateFeedback().design,
    ddc.LQR(1, 0.01).design,
    partial(_by_norm, ddc.H2),
    partial(_by_norm, ddc.HInfinity),
    ddc.RobustNoise().design,
    _given_gain,
]


def verdict(experiment: str, saved_as: str, seed: int) -> str:
    """Design for one random plant, and return one of `VERDICTS`."""
    plant, runs = EXPERIMENTS[experiment](np.random.default_rng(seed))
    save = FORMATS[saved_as]
    data = ddc.combine(ddc.InputStateData(save(u), save(x), dt=plant.dt) for u, x in runs)
    designers = [ddc.StateFeedback().design] if experiment in WITHOUT_FULL_RANK else DESIGNERS
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = designers[seed % len(designers)](data)
        except ddc.DDCError:
            return "refused"
    stable = np.abs(np.linalg.eigvals(plant.A - plant.B @ design.K @ plant.C)).max() < 1
    if design.certified:
        return "certified" if stable else "false certificate"
    if any(issubclass(each.category, ddc.DDCWarning) for each in caught):
        return "warned"
    return "uncertified" if stable else "silent failure"


def hunt(experiment: str, saved_as: str, trials: int) -> Counter[str]:
    """Count the verdicts on this many random plants."""
    return Counter(verdict(experiment, saved_as, seed) for seed in range(trials))


def report(trials: int = 210) -> str:
    """Return the table of verdicts."""
    cases = [(experiment, saved_as) for experiment in EXPERIMENTS for saved_as in FORMATS]
    counts = in_parallel(lambda case: hunt(*case, trials), cases, "exact states")
    rows = [[*case, *(c[name] for name in VERDICTS)] for case, c in zip(cases, counts, strict=True)]
    return table(["experiment", "saved as", *VERDICTS], rows)
