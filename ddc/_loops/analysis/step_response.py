"""What an operator wants to know of a loop: how it answers steps, and how much noise it passes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddc._design.metrics import Metrics
from ddc._loops.analysis.frequency_response import LoopAnalysis
from ddc._models.law import Law
from ddc._models.plant import realisation
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: A step has settled once it stays within this share of its size.
SETTLING_BAND = 0.05

#: An output that ends this near to its set point has integral action.
_OFFSET_FREE = 1e-6

#: A response is followed until the loop's state has shrunk by this factor.
_FADED = 1e-5

#: A response that needs more than 2 to this power of samples counts as never resting.
_MOST_DOUBLINGS = 40

#: At most 2 to this power of its samples are looked at, to bound the memory.
_MOST_KEPT = 18


def closed(plant: DelayedStateSpace, law: Law) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of the loop from ``[r; load at the input]`` to ``[y; u]``."""
    (A, B, C, D), (Ac, Bc, Cc, Dc) = realisation(plant), law.realisation()
    (p, m), t = D.shape, len(law.tracked)
    x, s, r, load = np.split(np.eye(len(A) + len(Ac) + t + m), np.cumsum([len(A), len(Ac), t]))
    free = C @ x + D @ load
    u = np.linalg.solve(np.eye(m) - Dc[:, :p] @ D, Cc @ s + Dc @ np.vstack([free, r]))
    y, size = free + D @ u, len(A) + len(Ac)
    step = np.vstack([A @ x + B @ (u + load), Ac @ s + Bc @ np.vstack([y, r])])
    shown = np.vstack([y, u])
    return step[:, :size], step[:, size:], shown[:, :size], shown[:, size:]


def stable_when_late(plant: DelayedStateSpace, law: Law) -> bool:
    """Tell whether the loop is stable with one more sample of delay on every input."""
    A = closed(replace(plant, delay=plant.delay + 1), law)[0]
    return bool(np.abs(np.linalg.eigvals(A)).max() < 1)


def steps(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, int] | None:
    """Return the step responses until they rest, shaped (time, outputs, inputs), their final
    values, and the samples from one to the next. None means that they never rest.
    """
    with np.errstate(all="ignore"):
        rest = np.linalg.lstsq(np.eye(len(A)) - A, B, rcond=1e-300)[0]
        powers, size = [A], np.abs(rest).max(axis=0) + 1e-300
        while not (np.abs(powers[-1] @ rest) < _FADED * size).all() or len(powers) < 4:
            if len(powers) > _MOST_DOUBLINGS or not np.abs(powers[-1]).max() < 1e100:
                return None
            powers.append(powers[-1] @ powers[-1])
    skipped = max(len(powers) - _MOST_KEPT, 0)
    kept, rows, columns = powers[skipped:], C[None], rest[None]
    for power in kept[: len(kept) // 2]:
        rows = np.concatenate([rows, rows @ power])
    for power in kept[len(kept) // 2 :]:
        columns = np.concatenate([columns, power @ columns])
    final = C @ rest + D
    left = np.einsum("aon,bni->baoi", rows, columns, optimize=True).reshape(-1, *D.shape)
    return final - left, final, 2**skipped


def settling(A: Array, B: Array, C: Array, D: Array) -> tuple[float, float]:
    """Return the settling time, in samples, and the overshoot, from each input to its output."""
    found = steps(A, B, C, D)
    if found is None:
        return np.inf, np.inf
    y, final = found[0].diagonal(axis1=1, axis2=2), found[1].diagonal()
    counted = counted_outputs(final)
    errors = step_errors(y[:, counted], final[counted], np.abs(y[:, counted]).max(axis=0))
    time = samples_outside(np.abs(errors.share)) * found[2]
    return float(time), float(errors.share[:, errors.moved].max(initial=0))


def counted_outputs(final: Array) -> Array:
    """Tell which outputs count, from where unit steps leave them: any that get there, or all."""
    held = np.abs(final - 1) < _OFFSET_FREE
    return np.asarray(held if held.any() else ~held)


class StepErrors(NamedTuple):
    """How far step responses are from their final values."""

    #: As a share of the final value, or of the peak for an output that has not `moved`.
    share: Array
    #: Without integral action a set point can leave its output where it was, as for a speed.
    moved: Array


def step_errors(y: Array, final: Array, peak: Array) -> StepErrors:
    """Return the errors of responses that are shaped (time, outputs), and reach `peak`."""
    moved = np.abs(final) > 1e-3 * peak
    return StepErrors((y - final) / np.where(moved, final, peak + 1e-300), moved)


def samples_outside(sizes: Array) -> int:
    """Return how many rows pass before all of `sizes` stay within the settling band."""
    outside = np.flatnonzero((sizes > SETTLING_BAND).any(axis=1))
    return int(outside[-1]) + 1 if len(outside) else 0


def recovery(A: Array, B: Array, C: Array, D: Array) -> float:
    """Return the samples until the outputs stay within 5% of their peak, for the worst input."""
    found = steps(A, B, C, D)
    if found is None:
        return np.inf
    errors, final, stride = found
    peaks = np.abs(errors).max(axis=(0, 1))
    # A load that reaches no output leaves only rounding errors.
    peaks = np.maximum(peaks, _OFFSET_FREE * peaks.max()) + 1e-300
    if (np.abs(final) > SETTLING_BAND * peaks).any():
        return np.inf
    return float(samples_outside(np.abs(errors).max(axis=1) / peaks) * stride)


def unstable_metrics(inputs: int) -> Metrics:
    """Return the metrics of a loop that never comes to rest."""
    return Metrics(np.inf, np.inf, np.inf, np.full(inputs, np.inf), recovery_time=np.inf)


def scaled_matrix(law: Law, scale: Array) -> Array:
    """Return the law's matrix for signals in units of `scale`."""
    return law.matrix * law.column_scale(scale) / law.row_scale(scale)


def measure(
    law: Law, analysis: LoopAnalysis, scale: Array, worst_peak: float | None = None
) -> Metrics:
    """Return the metrics of a law on the plant of `analysis`, which is in units of `scale`."""
    m, t, sensor = len(law.inputs), len(law.tracked), (analysis.angles, analysis.noise)
    A, B, C, D = closed(analysis.plant.scaled(scale[m:], 1 / scale[:m]), law)
    if np.abs(np.linalg.eigvals(A)).max(initial=0) >= 1:
        return replace(unstable_metrics(m), _noise=sensor)
    rows = list(law.tracked)
    time, overshoot = settling(A, B[:, :t], C[rows], D[rows, :t])
    final = C[rows] @ np.linalg.lstsq(np.eye(len(A)) - A, B[:, :t], rcond=1e-300)[0] + D[rows, :t]
    held = np.array(rows)[counted_outputs(final.diagonal())]
    sizes = scale[m:][held, None]
    recovery_samples = recovery(
        A, B[:, t:] * scale[:m], C[held] / sizes, D[held, t:] * scale[:m] / sizes
    )
    figures = analysis(*analysis.response(scaled_matrix(law, scale), law.memory))
    peak, noise = float(figures.peak.max()), figures.input_noise * scale[:m]
    return Metrics(
        settling_time=time * float(law.dt),
        overshoot=overshoot,
        peak=peak,
        input_noise=noise,
        worst_peak=worst_peak,
        recovery_time=recovery_samples * float(law.dt),
        _noise=sensor,
        _hum=analysis.hum,
    )
