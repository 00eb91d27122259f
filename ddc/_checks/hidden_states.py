"""States that were not logged, or that the runs are too short to show.

A state that was not logged lets the sample before a transition explain its residuals.

Runs of N steps from rest span N dimensions per input, however many runs there are, and runs
much shorter than the plant's time constants span fewer still. So the test makes up such states,
and looks whether the fit would have absorbed one without a trace.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from ddc._checks.offsets import offset
from ddc._finding import Finding
from ddc._identification.added_regressors import NestedFits, levelled, nested_fits, regress
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.resolved_states import FADED, resolved
from ddc._identification.least_squares.transitions import Steps, Transitions, steps_of
from ddc._numerics.linalg import Array, identity, positive, row_norms, trace, triangular
from ddc._numerics.tolerances import EXACT, ROUNDING
from ddc._records.record import Record

UNLOGGED = Finding(
    "unlogged_state",
    "The residuals are not noise: they follow from the sample before, as they do if a state was "
    "not logged, the input is delayed or a disturbance drifts. Log the missing state, or use "
    "ddc.InputOutputData with ddc.OutputFeedback.",
)

SINGLE_STEPS = Finding(
    "single_steps",
    "Runs of a single step cannot show a state that was not logged and starts each run at rest, "
    "such as an actuator's lag. Record runs of 3 samples or more, from the same assorted states.",
)

#: The residuals must shrink by this factor. Sensor noise, which two transitions share, gives 1.4.
_SHRINKS = 5.0

#: Transitions looked at, besides eight per signal. An effect this large needs no more.
_SAMPLE = 200

#: Noise alone may shrink them that much this rarely.
_CHANCE_UNLOGGED = 1e-4

#: Runs that start at exactly zero have no sensor noise, so a smaller factor is evidence there.
_SHRINKS_AT_REST = 1.5

#: Such runs are often few, so a larger chance must do as well.
_CHANCE_AT_REST = 0.05

#: The poles of the made-up states. The plant may have one of them itself, but hardly both.
_POLES = np.array([0.8317, -0.7193])

#: The rates of the states that are made up for a loop without excitation, relative to its own.
_RATES = (0.3, 1.0, 2.0)

#: A trace must exceed the errors of exact data by this factor, for a real state may be coupled
#: more weakly than a made-up one.
_MARGIN = 100.0

#: Runs of less than this many time constants may end before a state has had any effect.
_BRIEF = 0.5

#: Modes that change by less than this share a step are integrators, and set no time scale.
_STILL = 1e-6

#: A first sample within this many standard deviations of the noise is a start from rest.
_AT_REST = 4.0

#: A made-up mode that leaves less than this share of itself is lost in the errors of exact data.
_ABSORBED = 10 * EXACT


def runs_too_brief(steps: Transitions) -> Finding | None:
    """Say so if the fit would be as good had the plant a further state."""
    needed = steps_needed(steps.record, steps.fit)
    return _short_runs(needed) if needed else None


def hidden_behind(reduced: Transitions, tied: Array) -> Finding | None:
    """Say so if an exact fit would absorb a state that a `tied` input, or a state, drives."""
    if not reduced.discrete:
        return None
    record, fit, steps = reduced.record, reduced.fit, steps_of(reduced.record)
    known = np.vstack([record.u[:, steps.i], record.v[:, steps.j]]) / reduced.scale[:, None]
    drive = np.vstack([tied[:, steps.i], known[reduced.m :]])

    def traces(pole: float) -> Array:
        A = pole * np.eye(len(drive))
        made_up = _simulate(A, (1 - abs(pole)) * drive, np.zeros_like(drive), steps)
        D, _ = levelled(np.vstack([known, made_up]), steps.run if record.offset else None)
        Z, left, _ = regress(D[: len(known)], D[len(known) :])
        # In a brief run the made-up state stays small, and its trace is smaller by as much.
        grown = row_norms(made_up) / positive(row_norms(drive))
        return grown * np.maximum(left - ROUNDING * np.abs(Z).sum(axis=1), 0)

    longest, speed = int(steps.place.max()) + 1, max(_speed(fit.Z[:, reduced.m :]), _STILL)
    # A state about as slow as the loop is the hardest to tell from those that were logged.
    if (
        speed < _BRIEF
        and speed * min(traces(1 - f * speed).min() for f in _RATES) < _MARGIN * EXACT
    ):
        return _short_runs(max(math.ceil(1 / speed), 2 * longest))
    if np.max([traces(pole) for pole in _POLES], axis=0).min() < _MARGIN * EXACT:
        return _short_runs(max(2 * longest, shortest_run(record)))
    return None


def unlogged_state(steps: Transitions) -> Finding | None:
    """Say so if the residuals follow from the sample before, or if too few samples can tell."""
    if steps.fit.exact or not steps.discrete:
        return None
    explained = _earlier_sample_explains(steps.record)
    if explained is None and steps.terms:  # too few samples for the earlier terms as well
        explained = _earlier_sample_explains(steps.record, steps.terms)
    if explained and not offset(steps):
        return UNLOGGED
    if explained is None and from_rest(steps.record):
        return _short_runs(2 * shortest_run(steps.record))
    return None


def single_step_runs(steps: Transitions) -> Finding | None:
    """Say so if each run is a single transition."""
    return SINGLE_STEPS if single_steps(steps.record) else None


def as_sampled(steps: Transitions) -> Transitions:
    """Return the transitions from sample to sample, where continuous-time ones have any."""
    if isinstance(steps, ContinuousTransitions) and steps.sampled:
        return steps.sampled.steps
    return steps


def too_short_for_any_sensor(steps: Transitions) -> Finding | None:
    """Say so if not even exact readings could have shown an unlogged state in these runs."""
    steps = as_sampled(steps)
    if single_steps(steps.record):
        return SINGLE_STEPS
    if steps.has_spare and too_few_steps(steps.record, steps.fit):
        return _short_runs(shortest_run(steps.record))
    return None


def faded_state(past: ARXFit) -> Finding | None:
    """Say so if a state may be lost in the rounding errors of an exact fit."""
    return None if resolved(past) else Finding("faded_state", FADED)


def _short_runs(steps: int) -> Finding:
    """Ask for runs of at least this many steps."""
    return Finding(
        "short_runs",
        "The runs are too short to show a state that was not logged, such as an actuator's lag, "
        "so a simpler plant than the true one could explain them. Record longer runs, of "
        f"{steps + 1} samples or more.",
    )


def from_rest(record: Record) -> bool:
    """Tell whether there are several runs, all of which start at exactly zero."""
    return len(record.lengths) > 1 and not any(v[:, 0].any() for _, v in record.experiments())


def _with_earlier_sample(record: Record, left_out: int = 0) -> NestedFits | None:
    """Fit without the sample before and with it, less its last `left_out` inputs, if enough."""
    m, n, u, x = len(record.u), len(record.v), record.u, record.v
    i, j, run, place = steps_of(record)
    keep = np.flatnonzero((place > 0) | (~x[:, j].any(axis=0) & (not record.offset)))
    moving = int(np.argmax(u[:, i[keep]].any(axis=0))) if len(keep) else 0
    keep = keep[moving : moving + _SAMPLE + 8 * (m + n)]
    if not len(keep):
        return None
    i, j, started = i[keep], j[keep], place[keep] > 0
    earlier = np.vstack([u[: m - left_out, i - 1], x[:, j - 1]]) * started
    D = np.vstack([u[:, i], x[:, j], earlier, x[:, j + 1]])
    D, columns = levelled(D, run[keep] if record.offset else None)
    fits = nested_fits(D, m + n, n, columns)
    return fits if fits.spare >= 1 else None


def earlier_sample_fits_exactly(record: Record) -> bool:
    """Tell whether the sample before leaves nothing but rounding errors."""
    fits = _with_earlier_sample(record)
    return fits is not None and bool(fits.after.max() <= _MARGIN * EXACT)


def _earlier_sample_explains(record: Record, left_out: int = 0) -> bool | None:
    """Tell whether the sample before explains the residuals; None if too few samples can tell."""
    fits = _with_earlier_sample(record, left_out)
    if fits is None:
        return None
    # All states together: one that is measured well can reveal the sensor noise of another.
    if from_rest(record):
        return bool(fits.pooled().explained(_CHANCE_AT_REST, _SHRINKS_AT_REST))
    return bool(fits.pooled().explained(_CHANCE_UNLOGGED, _SHRINKS))


def shortest_run(record: Record) -> int:
    """Return the number of steps from rest that can show one more state in any plant."""
    return len(record.v) + 2


def single_steps(record: Record) -> bool:
    """Tell whether each run is a single transition."""
    return max(length for _, length in record.lengths) <= 1 + (record.vdot is None)


def steps_needed(record: Record, fit: Fit) -> int | None:
    """Return how long the runs should be, if the fit would be as good with a further state."""
    if record.vdot is not None or not len(record.u):
        return None
    longest = max(length for _, length in record.lengths) - 1
    speed = _speed(fit.Z[:, len(record.u) :])
    if _STILL < speed < _BRIEF / longest and _too_brief(record, fit, speed):
        return max(math.ceil(1 / speed), shortest_run(record))
    return shortest_run(record) if too_few_steps(record, fit) else None


def _speed(A: Array) -> float:
    """Estimate the share by which the modes change in a step. Traces are well conditioned."""
    change = A - identity(len(A))
    return max(abs(trace(change)) / len(A), math.sqrt(abs(np.vdot(change, change.T)) / len(A)))


def _too_brief(record: Record, fit: Fit, speed: float) -> bool:
    """Tell whether a state as slow as the plant would leave a trace below the data's errors."""
    if not fit.exact and any(v[:, 0].any() for _, v in record.experiments()):
        return False  # sensor noise hides such traces in every log, and the fit's spread says so
    steps = steps_of(record)
    left = _left_over(record, fit, steps, record.v[:, steps.j], 1 - 2 * speed)
    return bool(speed * left[: -len(record.v)].min() < max(_MARGIN * EXACT, fit.relative_error))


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
    u, m = record.u[:, steps.i], len(record.u) - record.later_inputs
    scale = np.delete(fit.scale[: fit.regressors], slice(m, len(u)))[:, None]
    k = len(scale)
    start = x[:, np.arange(x.shape[1]) - steps.place]
    rest = start[:, :1] if record.offset else 0.0
    drive = np.vstack([u[:m], x - rest]) / scale
    # Even runs from assorted states may all start with an actuator at rest. Single steps could
    # never show that one, and get no certificate, so they are probed only for the others.
    away = row_norms(((start - rest) / scale[m:]).T) * single_steps(record)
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


