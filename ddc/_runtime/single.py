"""The realisation of a law that suffers least from single precision."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ddc._linalg import Array, positive
from ddc._runtime.increments import Increments
from ddc._runtime.law import Law

#: The largest relative error of rounding to single precision, and its least normal number.
_ROUNDING, _TINY = 2.0**-24, float(np.finfo(np.float32).tiny)

#: Frequencies per sample, down to far below the crossover of a heavily oversampled loop.
_ANGLES = np.geomspace(1e-7, 3, 60)

#: An error this small is a hundredth of the 0.1% that we aim for, and not worth a denser basis.
_AMPLE = 1e-5

#: A pole this near to 1 is an integrator, moved by rounding in double precision.
_INTEGRATES = 1e-9

#: A state this much weaker than the strongest is treated as if it were that strong.
_WEAKEST = 1e-14

#: Gramians look back 2 to this power of samples, which keeps an integrator's finite.
_DOUBLINGS = 22


class Rounded(NamedTuple):
    """A law whose coefficients are floats."""

    form: Increments
    #: An estimate of the error in the inputs, as a share of the signals' sizes.
    error: float


def rounded(law: Law, scale: Array) -> Rounded:
    """Round `law` in the best of a few bases. `scale` has the sizes of ``[u; y]``."""
    exact, found = Increments.of(law, by_excess=True), []
    with np.errstate(all="ignore"):
        for form in _candidates(exact, scale):
            form = replace(form, matrix=_single(form.matrix), follow=_single(form.follow))
            found.append(Rounded(form, _error(form, exact, scale)))
            if found[-1].error < _AMPLE:
                break
    return min(found, key=lambda candidate: candidate.error)


def _single(M: Array) -> Array:
    return np.where(np.abs(M) < _TINY, 0, M).astype(np.float32).astype(float)


def _candidates(form: Increments, scale: Array) -> Iterator[Increments]:
    """Yield the law's own basis, which is sparse, and then cascades and a balanced one."""
    yield form
    if not len(form.follow):
        return
    with suppress(np.linalg.LinAlgError, ValueError):  # a hidden mode grows
        reached, seen = _gramian_roots(form, scale)
        yield _cascade(form.in_basis(np.diag(positive(np.linalg.norm(reached, axis=1)))))
        _, sizes, V = np.linalg.svd(seen.T @ reached)
        balanced = form.in_basis(reached @ V.T / np.sqrt(sizes + _WEAKEST * sizes[0]))
        yield _cascade(balanced)
        yield balanced


def _gramian_roots(form: Increments, scale: Array) -> Iterator[Array]:
    """Yield square roots of the two Gramians of the law with its inputs held, which is stable."""
    law, m = form.law, len(form.law.inputs)
    state, y, r, past, now = law.blocks
    u, measured = np.split(scale, [m])
    inputs = [y * measured, r * measured[list(law.tracked)], past * np.tile(u, law.memory), now * u]
    for A, B in (state[m:], np.hstack(inputs)[m:]), (state[m:].T, state[:m].T / u):
        for _ in range(_DOUBLINGS):
            B, A = np.linalg.qr(np.hstack([B, A @ B]).T, mode="r").T, A @ A
        floor = _WEAKEST**0.5 * np.diag(positive(np.linalg.norm(B, axis=1)))
        yield np.linalg.qr(np.hstack([B, floor]).T, mode="r").T


def _cascade(form: Increments) -> Increments:
    """Return the Schur form. Each pole is then its own coefficient, and integrators read no state."""
    n, m = form.follow.shape
    T, basis, _ = scipy.linalg.schur(
        form.matrix[m:, :n], sort=lambda real, imaginary: np.hypot(real, imaginary) > _INTEGRATES
    )
    turned = form.in_basis(basis)
    turned.matrix[m:, :n] = T
    return turned


def _responses(form: Increments, scale: Array, held: bool) -> tuple[Array, Array, Array]:
    """Return the responses, in scaled signals, of a law that runs freely or has its input `held`.

    The causes are ``[y; r]``, and then a held input. First comes the response of the wanted input;
    then that of all that the coefficients multiply; then the wanted input's to each row's error.
    """
    law, (n, m) = form.law, form.follow.shape
    p, tracked, count = len(law.measured), list(law.tracked), len(_ANGLES)
    sizes = np.concatenate([scale[m:], scale[m:][tracked], scale[: m * held]])
    # The unknowns are [wanted; s], and the causes follow them.
    wanted, s, y, r, u = np.split(
        np.diag(np.append(np.ones(m + n), sizes)), np.cumsum([m, n, p, len(tracked)])
    )
    u, z = u if held else wanted, 1j * _ANGLES[:, None, None]
    lags = np.exp(-z * np.arange(1, law.memory + 1)[:, None])
    past = (lags[..., None] * u).reshape(count, m * law.memory, u.shape[1])
    now, excess = (
        np.tile(M, (count, 1, 1)) for M in (np.vstack([s, y, r - y[tracked]]), u - wanted)
    )
    read = np.concatenate([now, past, excess], axis=1)
    rows = np.concatenate([wanted + 0 * z, np.expm1(z) * s], axis=1) - _coefficients(form) @ read
    inverse = np.linalg.inv(rows[..., : m + n])
    solved = -inverse @ rows[..., m + n :]
    signals = read[..., : m + n] @ solved + read[..., m + n :]
    return solved[:, :m] / scale[:m, None], signals, inverse[:, :m] / scale[:m, None]


def _coefficients(form: Increments) -> Array:
    m = form.follow.shape[1]
    return np.hstack([form.matrix, np.vstack([np.zeros((m, m)), form.follow])])


def _damping(G: Array) -> Array:
    """Return ``(I + G G')^-1/2``."""
    U, sizes, _ = np.linalg.svd(G)
    sizes = np.pad(sizes, ((0, 0), (0, G.shape[1] - sizes.shape[1])))
    return (U / np.hypot(1, sizes)[:, None]) @ U.conj().swapaxes(1, 2)


def _error(form: Increments, exact: Increments, scale: Array) -> float:
    """Estimate what rounding does: to the coefficients, as it did, and to each product, at worst.

    A high gain keeps its own input small, and in a closed loop corrects its own error too. So the
    free law's error is the chordal distance, and the held one's is relative.
    """
    errors = []
    try:
        for held in (False, True):
            G, signals, effect = _responses(form, scale, held)
            true = _responses(exact, scale, held)[0]
            left = np.eye(G.shape[1]) if held else _damping(true)
            right = _damping(true.conj().swapaxes(1, 2))
            products = np.abs(left @ effect) @ np.abs(_coefficients(form)) @ np.abs(signals @ right)
            errors.append(np.abs(left @ (G - true) @ right).max() + _ROUNDING * products.max())
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.max(errors)) if np.isfinite(errors).all() else np.inf
