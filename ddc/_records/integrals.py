"""Continuous-time rows from samples: means over windows, which need no derivatives.

Over any window, ``xdot = A x + B u`` integrates to ``(x(end) - x(start)) / length = A mean(x) +
B mean(u)``. Only the means need a quadrature.
"""

from dataclasses import replace

import numpy as np

from ddc._records.record import Record


def window_means(record: Record) -> Record:
    """Return a record with derivatives, whose samples are means over each period."""
    assert record.period is not None
    us, xs, rates = [], [], []
    for u, x in record.experiments():
        count = min(u.shape[1] - (record.between != "held"), x.shape[1] - 1)
        ends = u[:, :count] if record.between == "held" else u[:, 1 : count + 1]
        us.append((u[:, :count] + ends) / 2)
        xs.append((x[:, :count] + x[:, 1 : count + 1]) / 2)
        rates.append(np.diff(x[:, : count + 1]) / record.period)
    lengths = tuple((u.shape[1], u.shape[1]) for u in us)
    u, x, xdot = np.hstack(us), np.hstack(xs), np.hstack(rates)
    return replace(record, u=u, v=x, vdot=xdot, lengths=lengths, between=None, period=None)
