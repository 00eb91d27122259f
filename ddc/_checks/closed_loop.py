"""Signs that a noisy log was recorded under feedback, which a fit can mistake for the plant."""

import numpy as np
from scipy.special import chdtrc

from ddc._arguments import listing
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._records.record import Record
from ddc._records.windows import Windows

#: The tests look at this many samples.
_SAMPLES = 5000

#: An input counts as coloured if white noise would look so this rarely.
_CHANCE = 1e-4

#: An input whose surprises follow the outputs' this closely has little excitation of its own.
_FOLLOWS = 0.4

#: A controller is taken to react within this many samples.
_REACTION = 4

#: An input with less than this share of its own is a function of the past, but for rounding.
_NOTHING_NEW = 1e-10


def varied_inputs(u: Array) -> Array:
    """Drop long holds, and inputs of three levels or fewer, which no linear controller sends."""
    u = u[:, :_SAMPLES]
    if np.mean(np.diff(u) == 0) > 0.5:
        u = u[:, np.append(True, np.diff(u).any(axis=0))]
    return u[[len(np.unique(row)) > 3 for row in u]]


def coloured(u: Array) -> bool:
    """Tell whether any input has a significant autocorrelation (the Box-Pierce test)."""
    u = u - u.mean(axis=1, keepdims=True)
    u = u / positive(row_norms(u))[:, None]
    shifts = range(1, 5)
    score = u.shape[1] * sum(np.einsum("ij,ij->i", u[:, k:], u[:, :-k]) ** 2 for k in shifts)
    return bool(chdtrc(len(shifts), np.max(score, initial=0.0)) < _CHANCE)


def may_be_fed_back(record: Record) -> bool:
    """Tell whether some input looks like no test signal: neither binary, held nor white."""
    return not record.test_signal and coloured(varied_inputs(record.u))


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


def feedback_advice(past: ARXRegression) -> str | None:
    """Say so if an input mostly reacts to what the fit could not predict of the outputs."""
    if (past.feedthrough and past.trusted) or not may_be_fed_back(past.record):
        return None
    windows, fit = past.windows, past.fit
    data = windows.cut(0, _SAMPLES)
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
    return (
        f"The input {listing([past.record.inputs[i] for i in np.flatnonzero(following)])} mostly "
        "follows the outputs' noise, as it does under feedback with little excitation, so the fit "
        "may describe that controller and not the plant. Repeat the experiment with an exciting "
        "signal added to the input, such as ddc.excitation(...). If the loop was open, the plant "
        "has a direct term: pass trust_feedthrough=True."
    )
