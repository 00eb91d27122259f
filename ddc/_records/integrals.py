"""Continuous-time rows from samples: means over windows, which need no derivatives.

Over any window, ``xdot = A x + B u`` integrates to ``(x(end) - x(start)) / length = A mean(x) +
B mean(u)``. Only the means need a quadrature.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddc._errors import DataError
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EXACT
from ddc._records.record import Group, Record

#: The periods in a window of smooth signals. Its Newton-Cotes rule has order 8, and is the longest
#: of an even length whose weights are all positive.
SMOOTH_WINDOW = 6


def periods_in(record: Record, u: Array, x: Array) -> int:
    """Count the periods of one experiment over which the input is known."""
    inputs = u.shape[1] if record.between == "held" else u.shape[1] - 1
    return int(min(inputs, x.shape[1] - 1))


def window_means(record: Record, bend: Array | None = None) -> Record:
    """Return a record with derivatives, whose samples are means over windows.

    For held or linear inputs a window is one period, and the mean state is the trapezoid's plus
    ``bend @ [change of u; change of x]``.
    """
    assert record.period is not None
    runs = []
    for u, x in record.experiments():
        count = periods_in(record, u, x)
        if count < 1:
            continue
        x, span = x[:, : count + 1], 1
        if record.between == "smooth":
            span = min(SMOOTH_WINDOW, count)
            mean_u, mean_x = _newton_cotes(u[:, : count + 1], span), _newton_cotes(x, span)
        else:
            start = u[:, :count]
            end = start if record.between == "held" else u[:, 1 : count + 1]
            mean_u, mean_x = (start + end) / 2, (x[:, :-1] + x[:, 1:]) / 2
            if bend is not None:
                mean_x += bend @ np.vstack([end - start, np.diff(x)])
        rate = (x[:, span:] - x[:, :-span]) / (span * record.period)
        runs.append({Group.INPUTS: mean_u, Group.MEASURED: mean_x, Group.DERIVATIVES: rate})
    if not runs:
        raise DataError("No experiment has two samples of its inputs. Record more samples.")
    with_rates = replace(record, vdot=runs[0][Group.DERIVATIVES], between=None, period=None)
    return with_rates.with_runs(runs)


def _newton_cotes(samples: Array, span: int) -> Array:
    """Return the mean over each window of `span` periods."""
    from scipy.integrate import newton_cotes

    weights = newton_cotes(span, equal=1)[0] / span
    return np.asarray(sliding_window_view(samples, span + 1, axis=1) @ weights)


def with_later_inputs(record: Record, ahead: int) -> Record | None:
    """Return the samples in discrete time, with the next `ahead` inputs as further inputs.

    None if no experiment is long enough.
    """
    record, m = replace(record.as_sampled(), held=True), len(record.u)
    runs = []
    for u, x in record.experiments():
        if (count := min(u.shape[1] - ahead, x.shape[1] - 1)) > 0:
            inputs = np.vstack([u[:, k : k + count] for k in range(ahead + 1)])
            runs.append({Group.INPUTS: inputs, Group.MEASURED: x[:, : count + 1]})
    if not runs:
        return None

    def widened(values: Array | None) -> Array | None:
        return None if values is None else np.append(np.tile(values[:m], ahead), values)

    later = tuple(f"{name} (k + {k})" for k in range(1, ahead + 1) for name in record.inputs)
    return replace(
        record.with_runs(runs),
        inputs=record.inputs + later,
        later_inputs=len(later),
        origin=widened(record.origin),
        subtracted=widened(record.subtracted),
    )


def every_nth(record: Record, factor: int) -> Record:
    """Keep one sample in `factor`, of a record whose inputs are linear or smooth."""
    assert record.period is not None
    if max(inputs for inputs, _ in record.lengths) <= factor:
        raise DataError("dt is too long: no experiment would keep two samples.")
    for u, _ in record.experiments():
        corners = np.abs(np.diff(u, 2)) > EXACT * np.abs(u).max(axis=1, keepdims=True)
        if (
            record.between == "linear"
            and ((np.flatnonzero(corners.any(axis=0)) + 1) % factor).any()
        ):
            raise DataError(
                "The inputs are not linear over the new period. Keep the old one or, if they "
                'follow a slow curve, resample data.continuous("smooth").'
            )
    kept = record.map_samples(lambda _, samples: samples[:, ::factor])
    return replace(kept, period=factor * record.period)
