"""A compact model in an engineer's words. They are for people: no code reads them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddc._arguments import listing
from ddc._identification.model import IdentifiedModel
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records.record import Record

#: A mode counts as an integrator if a noisy log spans fewer of its time constants than this.
_FEWEST_SPANS = 1.0

#: On exact data, it counts as one if it changes by less than this share in a sample.
_STILL = 1e-6

#: A mode that keeps less than this share of itself over a sample is too fast to name.
_FLEETING = 0.05

#: A pair of poles with more damping than this does not overshoot visibly, and counts as two lags.
_WELL_DAMPED = 0.9

#: An inverse response goes the wrong way by at least this share of the final change.
_WRONG_WAY = 0.02

#: The most modes of a kind that are named, slowest first.
_MOST_MODES = 3

#: The most gains that are listed for several signals.
_MOST_GAINS = 4


def describe(model: IdentifiedModel) -> str:
    """Name the gain, the modes and the dead time, and then the number of states and the noise."""
    plant, record = model.linearised, model.record
    poles = np.linalg.eigvals(plant.A).astype(complex)
    integrating = np.abs(poles - 1) < (_STILL if model.exact else _FEWEST_SPANS / model.samples)
    parts = [*_gain(plant, poles, integrating, record), *_modes(poles[~integrating], record)]
    if _responds_inversely(plant, poles, integrating, model.samples):
        parts.append("inverse response")
    low, high = plant.delay.min(), plant.delay.max()
    if high:
        parts.append(f"dead time {_times([low, high] if low < high else [high], record, ' to ')}")
    words = ", ".join(parts)
    if model.curves:
        words += ", at the operating point"
    words += f"; {len(poles)} state" if len(poles) == 1 else f"; {len(poles)} states"
    if model.exact:
        return f"{words}, exact"
    deviations = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    errors = [f"{name} {size:.2g}" for name, size in zip(record.measured, deviations, strict=True)]
    return f"{words}; noise {listing(errors)}"


def _gain(
    plant: DelayedStateSpace, poles: Array, integrating: Array, record: Record
) -> Iterator[str]:
    """Name the steady-state gains, or the slope or acceleration that a unit step leads to."""
    count, pairs = int(integrating.sum()), len(plant.C) * plant.width
    if pairs > 1:
        if count:
            yield "1 integrator" if count == 1 else f"{count} integrators"
        elif pairs <= _MOST_GAINS:
            gains = plant.at(np.zeros(1))[0].real
            rows = [f"[{', '.join(map(_number, row))}]" for row in gains]
            yield f"gains [{', '.join(rows)}]"
        return
    gain, unit = _leading_gain(plant, poles, integrating) / record.dt**count, _unit(record)
    if count == 0:
        yield f"gain {_number(gain)}"
    elif count == 1:
        yield f"integrates with slope {_number(gain)} per {unit}"
    else:
        yield f"integrates {count} times with gain {_number(gain)} per {unit}^{count}"


def _leading_gain(plant: DelayedStateSpace, poles: Array, integrating: Array) -> float:
    """Return a single loop's gain at z = 1, without the factors of its integrators."""
    # The determinant of the system matrix is the transfer function's numerator.
    B, D = plant.B.sum(axis=1, keepdims=True), plant.D.sum(axis=1, keepdims=True)
    numerator = np.linalg.det(np.block([[np.eye(len(B)) - plant.A, -B], [plant.C, D]]))
    return float((numerator / np.prod(1 - poles[~integrating])).real)


def _modes(poles: Array, record: Record) -> Iterator[str]:
    """Name the time constants and the resonances, the unstable ones first."""
    rates = np.log(poles[(np.abs(poles) > _FLEETING) & ((poles.imag != 0) | (poles.real > 0))])
    rates = rates[np.argsort(np.abs(rates))]
    damping = -rates.real / np.abs(rates)
    swinging = np.abs(damping) < _WELL_DAMPED
    for label, chosen in ("unstable time constant", damping < 0), ("time constant", damping > 0):
        times = 1 / np.abs(rates[chosen & ~swinging])[:_MOST_MODES]
        if len(times):
            yield f"{label}{'s' if len(times) > 1 else ''} {_times(times, record, ' and ')}"
    resonances = np.flatnonzero(swinging & (rates.imag > 0))
    for k in sorted(resonances, key=lambda k: damping[k] >= 0)[:_MOST_MODES]:
        ratio = round(damping[k], 6) + 0.0
        yield (
            f"{'unstable ' if ratio < 0 else ''}resonance at {_number(abs(rates[k]) / record.dt)} "
            f"rad/{_unit(record)} with damping {ratio:.2g}"
        )
    if ((poles.imag == 0) & (poles.real < -1)).any():
        yield "an unstable mode that alternates at each sample"


def _responds_inversely(
    plant: DelayedStateSpace, poles: Array, integrating: Array, samples: int
) -> bool:
    """Tell whether a single loop first goes the wrong way: in its slope, if it integrates."""
    if len(plant.C) * plant.width > 1 or integrating.sum() > 1 or any(abs(poles[~integrating]) > 1):
        return False
    pulse = np.zeros(min(samples, 5000) + plant.delay.max() + 1)
    pulse[plant.delay] += plant.D[0]
    state = plant.B
    for k in range(len(pulse) - plant.delay.max() - 1):
        np.add.at(pulse, plant.delay + k + 1, (plant.C @ state)[0])
        state = plant.A @ state
    response = pulse if integrating.any() else np.cumsum(pulse)
    response = response * np.sign(_leading_gain(plant, poles, integrating))
    wrong = np.flatnonzero(response < -_WRONG_WAY * response.max())
    return bool(len(wrong) and wrong[0] <= np.argmax(response >= response.max() / 2))


def _times(samples: Sequence[float] | Array, record: Record, joint: str) -> str:
    """Put durations, given in samples, into words. Without a known unit they are in that of dt."""
    *others, last = (_number(count * record.dt) for count in samples)
    numbers = f"{', '.join(others)}{joint}{last}" if others else last
    if record.dt is True:
        return "1 sample" if numbers == "1" else f"{numbers} samples"
    return f"{numbers} {record.unit}" if record.unit else numbers


def _unit(record: Record) -> str:
    return "sample" if record.dt is True else record.unit or "unit of time"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
