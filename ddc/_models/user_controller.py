"""A controller of the user's own, as a discrete state-space system at the log's period."""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal

from ddc._arguments import listing, matrix_for, real_array
from ddc._errors import InfeasibleError
from ddc._models.transfer_function import VANISHES, realisation
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: A period read from a jittering clock may miss the controller's by this share.
SAME_PERIOD = 0.01


def discrete_controller(K: Any, record: Record) -> tuple[ct.StateSpace, str | None]:
    """Return the controller from the error to u, and how it was changed, if it was."""
    m, p, dt = len(record.inputs), len(record.measured), record.dt
    if not isinstance(K, ct.InputOutputSystem):
        return ct.ss(
            [], [], [], matrix_for(real_array(K, "K"), m, p, "K", "inputs by outputs"), dt
        ), None
    if not isinstance(K, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"K must be a gain, a StateSpace or a TransferFunction, not {type(K).__name__}."
        )
    if (K.noutputs, K.ninputs) != (m, p):
        raise ValueError(
            f"K must lead from errors in {listing(record.measured)} to {listing(record.inputs)}, "
            f"but has {K.ninputs} inputs and {K.noutputs} outputs."
        )
    numbers = (
        ct.ssdata(K) if isinstance(K, ct.StateSpace) else [*K.num_array.flat, *K.den_array.flat]
    )
    if not all(np.isrealobj(M) and np.isfinite(M).all() for M in numbers):
        raise ValueError("K must be real and finite, but holds NaN, infinity or complex numbers.")
    continuous = K.dt == 0 and (
        K.nstates > 0 if isinstance(K, ct.StateSpace) else max(map(len, numbers)) > 1
    )
    if continuous and dt is True:
        raise ValueError(
            "K is in continuous time, so the data need their period to sample it: give dt."
        )
    if K.dt and K.dt is not True and dt is not True and abs(K.dt - dt) > SAME_PERIOD * dt:
        raise ValueError(
            f"K has dt={K.dt:g}, but the log has dt={dt:g}. Give the controller at the log's "
            "period, or use data.resample(...)."
        )
    improper = isinstance(K, ct.TransferFunction) and any(
        len(above) > len(below)
        for above, below in zip(K.num_array.flat, K.den_array.flat, strict=True)
    )
    if improper and not continuous:
        raise ValueError("K needs future errors: a numerator's degree exceeds its denominator's.")
    changes = []
    if isinstance(K, ct.StateSpace):
        A, B, C, D = ct.ssdata(K)
    else:
        A, B, C, D = realisation(K, dt, continuous, improper)
        if len(A) < sum(len(below) - 1 for below in K.den_array.flat):
            changes.append("Poles that the controller repeats or cancels were removed.")
    if continuous and not improper:
        A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), dt)
    _require_no_spare_integrators(A, min(m, p))
    if continuous:
        how = (
            "backward differences, as it has a pure derivative" if improper else "a zero-order hold"
        )
        changes.append(f"The controller was sampled with {how}.")
    remark = " ".join([*changes, "The verdict is about design.controller."]) if changes else None
    return ct.ss(A, B, C, D, dt, remove_useless_states=False), remark


def _require_no_spare_integrators(A: Array, most: int) -> None:
    """Refuse more integrators side by side than the signals can move and show."""
    if len(A) <= most:
        return
    balanced = scipy.linalg.matrix_balance(A, False)[0]
    sizes = np.linalg.svd(balanced - np.eye(len(A)), compute_uv=False)
    if sizes[-most - 1] <= VANISHES:
        raise InfeasibleError(
            "K has more integrators side by side than it has loops, as a sum of two PIs does. No "
            "feedback can settle the spare ones. Give K one integrator for each loop."
        )
