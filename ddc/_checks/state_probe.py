"""Whether input/state data could have shown a state that was not logged.

Runs of N steps from rest span N dimensions per input, however many runs there are, and runs
much shorter than the plant's time constants span fewer still. So the test makes up such states,
and looks whether the fit would have absorbed one without a trace.
"""

import math

import numpy as np

from ddc._checks.neighbours import Steps, levelled, regress, steps_of
from ddc._identification.least_squares.fit import Fit
from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._numerics.tolerances import EXACT, ROUNDING
from ddc._records.record import Record

#: The poles of the made-up states. The plant may have one of them itself, but hardly both.
_POLES = np.array([0.8317, -0.7193])

#: A trace must exceed the errors of exact data by this factor, for a real state may be coupled
#: more weakly than a made-up one.
_MARGIN = 100.0

#: Runs of less than this many time constants may end before a state has had any effect.
_BRIEF = 0.5

#: Modes that change by less than this share a step are integrators, and set no time scale.
_STILL = 1e-6

#: A first sample within this many standard deviations of the noise is a start from rest.
_AT_REST = 4.0


def shortest_run(record: Record) -> int:
    """Return the number of steps from rest that can show one more state in any plant."""
    return len(record.v) + 2


def single_steps(record: Record) -> bool:
    """Tell whether each run is a single transition."""
    return max(length for _, length in record.lengths) <= 1 + (record.vdot is None)


def steps_needed(record: Record, fit: Fit) -> int | None:
    """Return how long the runs should be, if the fit would be as good with a further state."""
    if record.vdot is not None:
        return None
    longest = max(length for _, length in record.lengths) - 1
    speed = _speed(fit.Z[:, len(record.u) :])
    if _STILL < speed < _BRIEF / longest and _too_brief(record, fit, speed):
        return max(math.ceil(1 / speed), shortest_run(record))
    return shortest_run(record) if too_few_steps(record, fit) else None


def _speed(A: Array) -> float:
    """Estimate the share by which the modes change in a step. Traces are well conditioned."""
    change = A - np.eye(len(A))
    return float(
        max(abs(change.trace()) / len(A), np.sqrt(abs(np.sum(change * change.T)) / len(A)))
    )


def _too_brief(record: Record, fit: Fit, speed: float) -> bool:
    """Tell whether a state as slow as the plant would leave a trace below the data's errors."""
    if not fit.exact and any(v[:, 0].any() for _, v in record.experiments()):
        return False  # sensor noise hides such traces in every log, and the fit's spread says so
    steps = steps_of(record)
    left = _left_over(record, fit, steps, record.v[:, steps.j], 1 - 2 * speed)[: len(record.u)]
    return bool(speed * left.min() < max(_MARGIN * EXACT, fit.relative_error))


def too_few_steps(record: Record, fit: Fit) -> bool:
    """Tell whether the logged signals already span all that so few steps can."""
    if record.vdot is not None or len(record.lengths) == 1:
        return False  # a single run with a spare sample has enough steps
    steps = steps_of(record)
    u, x = record.u[:, steps.i], record.v[:, steps.j]
    if _long_enough(u, steps, shortest_run(record)):
        return False
    if not (fit.exact or record.offset):
        x = _without_noise(u, x, steps, fit)
    left = np.max([_left_over(record, fit, steps, x, pole) for pole in _POLES], axis=0)
    return bool(left.min() < _MARGIN * EXACT)


def _left_over(record: Record, fit: Fit, steps: Steps, x: Array, pole: float) -> Array:
    """Let each signal drive a state, and return the share of each that no fit could absorb.

    A state may be driven by any mix of the inputs, so theirs are for the principal mixes.
    """
    u, m, k = record.u[:, steps.i], len(record.u), fit.regressors
    start = x[:, np.arange(x.shape[1]) - steps.place]
    rest = start[:, :1] if record.offset else 0.0
    drive = np.vstack([u, x - rest]) / fit.scale[:k, None]
    # Even runs from assorted states may all start with an actuator at rest. Single steps could
    # never show that one, and get no certificate, so they are probed only for the others.
    away = row_norms(((start - rest) / fit.scale[m:k, None]).T) * single_steps(record)
    initial = away * np.cos(np.outer(7 + np.arange(k), np.log(positive(away))))
    made_up = _simulate(pole * np.eye(k), (1 - abs(pole)) * drive, initial, steps)
    # With an offset, the input at rest is unknown, and so is the transient that it causes.
    unknown = record.offset and fit.spare > 1
    known = [u, x, pole**steps.place] if unknown else [u, x]
    D, columns = levelled(np.vstack([*known, made_up]), steps.run if record.offset else None)
    Z, left, rank = regress(D[:-k], D[-k:])
    mixes, shares, _ = np.linalg.svd(triangular((D[-k:] - Z @ D[:-k])[:m].T).T)
    # With fewer spare samples than inputs, the last mixes vanish by chance, whatever the plant.
    kept = np.minimum(np.arange(m), max(columns - rank - 1, 0))
    left[:m], Z[:m] = shares[kept], mixes.T[kept] @ Z[:m]
    return np.maximum(left - ROUNDING * np.abs(Z).sum(axis=1), 0)


def _long_enough(u: Array, steps: Steps, needed: int) -> bool:
    """Tell whether every input moves in some run at least `needed` steps before its end."""
    left = np.bincount(steps.run)[steps.run] - steps.place
    return bool(u[:, left >= needed].any(axis=1).all())


def _without_noise(u: Array, x: Array, steps: Steps, fit: Fit) -> Array:
    """Return the fitted plant's states, for noise would pass for a further dimension."""
    B, A = np.hsplit(fit.unscaled, [len(u)])
    at_rest = (np.abs(x) <= _AT_REST * fit.noise[:, None]).all(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        clean = _simulate(A, B @ u, x * ~at_rest, steps)
    return clean if np.isfinite(clean).all() else x


def _simulate(A: Array, drive: Array, z: Array, steps: Steps) -> Array:
    """Overwrite `z` with ``z+ = A z + drive``, from its value at the start of each run."""
    at, last = np.flatnonzero(steps.place == 0), np.append(steps.place[1:] == 0, True)
    while len(at := at[~last[at]]):
        z[:, at + 1] = A @ z[:, at] + drive[:, at]
        at = at + 1
    return z
