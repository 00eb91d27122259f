"""A controller of the user's own, as a discrete state-space system at the log's period."""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal

from ddc._arguments import listing, matrix_for, real_array
from ddc._errors import InfeasibleError
from ddc._linalg import Array
from ddc._records.record import Record

#: A period read from a jittering clock may miss the controller's by this share.
_SAME_PERIOD = 0.01

#: A direction this much weaker than the system's matrices is a cancelled mode.
_CANCELLED = 1e-11

#: A mode grows if it gains this share in a sample. Rounding moves repeated integrators by less.
_GROWS = 1e-4

#: A sum this much smaller than its terms is zero, but for rounding.
_VANISHES = 1e-14

#: In a companion matrix, more than two poles this near to 1 are too sensitive for the proof.
_SLOW = 0.05


def discrete_controller(K: Any, record: Record) -> tuple[ct.StateSpace, str | None]:
    """Return the controller from the error to u, and how it was sampled, if it was."""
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
    if K.dt and K.dt is not True and dt is not True and abs(K.dt - dt) > _SAME_PERIOD * dt:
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
    if isinstance(K, ct.StateSpace):
        A, B, C, D = ct.ssdata(K)
    else:
        K = K if continuous else _without_cancelled_integrators(K)
        A, B, C, D = _realised(K, dt if improper else None)
        _require_no_hidden_growth(K, A, dt, continuous, improper)
    if continuous and not improper:
        A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), dt)
    _require_no_spare_integrators(A, min(m, p))
    how = "backward differences, as it has a pure derivative" if improper else "a zero-order hold"
    remark = f"The controller was sampled with {how}. The verdict is about design.controller."
    return ct.ss(A, B, C, D, dt, remove_useless_states=False), remark if continuous else None


def _without_cancelled_integrators(K: ct.TransferFunction) -> ct.TransferFunction:
    """Divide out the factors z - 1 that a sum of terms leaves above and below.

    Rounding scatters a repeated root, so neither the roots nor a rank would find them all.
    """
    above, below = K.num_array.tolist(), K.den_array.tolist()
    for i, j in np.ndindex(K.num_array.shape):
        pair = [above[i][j], below[i][j]]
        sizes = [np.abs(each) for each in pair]
        while all(
            len(each) > 1 and abs(each.sum()) <= _VANISHES * size.sum()
            for each, size in zip(pair, sizes, strict=True)
        ):
            pair, sizes = ([np.cumsum(each)[:-1] for each in both] for both in (pair, sizes))
        above[i][j], below[i][j] = pair
    return ct.tf(above, below, K.dt)


def _require_no_spare_integrators(A: Array, most: int) -> None:
    """Refuse more integrators side by side than the signals can move and show."""
    if len(A) <= most:
        return
    balanced = scipy.linalg.matrix_balance(A, False)[0]
    sizes = np.linalg.svd(balanced - np.eye(len(A)), compute_uv=False)
    if sizes[-most - 1] <= _VANISHES:
        raise InfeasibleError(
            "K has more integrators side by side than it has loops, as a sum of two PIs does. No "
            "feedback can settle the spare ones. Give K one integrator for each loop."
        )


def _require_no_hidden_growth(
    K: ct.TransferFunction, A: Array, dt: float, continuous: bool, differenced: bool
) -> None:
    """Refuse `K` if its realisation, with the state matrix `A`, has lost a growing mode."""
    entries = zip(K.num_array.flat, K.den_array.flat, strict=True)
    written = np.concatenate([[], *(np.roots(below) for above, below in entries if above.any())])
    kept = np.linalg.eigvals(A)
    if differenced:
        rates = [-np.log(np.abs(1 - dt * written) + 1e-300), np.log(np.abs(kept) + 1e-300)]
    else:
        rates = [dt * z.real if continuous else np.abs(z) - 1 for z in (written, kept)]
    if np.sum(rates[0] > _GROWS) > np.sum(rates[1] > _GROWS / 2):
        raise InfeasibleError(
            "K has an unstable pole that a zero cancels, or that several entries repeat. Run as "
            "written, it would diverge. Cancel it with K.minreal(), or give the StateSpace that "
            "you run."
        )


def _realised(K: ct.TransferFunction, dt: float | None) -> tuple[Array, Array, Array, Array]:
    """Realise each entry, and drop the modes that they share. With `dt`, take differences."""
    blocks, B, C, D = [], [], [], np.zeros((K.noutputs, K.ninputs))
    for i, j in np.ndindex(D.shape):
        above, below = K.num_array[i, j].astype(float), K.den_array[i, j].astype(float)
        if dt is not None:
            degree = max(len(above), len(below)) - 1
            above, below = (_differenced(each, degree, dt) for each in (above, below))
        above, below = np.pad(above, (len(below) - len(above), 0)) / below[0], below / below[0]
        D[i, j], n = above[0], len(below) - 1
        if n and above.any():
            blocks.append(scipy.linalg.companion(below))
            B.append(np.outer(np.eye(n)[0], np.eye(K.ninputs)[j]))
            C.append(np.outer(np.eye(K.noutputs)[i], above[1:] - above[0] * below[1:]))
    if not blocks:
        return np.zeros((0, 0)), D[:0], D[:, :0], D
    A, (scale, _) = scipy.linalg.matrix_balance(
        scipy.linalg.block_diag(*blocks), False, separate=True
    )
    A, driven, shown = _reached(A, np.vstack(B) / scale[:, None], np.hstack(C) * scale)
    A, shown, driven = (M.T for M in _reached(A.T, shown.T, driven.T))
    if np.sum(np.abs(np.linalg.eigvals(A) - 1) < _SLOW) > 2:
        A, basis = scipy.linalg.schur(A)
        driven, shown = basis.T @ driven, shown @ basis
    return A, driven, shown, D


def _differenced(polynomial: Array, degree: int, dt: float) -> Array:
    total = np.zeros(degree + 1)
    for power, coefficient in enumerate(polynomial[::-1]):
        total[: power + 1] += coefficient * np.atleast_1d(np.poly(np.ones(power))) / dt**power
    return total


def _reached(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Keep only the states that the inputs reach."""
    basis, news = np.zeros((len(A), 0)), B / (np.linalg.norm(B, axis=0) + 1e-300)
    while news.size and basis.shape[1] < len(A):
        for _ in range(2):
            news = news - basis @ (basis.T @ news)
        U, sizes, _ = np.linalg.svd(news, full_matrices=False)
        U = U[:, sizes > _CANCELLED]
        basis, news = np.hstack([basis, U]), A @ U / (np.linalg.norm(A) + 1e-300)
    return (A, B, C) if basis.shape[1] == len(A) else (basis.T @ A @ basis, basis.T @ B, C @ basis)