def response_cut_short(past: ARXRegression) -> Finding | None:
    """Say so if an exact ARX fit rests on runs that end too early."""
    several = len(past.record.lengths) > 1
    if not (_still_unfolding(past) or (several and _fits_anything(past))):
        return None
    return Finding(
        "short_runs",
        "The runs end before the plant's whole response shows, so a simpler plant than the true "
        "one could explain them. Record longer runs, or start them from different states.",
    )


def _still_unfolding(past: ARXRegression) -> bool:
    """Tell whether the past outputs, one step on, leave the space that the state spans."""
    if past.order == len(past.past_y):
        return False
    factor, k = past.factor, len(past.past_u)
    rows = np.append(past.past_u, past.past_y)
    step = past.step[rows]
    size = positive(np.maximum(factor.magnitude[rows], np.abs(step) @ factor.magnitude))
    both = np.hstack([factor.F[rows], step @ factor.F]) / size[:, None]
    R = scipy.linalg.qr(triangular(both.T)[k:, k:], mode="r", pivoting=True)[0]
    return bool(np.count_nonzero(np.abs(R.diagonal()) > 100 * EXACT) > past.order)


def _fits_anything(past: ARXRegression) -> bool:
    """Tell whether the fit would be just as exact had the plant a further mode.

    Runs of N samples from rest span N dimensions per input, however many there are. So each input
    drives a made-up mode, and it is enough that the fit absorbs one combination of them.
    """
    from scipy.signal import lfilter

    record, m, p = past.record, past.m, past.p
    probes = [
        np.hstack([lfilter([0, 1], [1, -pole], u) for u, _ in record.experiments()])
        for pole in _POLES
    ]
    count = m * len(_POLES)
    subtracted = None if record.subtracted is None else np.pad(record.subtracted, (0, count))
    wider = replace(record, v=np.vstack([record.v, *probes]), subtracted=subtracted)
    factor = past.compress(wider)
    # Each block of outputs has grown by the probes.
    block = np.maximum(past.regressors - past.windows.input_rows, 0) // p
    rows = np.append(past.regressors + count * block, np.arange(len(factor.F))[-count:])
    fit = Fit(factor, rows, positive(factor.magnitude[rows]), len(past.regressors), past.fit.spare)
    least = max(min(m, fit.spare), 1) - 1  # later mixes vanish by chance, whatever the plant
    return all(
        np.linalg.svd(left, compute_uv=False)[least] < _ABSORBED
        for left in np.vsplit(fit.residual, len(_POLES))
    )
