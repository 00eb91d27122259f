"""How coarsely samples were rounded when they were saved."""

import numpy as np

from ddc._linalg import Array, positive

#: Samples looked at. A few dozen do not lie on a grid by chance.
_SAMPLE = 256

#: A grid that is coarser than this share of a signal's peak holds its levels, as those of a PRBS.
_COARSEST = 0.15

#: A number within this share of a step lies on the grid. Parsing and scaling cost far less.
_ON_GRID = 1e-3

_DIGITS = 10.0 ** -np.arange(12)[:, None]


def rounding_noise(samples: Array) -> Array:
    """Return the standard deviation of each signal's rounding error, or 0 if none shows.

    It knows fixed decimals, fixed significant digits, single precision and a converter's counts.
    """
    index = np.linspace(0, samples.shape[1] - 1, min(samples.shape[1], _SAMPLE)).astype(int)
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
