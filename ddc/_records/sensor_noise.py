"""The size of the noise on each measured signal, before any model is chosen."""

import numpy as np

from ddc._linalg import Array, positive, row_norms
from ddc._records.record import Record
from ddc._records.windows import Windows

#: A longer past than this hardly predicts better, and more coefficients than this cost time.
_LONGEST, _MOST_COEFFICIENTS = 8, 200

#: With fewer samples for each coefficient, the residuals say little about the noise.
_SAMPLES_PER_COEFFICIENT = 4

#: A long record is judged by this many stretches, each of this many samples.
_STRETCHES, _STRETCH = 20, 200

#: Residuals below this share of a signal are rounding errors, of the samples or of the fit.
_NEGLIGIBLE = 1e-10


def sensor_noise(record: Record) -> Array:
    """Return the standard deviation of what the last few samples do not predict.

    It lies a little above the sensor's noise. It is 0 for exact data, and for too few to tell.
    """
    p, signals = len(record.v), len(record.u) + len(record.v)
    for lag in range(max(min(_LONGEST, _MOST_COEFFICIENTS // signals), 1), 0, -1):
        windows = Windows(record, range(lag + 1), range(lag + 1))
        if windows.columns >= _SAMPLES_PER_COEFFICIENT * (windows.rows - p + 1):
            break
    else:
        return np.zeros(p)
    starts = range(0, windows.columns, max(windows.columns // _STRETCHES, _STRETCH))
    data = np.hstack([windows.cut(start, start + _STRETCH) for start in starts])
    size = positive(np.abs(data).max(axis=1))[:, None]
    data /= size
    W = np.vstack([data[:-p], np.ones(data.shape[1])])
    Z, _, rank, _ = np.linalg.lstsq(W.T, data[-p:].T, rcond=None)
    noise = row_norms(data[-p:] - Z.T @ W) / np.sqrt(max(data.shape[1] - rank, 1))
    return np.where(noise > _NEGLIGIBLE, noise * size[-p:, 0], 0.0)
