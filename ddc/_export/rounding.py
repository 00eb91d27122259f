"""An estimate of what single precision does to a controller's inputs. It is no proof."""

from typing import NamedTuple

import numpy as np

from ddc._export.increments import Increments
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._numerics.linalg import Array

#: The largest relative error of rounding to single precision.
_ROUNDING = 2.0**-24

#: Frequencies per sample, down to far below the crossover of a heavily oversampled loop.
_ANGLES = np.geomspace(1e-7, np.pi, 60)

#: An error in the state is followed for 2 to this power of samples. Feedback has acted by then.
_DOUBLINGS = 14

#: The error that an input has gathered when it meets a limit, which a fast anti-windup amplifies.
_GATHERED = 64 * _ROUNDING


class _Responses(NamedTuple):
    """Frequency responses. The causes are ``[y; r]`` and any held input, each at its own size."""

    #: From the causes to the wanted input, in units of its size.
    wanted: Array
    #: From the causes to all that the coefficients multiply.
    signals: Array
    #: From an error in each row to ``[wanted; s]``.
    effect: Array


def _coefficients(form: Increments) -> Array:
    m = form.follow.shape[1]
    return np.hstack([form.matrix, np.vstack([np.zeros((m, m)), form.follow])])


def _responses(form: Increments, scale: Array, held: bool) -> _Responses:
    """Return the responses of a law that runs freely, or whose input is `held` by a limit."""
    law, (n, m) = form.law, form.follow.shape
    p, tracked, count = len(law.measured), list(law.tracked), len(_ANGLES)
    held_inputs = scale[:m] if held else np.empty(0)
    sizes = np.concatenate([np.ones(m + n), scale[m:], scale[m:][tracked], held_inputs])
    # The unknowns are [wanted; s], and the causes follow them.
    wanted, s, y, r, u = np.split(np.diag(sizes), np.cumsum([m, n, p, len(tracked)]))
    u, z = u if held else wanted, 1j * _ANGLES[:, None, None]
    lags = np.exp(-z * np.arange(1, law.memory + 1)[:, None])
    past = (lags[..., None] * u).reshape(count, m * law.memory, len(sizes))
    now = np.vstack([s, y, r - y[tracked]])

    def at_each_frequency(M: Array) -> Array:
        return np.broadcast_to(M, (count, *M.shape))

    read = np.concatenate([at_each_frequency(now), past, at_each_frequency(u - wanted)], axis=1)
    written = np.concatenate([at_each_frequency(wanted), np.expm1(z) * s], axis=1)
    rows = written - _coefficients(form) @ read
    effect = np.linalg.inv(rows[..., : m + n])
    solved = -effect @ rows[..., m + n :]
    signals = read[..., : m + n] @ solved + read[..., m + n :]
    return _Responses(solved[:, :m] / scale[:m, None], signals, effect)


def _damping(G: Array) -> Array:
    """Return ``(I + G G')^-1/2``."""
    U, sizes, _ = np.linalg.svd(G)
    sizes = np.pad(sizes, ((0, 0), (0, G.shape[1] - sizes.shape[1])))
    return (U / np.hypot(1, sizes)[:, None]) @ U.conj().swapaxes(1, 2)


def _steady(form: Increments, found: _Responses, true: Array, scale: Array, held: bool) -> float:
    """Return the error of the coefficients as they are, plus the worst of the products.

    A high gain keeps its own input small, and in a closed loop corrects its own error too. So the
    free law's error is the chordal distance, and the held one's is relative.
    """
    m = true.shape[1]
    left, right = np.eye(m) if held else _damping(true), _damping(true.conj().swapaxes(1, 2))
    effect = left @ (found.effect[:, :m] / scale[:m, None])
    products = np.abs(effect) @ np.abs(_coefficients(form)) @ np.abs(found.signals @ right)
    return float(np.abs(left @ (found.wanted - true) @ right).max() + _ROUNDING * products.max())


def _released(form: Increments, held: _Responses, scale: Array, errors: Array) -> float:
    """Return what `errors` in the rows, gathered at a limit, do once the limit lets go."""
    n, m = form.follow.shape
    A, C = np.eye(n) + form.matrix[m:, :n], form.matrix[:m, :n] / scale[:m, None]
    A = A / np.abs(np.linalg.eigvals(A)).max(initial=1)  # so that its powers cannot overflow
    worst = []
    for _ in range(_DOUBLINGS):
        worst.append((np.abs(C @ A @ held.effect[:, m:]) @ errors).max())
        A = A @ A
    return float(np.max(worst))


def rounding_error(form: Increments, exact: Increments, scale: Array) -> float:
    """Return how far `form`, in float, may stray from `exact`, as a share of the signals' sizes."""
    n, m = form.follow.shape
    errors = []
    sizes = np.abs(_coefficients(form))
    sizes[:m, :n][sizes[:m, :n] == 1] = 0  # such a state is read together with its carry
    try:
        for held in (False, True):
            found, true = _responses(form, scale, held), _responses(exact, scale, held)
            errors.append(_steady(form, found, true.wanted, scale, held))
        rows = _ROUNDING * sizes @ np.abs(found.signals[0])
        errors.append(_released(form, found, scale, rows))
        impact = _released(form, found, scale, _GATHERED * np.append(scale[:m], np.zeros(n)))
    except np.linalg.LinAlgError:
        return np.inf
    total = float(np.max(errors)) + impact
    return total if np.isfinite(total) else np.inf


def peak_gains(form: Increments, scale: Array) -> Array:
    """Return how far a change in each measurement, or in its set point, can move each input."""
    m, p, tracked = len(form.law.inputs), len(form.law.measured), list(form.law.tracked)
    peaks = np.abs(_responses(form, scale, held=True).wanted).max(axis=0)
    peaks[:, tracked] = np.maximum(peaks[:, tracked], peaks[:, p:-m])
    return peaks[:, :p] * scale[:m, None] / scale[m:]


def peak_pushes(feedforward: DisturbanceFeedforward, inputs: int) -> Array:
    """Return how far a change in each disturbance can move each input."""
    return np.asarray(np.abs(feedforward.filter.at(_ANGLES)[:, :inputs]).max(axis=0))
