"""Steps in a set point, on the fitted plant and on plausible ones, to shape set points by.

Shaping changes no feedback. So the unshaped steps are found once, and then filtered. Signals are
scaled, and times are in samples.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ddc import _wording as wording
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.plausible_loops import (
    DRAWS,
    PlausibleLoops,
    draw_plants,
    nyquist_angles,
    step_changes,
)
from ddc._loops.analysis.step_response import SETTLING_BAND, closed, steps
from ddc._loops.specification import USUAL_LEVEL, Specification, band_to_tune_by
from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: A figure over the plausible plants is the one that this share of them stay within.
_MOST_PLANTS = 0.8

#: The overshoot that those may have.
_PLAUSIBLE_OVERSHOOT = 0.1

#: They may take this many times as long to settle as the fitted plant.
_PLAUSIBLE_SLOWNESS = 1.6

#: An input is near its logged range within this many times that range, about the same middle.
_NEAR_RANGE = 6.0

#: Limits keep an input near if they lie within this many times its logged range. It is less, since
#: an input stays at a limit for longer than at the tip of a kick.
_NEAR_LIMITS = 2.5

#: Steps are followed for this many times as long as the fitted loop takes to settle, or to recover
#: from a load. An error in the model acts like a load.
_SETTLING_TIMES = 5

#: The outputs are thinned to between one and two times this many samples.
_KEPT_SAMPLES = 500

#: A lag's own tail is followed for this many of its time constants.
_TAIL_LAGS = 4


def shaped_for_the_log() -> str:
    """How a display names what slowed a step, among the limits on the loop's speed."""
    return f"for set points, what the log supports ({wording.setting('settling_time')})"


@dataclass(frozen=True, eq=False)
class SetpointStep:
    """What follows a step in one set point."""

    #: Its output's errors as shares of the step, shaped (plants, time). The fitted plant is first.
    errors: Array
    stride: int
    #: The fitted plant's inputs after a step within the logged range, shaped (inputs, time). They
    #: are near their own logged range while they are between -1 and 1.
    inputs: Array
    input_stride: int

    def lagged(self, lag: float) -> Self:
        """Return the step behind a lag, which closes ``1 / (lag + 1)`` of its gap each sample."""
        if not lag:
            return self
        errors = np.pad(self.errors, ((0, 0), (0, int(_TAIL_LAGS * lag / self.stride))))
        return replace(
            self,
            errors=_filtered(errors + 1, lag, self.stride) - 1,
            inputs=_filtered(self.inputs, lag, self.input_stride),
        )

    def towards(self, other: Self, share: float) -> Self:
        """Return the step that lies `share` of the way from this one to `other`."""
        return replace(
            self,
            errors=self.errors + share * (other.errors - self.errors),
            inputs=self.inputs + share * (other.inputs - self.inputs),
        )

    @property
    def settling(self) -> Array:
        """Each plant's settling time."""
        clock = self.stride * np.arange(1, self.errors.shape[1] + 1)
        return np.asarray(((np.abs(self.errors) > SETTLING_BAND) * clock).max(axis=1))

    @property
    def supported(self) -> bool:
        """Whether the inputs stay near their logged range, and most plants follow well."""
        if np.abs(self.inputs).max() > 1:
            return False
        settling = self.settling
        slowest, overshoot = np.quantile([settling, self.errors.max(axis=1)], _MOST_PLANTS, axis=1)
        in_time = slowest <= _PLAUSIBLE_SLOWNESS * max(settling[0], 1)
        return bool(in_time and overshoot <= _PLAUSIBLE_OVERSHOOT)


def _filtered(signals: Array, lag: float, stride: int) -> Array:
    kept = (lag / (lag + 1)) ** stride
    return np.asarray(lfilter([1 - kept], [1, -kept], signals))


