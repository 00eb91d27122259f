"""The frequencies that a log's inputs did not excite, and the resonance that could hide there.

A smooth input says nothing about fast dynamics, and the fitted model merely rolls off. A loop with
much gain at those frequencies would rest on that guess. All signals are scaled.
"""

import numpy as np
from scipy.signal.windows import tukey

from ddc._identification.model import IdentifiedModel
from ddc._numerics.linalg import Array

#: A frequency is unexcited if the input has less energy there than this share of what one step
#: across its range would have.
_UNEXCITED = 0.1

#: The damping of the resonance that the loop must bear there, typical of a shaft or a frame.
_DAMPING = 0.01

#: The fit finds a resonance whose response has this many times the noise's variance as its energy.
#: That is about the price of two more states in the choice of order.
_NOTICED = 25.0

#: An input's energy at a frequency is its mean from this factor below to this factor above.
_BAND = 1.2

#: The share of a run over which a moving input is faded in and out, so that the run's ends do not
#: pass for sudden changes.
_TAPER = 0.1

#: An input is moving if it changes at more than this share of its samples.
_MOVING = 0.5

#: Short runs are padded to this length, so that each band holds some frequencies.
_LEAST_TRANSFORM = 1024


def hidden_resonances(model: IdentifiedModel, angles: Array) -> Array | None:
    """Return the peak gain of a resonance that the log could hide, or None if it excites all.

    The result is shaped (angles, outputs, inputs), and is zero where the input was excited.
    """
    energy, ranges = _energy_of_changes(model, angles)
    # What is too slow for the log is a matter for the steady-state gain.
    unexcited = (energy < _UNEXCITED * ranges**2) & (angles[:, None] * model.samples > 2 * np.pi)
    if not unexcited.any():
        return None
    energy = energy / (2 * np.sin(angles[:, None] / 2)) ** 2
    # A peak of height h adds h^2 times its half-width times the input's energy to the output's.
    per_height = np.maximum(_DAMPING * angles[:, None] * energy, np.finfo(float).eps)
    noise = np.linalg.norm(model.noise_at(angles), axis=2)
    unnoticed = noise[:, :, None] * np.sqrt(_NOTICED / per_height)[:, None]
    highest = np.abs(model.plant.at(angles)) / (2 * _DAMPING)
    return np.where(unexcited[:, None], np.minimum(unnoticed, highest), 0.0)


def _energy_of_changes(model: IdentifiedModel, angles: Array) -> tuple[Array, Array]:
    """Return the energy spectra of the inputs' changes, and each input's widest range in a run.

    A step of size s has the energy s^2 at every frequency.
    """
    record, scale = model.record, model.scale[: model.m, None]
    runs = [u for u, _ in record.experiments()]
    if record.rest is not None:
        runs = [np.column_stack([record.rest, u]) for u in runs]
    size = max(_LEAST_TRANSFORM, *(u.shape[1] for u in runs))
    spectra = np.zeros((model.m, size // 2 + 1))
    for u in runs:
        changes = np.diff(u / scale)
        moving = np.count_nonzero(changes, axis=1) > _MOVING * changes.shape[1]
        changes[moving] *= tukey(changes.shape[1], _TAPER)
        spectra += np.abs(np.fft.rfft(changes, size)) ** 2
    places = angles * size / (2 * np.pi)
    bands = zip(np.floor(places / _BAND), np.ceil(places * _BAND), strict=True)
    energy = np.array([spectra[:, int(low) : int(high) + 1].mean(axis=1) for low, high in bands])
    return energy, np.max([np.ptp(u / scale, axis=1) for u in runs], axis=0)
