"""The same plant at a whole multiple of the period.

Each new input is the mean over its period. Each new measurement is the value at the period's start,
had that mean been held. The mean of the measurements would not do: it comes half a period early.

A fit at the old period supplies the fast detail: the effect of the input's ripple around its mean,
and the curvature that an average would blunt. Its errors in the slow dynamics cancel, since all
that it leaves unexplained is averaged and added back.

A measured disturbance is averaged like an input, but it is expected to move between samples.

The result is exact only if no input or disturbance changes within a new period, and no measurement
is estimated.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import control as ct
import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ddc import _wording as wording
from ddc._errors import DataError, warn
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import ROUNDING, SAME_PERIOD
from ddc._records.integrals import every_nth
from ddc._records.noise_levels import sensor_noise
from ddc._records.record import Group, Record, Run, disturbances_as_inputs
from ddc._records.repeats import held_outputs
from ddc._records.time_axis import time_step

#: However many samples a new period has, it may be off by no more than this share of one.
_NEARLY_WHOLE = 0.25

#: Within a simulated stretch, a growing mode amplifies rounding errors by at most this factor.
_AMPLIFICATION = 100.0


def averaged_finding() -> Finding:
    """The note on a record that is not exact."""
    return Finding(
        "averaged",
        f"{wording.RESAMPLING} averaged samples, so these data describe the plant closely, but "
        "neither exactly nor within a noise bound. For a certificate that needs either, use the "
        "data as recorded.",
    )


def resampled(record: Record, dt: float, fit: Callable[[Record], ct.StateSpace | str]) -> Record:
    """Return the record at the period `dt`, which counts samples if the record's is unknown.

    `fit` gives the plant behind a record, or the reason why the data do not determine it.
    """
    factor = _factor(record, dt)
    if factor == 1:
        return record
    if record.between == "held":
        return resampled(record.as_sampled(), dt, fit).as_continuous("held")
    if record.between is not None:
        return every_nth(record, factor)
    runs = [_aligned(run, factor, record.rest) for run in record.runs()]
    runs = [run for run in runs if run[Group.MEASURED].shape[1] > factor]
    if not runs:
        raise DataError(
            f"{wording.NEW_PERIOD}{dt:g} is too long: no experiment would keep two samples."
        )
    if lost := len(record.lengths) - len(runs):
        warn(
            f"{lost} of {len(record.lengths)} experiments end within {wording.NEW_PERIOD}{dt:g}, "
            "and are left out."
        )

    def thinned(group: Group, samples: Array) -> Array:
        return _means(samples, factor) if group.drives_plant else samples[:, ::factor]

    result = record.with_runs(runs).map_samples(thinned)
    inputs_held = not any((_changes(run[Group.INPUTS], None) % factor).any() for run in runs)
    driven = disturbances_as_inputs(record.with_runs(runs)) if record.d is not None else record
    held = not any((_changes(_drive(run), None) % factor).any() for run in runs)
    noise = sensor_noise(driven)
    exact = held
    if noise.any() or not held:
        plant = fit(driven)
        if record.d is not None:
            if isinstance(plant, str):  # a disturbance need not be exciting
                driven = replace(record.with_runs(runs), d=None, disturbances=())
                plant = fit(driven)
            runs = list(driven.runs())
        if isinstance(plant, str) and not inputs_held:
            warn(
                f"The inputs change within the new period, and {wording.RESAMPLING} cannot allow "
                "for that, so the result may describe another plant. In the data as recorded: "
                f"{plant}"
            )
        left, explained = _separate_response(runs, factor, plant)
        picked = np.hstack([v[:, ::factor] for v in left])
        smoothed = _least_noisy(left, picked, factor, noise)
        exact = held and np.array_equal(smoothed, picked)
        if not exact:
            result = replace(result, v=smoothed + explained)
    notes = list(dict.fromkeys(record.notes))
    repeated = held_outputs(record, exact=not noise.any())
    if repeated and repeated not in notes:
        notes.append(repeated)
    if record.held and not exact:
        notes.append(averaged_finding())
    period = factor * record.dt
    period = dt if abs(period - dt) <= ROUNDING * dt else period
    return replace(
        result,
        dt=True if record.dt is True else period,
        notes=tuple(notes),
        held=record.held and exact,
    )


def _factor(record: Record, dt: float) -> int:
    """Return the number of old periods in a new one."""
    if record.vdot is not None:
        raise DataError("Continuous-time data have no period, so they cannot be resampled.")
    step = time_step(record)
    ratio = min(dt / step, 2.0**53)
    factor = round(ratio)
    if factor >= 1 and abs(ratio - factor) <= min(SAME_PERIOD * factor, _NEARLY_WHOLE):
        return factor
    below = max(int(ratio), 1)
    period = f"the period, {step:.6g} {record.unit or ''}".rstrip()
    period = "one sample, as the period is unknown" if record.dt is True else period
    raise DataError(
        f"dt must be a whole multiple of {period}, such as {below * step:.6g} or "
        f"{(below + 1) * step:.6g}, not {dt:g}."
    )


def _changes(u: Array, rest: Array | None) -> Array:
    """Return the samples at which some input takes a new value."""
    first = rest is not None and (u[:, 0] != rest).any()
    return np.flatnonzero(np.append(first, (u[:, 1:] != u[:, :-1]).any(axis=0)))


def _drive(run: Run) -> Array:
    """Return all signals that act on the plant."""
    return np.vstack([samples for group, samples in run.items() if group.drives_plant])


def _aligned(run: Run, factor: int, rest: Array | None) -> Run:
    """Skip the first few samples, if that puts every change of the input at a period's start."""
    phases = np.unique(_changes(run[Group.INPUTS], rest) % factor)
    if len(phases) != 1 or run[Group.MEASURED].shape[1] - phases[0] <= factor:
        return run
    return {group: samples[:, phases[0] :] for group, samples in run.items()}


