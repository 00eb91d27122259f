"""The filter of a law's feedforward, in the form in which it runs in C.

The filter is written as a law without feedback. So it gets the same care in single precision: its
state moves by increments, in the basis that rounding harms least.
"""

from dataclasses import dataclass

import numpy as np

from ddc._export.increments import Increments
from ddc._export.single_precision import rounded
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._models.law import Law, unlimited
from ddc._numerics.linalg import Array
from ddc._runtime.disturbances import DisturbanceFilter


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterIncrements:
    """``[push; expected; next x - x] = on_state @ x + on_history @ history``.

    The history holds the disturbances' changes since their first readings. Each disturbance that
    is used has a stretch of it, newest first, which reaches back to its longest dead time.
    """

    on_state: Array
    on_history: Array
    #: Where each stretch starts, by the index of its disturbance.
    starts: dict[int, int]
    #: An estimate of what rounding does to the filter's outputs, as a share of their sizes.
    error: float


def filter_increments(
    feedforward: DisturbanceFeedforward, scale: Array, precision: str
) -> FilterIncrements:
    """Return the filter in this precision. `scale` has the sizes of ``[u; y]``."""
    system = DisturbanceFilter(feedforward)
    states, law = len(system.A), _as_law(system)
    form, error = Increments.of(law, by_excess=False), 0.0
    if precision == "float" and system.used:
        form, error = rounded(law, np.append(scale, feedforward.sizes[system.source]))[0]
    on_state, on_columns = form.matrix[:, :states], form.matrix[:, states:]

    used = np.flatnonzero(on_columns.any(axis=0))
    starts, length = {}, 0
    for source in np.unique(system.source[used]).tolist():
        starts[source] = length
        length += 1 + int(system.delay[used][system.source[used] == source].max())
    on_history = np.zeros((len(on_columns), length))
    for j in used:
        on_history[:, starts[system.source[j]] + system.delay[j]] += on_columns[:, j]
    return FilterIncrements(on_state=on_state, on_history=on_history, starts=starts, error=error)


def _as_law(system: DisturbanceFilter) -> Law:
    """Return a law that measures the filter's columns, and whose inputs are the filter's rows."""
    rows, columns = system.D.shape
    matrix = np.block([[system.C, system.D], [system.A, system.B]])
    return Law(
        matrix=np.hstack([matrix, np.zeros((len(matrix), rows))]),
        inputs=tuple(f"row {i}" for i in range(rows)),
        measured=tuple(system.names[source] for source in system.source),
        tracked=(),
        memory=0,
        dt=1.0,
        point=np.zeros(rows + columns),
        limits=unlimited(rows),
    )
