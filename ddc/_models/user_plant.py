"""A plant of the user's own, as discrete state-space matrices between a log's signals."""

from collections.abc import Sequence

import control as ct
import numpy as np
import scipy.signal

from ddc._arguments import listing
from ddc._errors import InfeasibleError, SolverError
from ddc._models.closed_loop import same_period
from ddc._models.transfer_function import realisation
from ddc._numerics.linalg import Array
from ddc._records.record import Record


def discrete_plant(plant: object, record: Record) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D at the log's period, with the signals in the log's order."""
    if not isinstance(plant, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"plant must be a StateSpace or a TransferFunction, not {type(plant).__name__}."
        )
    if (plant.ninputs, plant.noutputs) != (len(record.inputs), len(record.measured)):
        raise ValueError(
            f"plant must lead from {listing(record.inputs)} to {listing(record.measured)}, but has "
            f"{plant.ninputs} inputs and {plant.noutputs} outputs."
        )
    if plant.dt and not same_period(plant.dt, record.dt):
        raise ValueError(
            f"plant has dt={plant.dt:g}, but the log has dt={record.dt:g}. Give the plant at the "
            "log's period, or in continuous time."
        )
    A, B, C, D = _matrices(plant, record.dt)
    if plant.dt == 0 and len(A):
        if record.dt is True:
            raise ValueError(
                "plant is in continuous time, so the data need their period to sample it: give dt."
            )
        A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), record.dt)
    inputs = _places(plant.input_labels, record.inputs)
    outputs = _places(plant.output_labels, record.measured)
    return A, B[:, inputs], C[outputs], D[np.ix_(outputs, inputs)]


def _matrices(
    plant: ct.StateSpace | ct.TransferFunction, dt: float
) -> tuple[Array, Array, Array, Array]:
    """Return the plant's own matrices, or those of a minimal realisation."""
    if isinstance(plant, ct.StateSpace):
        _require_real(ct.ssdata(plant))
        return plant.A, plant.B, plant.C, plant.D
    numerators, denominators = list(plant.num_array.flat), list(plant.den_array.flat)
    _require_real(numerators + denominators)
    if any(len(above) > len(below) for above, below in zip(numerators, denominators, strict=True)):
        raise ValueError("plant is improper: a numerator's degree exceeds its denominator's.")
    try:
        return realisation(plant, dt, continuous=plant.dt == 0, improper=False)
    except InfeasibleError:
        raise ValueError(
            "plant has an unstable pole that a zero cancels, or that several entries repeat, so "
            "the number of its unstable poles is unclear. Give it as a StateSpace."
        ) from None
    except SolverError:
        raise SolverError(
            "plant has so many slow poles and zeros that rounding in its coefficients changes its "
            "slow response. Build it from small parts, as in ct.ss(first) * ct.ss(second)."
        ) from None


def _require_real(arrays: Sequence[Array]) -> None:
    if not all(np.isrealobj(each) and np.isfinite(each).all() for each in arrays):
        raise ValueError(
            "plant must be real and finite, but holds NaN, infinity or complex numbers."
        )


def _places(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the place in `labels` of each of `names`: by name, and for the rest by position."""
    named = {name: labels.index(name) for name in names if name in labels}
    others = (place for place in range(len(labels)) if place not in named.values())
    return [named[name] if name in named else next(others) for name in names]
