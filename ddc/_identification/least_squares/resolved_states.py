"""Whether an exact fit has found all the states, or only those that stand above rounding error.

Each further state shows more faintly in the past than the one before. Over a log that is short
against the plant's time scales, the step from one to the next can be nine orders of magnitude. A
simpler plant then fits to the last digit, and behaves quite differently after the log's end.
"""

import numpy as np

from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.prediction import minimal
from ddc._numerics.tolerances import EPS

#: If the faintest state shows by this share of the outputs, the states have not faded. A far slower
#: path beside them can hide from any log, so the certificate names the length of the runs.
VISIBLE = 1e-4

#: A run spans a mode if it lasts for this many radians or time constants of it.
_SPANNED = 3.0

#: A mode that moves by less than this over a run is an integrator, which no run could span.
_STILL = 1e-4

#: Hidden states do no harm if the errors that they leave add up to this share of the outputs.
_HARMLESS = 1e-6

FADED = (
    "The plant's states fade into rounding error one after another, so more may hide there and "
    "the fit may miss part of the plant. Record for several times the plant's slowest time "
    "constant, or sample more slowly."
)


def resolved(past: ARXRegression) -> bool:
    """Tell whether the states of this exact fit stand clear of rounding error, or need not."""
    if past.weakest > VISIBLE:
        return True
    length, poles = max(past.record.lengths)[0], np.linalg.eigvals(minimal(past)[0])
    moves = np.abs(poles - 1) * length
    if ((moves > _STILL) & (moves < _SPANNED)).any():
        return False
    # The runs outlast the response, so whatever hides is no larger than the simulation's error.
    n, left = len(past.state), past.layout[1]
    A, C = np.vsplit(past.system[:, past.m :], [n])
    gain = max(
        np.linalg.norm(C @ np.linalg.solve(z * np.eye(n) - A, left[:n]) + left[n:], 2)
        for z in (1 + 1 / length) * np.exp(1j * np.angle(np.append(poles[poles.imag > 0], 1)))
    )
    return bool(gain * max(past.fit.relative_error, EPS) < _HARMLESS)
