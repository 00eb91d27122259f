"""The structure-preserving doubling iteration for Riccati and Lyapunov equations.

It needs only products and linear solves, which makes it several times faster than the QZ
method of scipy and slycot on large plants (see the benchmarks). Callers check its answers and
fall back on scipy.

Each step doubles the horizon of the Riccati difference equation, so convergence is quadratic
(Anderson, Second-order convergent algorithms for the steady-state Riccati equation, 1978). For a
Lyapunov equation it is Smith's squared iteration. A Cayley transform turns a continuous-time
equation into a discrete one.
"""

import numpy as np

from ddc._numerics.linalg import Array, identity, invert, symmetric, trace

#: After k steps the horizon is 2^k, so this reaches poles within 1e-13 of the boundary.
_MOST_STEPS = 48

#: The remaining error is of the order of the squared norm of the iterated A.
_CONVERGED = 1e-16

#: An iterated A whose squared norm exceeds this is unstable. Stopping here avoids an overflow.
_DIVERGED = 1e100


def doubling(A: Array, G: Array | None, H: Array, discrete: bool) -> Array | None:
    """Return the stabilising solution X, or None if the iteration does not reach one.

    The equation is ``X = H + A' X (I + G X)^-1 A``, or ``A' X + X A - X G X + H = 0`` in
    continuous time. Without `G` it is a Lyapunov equation, and None means that `A` is unstable.
    """
    try:
        with np.errstate(all="ignore"):
            if not discrete:
                A, G, H = _cayley(A, G, H)
            X = _lyapunov(A, H) if G is None else _riccati(A, G, H, monotone=discrete)
    except np.linalg.LinAlgError:
        return None
    return symmetric(X) if X is not None and np.isfinite(X).all() else None


def _lyapunov(A: Array, H: Array) -> Array | None:
    for _ in range(_MOST_STEPS):
        H = H + A.T @ H @ A
        A = A @ A
        size = np.vdot(A, A)
        if not _CONVERGED < size < _DIVERGED:
            return H if size <= _CONVERGED else None
    return None


def _riccati(A: Array, G: Array, H: Array, monotone: bool) -> Array | None:
    unit = identity(len(A))
    for _ in range(_MOST_STEPS):  # on small matrices, `dot` takes half the time of `@`
        inverse = invert(unit + G.dot(H))
        closed = inverse.dot(A)
        step = A.T.dot(H).dot(closed)
        H = H + step
        if monotone and (rise := trace(step)) < 0 and rise < -1e-6 * abs(trace(H)):
            return None  # a longer horizon cannot cost less: the game's value has escaped
        following = A.dot(closed)
        size = np.vdot(following, following)
        if not _CONVERGED < size < _DIVERGED:
            return H if size <= _CONVERGED else None
        G = G + A.dot(inverse).dot(G).dot(A.T)
        A = following
    return None


def _cayley(A: Array, G: Array | None, H: Array) -> tuple[Array, Array | None, Array]:
    """Return the discrete equation with the same solution as the continuous one."""
    unit = identity(len(A))
    pencil = A if G is None else np.block([[A, -G], [-H, -A.T]])
    # The geometric mean of the closed-loop poles converges fastest. The odd factor keeps the
    # shift off the poles of A itself.
    shift = 1.37 * np.exp(np.linalg.slogdet(pencil)[1] / len(pencil))
    if not shift > 0:
        raise np.linalg.LinAlgError("a pole at the origin")
    inverse = np.linalg.inv(A - shift * unit)
    if G is None:
        return unit + 2 * shift * inverse, None, 2 * shift * inverse.T @ H @ inverse
    W = np.linalg.inv(A.T - shift * unit + H @ inverse @ G)
    return unit + 2 * shift * W.T, 2 * shift * inverse @ G @ W, 2 * shift * W @ H @ inverse
