"""The size of the noise in each signal, from rounding and from its sensor, before any model."""

import numpy as np

from ddc._numerics.linalg import Array, positive, row_norms
from ddc._records.record import Record
from ddc._records.windows import Windows

#: Samples looked at. A few dozen do not lie on a grid by chance.
_SAMPLES_SEEN = 256

#: A grid that is coarser than this share of a signal's peak holds its levels, as those of a PRBS.
_COARSEST = 0.15

#: A number within this share of a step lies on the grid. Parsing and scaling cost far less.
_ON_GRID = 1e-3

_DIGITS = 10.0 ** -np.arange(12)[:, None]


def rounding_noise(samples: Array) -> Array:
    """Return the standard deviation of each signal's rounding error, or 0 if none shows.

    It knows fixed decimals, fixed significant digits, single precision and a converter's counts.
    """
    index = np.linspace(0, samples.shape[1] - 1, min(samples.shape[1], _SAMPLES_SEEN)).astype(int)
    return np.array([_step(row[row != 0]) for row in samples[:, index]]) / np.sqrt(12)


def _step(values: Array) -> float:
    """Return the typical step of the coarsest grid that holds the values."""
    if not len(values):
        return 0.0
    size = np.abs(values)
    decade = 10 ** np.floor(np.log10(size))
    gaps = np.diff(np.unique(values))
    counts = np.full_like(size, gaps.min() if len(gaps) else size[0])
    binary = np.ldexp(1.0, np.frexp(size)[1] - 24)
    steps = np.vstack(
        [_DIGITS * np.full_like(size, decade.max()), _DIGITS * decade, binary, counts]
    )
    multiples = values / positive(steps)
    multiples[-1] -= multiples[-1, 0]
    on_grid = (np.abs(multiples - np.round(multiples)) < _ON_GRID).all(axis=1)
    typical = size.max() * np.sqrt(np.mean((steps / size.max()) ** 2, axis=1))
    return float(typical[on_grid & (typical < _COARSEST * size.max())].max(initial=0))


#: A longer past than this hardly predicts better.
_LONGEST_LAG = 8

#: More coefficients than this cost time.
_MOST_COEFFICIENTS = 200

#: With fewer samples for each coefficient, the residuals say little about the noise.
_SAMPLES_PER_COEFFICIENT = 4

#: A long record is judged by this many stretches, spread evenly over it.
_STRETCHES = 20

#: The samples in each of those stretches.
_STRETCH_LENGTH = 200

#: Residuals below this share of a signal are rounding errors, of the samples or of the fit.
_NEGLIGIBLE = 1e-10


def sensor_noise(record: Record) -> Array:
    """Return the standard deviation of what the last few samples do not predict.

    It lies a little above the sensor's noise. It is 0 for exact data, and for too few to tell.
    """
    p, signals = len(record.v), len(record.u) + len(record.v)
    for lag in range(max(min(_LONGEST_LAG, _MOST_COEFFICIENTS // signals), 1), 0, -1):
        windows = Windows(record, range(lag + 1), range(lag + 1))
        if windows.columns >= _SAMPLES_PER_COEFFICIENT * (windows.rows - p + 1):
            break
    else:
        return np.zeros(p)
    starts = range(0, windows.columns, max(windows.columns // _STRETCHES, _STRETCH_LENGTH))
    data = np.hstack([windows.cut(start, start + _STRETCH_LENGTH) for start in starts])
    size = positive(np.abs(data).max(axis=1))[:, None]
    data /= size
    W = np.vstack([data[:-p], np.ones(data.shape[1])])
    Z, _, rank, _ = np.linalg.lstsq(W.T, data[-p:].T, rcond=None)
    noise = row_norms(data[-p:] - Z.T @ W) / np.sqrt(max(data.shape[1] - rank, 1))
    return np.where(noise > _NEGLIGIBLE, noise * size[-p:, 0], 0.0)
