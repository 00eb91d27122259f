"""Models and predictions from the stacked past (Theorem 7, Lemma 2)."""

from dataclasses import replace

import numpy as np

from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._records.windows import Windows

#: The share of the record that the held-out fit is trained on.
_TRAINING = 0.75

#: The held-out fit is judged on at most this many starts.
_MOST_STARTS = 2000

#: Training on more samples than this would cost time, and hardly change the fit.
_MOST_TRAINING = 20_000


def _simulate(
    past: ARXRegression, history: Array, u: Array, constant: Array | float = 0.0
) -> Array:
    """Return scaled outputs, shaped like `u`: (time, signals, trials).

    `history` holds the rows of the past's windows, and both are scaled.
    """
    state, outputs = history[past.state], []
    for step in u:
        result = past.system @ np.vstack([step, state]) + constant
        state = result[: -past.p]
        outputs.append(result[-past.p :].copy())  # a view would keep every state alive
    return np.array(outputs)


def minimal(past: ARXRegression) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of the fitted plant, without the states that its outputs do not show."""
    A, B, C, D = past.realise(past.fit.Z)
    # This has the same Krylov spaces as A, and its powers stay apart at fast sampling.
    change = (A - past.pole * np.eye(len(A))) / (1 - past.pole)
    shown = [C / past.sizes[past.m :, None]]
    for _ in range(past.lag - 1):
        shown.append(shown[-1] @ change)
    V = np.linalg.svd(np.vstack(shown), full_matrices=False)[2][: past.order]
    return V @ A @ V.T, V @ B, C @ V.T, D


def _predict_filtered(past: ARXRegression, u: Array, u_past: Array, y_past: Array) -> Array:
    """Filters remember more than any given past, so fit the initial state to all of it."""
    (A, B, C, D), known = minimal(past), y_past.size
    u_rest, y_rest = np.split(past.equilibrium(), [past.m])
    X, responses = np.eye(len(A), len(A) + 1, 1), []
    for step in np.hstack([u_past, u]).T - u_rest:
        responses.append(C @ X)
        responses[-1][:, 0] += D @ step + y_rest
        X = A @ X
        X[:, 0] += B @ step
    scaled = np.vstack([each / past.sizes[past.m :, None] for each in responses])
    missing = (y_past.T / past.sizes[past.m :]).ravel() - scaled[:known, 0]
    start = np.linalg.lstsq(scaled[:known, 1:], missing, rcond=None)[0]
    return ((scaled[known:] @ np.append(1, start)).reshape(-1, past.p) * past.sizes[past.m :]).T


def predict(past: ARXRegression, u: Array, u_past: Array, y_past: Array) -> Array:
    """Return the response to `u` that follows the given past."""
    if past.pole:
        return _predict_filtered(past, u, u_past, y_past)
    sizes, fit = past.sizes, past.fit
    history = np.zeros(len(past.signal))
    history[past.past_u] = u_past[:, -past.lag :].T.ravel()
    history[past.past_y] = y_past[:, -past.lag :].T.ravel()
    constant = (past.layout[1] @ fit.constant)[:, None]
    scaled = (u.T / sizes[: past.m])[..., None]
    y = _simulate(past, (history / sizes[past.signal])[:, None], scaled, constant)
    return (y[..., 0] * sizes[past.m :]).T


def _between(record: Record, start: int, stop: int) -> Record:
    """Return the samples from `start` up to `stop`, counted across experiments."""
    edges = np.clip(np.cumsum([0] + [length for length, _ in record.lengths]), start, stop)
    lengths = tuple((length, length) for length in np.diff(edges).tolist() if length)
    return replace(record, u=record.u[:, start:stop], v=record.v[:, start:stop], lengths=lengths)


def prediction_errors(past: ARXRegression, windows: Windows, horizon: int) -> tuple[Array, Array]:
    """Predict each window's last output from `horizon` steps before. Return errors and outputs."""
    m, p, lag, sizes = past.m, past.p, past.lag, past.sizes[:, None]
    u, y = np.split(windows.cut(0, _MOST_STARTS), [windows.input_rows])
    u, y = (
        each.reshape(-1, len(size), each.shape[1])[-lag - horizon :] / size
        for each, size in ((u, sizes[:m]), (y, sizes[-p:]))
    )
    history = np.vstack([*u[: lag + 1], *y[: lag + 1]])
    errors = (y[-1] - _simulate(past, history, u[lag:])[-1]) * sizes[m:]
    if past.record.offset:  # an offset shifts every prediction of one experiment alike
        experiments = windows.experiment[: errors.shape[1]]
        for experiment in np.unique(experiments):
            part = experiments == experiment
            errors[:, part] -= errors[:, part].mean(axis=1, keepdims=True)
    return errors, y[-1] * sizes[m:]


def held_out_fit(past: ARXRegression, horizon: int) -> tuple[Array, int] | None:
    """Fit to the start of the record, and predict its end `horizon` steps ahead.

    Return each output's fit in percent and the horizon used, or None if the record is too short.
    """
    record, lag = past.record, past.lag
    total = record.u.shape[1]
    split = int(_TRAINING * total)
    head = _between(record, max(split - _MOST_TRAINING, 0), split)
    trained = ARXRegression(head, lag, past.pole, feedthrough=past.feedthrough)
    tail = _between(record, max(split - lag, total - _MOST_STARTS - lag, 0), total)
    horizon = max(min(horizon, (max(tail.lengths)[0] - lag) // 3), 1)
    windows = Windows(tail, range(lag + horizon), range(lag + horizon))
    if trained.fault or windows.columns - windows.offsets < 3:
        return None
    if past.pole:
        u, y = max(tail.experiments(), key=lambda run: run[0].size)
        (u_past, u), (y_past, y) = (np.hsplit(each, [-horizon]) for each in (u, y))
        errors = y - predict(trained, u, u_past, y_past)
    else:
        errors, y = prediction_errors(trained, windows, horizon)
    spread = np.sqrt(sum(v.var(axis=1) * v.shape[1] for _, v in record.experiments()) / total)
    spread = np.maximum(spread, y.std(axis=1))
    return 100 * (1 - np.sqrt(np.mean(errors**2, axis=1)) / spread), horizon
