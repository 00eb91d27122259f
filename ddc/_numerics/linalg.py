"""Small matrix helpers.

Large matrices go to numpy's LAPACK only: scipy's wheels carry a second thread pool, and alternating
between the two costs more than the arithmetic. Small ones start no threads. They go straight to
scipy's LAPACK, since numpy's wrappers take longer than their factorisation.
"""

import math
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array: TypeAlias = NDArray[Any]

#: Matrices with up to this many entries are small: LAPACK factorises them in one thread.
_SMALL = 5000


def _is_small(M: Array) -> bool:
    return 0 < M.size <= _SMALL and M.ndim == 2 and M.dtype.char == "d"


def solve(A: Array, B: Array) -> Array:
    """Return ``A^-1 B``, like `numpy.linalg.solve`."""
    return _solve_small(A, B) if _is_small(A) and _is_small(B) else np.linalg.solve(A, B)


def _solve_small(A: Array, B: Array) -> Array:
    _, _, X, singular = lapack.dgesv(A, B)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(X)


def invert(M: Array) -> Array:
    """Return the inverse of `M`, like `numpy.linalg.inv`."""
    return _solve_small(M, _small_identity(len(M))) if _is_small(M) else np.linalg.inv(M)


def solve_upper(R: Array, B: Array) -> Array:
    """Return ``R^-1 B`` for an upper triangular `R`, by back substitution in blocks."""
    if R.size <= _SMALL:
        return solve(R, B)
    half = len(R) // 2
    lower = solve_upper(R[half:, half:], B[half:])
    upper = solve_upper(R[:half, :half], B[:half] - R[:half, half:] @ lower)
    return np.concatenate([upper, lower])


def invert_upper(R: Array) -> Array:
    """Return the inverse of an upper triangular `R`: `solve_upper`, without work on the zeros."""
    if R.size <= _SMALL:
        return invert(R)
    half, inverse = len(R) // 2, np.zeros(R.shape)
    first = R[:half, :half]
    inverse[:half, :half] = invert_upper(first)
    inverse[half:, half:] = invert_upper(R[half:, half:])
    inverse[:half, half:] = solve_upper(first, -R[:half, half:] @ inverse[half:, half:])
    return inverse


def identity(size: int) -> Array:
    """Return an identity matrix, which must not be written to. Small ones are shared."""
    return _small_identity(size) if size**2 <= _SMALL else np.eye(size)


@cache
def _small_identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=16)
def _below_diagonal(rows: int, columns: int) -> Array:
    return np.tri(rows, columns, -1, dtype=bool)


def _upper_part(factored: Array) -> Array:
    """Return R from LAPACK's QR factorisation, which keeps Q below the diagonal."""
    R = np.array(factored[: factored.shape[1]], order="C")
    R[_below_diagonal(*R.shape)] = 0.0
    return R


def symmetric(M: Array) -> Array:
    """Return the symmetric part of `M`."""
    return (M + M.T) * 0.5


def trace(M: Array) -> float:
    """Return the sum of a real matrix's diagonal, with less overhead than `numpy.trace`."""
    return float(sum(M.diagonal().tolist()))


def frobenius(M: Array) -> float:
    """Return the root of the sum of a real array's squared entries."""
    return math.sqrt(np.vdot(M, M))


def row_norms(M: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.einsum("ij,ij->i", M, M))


def positive(sizes: Array) -> Array:
    """Return `sizes` with zeros replaced by ones, to divide by."""
    return np.where(sizes > 0, sizes, 1.0)


def is_positive_definite(M: Array) -> bool:
    """Tell whether a symmetric matrix has a finite Cholesky factor."""
    if _is_small(M):
        factor, failed = lapack.dpotrf(M, lower=True)
        return not failed and math.isfinite(trace(factor))
    try:
        return bool(np.isfinite(np.linalg.cholesky(M).trace()))
    except np.linalg.LinAlgError:
        return False


def square_root(M: Array) -> Array:
    """Return F with ``F F' >= M``, equal if `M` is semidefinite. Rows may differ widely in size."""
    scale = np.sqrt(positive(np.abs(M.diagonal())))
    values, vectors = np.linalg.eigh(M / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def largest_ratio(A: Array, B: Array) -> float:
    """Return the least t with ``A <= t B``, for a positive definite `B`."""
    inverse = np.linalg.inv(np.linalg.cholesky(B))
    return float(np.linalg.eigvalsh(inverse @ A @ inverse.T)[-1])


def loop_map(K: Array) -> Array:
    """Return ``[-K; I]``, which maps x to ``[u; x]`` under ``u = -K x``."""
    return np.concatenate([-K, identity(K.shape[1])])


def in_loop(M: Array, K: Array) -> Array:
    """Return ``M @ loop_map(K)``, without multiplying by the identity."""
    return M[:, len(K) :] - M[:, : len(K)].dot(K)


def block_diagonal(A: Array, B: Array) -> Array:
    """Return ``diag(A, B)``."""
    M = np.zeros((A.shape[0] + B.shape[0], A.shape[1] + B.shape[1]))
    M[: A.shape[0], : A.shape[1]] = A
    M[A.shape[0] :, A.shape[1] :] = B
    return M


def triangular(M: Array) -> Array:
    """Return the upper triangular R of a QR factorisation: ``R' R = M' M``."""
    if _is_small(M):
        return _upper_part(lapack.dgeqrf(M)[0])
    return np.asarray(np.linalg.qr(M, mode="r"))


def triangular_in_place(M: Array) -> Array:
    """Return `triangular` of a tall, column-major `M`, which is overwritten.

    LAPACK's recursive QR is several times faster on such matrices than the one behind numpy. Only
    scipy has it, so it pays where many calls follow each other.
    """
    block = min(8 if M.shape[1] < 150 else 32, *M.shape)
    return _upper_part(lapack.dgeqrt(block, M, overwrite_a=True)[0])
