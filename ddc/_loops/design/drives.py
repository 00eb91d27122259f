"""Drives with friction: their constants kS, kV and kA, and the sizes of the rest band and the push.

Only a position gets a band and a push. To a speed loop, friction is a steady load, which integral
action removes.
"""

from collections.abc import Iterator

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

#: kV and kA match the plant's gain at these shares of the frequency of the speed's lag.
_MATCHED_AT = np.array([0.25, 1.0])

#: That lag counts as at least this many samples, since the hold blurs higher frequencies.
_SHORTEST_MATCHED_LAG = 3.0

#: A steady load is shown if it exceeds this share of friction.
_NOTABLE_LOAD = 0.1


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


def drive_rows(model: IdentifiedModel) -> Iterator[tuple[str, str]]:
    """Yield a row of the display for each drive, with the input that a motion takes."""
    record = model.record
    names = [
        f"linear {name}" if i in model.curves else name
        for i, name in enumerate(record.inputs + record.measured)
    ]
    time = "sample" if record.dt is True else record.unit or "time unit"
    for friction in model.effects:
        if not isinstance(friction, Friction):
            continue
        u, y = names[friction.signal], names[model.m + friction.output]
        kS, kV, kA = _constants(friction, model)
        equation = f"{u} = kS sgn(v) + kV v + kA a"
        if abs(friction.load) > _NOTABLE_LOAD * friction.sliding:
            equation += f" {'+' if friction.load > 0 else '-'} {abs(friction.load):.3g}"
        speed = f"the change of {y} per {time}" if friction.positional else y
        lines = [
            equation,
            f"kS = {kS:.3g}   kV = {kV:.3g}   kA = {kA:.3g}",
            f"v is {speed}, and a is the change of v per {time}",
        ]
        yield "drive", "\n".join(lines)


def _constants(friction: Friction, model: IdentifiedModel) -> tuple[float, float, float]:
    """Return kS, kV and kA, in the log's units.

    A unit of speed at the frequency w takes an input of size ``hypot(kV, kA w)``. Only sizes are
    matched, so that no dead time passes for inertia.
    """
    period = float(model.record.dt)
    angles = _MATCHED_AT / max(friction.lag, _SHORTEST_MATCHED_LAG)
    frequencies = angles / period
    speeds = np.abs(model.unscaled.at(angles)[:, friction.output, friction.signal])
    if friction.positional:
        speeds = speeds * frequencies
    squares = np.polyfit(frequencies**2, np.maximum(speeds, 1e-150) ** -2, 1)
    sign = np.sign(friction.gain)
    kA, kV = sign * np.sqrt(np.maximum(squares, 0))
    return float(sign * friction.sliding), float(kV), float(kA)
