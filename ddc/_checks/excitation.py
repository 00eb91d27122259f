"""Experiments that are too short, too simple or too weak to confirm a fit."""

from collections.abc import Sequence

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.added_regressors import chance_of_explaining
from ddc._identification.excitation import only, richer_input_advice
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._numerics.tolerances import EXACT
from ddc._records.excitation import generator_order

NO_SPARE_SAMPLES = Finding(
    "no_spare_samples",
    "There are no spare samples to confirm that the data are exact, so noise would go unnoticed. "
    "Record more samples.",
)

#: Patterns are sought up to this order, that of four sines.
_MOST_ORDER = 8

#: A pattern stands this far above all else in the input. A triangular wave's first line has 9.
_GAP = 15.0

#: The number of shifted copies of the input that are compared.
_SHIFTS = 48

#: The number of samples in a first quick look, which clears most inputs.
_GLANCE = 20

#: The number of samples that are compressed at once.
_CHUNK = 4096

#: The rest of the input excites the plant if its effect is this many times the residuals.
_FELT = 3.0

#: An input counts as having an effect if noise alone would show one this rarely.
_CHANCE = 1e-3

#: A direction of the data that stands less than this far above the noise is poorly known.
_WEAK = 3.0


def undetermined(regression: Transitions | ARXFit) -> Finding | None:
    """Say so if the data do not determine the fit, which the fit itself has had to find out."""
    return regression.fault


def no_spare_samples(regression: Transitions | ARXFit) -> Finding | None:
    """Say so if any plant of this size would fit the data exactly."""
    if isinstance(regression, Transitions):
        return None if regression.has_spare else NO_SPARE_SAMPLES
    windows = regression.windows
    needed = len(regression.regressors) + windows.offsets
    if windows.columns <= needed or windows.distinct(needed + 1) <= needed:
        return NO_SPARE_SAMPLES
    return None


def simple_input(past: ARXRegression) -> Finding | None:
    """Say so if an input changes only once, or is not persistently exciting."""
    record = past.record
    runs = [u for u, _ in record.experiments()]
    if len(runs) == 1:
        changes = np.count_nonzero(np.diff(record.u), axis=1)
        if once := [record.inputs[i] for i in np.flatnonzero(changes < 2)]:
            return Finding(
                "simple_input",
                f"The input {listing(once)} changes only once, so its effect cannot be told from "
                f"a disturbance at that moment. {richer_input_advice()}",
                signal=only(once),
            )
    order = generator_order(runs, len(past.regressors) + record.offset)
    which, signal = "input", only(record.inputs)
    if order is None and not past.fits_exactly and (pattern := noisy_pattern(past)):
        signal, order = pattern
        which = f"input {signal}" if past.m > 1 else "input"
    if order is None:
        return None
    return Finding(
        "simple_input",
        f"The {which} repeats a pattern of order {order}, as a few sines do, or a loop that "
        f"nothing drives, so a simpler plant than the true one could explain the data. "
        f"{richer_input_advice()}",
        signal=signal,
    )


def noisy_pattern(past: ARXRegression) -> tuple[str, int] | None:
    """Return an input whose only excitation is a pattern too simple for the fit, and its order."""
    record = past.record
    runs = [u for u, _ in record.experiments() if u.shape[1] > past.lag]
    for i, name in enumerate(record.inputs):
        order = _pattern_order([u[i] for u in runs])
        if order and order <= max(len(past.regressors), 2) and not _rest_is_felt(past, i, order):
            return name, order
    return None


def _scattered(count: int, stop: int) -> Array:
    """Return about `count` numbers below `stop`, spread out and in step with no period."""
    if stop <= count:
        return np.arange(stop)
    return np.unique((np.sqrt(np.arange(1, count + 1) * 1009.0) % 1 * stop).astype(int))


