"""A compact model in an engineer's words. They are for people: no code reads them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddc._arguments import listing
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.samples import lagged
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

#: A response is followed for at most this many samples.
_LONGEST_RESPONSE = 5000

#: An output integrates a disturbance if this share of its response to a pulse stays.
_LASTING = 0.05


def describe(model: IdentifiedModel) -> str:
    """Name the gain, the modes and the dead time, then the states, the noise and any paths."""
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
        return "; ".join([f"{words}, exact", *_paths(model)])
    deviations = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    errors = [f"{name} {size:.2g}" for name, size in zip(record.measured, deviations, strict=True)]
    return "; ".join([words, f"noise {listing(errors)}", *_paths(model)])


def _paths(model: IdentifiedModel) -> Iterator[str]:
    """Name the gain, the lag and the dead time from each disturbance to each output it moves."""
    disturbances, record = model.disturbances, model.record
    if disturbances is None:
        return
    poles = np.linalg.eigvals(model.plant.A)
    still = _STILL if model.exact else _FEWEST_SPANS / model.samples
    unstable, integrating = np.abs(poles).max() > 1 + still, (np.abs(poles - 1) < still).any()
    joint = disturbances.joint.scaled(
        1 / model.slopes[model.m :], np.ones(disturbances.joint.width)
    )
    length = min(model.samples, _LONGEST_RESPONSE)
    if unstable:
        length = int(joint.delay.max()) + len(joint.A) + 2
    elif integrating:  # before an integrator that is not quite one has leaked
        length = int(joint.delay.max()) + len(joint.A) + length // 10
    for j in np.flatnonzero(disturbances.acts).tolist():
        pulses = _impulse_response(joint, model.m + j, length)
        sizes = np.abs(pulses) / model.scale[model.m :, None]
        for i, pulse in enumerate(pulses):
            if sizes[i].max() <= _STILL * sizes.max():
                continue
            start = int(np.argmax(sizes[i] > _STILL * sizes[i].max()))
            if unstable:
                parts = []
            elif integrating and sizes[i, -1] > _LASTING * sizes[i].max():
                slope = f"slope {_number(pulse[-1] / record.dt)} per {_unit(record)}"
                parts = [slope, *_lag(pulse[start:], record)]
            else:
                gain = pulse.sum() if integrating else joint.at(np.zeros(1))[0, i, model.m + j].real
                parts = [f"gain {_number(gain)}", *_lag(np.cumsum(pulse[start:]), record)]
            parts.append(f"dead time {_times([start - 1], record, '')}" if start else "at once")
            yield f"{disturbances.names[j]} to {record.measured[i]}: {', '.join(parts)}"


def _lag(response: Array, record: Record) -> Iterator[str]:
    """Name the time constant of the lag that leaves the same area above its step response."""
    area = np.sum(1 - response / response[-1]) if response[-1] else 0.0
    if area > _FLEETING:
        yield f"lag {_times([1 / np.log1p(1 / area)], record, '')}"


def _impulse_response(plant: DelayedStateSpace, signal: int, length: int) -> Array:
    """Return the outputs for `length` samples after a unit pulse in one signal."""
    own = plant.source == signal
    states, power = plant.B[:, None, own], plant.A
    while states.shape[1] < length:
        states, power = np.hstack([states, np.tensordot(power, states, 1)]), power @ power
    columns = np.hstack([plant.D[:, None, own], np.tensordot(plant.C, states[:, :length], 1)])
    late = [lagged(columns[..., k], delay) for k, delay in enumerate(plant.delay[own])]
    return np.asarray(np.sum(late, axis=0))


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
    pulse = _impulse_response(plant, 0, min(samples, _LONGEST_RESPONSE) + plant.delay.max())[0]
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