def setpoint_steps(
    model: IdentifiedModel, specification: Specification, laws: list[Law]
) -> list[list[SetpointStep]]:
    """Return each law's step in each set point. The laws share one stable feedback loop."""
    rows, p = list(specification.tracked), len(model.plant.C)
    fitted = [_fitted_steps(model, law) for law in laws]
    length = _SETTLING_TIMES * max(_duration(each[:, rows], len(rows)) for each, _ in fitted)
    draws = _stable_draws(model, specification, laws[0])
    found = []
    for law, (responses, stride) in zip(laws, fitted, strict=True):
        responses = responses[np.minimum(np.arange(length), len(responses) - 1)]
        every = max(length // _KEPT_SAMPLES, 1)
        plants = responses[None, ::every, rows, range(len(rows))]
        if len(draws):
            level = specification.confidence or USUAL_LEVEL
            uncertainty = band_to_tune_by(model, specification.tracked, level).family(level)
            samples = stride * np.arange(0, length, every)
            changes = step_changes(law, uncertainty, draws, samples, PlausibleLoops.tracking)
            plants = np.concatenate([plants, plants + changes])
        inputs = _against_logged_range(model, specification, responses[:, p:, : len(rows)])
        found.append(
            [
                SetpointStep(plants[:, :, i] - 1, stride * every, inputs[:, :, i].T, stride)
                for i in range(len(rows))
            ]
        )
    return found


def _fitted_steps(model: IdentifiedModel, law: Law) -> tuple[Array, int]:
    """Return the steps, shaped (time, ``[y; u]``, ``[r; load]``), and their stride."""
    on_u, on_y = np.split(model.scale, [model.m])
    A, B, C, D = closed(model.unscaled, law)
    causes, effects = np.append(on_y[list(law.tracked)], on_u), np.append(on_y, on_u)[:, None]
    found = steps(A, B * causes, C / effects, D * causes / effects)
    assert found is not None  # the loop is stable
    return found[0], found[2]


def _duration(outputs: Array, setpoints: int) -> int:
    """Return how many of their samples the tracked outputs need to come near their rest."""
    errors = np.abs(outputs - outputs[-1]).max(axis=1)
    sizes = errors.max(axis=0)
    sizes[:setpoints] = 1
    return int(np.flatnonzero((errors > SETTLING_BAND * sizes).any(axis=1)).max(initial=0)) + 2


def _stable_draws(model: IdentifiedModel, specification: Specification, law: Law) -> Array:
    """Draw plausible plants, and leave out those whose loop is unstable, which no shaping helps."""
    if model.exact:
        return np.empty(0)
    level = specification.confidence or USUAL_LEVEL
    band = band_to_tune_by(model, specification.tracked, level)
    uncertainty = band.family(level)
    loops = PlausibleLoops(law, uncertainty, nyquist_angles(model.plant, model.samples))
    draws = draw_plants(uncertainty, band.radius(level), DRAWS)
    return np.asarray(draws[loops.stable(loops.plants(draws))])


def _against_logged_range(
    model: IdentifiedModel, specification: Specification, inputs: Array
) -> Array:
    """Rescale the inputs of unit steps, shaped (time, inputs, set points), as `SetpointStep` asks.

    A step goes from the middle of its output's logged range to the edge, or less far if the inputs
    would then come to rest outside theirs. An input that its limits keep near counts as 0.
    """
    record, m, rows = model.record, model.m, list(specification.tracked)
    logged = record.u + (0 if record.origin is None else record.origin[:m, None])
    if record.rest is not None:
        logged = np.column_stack([logged, logged[:, 0] - record.u[:, 0] + record.rest])
    middle, reach = (logged.max(axis=1) + logged.min(axis=1)) / 2, np.ptp(logged, axis=1) / 2
    shares = inputs * (model.scale[:m] / reach)[:, None]
    edges = (np.ptp(record.v, axis=1) / 2 / model.scale[m:])[rows]
    sizes = 1 / np.maximum(1 / edges, np.abs(shares[-1]).max(axis=0))
    free = np.abs(specification.limits - middle).max(axis=0) > _NEAR_LIMITS * reach
    # Two levels cannot show a curve, so they say nothing of the way from them to the limits.
    free |= [len(np.unique(u)) <= 2 for u in model.logged.u]
    return np.asarray(shares * sizes * free[:, None] / _NEAR_RANGE)
