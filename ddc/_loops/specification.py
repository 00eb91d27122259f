"""What the user asks of a loop, and the loop analysis that it is checked with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ddc._arguments import listing
from ddc._errors import InfeasibleError
from ddc._identification.effects.periodic import Periodic
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.confidence_band import ConfidenceBand
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.hum import HumLine, resolving
from ddc._loops.analysis.unexcited import hidden_resonances
from ddc._models.plant import steady_states
from ddc._numerics.linalg import Array

#: Every sensor is taken to have at least this much noise, as a share of its signal. Otherwise
#: nothing would limit the gain on exact data.
NOISE_FLOOR = 1e-3

#: Frequencies per decade while tuning, where speed counts.
_COARSE_DENSITY = 14

#: Frequencies per decade for the figures that are reported.
_FINE_DENSITY = 70

#: A steady-state gain this near to singular, in units of the signals' sizes, is singular.
_SINGULAR = 1e-7

#: A sine is within a loop's reach, and so no hum, where the plant keeps this share of its steady
#: gain. It is also where the plant's gain is above 1, in units of the signals' sizes in the log.
_WITHIN_REACH = 0.7

#: But no loop rejects a sine that turns by more radians than this during the plant's dead time.
_FASTEST_REJECTED = 0.5

#: A loop gain this large stands for integral action in the steady state.
_INTEGRAL_GAIN = 1e6

#: The level that stands in when no certificate is asked for.
USUAL_LEVEL = 0.99

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Specification:
    """A designer's settings, checked against one dataset, in the user's units."""

    limits: Array
    tracked: tuple[int, ...]
    settling_time: float | None
    peak: float
    input_noise: Array
    #: Whether the user gave `input_noise`.
    noise_given: bool
    confidence: float | None
    #: Whether to leave room for one more sample of delay, where that is affordable.
    spare_sample: bool = True

    def settling_samples(self, dt: float) -> float | None:
        """Return the settling time that was asked for, if any, in samples."""
        return None if self.settling_time is None else self.settling_time / dt


def _kept_with_the_model(
    function: Callable[Concatenate[IdentifiedModel, _Arguments], _Result],
) -> Callable[Concatenate[IdentifiedModel, _Arguments], _Result]:
    """Remember a function's results for as long as their model lives. Callers share them."""
    results: WeakKeyDictionary[IdentifiedModel, dict[object, _Result]] = WeakKeyDictionary()

    @wraps(function)
    def remembered(
        model: IdentifiedModel, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        known, key = results.setdefault(model, {}), (args, tuple(kwargs.items()))
        if key not in known:
            known[key] = function(model, *args, **kwargs)
        return known[key]

    return remembered


def hum_of(model: IdentifiedModel) -> tuple[HumLine, ...]:
    """Return the periodic disturbances that count as noise, the strongest first.

    A slow cycle does not: an input that moves against it is doing its job.
    """
    hum = []
    for effect in model.effects:
        if isinstance(effect, Periodic) and not effect.slow:
            output, size = effect.signal - model.m, model.scale[effect.signal]
            for angle, variance in effect.lines:
                responses = model.plant.at(np.array([1 / model.samples, angle]))
                steady_gain, gain = np.linalg.norm(responses[:, output], axis=1)
                reachable = angle < _FASTEST_REJECTED / (model.plant.delay.min() + 1)
                if angle > 0 and not (reachable and gain > min(1, _WITHIN_REACH * steady_gain)):
                    hum.append(HumLine(output, angle, variance / size**2, not effect.follows_speed))
    return tuple(sorted(hum, key=lambda line: -line.variance))


def analysis_for(
    model: IdentifiedModel, tracked: tuple[int, ...], level: float | None, *, final: bool = False
) -> LoopAnalysis:
    """Return a coarse analysis to tune by, or a `final` one: fine, with the noise as measured."""
    return _analysis(model, tuple(tracked), None if final else level, final)


@_kept_with_the_model
def _analysis(
    model: IdentifiedModel, tracked: tuple[int, ...], level: float | None, final: bool
) -> LoopAnalysis:
    angles = frequencies(model.plant, model.samples, _FINE_DENSITY if final else _COARSE_DENSITY)
    hum = hum_of(model)
    angles = resolving(angles, hum)
    noise = model.noise_at(angles)
    if not final:
        least = NOISE_FLOOR if np.abs(noise).max() < 10 * NOISE_FLOOR else 0.0
        floor = np.broadcast_to(least * np.eye(noise.shape[1]), noise.shape)
        noise = np.concatenate([noise, floor], axis=2)
    if model.exact or final:
        return LoopAnalysis(model.plant, tracked, angles, noise, hum=hum)
    band = band_to_tune_by(model, tracked, level)
    return LoopAnalysis(
        model.plant,
        tracked,
        angles,
        noise,
        uncertainty=band.unit,
        radius=band.radius(level or USUAL_LEVEL),
        hum=hum,
        hidden=hidden_resonances(model, angles),
    )


@_kept_with_the_model
def band_to_tune_by(
    model: IdentifiedModel, tracked: tuple[int, ...], level: float | None
) -> ConfidenceBand:
    """Return the certificate's band, unless no loop with integral action could bear it.

    A short log cannot rule out a drift or a slow lag that turns the steady-state gain round. That
    costs the certificate, whatever the tuning. The design is then the best for the likely plants.
    """
    band, angles = model.band, frequencies(model.plant, model.samples, _COARSE_DENSITY)[:1]
    silent, radius = np.zeros((len(model.plant.C), 1)), band.radius(level or USUAL_LEVEL)
    analysis = LoopAnalysis(model.plant, tracked, angles, silent, band.unit, radius)
    on_errors = _INTEGRAL_GAIN * np.linalg.pinv(analysis.G[:, list(tracked)])
    on_outputs = on_errors @ np.eye(len(model.plant.C))[list(tracked)]
    return band if analysis(on_outputs, on_errors).share[0] < 1 else model.likely_band


def require_steady_gain(model: IdentifiedModel, tracked: tuple[int, ...]) -> None:
    """Refuse outputs that no steady input can hold at their set points."""
    held = steady_states(model.plant)[2][list(tracked)]
    if np.linalg.svd(held, compute_uv=False)[-1] < _SINGULAR:
        names = listing([model.record.measured[i] for i in tracked])
        raise InfeasibleError(
            f"No steady input holds {names} at any set point: the plant's steady-state gain is "
            "singular or zero. Track other outputs."
        )
