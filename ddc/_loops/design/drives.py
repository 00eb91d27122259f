"""The sizes of the rest band and the push, for each position that a loop holds against friction.

A speed loop gets neither. Friction is a steady load to it, which integral action removes.
"""

import numpy as np

from ddc._identification.effects.friction import Friction
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.step_response import closed, steps
from ddc._loops.design.law_design import AssessedLoop
from ddc._models.compensation import Drive
from ddc._records.noise_levels import rounding_noise

#: The band, in standard deviations of the sensor's noise and rounding. It then exceeds half of an
#: encoder's step, so every set point has a count within it.
_BAND_DEVIATIONS = 2.0

#: A noise-free sensor counts as having this much noise, as a share of its signal.
_LEAST_NOISE = 1e-6

#: The band widens up to this share of the error that a load as large as friction would cause. The
#: linear law alone hunts by several times as much.
_WIDEST_SHARE = 0.06

#: A stuck drive's push grows by this many times its friction within the loop's settling time.
_PUSH_PER_SETTLING = 2.0

#: A plant that grows by more e-folds than this over the log is unstable, and never rests.
_UNSTABLE_E_FOLDS = 5.0

#: A position is told from a speed at this share of the frequency of the speed's lag.
_SLOW = 0.1

#: It lags its input there by a quarter turn: the real part of its response is below this share.
_IN_PHASE = 0.3


def drives_for(loop: AssessedLoop, model: IdentifiedModel) -> tuple[Drive, ...]:
    """Return the drives among the tracked outputs, in the linear plant's signals."""
    frictions = [e for e in model.effects if isinstance(e, Friction) and model.friction[e.signal]]
    if not frictions:
        return ()
    law, m = loop.law, model.m
    growth = np.log(np.abs(np.linalg.eigvals(model.plant.A)).max()) * model.samples
    responses = steps(*closed(model.unscaled, law))
    if growth > _UNSTABLE_E_FOLDS or responses is None:
        return ()
    noise = np.maximum(np.sqrt(model.covariance.diagonal()), _LEAST_NOISE) * model.scale[m:]
    bands = _BAND_DEVIATIONS * np.maximum(noise, rounding_noise(model.record.v))
    after_loads = np.abs(responses[0][..., len(law.tracked) :]).max(axis=0)
    settling_samples = max(loop.metrics.settling_time / float(law.dt), _PUSH_PER_SETTLING)
    drives: dict[int, Drive] = {}
    for friction in frictions:
        if position := _position(friction, model, law.tracked):
            output, direction = position
            widest = _WIDEST_SHARE * friction.friction * after_loads[output, friction.signal]
            drives[output] = Drive(
                input=friction.signal,
                output=output,
                friction=float(direction * friction.friction),
                ramp=_PUSH_PER_SETTLING / settling_samples,
                band=float(bands[output]),
                widest_band=float(max(widest, bands[output])),
            )
    return tuple(drives.values())


def _position(
    friction: Friction, model: IdentifiedModel, tracked: tuple[int, ...]
) -> tuple[int, float] | None:
    """Return the tracked output that is the drive's position, and the sign of its gain."""
    if friction.output in tracked:
        return (friction.output, np.sign(friction.gain)) if friction.positional else None
    if model.m > 1:
        return None
    # Friction was found in another output, such as the speed of the position that is tracked.
    response = model.plant.at(np.array([_SLOW / max(friction.lag, 1)]))[0, tracked[0], 0]
    integrates = abs(response.real) < _IN_PHASE * abs(response)
    return (tracked[0], -np.sign(response.imag)) if integrates else None
