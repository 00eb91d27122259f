"""Directions of a fit that its samples do not pin down: lost in the noise, or seen only once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.excitation import richer_input_advice, weakest_rows
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, frobenius, positive, row_norms, triangular
from ddc._numerics.tolerances import RANK
from ddc._records.windows import ANGLE_STEPS, Windows, probes

#: A direction that holds nothing but noise has size 1, give or take a short record's scatter.
_ABOVE_NOISE = 1.3

#: Errors alone hardly ever make a coefficient this many times its standard deviation.
_SIGNIFICANT = 4.0

#: Errors below this share may be those of single precision, which gather in the largest samples
#: and so do not average out.
_SINGLE = 1e-6

#: Samples whose leverage is this close to the greatest possible are tried by leaving them out.
_SUSPECT = 1e-2

#: Up to this condition number, leverages from a fit's own factor are right to several digits.
_WELL_CONDITIONED = 1e8


def _floor(fit: Fit, noise: Array) -> Array:
    """Return the norm that errors alone give each regressor, for `noise` in the user's units."""
    factor = fit.factor
    freedom = max(factor.mass - fit.regressors, 1) if noise.any() else 0
    return RANK * factor.magnitude[: fit.regressors] + _ABOVE_NOISE * noise * np.sqrt(freedom)


def _spans(W: Array) -> bool:
    """Tell whether every direction of `W`, in units of the floor, stands above it."""
    return W.shape[1] >= len(W) and bool(np.linalg.svd(W, compute_uv=False)[-1] > 1)


def lost_in_noise(steps: Transitions) -> Finding | None:
    """Name signals of which some combination moves no more than its noise."""
    fit, noise, names = steps.fit, steps.signal_noise, steps.record.inputs + steps.record.measured
    if fit.exact:
        return None
    k = fit.regressors
    W, floor = fit.factor.F[:k, :k], _floor(fit, noise)
    if _spans(W / floor[:, None]):
        return None
    return Finding(
        "lost_in_noise",
        f"Some combination of {_involved(W, floor, names)} moves no more than its noise or "
        "rounding, as under pure feedback or a small or simple input, so very different plants "
        "are plausible. Repeat the experiment with a larger, richer input, such as "
        f"{wording.RANDOM_STEPS}.",
    )


def without_effect(steps: Transitions) -> Finding | None:
    """Say so if no input has an effect that stands out from the errors."""
    fit, inputs = steps.fit, steps.m - steps.terms
    if not inputs:  # all were tied
        return None
    effect = np.abs(fit.Z[:, :inputs]) / row_norms(fit.whitener.T[:inputs])
    errors = _SIGNIFICANT * row_norms(fit.deviation)
    if fit.relative_error < _SINGLE:
        errors = np.maximum(errors, _SIGNIFICANT * fit.misfit)
    if np.count_nonzero(effect > (errors + fit.rounding)[:, None]):
        return None
    return Finding(
        "no_effect",
        "The inputs show no effect on any state, so very different plants are plausible. They "
        "may be too small, or be logged late under pure feedback. Log the input that the plant "
        f"got, with an exciting signal such as {wording.RANDOM_STEPS}.",
    )


def _involved(W: Array, floor: Array, names: Sequence[str]) -> str:
    return listing([names[i] for i in weakest_rows(W, floor)])


def lone_transition(steps: Transitions) -> Finding | None:
    """Say so if some effect rests on a single transition."""
    if lost_in_noise(steps):
        return None  # that direction is missing with every sample, and not just without one
    names = steps.record.inputs + steps.record.measured
    return lone_sample(steps.windows, steps.fit, steps.signal_noise, names)


def lone_sample(windows: Windows, fit: Fit, noise: Array, names: Sequence[str]) -> Finding | None:
    """Say so if the fit loses a direction without one sample, whose error it would absorb."""
    k = fit.regressors
    if windows.columns <= 8 * k and _none_is_suspect(windows, fit):
        return None
    floor = _floor(fit, noise)
    # Further samples cannot take a confirmation away, so the first few usually settle it.
    for count in sorted({min(8 * k, windows.columns), windows.columns}):
        columns = _Columns(windows, fit, floor, count)
        if count < windows.columns and not _spans(columns.without(None)):
            continue
        rests = (W for W in map(columns.without, columns.suspects()) if not _spans(W))
        rest = next((W for W in rests if not _dies_at_once(W, windows, fit, floor)), None)
        if rest is None:
            return None
    assert rest is not None
    rest = triangular(rest.T).T
    return Finding(
        "lone_sample",
        f"The effect of {_involved(rest, np.ones(k), names)} rests on a single sample, which no "
        "other confirms, as after a pulse, or under pure feedback with the input logged late. "
        f"{richer_input_advice()}",
    )


