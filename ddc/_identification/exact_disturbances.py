"""Exact data with measured disturbances: a regression that has them as further inputs, split."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet
from ddc._records.record import Record

#: A Hankel singular value below this share of the largest is a rounding error.
_ROUNDING = 1e-9


def as_inputs(record: Record, chosen: Sequence[int]) -> Record:
    """Return the log with the `chosen` disturbances after its inputs, and without the others."""
    if record.d is None:
        return record
    m, d = len(record.u), record.d[list(chosen)]
    origin, subtracted = (
        None if each is None else np.insert(each, m, np.zeros(len(d)))
        for each in (record.origin, record.subtracted)
    )
    return replace(
        record,
        u=np.vstack([record.u, d]),
        inputs=record.inputs + tuple(record.disturbances[j] for j in chosen),
        origin=origin,
        subtracted=subtracted,
        rest=None if len(d) else record.rest,
        d=None,
        disturbances=(),
    )


def of_signals(system: DelayedStateSpace, kept: Sequence[int]) -> DelayedStateSpace:
    """Return the system from the signals `kept`, in rising order, while the others are zero."""
    columns = np.isin(system.source, kept)
    return replace(
        system,
        B=system.B[:, columns],
        D=system.D[:, columns],
        source=np.searchsorted(kept, system.source[columns]),
        delay=system.delay[columns],
        width=len(kept),
    )


def set_of_signals(plants: UncertaintySet, kept: list[int]) -> UncertaintySet:
    """Return the set of plants between the signals `kept`, while the others are zero."""
    return replace(
        plants,
        nominal=of_signals(plants.nominal, kept),
        right=of_signals(plants.right, kept),
        scale=plants.scale[kept],
    )


def driven_part(system: DelayedStateSpace) -> DelayedStateSpace:
    """Return the system without the modes that its inputs do not move (Ho and Kalman, 1966)."""
    A, n = system.A, len(system.A)
    step = A / max(np.abs(np.linalg.eigvals(A)).max(initial=0), 1)
    powers = [np.linalg.matrix_power(step, k) for k in range(2 * n + 1)]
    seen = np.vstack([system.C @ power for power in powers])
    reached = np.hstack([power @ system.B for power in powers])
    U, values, V = np.linalg.svd(seen @ reached, full_matrices=False)
    kept = values > _ROUNDING * values[0]
    roots = np.sqrt(values[kept])
    into, out_of = (U[:, kept] / roots).T @ seen, reached @ V[kept].T / roots
    return replace(system, A=into @ A @ out_of, B=into @ system.B, C=system.C @ out_of)