def _pattern_order(runs: Sequence[Array]) -> int | None:
    """Return the rank of a signal's shifts, less any constant, if it is low and plain to see.

    A sine has rank 2 under any shifts. Shifts of up to half a run give a high rank to signals
    that only look simple from close by, such as chirps and long holds.
    """
    lengths = np.array([len(run) for run in runs])
    span = int(lengths.min()) // 2
    shifts = _scattered(_SHIFTS, span)
    most = min(_MOST_ORDER, (len(shifts) - 1) // 2)
    if most < 2:
        return None
    signal = np.concatenate(runs)
    starts = np.flatnonzero(np.repeat(np.cumsum(lengths), lengths) - np.arange(len(signal)) >= span)

    def cut(where: Array) -> Array:
        rows = signal[where[:, None] + shifts]
        return rows - rows.mean(axis=1, keepdims=True)

    glance = np.linalg.svd(cut(starts[_scattered(_GLANCE, len(starts))]), compute_uv=False)
    if glance[: most + 1][-1] * _GAP > 2 * glance[0]:
        return None
    R = np.zeros((0, len(shifts)))
    for first in range(0, len(starts), _CHUNK):
        R = triangular(np.vstack([R, cut(starts[first : first + _CHUNK])]))
    values = np.linalg.svd(R, compute_uv=False)[: most + 1]
    gaps = np.flatnonzero(values[:-1] > _GAP * np.maximum(values[1:], EXACT * values[0]))
    return int(gaps[-1]) + 1 if len(gaps) else None


def _rest_is_felt(past: ARXRegression, i: int, order: int) -> bool:
    """Tell whether the outputs follow what input `i` holds beyond its pattern, such as a dither.

    Any `order` samples of the input tell the pattern, so only the rest makes one indispensable.
    """
    fit, own = past.fit, np.flatnonzero(past.signal[past.regressors] == i)
    if len(own) <= order:
        return False
    effect = (np.abs(fit.Z[:, own]) / row_norms(fit.whitener.T)[own]).max(axis=1)
    return bool((effect > _FELT * (fit.misfit + fit.rounding))[-past.p :].any())


def weak_inputs(past: ARXRegression) -> list[str]:
    """Name the inputs whose effect on every output could be noise (an F-test)."""
    return [] if past.fit.exact else _unfelt(past)


def idle_inputs(past: ARXRegression) -> Finding | None:
    """Say so if an exact fit gives an input no effect: its loop may be part of the fit."""
    if not past.fit.exact or not (idle := _unfelt(past)):
        return None
    return Finding(
        "no_effect",
        f"The input {listing(idle)} shows no effect on any output, as when it came from feedback "
        "alone and was logged late, so the data may describe that loop and not the plant. Log "
        f"the input that the plant got, with an exciting signal such as {wording.RANDOM_STEPS}. "
        "If it has no effect, leave it out.",
        signal=only(idle),
    )


def _unfelt(past: ARXRegression) -> list[str]:
    fit, weak = past.fit, []
    noise = positive(row_norms(fit.deviation) + fit.rounding)
    for i, name in enumerate(past.record.inputs):
        own = past.signal[past.regressors] == i
        T = fit.whitener[:, own]
        effect = row_norms(np.linalg.solve(np.linalg.qr(T)[1].T, fit.Z[:, own].T).T)
        count = np.count_nonzero(own)
        spare = max(fit.spare, 1)
        if chance_of_explaining((effect / noise).max() ** 2 / spare, int(count), spare) > _CHANCE:
            weak.append(name)
    return weak


def weak_effect(past: ARXFit) -> Finding | None:
    """Say what experiment would show the effect of the weak inputs."""
    if not (weak := weak_inputs(past)):
        return None
    return Finding(
        "weak_excitation",
        f"The effect of {listing(weak)} does not stand out from the noise. Repeat the experiment "
        "for longer, with larger inputs held for about a third of the plant's rise time, such as "
        f"{wording.RANDOM_BINARY_STEPS}.",
        signal=only(weak),
    )


def weak_signals(steps: Transitions) -> list[str]:
    """Find the signals whose effect the noise hides, or whose own movement it does."""
    fit = steps.fit
    if fit.exact:
        return []
    error = row_norms(fit.whitener.T)
    noise = positive(row_norms(fit.deviation) + fit.rounding)
    effect = (np.abs(fit.Z) / noise[:, None]).max(axis=0)
    weak = effect < _WEAK * error
    weak[steps.m - steps.terms : steps.m] = False  # a term need not have any effect
    if steps.discrete:
        own_movement = 1 / (error[steps.m :] * np.sqrt(fit.factor.mass))
        weak[steps.m :] = own_movement < _WEAK * row_norms(fit.deviation)
    names = steps.record.inputs + steps.record.measured
    return [names[i] for i in np.flatnonzero(weak)]


def weakly_excited(steps: Transitions) -> Finding | None:
    """Say so if the noise hides some inputs' effect, or some states' movement."""
    if not (weak := weak_signals(steps)):
        return None
    return Finding(
        "weak_excitation",
        f"The experiment says little about {listing(weak)}, compared with the noise. "
        "Use larger or longer-held inputs that vary independently.",
        signal=only(weak),
    )
