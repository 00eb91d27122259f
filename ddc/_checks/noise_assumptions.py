"""Tests of what instrumental variables assume: the noise's memory, and one linear plant."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddc._identification.least_squares.instrumental_variables import InstrumentedFit, instrumented
from ddc._identification.least_squares.instruments import Equations, orthonormal
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import RANK

#: White noise is taken for coloured at most this often. A miss costs coverage, so it is generous.
_CHANCE_COLOURED = 0.03

#: A sound log is taken for a faulty one at most this often, for each kind of fault.
_CHANCE_FAULT = 5e-3

#: The memories that are tried, in samples. Beyond them only the excitation is trusted.
_MEMORIES = (1, 2, 4, 8, 16, 32)

#: A log with fewer samples than this many memories would pass the test for lack of evidence.
_SAMPLES_PER_MEMORY = 60

#: The poles of the averages of past errors in which a longer memory shows.
_POLES = (0.0, 0.7, 0.95)

#: A probe of which the fit leaves less than this share counts for less in proportion. What is left
#: of it may be the first stage's own error, which is related to the noise.
_ABSORBED = 0.3

#: An outlier is this many times the median error, which Gaussian noise is once in 1e11.
_OUTLYING = 10.0


class Fault(NamedTuple):
    """Something in the residuals that stationary noise does not explain."""

    code: str
    #: Its size in standard errors: the norm of the whitened sums that show it.
    size: float


#: Each kind of fault in words. They complete "The residuals show".
_FAULT_NAMES = {
    "offset": "an offset",
    "unlogged_state": "dynamics that the logged states do not explain",
    "drift": "drift",
    "nonlinear": "nonlinearity",
}


def in_words(codes: Sequence[str]) -> str:
    """Name these kinds of fault."""
    return " and ".join(_FAULT_NAMES[code] for code in codes)


def _evidence(fit: InstrumentedFit, rows: Array) -> tuple[float, float]:
    """Return the chance that noise relates the errors so closely to `rows`, and how closely.

    Each state's errors are tested alone, and the least chance counts once for each state.
    """
    _, left, rows = np.linalg.svd(fit.beyond(orthonormal(rows)), full_matrices=False)
    left, rows = left[left > RANK], rows[left > RANK]
    if not len(rows):
        return 1.0, 0.0
    sums, scatter = fit.white @ rows.T * np.minimum(left / _ABSORBED, 1), fit.scatter(rows)
    squares = np.array(
        [np.sum(np.linalg.solve(fit.root(scatter, [i]), each) ** 2) for i, each in enumerate(sums)]
    )
    return float(len(sums) * chdtrc(len(rows), squares.max())), float(np.sqrt(squares.sum()))


def _self_related(fit: InstrumentedFit, rows: Array) -> float:
    """Return the chance that noise relates each state's errors so closely to its own row."""
    rows = fit.beyond(rows)
    variance = np.sum(rows**2)
    for lag, errors in enumerate(fit.correlations, 1):
        variance += 2 * np.vdot(errors, rows @ fit.equations.time.delayed(rows, lag).T)
    variance = max(variance, np.sum(rows**2) / np.sqrt(fit.freedom))
    return float(chdtrc(1, np.vdot(fit.white, rows) ** 2 / (variance or 1.0)))


def _forgets(fit: InstrumentedFit) -> bool:
    """Tell whether neither older errors nor the excitation predict the errors."""
    equations, time = fit.equations, fit.equations.time
    old = time.delayed(fit.whitener @ equations.past_errors(fit.D), fit.memory + 1)
    averages = [time.smoothed(old, pole) for pole in _POLES]
    chances = [_self_related(fit, each) for each in averages]
    chances += [_evidence(fit, each)[0] for each in averages[:2]]
    # The states that the excitation alone would cause are right under noise of any memory.
    caused = equations.instruments(equations.candidates(time.longest))
    chances.append(_evidence(fit, caused)[0])
    return min(chances) * len(chances) > _CHANCE_COLOURED


def fit_for_the_noise(equations: Equations, floor: Array) -> InstrumentedFit | None:
    """Return the fit for the noise's memory, or None if there are too few instruments.

    Where the noise is not white, its correlation fades gradually, and lasts beyond the lag at which
    it stops showing. So the memory that passes the test is doubled.
    """
    longest = equations.time.longest
    testable = max(equations.count // _SAMPLES_PER_MEMORY, 1)
    testable = min(testable, longest - 2 - 2 * equations.offset)  # or no error is old enough
    for memory in (each for each in _MEMORIES if each <= testable):
        fit = instrumented(equations, memory, floor)
        if fit is None or _forgets(fit):
            return fit if memory == 1 else instrumented(equations, 2 * memory, floor)
    return instrumented(equations, longest, floor)


def residual_faults(fit: InstrumentedFit) -> Iterator[Fault]:
    """Yield what the residuals show besides noise."""
    equations, time = fit.equations, fit.equations.time
    signals = np.vstack([equations.u, equations.x]) * equations.weights
    predicted = signals @ fit.Q.T @ fit.Q  # free of the noise, unlike the signals themselves
    predicted /= positive(row_norms(predicted))[:, None]
    clock = np.linspace(-1, 1, signals.shape[1])
    ones = equations.weights[None]
    first, second = np.triu_indices(len(predicted), 1)
    powers = [predicted**2, predicted**3]
    if len(first) * 10 <= equations.count:  # enough samples to test every product as well
        powers.append(predicted[first] * predicted[second])
    probes = {
        "offset": [] if equations.offset else [ones],
        "unlogged_state": [
            time.delayed(equations.excitation, 1) * ones,
            equations.candidates(time.longest),
        ],
        "drift": [ones * clock, fit.Q * clock],
        "nonlinear": powers,
    }
    for code, groups in probes.items():
        found = [_evidence(fit, rows) for rows in groups if len(rows)]
        if found and min(found)[0] * len(found) < _CHANCE_FAULT:
            yield Fault(code, min(found, key=lambda each: (each[0], -each[1]))[1])


def outliers(fit: InstrumentedFit) -> int:
    """Count the outlying errors, if they hold most of some state's noise."""
    sizes = np.abs(fit.errors)
    outlying = sizes > _OUTLYING * np.median(sizes, axis=1, keepdims=True)
    dominant = row_norms(sizes * outlying) > row_norms(sizes * ~outlying)
    return int(outlying[dominant].any(axis=0).sum())
