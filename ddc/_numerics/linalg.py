"""Small matrix helpers.

Hot paths call numpy's LAPACK only: scipy's wheels carry a second thread pool, and alternating
between the two costs more than the arithmetic.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array: TypeAlias = NDArray[Any]


def symmetric(M: Array) -> Array:
    """Return the symmetric part of `M`."""
    return (M + M.T) * 0.5


def row_norms(M: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.einsum("ij,ij->i", M, M))


def positive(sizes: Array) -> Array:
    """Return `sizes` with zeros replaced by ones, to divide by."""
    return np.where(sizes > 0, sizes, 1.0)


def is_positive_definite(M: Array) -> bool:
    """Tell whether a symmetric matrix has a finite Cholesky factor."""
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
    return np.concatenate([-K, np.eye(K.shape[1])])


def block_diagonal(A: Array, B: Array) -> Array:
    """Return ``diag(A, B)``."""
    M = np.zeros((A.shape[0] + B.shape[0], A.shape[1] + B.shape[1]))
    M[: A.shape[0], : A.shape[1]] = A
    M[A.shape[0] :, A.shape[1] :] = B
    return M


def triangular(M: Array) -> Array:
    """Return the upper triangular R of a QR factorisation: ``R' R = M' M``."""
    return np.asarray(np.linalg.qr(M, mode="r"))


def triangular_in_place(M: Array) -> Array:
    """Return `triangular` of a tall, column-major `M`, which is overwritten.

    LAPACK's recursive QR is several times faster on such matrices than the one behind numpy. Only
    scipy has it, so it pays where many calls follow each other.
    """
    columns = M.shape[1]
    block = min(8 if columns < 150 else 32, *M.shape)
    return np.triu(lapack.dgeqrt(block, M, overwrite_a=True)[0][:columns])
