"""The realisation of a law that suffers least from single precision."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ddc._export.increments import Increments
from ddc._export.rounding import rounding_error
from ddc._models.law import Law
from ddc._numerics.linalg import Array, positive, triangular

#: The least normal float. Compilers complain of constants that vanish.
_TINY = float(np.finfo(np.float32).tiny)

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


def rounded(law: Law, scale: Array) -> list[Rounded]:
    """Round `law` in a few bases, and put the best first. `scale` has the sizes of ``[u; y]``."""
    if law.cancellation is not None:
        law = replace(law, cancellation=replace(law.cancellation, N=_single(law.cancellation.N)))
    exact, found = Increments.of(law, by_excess=True), []
    with np.errstate(all="ignore"):
        for form in _candidates(exact, scale):
            form = replace(
                form,
                matrix=_single(form.matrix),
                follow=_single(form.follow),
                motion=_single(form.motion),
            )
            found.append(Rounded(form, rounding_error(form, exact, scale)))
    return sorted(found, key=lambda candidate: max(candidate.error, _AMPLE))


def _single(M: Array) -> Array:
    return np.where(np.abs(M) < _TINY, 0, M).astype(np.float32).astype(float)


def _candidates(form: Increments, scale: Array) -> Iterator[Increments]:
    """Yield the law's own basis, which is sparse, and then cascades and balanced ones."""
    yield form
    if not len(form.follow):
        return
    with suppress(np.linalg.LinAlgError, ValueError):  # a hidden mode grows
        reached, seen = _gramian_roots(form, scale)
        scaled = form.in_basis(np.diag(positive(np.linalg.norm(reached, axis=1))))
        _, sizes, V = np.linalg.svd(seen.T @ reached)
        balanced = form.in_basis(reached @ V.T / np.sqrt(sizes + _WEAKEST * sizes[0]))
        others = _cascade(scaled), _cascade(balanced), balanced
        yield from others
        yield from map(_on_outputs, (scaled, *others))


def _gramian_roots(form: Increments, scale: Array) -> Iterator[Array]:
    """Yield square roots of the two Gramians of the law with its inputs held, which is stable."""
    law, m = form.law, len(form.law.inputs)
    state = law.blocks.state
    signals = (law.matrix * law.column_scale(scale))[:, law.columns.state.stop :]
    for A, B in (state[m:], signals[m:]), (state[m:].T, state[:m].T / scale[:m]):
        for _ in range(_DOUBLINGS):
            B, A = triangular(np.hstack([B, A @ B]).T).T, A @ A
        floor = _WEAKEST**0.5 * np.diag(positive(np.linalg.norm(B, axis=1)))
        yield triangular(np.hstack([B, floor]).T).T


def _cascade(form: Increments) -> Increments:
    """Return the Schur form, in which poles are coefficients, and integrators read no state."""
    n, m = form.follow.shape
    T, basis, _ = scipy.linalg.schur(
        form.matrix[m:, :n], sort=lambda real, imaginary: np.hypot(real, imaginary) > _INTEGRATES
    )
    turned = form.in_basis(basis)
    turned.matrix[m:, :n] = T
    return turned


def _on_outputs(form: Increments) -> Increments:
    """Return a form whose first states are the inputs' own, which are then read without rounding.

    That matters where a fast anti-windup takes differences of the input, in a slow controller.
    """
    n, m = form.follow.shape
    C = form.matrix[:m, :n]
    kept = np.sort(scipy.linalg.qr(C, pivoting=True)[2][m:])
    turned = form.in_basis(np.linalg.inv(np.vstack([C, np.eye(n)[kept]])))
    turned.matrix[:m, :n] = np.eye(m, n)
    return turned
