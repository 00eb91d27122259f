"""The peak of a frequency response.

Without slycot, `control.norm` fails on non-square discrete systems and on poles at 0, and both
are the rule here.
"""

import numpy as np
import scipy.linalg

from ddc._linalg import Array
from ddc._synthesis.regions import Region

_PRECISION = 1e-7
_MOST_ROUNDS = 30

#: Eigenvalues this near the boundary may be on it. One too many only costs an evaluation.
_NEAR = 1e-3


def peak_gain(A: Array, B: Array, C: Array, discrete: bool) -> float:
    """Return the H-infinity norm of ``C (zI - A)^-1 B``; infinite if `A` is unstable.

    The frequencies at which the gain crosses a level are eigenvalues of a pencil. The gain
    between two of them is the next level (Bruinsma and Steinbuch's iteration).
    """
    poles, identity = np.linalg.eigvals(A), np.eye(len(A))
    excess = Region(discrete).excess(poles)
    if not excess.max() < 0:
        return np.inf

    def highest(frequencies: Array) -> float:
        points = np.exp(1j * frequencies) if discrete else 1j * frequencies
        responses = (C @ np.linalg.solve(z * identity - A, B) for z in points)
        return max((float(np.linalg.norm(G, 2)) for G in responses), default=0.0)

    slowest = poles[np.argsort(-excess)[:4]]
    ends = [0.0, 1.0, np.pi] if discrete else [0.0, np.abs(poles).max()]
    level = highest(np.append(np.angle(slowest) if discrete else np.abs(slowest), ends))
    for _ in range(_MOST_ROUNDS if level else 0):
        crossings = _crossings(A, B, C / (level * (1 + _PRECISION)), discrete)
        higher = highest((crossings[1:] + crossings[:-1]) / 2)
        if higher <= level * (1 + _PRECISION):
            break
        level = higher
    return level


def _crossings(A: Array, B: Array, C: Array, discrete: bool) -> Array:
    """Return the sorted frequencies at which a singular value may equal 1."""
    balance = np.linalg.norm(C) / np.linalg.norm(B)
    G, H, I, O = B @ B.T * balance, C.T @ C / balance, np.eye(len(A)), np.zeros_like(A)
    if not discrete:
        s = np.linalg.eigvals(np.block([[A, G], [-H, -A.T]]))
        return np.unique(np.append(np.abs(s[np.abs(s.real) <= _NEAR * np.abs(s)].imag), 0.0))
    z = scipy.linalg.eigvals(np.block([[A, G], [O, I]]), np.block([[I, O], [H, A.T]]))
    return np.unique(np.append(np.abs(np.angle(z[np.abs(np.abs(z) - 1) <= _NEAR])), [0.0, np.pi]))