def _none_is_suspect(windows: Windows, fit: Fit) -> bool:
    """Tell whether the fit's own factor shows that `_Columns.suspects` would find nothing."""
    if windows.record.offset:
        return False
    k, factor = fit.regressors, fit.factor
    T = fit.whitener / fit.scale[:k]
    sizes = row_norms(factor.F[:k, :k])
    if not math.sqrt(k) * frobenius(T * sizes) < _WELL_CONDITIONED:
        return False
    W = windows.cut(0, windows.columns)[:k]
    if len(set(_angles((probes(k) / sizes).dot(W)).tolist())) < windows.columns:
        return False  # some columns are multiples of others, and their leverages add up
    whitened = T.dot(W)
    leverage = np.einsum("ij,ij->j", whitened, whitened)
    if factor.weights is not None:
        leverage *= factor.weights**2
    return bool(leverage.max() < 1 - 2 * _SUSPECT)


def _angles(projections: Array) -> Array:
    """Return a number for each column that its multiples share, from its two projections."""
    return np.rint(np.arctan2(projections[0], projections[1]) % np.pi * ANGLE_STEPS)


def _dies_at_once(rest: Array, windows: Windows, fit: Fit, floor: Array) -> bool:
    """Tell whether `rest` lacks only a state that is zero after any step, and so in no loop."""
    m, k = windows.input_rows, fit.regressors
    if not fit.exact or windows.record.vdot is not None:
        return False
    return not _spans(np.hstack([rest[m:], fit.factor.F[k:] / floor[m:, None]]))


class _Columns:
    """The first columns of the regressors, weighted, and in units of the floor."""

    def __init__(self, windows: Windows, fit: Fit, floor: Array, count: int) -> None:
        weights = fit.factor.weights
        self.W = windows.cut(0, count)[: fit.regressors] / floor[:, None]
        self.weights = np.ones(count) if weights is None else weights[:count]
        self.run = windows.experiment[:count] if windows.record.offset else None
        #: Columns that are multiples of each other confirm nothing, and share a label.
        self.label = np.arange(count)
        if self.run is None:
            mix = probes(len(floor)) / positive(row_norms(self.W * self.weights))
            angle = _angles(mix @ self.W)
            self.label = np.unique(angle, return_inverse=True)[1]

    def without(self, label: int | None) -> Array:
        """Return the columns with those of one label set to zero, and any offsets eliminated."""
        W, weights = self.W, self.weights * (self.label != label)
        if self.run is not None:
            sums = np.array([np.bincount(self.run, row * weights**2) for row in W])
            W = W - (sums / positive(np.bincount(self.run, weights**2)))[:, self.run]
        return W * weights

    def suspects(self) -> list[int]:
        """Return the labels with nearly all the leverage that they could have."""
        Q = np.linalg.qr(self.without(None).T)[0]
        leverage: Array = np.bincount(self.label, row_norms(Q) ** 2)
        if self.run is not None:  # the offset takes its share
            squares = self.weights**2
            leverage = leverage / positive(1 - squares / np.bincount(self.run, squares)[self.run])
        return np.flatnonzero(leverage > 1 - _SUSPECT).tolist()


@dataclass(frozen=True, eq=False)
class _Steps(Windows):
    """Windows whose rows are the present inputs, the state and the next state."""

    #: The rows of the plain windows that make up these.
    picked: Array
    #: How many of them are present inputs.
    present: int

    @property
    def input_rows(self) -> int:
        """The number of leading rows that hold inputs."""
        return self.present

    def cut(self, start: int, stop: int) -> Array:
        """Return a new array of the columns from `start` up to `stop`, as recorded."""
        return super().cut(start, stop)[self.picked]


def lone_window(past: ARXRegression) -> Finding | None:
    """Say so if an exact fit loses a direction without one sample, whose error it would absorb."""
    if past.pole:  # filters spread one sample over many columns
        past = ARXRegression(past.record, past.lag, feedthrough=past.feedthrough)
        if past.fault:
            return None
    windows, factor, k = past.windows, past.factor, len(past.regressors)
    rows = np.append(past.regressors, past.step[past.state].argmax(axis=1))
    R = triangular(np.vstack([factor.F[rows], factor.ones]).T)
    F = np.pad(R.T, ((0, 0), (0, len(rows) + 1 - len(R))))
    factor = replace(factor, F=F[:-1], ones=F[-1], magnitude=factor.magnitude[rows], means=None)
    fit = Fit(factor, np.arange(len(rows)), positive(factor.magnitude), k, past.columns - k)
    shifts = windows.input_shifts
    steps = _Steps(past.record, shifts, shifts, rows, k - len(past.state))
    return lone_sample(steps, fit, np.zeros(k), past.names(past.regressors))
