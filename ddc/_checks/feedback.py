"""Signs that a log was recorded under feedback, so that a fit may describe the controller."""

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.excitation import (
    FEEDBACK_SAMPLES,
    coloured,
    may_be_fed_back,
    only,
    varied_inputs,
)
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.model import IdentifiedModel
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._records.excitation import generator_order
from ddc._records.record import Record
from ddc._records.windows import Windows

#: An input whose surprises follow the outputs' this closely has little excitation of its own.
_FOLLOWS = 0.4

#: A controller is taken to react within this many samples.
_REACTION = 4

#: An input with less than this share of its own is a function of the past, but for rounding.
_NOTHING_NEW = 1e-10

#: The free response of a loop is recognised up to this order.
_LOOP_ORDER = 30

_DIRECT = Finding(
    "feedback_alone",
    "There is no certificate: the outputs follow the inputs of their own sample. A log taken under "
    "feedback alone looks like that, and shows the controller's inverse in place of the plant. So "
    "does one whose inputs were ramped between samples. Record steps that are held for a while.",
)


def inverse_of_controller(past: ARXFit) -> Finding | None:
    """Under feedback alone, the best fit is the controller's inverse, and it is exact.

    No test tells that from a plant with a direct term. So doubt such a plant if it looks like the
    inverse of a P, PI or PID controller, or if the input looks like no test signal.
    """
    direct = past.direct_entries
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
    names = [past.record.inputs[i] for i in inputs]
    return Finding(
        "feedback_alone",
        f"The input {listing(names)} follows from the present and past outputs, as it does under "
        "feedback alone, so the data may describe that controller and not the plant. Add an "
        f"exciting signal, such as {wording.RANDOM_STEPS}. If there was one, the plant has a "
        f"direct term{wording.TRUST_DIRECT_TERM}.",
        signal=only(names),
    )


def _unforced(past: ARXRegression, inputs: Array) -> bool:
    """Tell whether one of these inputs obeys a recurrence, as in a loop that nothing drives."""
    runs = [u for u, _ in past.record.experiments()]
    return any(generator_order([u[[i]] for u in runs], _LOOP_ORDER) is not None for i in inputs)


def undithered_feedback(past: ARXRegression) -> Finding | None:
    """Such an input rules out longer lags, so the residuals may be the plant and not noise."""
    if not (names := foreseeable_inputs(past.record)):
        return None
    return Finding(
        "feedback_alone",
        f"The input {listing(names)} follows exactly from the samples before it, as it does under "
        "feedback alone, so the data cannot tell the plant from the controller. Add an exciting "
        f"signal, such as {wording.RANDOM_STEPS}.",
        signal=only(names),
    )


def foreseeable_inputs(record: Record) -> list[str]:
    """Name the inputs that are an exact linear function of the last few inputs and outputs."""
    windows, m = Windows(record, range(_REACTION + 1), range(_REACTION)), len(record.u)
    if windows.columns <= windows.rows + windows.offsets:
        return []
    now = np.arange(windows.input_rows - m, windows.input_rows)

    def foreseen(data: Array) -> Array:
        data = data / positive(row_norms(data))[:, None]
        before = np.delete(data, now, axis=0).T
        news = data[now].T - before @ np.linalg.lstsq(before, data[now].T, rcond=None)[0]
        return row_norms(news.T) < _NOTHING_NEW

    # The samples around the largest step clear most logs. Constant rows stand in for offsets.
    step = int(np.argmax(np.abs(np.diff(record.u[0]))))
    start = max(min(step, windows.columns - 2 * windows.rows) - 2 * windows.rows, 0)
    few = windows.cut(start, start + 4 * windows.rows)
    runs = windows.experiment[start : start + few.shape[1]]
    offsets = np.equal.outer(np.unique(runs), runs) * record.offset
    if not foreseen(np.vstack([few, offsets])).any():
        return []
    return [record.inputs[i] for i in np.flatnonzero(foreseen(windows.compress(1.0).F))]


def follows_the_noise(past: ARXRegression) -> Finding | None:
    """Say so if an input mostly reacts to what the fit could not predict of the outputs."""
    if (past.feedthrough and past.trusted) or not may_be_fed_back(past.record):
        return None
    windows, fit = past.windows, past.fit
    data = windows.cut(0, FEEDBACK_SAMPLES)
    if fit.factor.means is not None:
        data -= fit.factor.means[:, windows.experiment[: data.shape[1]]]
    data /= past.sizes[past.signal, None]
    errors = (data[past.targets] - fit.Z @ data[past.regressors])[-past.p :]
    own_past, now = data[past.past_u].T, data[past.now_u].T
    news = (now - own_past @ np.linalg.lstsq(own_past, now, rcond=None)[0]).T
    errors, news = (each / positive(row_norms(each))[:, None] for each in (errors, news))
    count = data.shape[1]
    links = [news[:, k:] @ errors[:, : count - k].T for k in range(min(_REACTION, count))]
    following = np.abs(links).max(axis=(0, 2)) > max(_FOLLOWS, 4.5 / np.sqrt(count))
    if not following.any():
        return None
    names = [past.record.inputs[i] for i in np.flatnonzero(following)]
    return Finding(
        "feedback",
        f"The input {listing(names)} mostly follows the outputs' noise, as it does under feedback "
        "with little excitation, so the fit may describe that controller and not the plant. "
        "Repeat the experiment with an exciting signal added to the input, such as "
        f"{wording.RANDOM_STEPS}. If the loop was open, the plant has a direct "
        f"term{wording.TRUST_FEEDTHROUGH}.",
        signal=only(names),
    )


def before_a_shift(subject: ARXFit | IdentifiedModel) -> Finding | None:
    """Pass on the marks of feedback alone that the log had before `shift`."""
    return subject.record.noted("shifted_feedback")


def suspect_direct_term(model: IdentifiedModel) -> Finding | None:
    """Doubt a model with a direct term, unless its inputs look like a test signal."""
    return _DIRECT if model.plant.D.any() and not model.inputs_held else None
