"""The marks that smoothing leaves on a noisy output.

A centred window lowers the plant's gain without delaying it, so a loop seems to have a margin that
it lacks. A window with soft edges leaves no mark: its log is that of a plant with coloured noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import correlate, welch

from ddc._identification.prediction_error.criterion import Errors, typical_size
from ddc._numerics.linalg import Array, positive

#: The fewest samples in a segment of a spectrum (Welch, 1967).
_SHORTEST = 32

#: The most samples in such a segment.
_LONGEST = 512

#: The fewest segments whose average makes a hole in the spectrum significant.
_SEGMENTS = 7

#: Where holes are sought, as shares of the Nyquist frequency. Every average of three or more
#: samples has one here. Below lie the plant's own zeros, and above that of a causal mean of two.
_BAND = (0.45, 0.93)

#: A hole has this many times less power than both its sides. Chance stays near 6.
_HOLE = 10.0

#: A dip in power by this factor stands out.
_CLEARLY = 3.0

#: A dip in power by this factor only just shows.
_SHALLOW = 2.0

#: Errors below this share of an output's standard deviation may hold no noise.
_FAINT = 2e-3

#: Errors below this share surely hold none.
_NOISELESS = 3e-4

#: Errors recur if they are this much like themselves at some long lag.
_ALIKE = 0.5

#: A stretch of equal samples is no rounding if the jumps to and from it span this many steps.
_JUMP = 5.0

#: Such stretches per sample. Rounding gives under 2%.
_PLATEAUS = 0.03


def averaged(errors: list[Errors], i: int, step: float) -> bool:
    """Tell whether output `i` lacks even noise at some frequency, as after a moving average."""
    spectra = _spectra(errors, i)
    if spectra is None:
        return False
    share, (output, error), inputs = spectra[0], spectra[1:3], spectra[3:]
    least = np.minimum(output, error)  # a poor fit can add power that the output never had
    noise = _sides(least)
    # Rounding would have filled a deeper hole, so that one comes from a log without noise.
    rounding = step**2 / 12 * (2 * np.sin(np.pi * share / 2)) ** 2
    holes = (noise > _HOLE * np.maximum(least, rounding)) & (share > _BAND[0]) & (share < _BAND[1])
    if not holes.any():
        return False
    white = [each.white[i] for each in errors]
    # Held inputs have holes too. Errors that stem from them, and not from noise, have them all.
    depth = (_sides(inputs) / positive(inputs)).max(axis=0)
    shared = (_sides(error) / positive(error))[depth > _HOLE]
    typical = typical_size(white)
    if typical < _NOISELESS or not len(shared) or np.quantile(shared, 0.3) > _SHALLOW:
        holes &= (depth < _CLEARLY) | ((_sides(output) < _CLEARLY * noise) & (typical > _FAINT))
    return bool(holes.any()) and not _repeating(max(white, key=np.size)[0])


def _spectra(errors: list[Errors], i: int) -> Array | None:
    """Return shares of the Nyquist frequency, and the power there of the signals' differences.

    The signals are the output, its errors and the inputs. A short log has no spectra.
    """
    sizes = np.arange(_SHORTEST, _LONGEST + 1)
    enough = sizes[sum(_segments(each, sizes) for each in errors) >= _SEGMENTS]
    if not len(enough):
        return None
    size, total, segments = enough[-1], np.zeros(()), np.zeros(())
    for each in errors:
        if count := _segments(each, size):
            signals = np.concatenate([each.y[[i]], each.raw[[i]], each.batch.u[..., each.first :]])
            share, power = welch(np.diff(signals), fs=2, nperseg=size, detrend=False)
            total, segments = total + count * power.mean(axis=1), segments + count
    return np.vstack([share, total / segments])


def _repeating(white: Array) -> bool:
    """Tell whether errors recur, as under a periodic input without noise. They are lines then."""
    moves = np.diff(white)
    usual = np.quantile(np.abs(moves), 0.75)
    moves = moves.clip(-usual, usual)  # spikes that recur leave the noise between them as it is
    likeness = correlate(moves, moves, method="fft")[len(moves) - 1 :]
    return bool(np.abs(likeness[_SHORTEST:]).max(initial=0) > _ALIKE * likeness[0])


def _segments(errors: Errors, size: Array) -> Array:
    """Count the half-overlapping segments of this size in the errors' differences."""
    _, runs, length = errors.raw.shape
    return runs * np.maximum((length - 1 - size) // (size - size // 2) + 1, 0)


def _sides(power: Array) -> Array:
    """Return, at each frequency, the typical power on whichever side of it has less."""
    width = power.shape[-1] // 8
    padded = np.pad(power, [(0, 0)] * (power.ndim - 1) + [(width, width)], "reflect")
    typical = np.median(sliding_window_view(padded, width, axis=-1), axis=-1)
    return np.minimum(typical[..., : -width - 1], typical[..., width + 1 :])


def median_filtered(errors: list[Errors], i: int, step: float) -> bool:
    """Tell whether output `i` repeats where its noise should move it, as a running median does."""
    noise = typical_size([each.raw[i] for each in errors])
    runs = [y for each in errors for y in each.batch.y[i] if len(y) >= _SHORTEST]
    return sum(_plateaus(y, step, noise) for y in runs) > _PLATEAUS * sum(map(len, runs))


def _plateaus(y: Array, step: float, noise: float) -> int:
    """Count the stretches of equal samples that neither rounding nor a sensor's limit explains."""
    moves, levels = np.abs(np.diff(y)), np.unique(y)
    at = np.flatnonzero(moves)
    # A curved calibration makes the sensor's step differ along its range.
    gaps = np.diff(levels)
    steps = np.concatenate([[np.inf], np.minimum(gaps[:-1], gaps[1:]).clip(step), [np.inf]])
    jumps = np.minimum(moves[at[:-1]], moves[at[1:]]).clip(max=noise)
    unexplained = jumps > _JUMP * steps[np.searchsorted(levels, y[at[1:]])]
    return int(np.sum(unexplained & (np.diff(at) > 1)))
