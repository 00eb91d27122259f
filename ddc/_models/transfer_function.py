"""A user's transfer function, as state-space matrices that respond as its coefficients say."""

from fractions import Fraction

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal

from ddc._errors import InfeasibleError, SolverError
from ddc._numerics.linalg import Array

#: A sum this much smaller than its terms is zero, but for rounding.
VANISHES = 1e-14

#: A sum this much smaller than its terms is still far from that.
_REMAINS = 1e-9

#: The distances from z = 1 at which a realisation is compared with the coefficients.
_NEAR_ONE = (1 + 1j) * np.geomspace(1e-6, 1e-2, 13)

#: There it may be off by this share of an entry.
_FAITHFUL = 0.01

#: It may also be off by this share of the largest gain, so that entries near zero can pass.
_NEGLIGIBLE = 1e-8

#: A direction this much weaker than the system's matrices is a cancelled mode.
_CANCELLED = 1e-11

#: A mode grows if it gains this share in a sample. Rounding moves repeated integrators by less.
_GROWS = 1e-4

#: In a companion matrix, more than two poles this near to 1 are too sensitive for the proof.
_SLOW = 0.05


def realisation(
    K: ct.TransferFunction, dt: float, continuous: bool, improper: bool
) -> tuple[Array, Array, Array, Array]:
    """Return `K` without its cancelled modes. An `improper` one is sampled by differences."""
    K = K if continuous else _without_cancelled_integrators(K)
    A, B, C, D = _by_differences(K, dt) if improper else _realised(K, None)
    identity = np.eye(len(A))
    rate, driven = (A * dt, B * dt) if continuous and not improper else (A - identity, B)
    found = C @ np.linalg.solve(_NEAR_ONE[:, None, None] * identity - rate, driven[None]) + D
    _require_faithful(found, _slow_response(K, dt, continuous, improper), np.abs(D).max())
    _require_no_hidden_growth(K, A, dt, continuous, improper)
    return A, B, C, D


def _without_cancelled_integrators(K: ct.TransferFunction) -> ct.TransferFunction:
    """Divide out the factors z - 1 that a sum of terms leaves above and below.

    Rounding scatters a repeated root, so neither the roots nor a rank would find them all.
    """
    above, below = K.num_array.tolist(), K.den_array.tolist()
    for i, j in np.ndindex(K.num_array.shape):
        for _ in range(min(_roots_at_one(above[i][j]), _roots_at_one(below[i][j]))):
            above[i][j], below[i][j] = (np.cumsum(each[i][j])[:-1] for each in (above, below))
    return ct.tf(above, below, K.dt)


def _roots_at_one(polynomial: Array) -> int:
    """Count the factors z - 1, or none if a cluster of slow roots could pass for them."""
    sizes, count = np.abs(polynomial), 0
    while len(polynomial) > 1 and abs(polynomial.sum()) <= VANISHES * sizes.sum():
        polynomial, sizes, count = np.cumsum(polynomial)[:-1], np.cumsum(sizes)[:-1], count + 1
    return count if abs(polynomial.sum()) >= _REMAINS * sizes.sum() else 0


def _slow_response(K: ct.TransferFunction, dt: float, continuous: bool, improper: bool) -> Array:
    """Return the response that the coefficients give, at the points near z = 1."""
    s = _NEAR_ONE / (1 + improper * _NEAR_ONE) / dt
    written = np.zeros((len(_NEAR_ONE), K.noutputs, K.ninputs), complex)
    for i, j in np.ndindex(K.num_array.shape):
        above, below = (
            np.polyval(each[i, j], s) if continuous else _near_one(each[i, j])
            for each in (K.num_array, K.den_array)
        )
        written[:, i, j] = above / below
    return written


def _require_faithful(found: Array, written: Array, direct: float) -> None:
    """Refuse a realisation in which the slow poles and zeros did not survive the arithmetic."""
    largest = np.abs(written).max(axis=(1, 2), keepdims=True) + direct
    if not (np.abs(found - written) <= _FAITHFUL * np.abs(written) + _NEGLIGIBLE * largest).all():
        raise SolverError(
            "K has so many slow poles and zeros that rounding in its coefficients changes its slow "
            "response. Build it from small parts, as in ct.ss(first) * ct.ss(second), and run it "
            "that way."
        )


def _near_one(polynomial: Array) -> Array:
    """Evaluate in powers of z - 1, whose coefficients are found without rounding."""
    rest = np.array([Fraction(float(each)) for each in polynomial])
    shifted: list[float] = []
    while len(rest):
        rest = np.cumsum(rest)
        shifted.append(float(rest[-1] / 64 ** len(shifted)))  # a long delay's would overflow
        rest = rest[:-1]
    return np.polyval(shifted[::-1], 64 * _NEAR_ONE)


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


def _by_differences(K: ct.TransferFunction, dt: float) -> tuple[Array, Array, Array, Array]:
    """Sample the derivatives apart from the rest, whose slow poles a polynomial in z would blur."""
    poles = np.concatenate([[0.0], *map(np.roots, K.den_array.flat)])
    if np.abs(1 - dt * poles).min() < _REMAINS:
        raise ValueError(
            "K has a pole at s = 1/dt, which backward differences cannot sample. Give the "
            "discrete controller that you run."
        )
    cuts = np.geomspace(0.01, 0.3, 16) / dt  # take one that splits no cluster of poles
    cut = cuts[np.abs(np.abs(poles)[:, None] / cuts - 1).min(axis=0).argmax()]
    rest, lags, whole, quick = (K.num_array.tolist() for _ in range(4))
    for i, j in np.ndindex(K.num_array.shape):
        above, below = K.num_array[i, j].astype(float), K.den_array[i, j].astype(float)
        rest[i][j], lags[i][j], whole[i][j], quick[i][j] = _split(above, below, cut)
    slow = _realised(ct.tf(rest, lags), None)
    if len(slow[0]):
        slow = scipy.signal.cont2discrete(slow, dt, "backward_diff")[:4]
    A, B, C, D = zip(slow, _realised(ct.tf(whole, quick), dt), strict=True)
    return scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C), D[0] + D[1]


def _split(above: Array, below: Array, cut: float) -> tuple[Array, Array, Array, Array]:
    """Return two fractions that sum to this one: with the poles below `cut`, and with the rest."""
    poles = np.roots(below)
    lags = np.atleast_1d(np.poly(poles[np.abs(poles) < cut]).real)
    if (n := len(lags) - 1) == 0:
        return np.zeros(1), lags, above, below

    def modulo(polynomial: Array) -> Array:  # polydiv's remainder lacks its small leading terms
        return np.polysub(polynomial, np.convolve(np.polydiv(polynomial, lags)[0], lags))[-n:]

    quick = np.polydiv(below, lags)[0]
    times = np.array([modulo(np.convolve(quick, power)) for power in np.eye(n)]).T
    rest = np.linalg.solve(times, modulo(above))
    whole = np.polydiv(np.polysub(above, np.convolve(rest, quick)), lags)[0]
    return rest, lags, np.asarray(whole), quick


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