def _means(u: Array, factor: int) -> Array:
    """Return the mean of each period, which for a held input is its value to the last digit."""
    starts = np.arange(0, u.shape[1], factor)
    counts, first = np.diff(starts, append=u.shape[1]), u[:, ::factor]
    return first + np.add.reduceat(u - np.repeat(first, counts, axis=1), starts, axis=1) / counts


def _separate_response(
    runs: list[Run], factor: int, plant: ct.StateSpace | str
) -> tuple[list[Array], Array | float]:
    """Return what `plant` leaves unexplained of each run, and its response to the mean inputs."""
    if isinstance(plant, str):
        return [run[Group.MEASURED] for run in runs], 0.0
    left, explained = [], []
    for run in runs:
        u, v = run[Group.INPUTS], run[Group.MEASURED]
        held = np.repeat(_means(u, factor), factor, axis=1)[:, : u.shape[1]]
        level, length = u[:, :1], v.shape[1]
        left.append(v - _bounded_response(plant, u - level, length))
        explained.append(_bounded_response(plant, held - level, length)[:, ::factor])
    return left, np.hstack(explained)


def _bounded_response(plant: ct.StateSpace, u: Array, length: int) -> Array:
    """Return `length` samples of a response to `u`, which may be one sample short.

    Growing modes end at zero, and the others start there.
    """
    # Stretches of the input are simulated side by side, once the state at each start is known.
    growth = np.abs(plant.poles()).max(initial=0)
    span = math.isqrt(length)
    if growth > 1:
        span = max(min(span, int(math.log(_AMPLIFICATION) / math.log(growth))), 1)
    count = math.ceil(length / span)
    T, V, stable = scipy.linalg.schur(
        plant.A, sort=lambda re, im: np.hypot(re, im) <= 1 + 1 / length
    )
    B, C = V.T @ plant.B, plant.C @ V
    u = np.pad(u, ((0, 0), (0, count * span - u.shape[1])))
    u = u.reshape(len(u), count, span)

    forced = np.zeros((len(T), count))
    for j in range(span):
        forced = T @ forced + B @ u[:, :, j]
    step, x = np.linalg.matrix_power(T, span), np.zeros((len(T), count + 1))
    # The Schur form has the stable modes s first. The growing ones g are run backwards in time.
    s, g = slice(stable), slice(stable, None)
    if stable < len(T):
        back = np.linalg.matrix_power(np.linalg.inv(T[g, g]), span)
        for k in reversed(range(count)):
            x[g, k] = back @ (x[g, k + 1] - forced[g, k])
    for k in range(count):
        x[s, k + 1] = step[s] @ x[:, k] + forced[s, k]

    x, y = x[:, :-1], np.empty((len(C), count, span))
    for j in range(span):
        y[:, :, j] = C @ x + plant.D @ u[:, :, j]
        x = T @ x + B @ u[:, :, j]
    return y.reshape(len(C), -1)[:, :length]


def _least_noisy(runs: list[Array], picked: Array, factor: int, noise: Array) -> Array:
    """Estimate each signal at the `picked` samples, in the way that errs least for its `noise`.

    A wide average removes most noise, but blunts a fast signal. Stein's unbiased estimate of the
    squared error weighs the two without knowing the signal.
    """
    if not noise.any():
        return picked
    best, least = picked.copy(), noise**2
    reaches = {max(factor // 2**k, 1) for k in range(4)} - {1}
    # Each way is a reach in samples and a polynomial's degree: a mean, a parabola, and lines.
    ways = [(factor // 2, 0), (factor, 2)] + [(reach, 1) for reach in sorted(reaches)]
    for reach, degree in ways:
        estimates, own = zip(*(_estimates(v, factor, reach, degree) for v in runs), strict=True)
        estimate, share = np.hstack(estimates), np.hstack(own).mean()
        error = np.mean((estimate - picked) ** 2, axis=1) + (2 * share - 1) * noise**2
        better = error < least
        best[better], least[better] = estimate[better], error[better]
    return best


def _estimates(v: Array, factor: int, reach: int, degree: int) -> tuple[Array, Array]:
    """Estimate every `factor`-th sample from those within `reach`. Also return its own weight."""
    length = v.shape[1]
    centres = np.arange(0, length, factor)
    inner = (centres >= reach) & (centres + reach < length)
    weights = _weights(reach, reach, degree)
    estimates, own = np.empty((len(v), len(centres))), np.full(len(centres), weights[reach])
    if inner.any():
        windows = sliding_window_view(v, len(weights), axis=1)
        estimates[:, inner] = windows[:, centres[inner][0] - reach :: factor] @ weights
    for k in np.flatnonzero(~inner):
        centre = int(centres[k])
        before, after = min(reach, centre), min(reach, length - 1 - centre)
        weights = _weights(before, after, max(degree, 1))
        estimates[:, k] = v[:, centre - before : centre + after + 1] @ weights
        own[k] = weights[before]
    return estimates, own


@lru_cache(maxsize=64)
def _weights(before: int, after: int, degree: int) -> Array:
    """Return the weights that give the value at 0 of a fitted polynomial with a corner there.

    A step in the input puts such a corner into the response.
    """
    t = np.arange(-before, after + 1) / max(before, after)
    sides = [np.maximum(sign * t, 0) ** k for sign in (-1, 1) for k in range(1, degree + 1)]
    return np.asarray(np.linalg.pinv(np.column_stack([np.ones(len(t)), *sides]))[0])
