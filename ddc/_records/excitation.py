"""Hankel matrices, persistence of excitation (Definition 1), and inputs that have it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ddc._arguments import one_of, per_signal, positive_integer
from ddc._errors import DataError
from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._records.signals import as_signals, require_finite, signal_names

#: The search for the order of excitation stops at Hankel matrices with this many rows.
_MOST_ROWS = 1000

#: A matrix with more entries than this would take gigabytes.
_MOST_ENTRIES = 5 * 10**8

#: Singular values below this share of the largest are rounding error. A computed sine carries
#: errors that grow with its argument, so this is looser than the tolerance for data matrices.
_RANK_TOLERANCE = 1e-11

#: Singular values above this share of the largest show even in a matrix of inner products.
_PLAIN_SHARE = 1e-5


def _signals(z: ArrayLike, name: str) -> Array:
    array = np.atleast_2d(as_signals(z, name))
    array = array.T if array.shape[0] > array.shape[1] else array
    require_finite(array, signal_names(None, len(array), name, name), name)
    return array


def _stack(z: Array, rows: int) -> Array:
    return sliding_window_view(z, rows, axis=1).transpose(2, 0, 1).reshape(rows * len(z), -1)


def hankel(z: ArrayLike, rows: int) -> Array:
    """Return the block Hankel matrix of a signal (Definition 1).

    Parameters
    ----------
    z : array_like
        The samples, shaped (signals, time). The longer axis is taken as time.
    rows : int
        The number of block rows. Column k stacks ``z(k), ..., z(k + rows - 1)``.

    Examples
    --------
    >>> ddc.hankel([1, 2, 3, 4], 2)
    array([[1., 2., 3.],
           [2., 3., 4.]])
    """
    signals, rows = _signals(z, "z"), positive_integer(rows, "rows")
    samples = signals.shape[1]
    if rows > samples:
        raise DataError(f"{rows} block rows need at least {rows} samples, but z has {samples}.")
    if rows * len(signals) * (samples - rows + 1) > _MOST_ENTRIES:
        raise ValueError(
            f"This Hankel matrix is too large: the limit is {_MOST_ENTRIES:,} entries. "
            "Use fewer rows or samples."
        )
    return np.array(_stack(signals, rows))


def _plainly_full_rank(rows: Array) -> bool:
    """Tell whether the rows are far from dependent, for a small part of what an SVD costs."""
    rows = rows / positive(row_norms(rows))[:, None]
    products = rows @ rows.T
    largest = np.abs(products).sum(axis=1).max()  # no eigenvalue exceeds it
    try:
        np.linalg.cholesky(products - _PLAIN_SHARE**2 * largest * np.eye(len(rows)))
    except np.linalg.LinAlgError:
        return False
    return True


def joint_order(runs: Iterable[Array], limit: int) -> int:
    """Return the order of excitation that several experiments have together, up to `limit`."""
    runs = list(runs)
    m = len(runs[0])

    def exciting(order: int) -> bool:
        if sum(max(u.shape[1] - order + 1, 0) for u in runs) < m * order:
            return False
        R = np.zeros((0, m * order))
        step = max(4 * m * order, 1024)
        first = runs[0][:, : step + order - 1]
        if first.shape[1] >= (m + 1) * order - 1 and _plainly_full_rank(_stack(first, order)):
            return True
        pieces = (
            u[:, start : start + step + order - 1]
            for u in runs
            for start in range(0, u.shape[1] - order + 1, step)
        )
        pending: list[Array] = []
        for piece in pieces:
            pending.append(_stack(piece, order).T)
            if sum(map(len, pending)) >= step:
                R, pending = triangular(np.vstack([R, *pending])), []
                if full_rank(R):
                    return True
        return bool(pending) and full_rank(np.vstack([R, *pending]))

    def full_rank(R: Array) -> bool:
        values = np.linalg.svd(R / positive(row_norms(R.T)), compute_uv=False)
        return len(values) == R.shape[1] and bool(values[-1] > _RANK_TOLERANCE * values[0])

    low, high = 0, limit + 1
    while high - low > 1:
        order = min(2 * low + 1, limit) if high > limit else (low + high) // 2
        low, high = (order, high) if exciting(order) else (low, order)
    return low


def generator_order(runs: Sequence[Array], limit: int) -> int | None:
    """Return the order of a recurrence that all inputs obey, if they have one up to `limit`."""
    depth = min(limit + 1, max(u.shape[1] for u in runs) // 2)
    size = positive(np.max([np.abs(u).max(axis=1) for u in runs], axis=0))[:, None]
    R, step, order = np.zeros((0, depth * len(size))), 4 * depth * len(size), 0
    if not depth:
        return None
    # Of several inputs, a few block rows may already have a rank above the limit.
    few, first = limit // len(size) + 1, runs[0][:, : step + depth - 1]
    if few < depth and first.shape[1] - depth >= few * len(size):
        rows = _stack(first, few)[:, : first.shape[1] - depth + 1]
        if _plainly_full_rank(rows):
            return None
    for u in runs:
        for start in range(0, u.shape[1] - depth + 1, step):
            piece = _stack(u[:, start : start + step + depth - 1] / size, depth)
            R = triangular(np.vstack([R, piece.T]))
            values = np.linalg.svd(R, compute_uv=False)
            order = int(np.count_nonzero(values > _RANK_TOLERANCE * values[0]))
            if order > limit or order == R.shape[1]:
                return None
    return order if order < min(R.shape) else None


def excitation_order(u: ArrayLike) -> int:
    """Return the largest order for which a signal is persistently exciting (Definition 1).

    A plant with n states needs order n + 1. A constant has order 1 and a sine has order 2.
    The search stops at 1000 divided by the number of signals.

    Parameters
    ----------
    u : array_like
        The samples, shaped (signals, time). The longer axis is taken as time.

    Examples
    --------
    >>> ddc.excitation_order(np.sin(np.arange(50)))
    2
    """
    signals = _signals(u, "u")
    m, samples = signals.shape
    return joint_order([signals], min((samples + 1) // (m + 1), max(_MOST_ROWS // m, 2)))


def excitation(
    inputs: int,
    samples: int,
    *,
    kind: str = "uniform",
    amplitude: ArrayLike = 1.0,
    hold: int = 1,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Return an exciting input for an experiment, shaped (inputs, samples).

    Parameters
    ----------
    inputs : int
        The number of input signals.
    samples : int
        The length of the experiment.
    kind : {"uniform", "prbs", "multisine"}
        Independent uniform values; a pseudo-random binary sequence; or sines of equal size and
        random phase at every frequency. With `hold`, "uniform" gives steps to random levels, the
        best test of a real rig. "prbs" has the most power for its amplitude, but its two levels
        hide any curve or backlash.
    amplitude : float or array_like
        No sample exceeds this in magnitude. One limit, or one per input.
    hold : int
        Keep each value for this many samples, to excite a plant much slower than the sampling.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Examples
    --------
    >>> u = ddc.excitation(inputs=2, samples=30, kind="prbs", amplitude=[1, 5], seed=0)
    >>> np.abs(u).max(axis=1)
    array([1., 5.])
    """
    inputs, samples = positive_integer(inputs, "inputs"), positive_integer(samples, "samples")
    hold = positive_integer(hold, "hold")
    if inputs * max(samples, hold) > _MOST_ENTRIES:
        raise ValueError(f"This signal is too large: the limit is {_MOST_ENTRIES:,} entries.")
    one_of(kind, ("uniform", "prbs", "multisine"), "kind")
    limit = per_signal(amplitude, signal_names(None, inputs, "u", "inputs"), "amplitude")
    if limit.min() <= 0:
        raise ValueError(f"amplitude must be positive, not {amplitude!r}.")
    rng, shape = np.random.default_rng(seed), (inputs, math.ceil(samples / hold))

    def draw() -> Array:
        if kind == "uniform":
            return rng.uniform(-1, 1, shape)
        if kind == "prbs":
            return rng.choice([-1.0, 1.0], shape)
        lines = np.exp(2j * np.pi * rng.random((inputs, shape[1] // 2 + 1)))
        u = np.fft.irfft(lines, shape[1])
        return u / np.abs(u).max(axis=1, keepdims=True)

    u = draw()
    if kind == "prbs":
        # A short binary sequence can repeat itself by chance; draw again if it does.
        wanted = min((shape[1] + 1) // (inputs + 1), max(40 // inputs, 1))
        for _ in range(100):
            if joint_order([u], wanted) == wanted:
                break
            u = draw()
    return np.repeat(u, hold, axis=1)[:, :samples] * limit[:, None]
