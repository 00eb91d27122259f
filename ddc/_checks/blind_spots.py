"""Ways in which input/output data can fit a wrong plant, however many samples agree."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ddc._arguments import listing
from ddc._checks.closed_loop import coloured, foreseeable_inputs, varied_inputs
from ddc._checks.faults import NOT_HELD, RICHER_INPUT, held_outputs, not_held
from ddc._checks.leverage_arx import lone_window
from ddc._checks.patterns import noisy_pattern
from ddc._checks.ramps import looks_ramped
from ddc._checks.weak_inputs import idle_inputs
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.fit import Fit
from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._numerics.tolerances import EXACT
from ddc._records.excitation import generator_order

#: The poles of two modes that no plant of low order can both imitate.
_PROBES = (0.8317, -0.7193)

#: A made-up mode that leaves less than this share of itself is lost in the errors of exact data.
_ABSORBED = 10 * EXACT

#: The free response of a loop is recognised up to this order.
_LOOP_ORDER = 30


def blind_spot(past: ARXRegression) -> str | None:
    """Say why the experiment could be hiding part of the plant, if it could."""
    if not_held(past.record):
        return NOT_HELD
    tests = (_simple_input, _direct_term, _undithered, _short_runs, idle_inputs, lone_window)
    found = held_outputs(past.record, exact=past.fits_exactly)
    held = found.message if found else None
    return held or next(filter(None, (test(past) for test in tests)), None)


def _direct_term(past: ARXRegression) -> str | None:
    if not looks_ramped(past):
        return _feedback_law(past)
    return (
        "The outputs follow the present input just as if it was ramped between samples, as "
        "forced_response does to a continuous plant, but a controller holds its input. Hold it "
        "in the experiment too: simulate plant.sample(dt). If it was held, the plant has a direct "
        "term: pass trust_feedthrough=True to OutputFeedback."
    )


def _simple_input(past: ARXRegression) -> str | None:
    record = past.record
    runs = [u for u, _ in record.experiments()]
    if len(runs) == 1:
        changes = np.count_nonzero(np.diff(record.u), axis=1)
        if once := [record.inputs[i] for i in np.flatnonzero(changes < 2)]:
            return (
                f"The input {listing(once)} changes only once, so its effect cannot be told from "
                f"a disturbance at that moment. {RICHER_INPUT}"
            )
    order = generator_order(runs, len(past.regressors) + record.offset)
    which = "input"
    if order is None and not past.fits_exactly and (pattern := noisy_pattern(past)):
        which, order = f"input {pattern[0]}" if past.m > 1 else which, pattern[1]
    if order is None:
        return None
    return (
        f"The {which} repeats a pattern of order {order}, as a few sines do, or a loop that "
        f"nothing drives, so a simpler plant than the true one could explain the data. "
        f"{RICHER_INPUT}"
    )


def direct_entries(past: ARXRegression) -> Array:
    """Mark the entries of the fitted direct term that stand out from the errors."""
    errors = row_norms(past.fit.deviation)[-past.p :, None]
    return np.abs(past.system[-past.p :, : past.m]) > 1e-8 + 10 * errors


def _feedback_law(past: ARXRegression) -> str | None:
    """Under feedback alone, the best fit is the controller's inverse, and it is exact.

    No test tells that from a plant with a direct term. So doubt such a plant if it looks like the
    inverse of a P, PI or PID controller, or if the input looks like no test signal.
    """
    direct = direct_entries(past)
    if past.trusted or not direct.any():
        return None
    m, n, system = past.m, len(past.state), past.system
    inputs, outputs = np.flatnonzero(direct.any(axis=0)), n + np.flatnonzero(direct.any(axis=1))
    u = varied_inputs(past.record.u[inputs])
    suspect = not past.record.test_signal and coloured(u)
    static = np.abs(system[outputs, m:]).max() < 1e-3 * np.abs(system[outputs, :m]).max()
    at_rest = past.at_rest[np.append(np.arange(n), outputs)]
    values = np.linalg.svd(np.hstack([at_rest[:, inputs], at_rest[:, m:]]), compute_uv=False)
    if not (static or (len(u) and (values[-1] < 1e-9 or suspect or _unforced(past, inputs)))):
        return None
    return (
        f"The input {listing([past.record.inputs[i] for i in inputs])} follows from the present "
        "and past outputs, as it does under feedback alone, so the data may describe that "
        "controller and not the plant. Add an exciting signal, such as ddc.excitation(...). If "
        "there was one, the plant has a direct term: pass trust_feedthrough=True to OutputFeedback."
    )


def _unforced(past: ARXRegression, inputs: Array) -> bool:
    """Tell whether one of these inputs obeys a recurrence, as in a loop that nothing drives."""
    runs = [u for u, _ in past.record.experiments()]
    return any(generator_order([u[[i]] for u in runs], _LOOP_ORDER) is not None for i in inputs)


def _undithered(past: ARXRegression) -> str | None:
    """Such an input rules out longer lags, so the residuals may be the plant and not noise."""
    if past.fits_exactly or not (names := foreseeable_inputs(past.record)):
        return None
    return (
        f"The input {listing(names)} follows exactly from the samples before it, as it does under "
        "feedback alone, so the data cannot tell the plant from the controller. Add an exciting "
        "signal, such as ddc.excitation(...)."
    )


def _short_runs(past: ARXRegression) -> str | None:
    several = len(past.record.lengths) > 1
    if not past.fits_exactly or not (_still_unfolding(past) or (several and _fits_anything(past))):
        return None
    return (
        "The runs end before the plant's whole response shows, so a simpler plant than the true "
        "one could explain them. Record longer runs, or start them from different states."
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
        for pole in _PROBES
    ]
    count = m * len(_PROBES)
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
        for left in np.vsplit(fit.residual, len(_PROBES))
    )
