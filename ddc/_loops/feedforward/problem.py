"""What a feedforward from one disturbance is judged by, with the feedback in place.

Inputs and outputs are in units of the model's `scale`, and the disturbance in units of its standard
deviation in the log. With the loop closed by ``u = f d - K y``, the mean square of the tracked
outputs is quadratic in the response f, at each frequency.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddc._identification.disturbance_model import DisturbanceModel
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.step_response import scaled_matrix
from ddc._loops.specification import NOISE_FLOOR
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: Frequencies per decade.
_DENSITY = 40

#: Besides wandering as it did in the log, a disturbance is taken to step this often per log.
_STEPS_PER_LOG = 10

#: A push that jumps across an input's whole room costs this share of the squared error without
#: feedforward. So of two that leave next to no error, the calmer one wins.
_EFFORT_PRICE = 1e-3

#: Where the steady push alone needs more than the room, its peak may be this multiple of it.
_OVERSHOOT_BEYOND_ROOM = 1.5

#: A feedforward that leaves more than this share of the squared error is not worth its wiring.
WORTHWHILE = 0.97


@dataclass(frozen=True, eq=False, kw_only=True)
class FeedforwardProblem:
    """One disturbance, and the loop that it upsets. A response is shaped (angles, inputs)."""

    name: str
    #: The fitted plant, from the inputs and then this disturbance.
    plant: DelayedStateSpace
    tracked: tuple[int, ...]
    #: How far each input can move from where it rests.
    room: Array
    #: The standard deviation of the sensor's noise.
    sensor_noise: float
    angles: Array
    #: The share of all frequencies that each angle stands for.
    widths: Array
    #: K, and the sensitivity at the inputs.
    feedback: Array
    sensitivity: Array
    #: The squared error, over that without feedforward, is the sum over the angles of
    #: ``f* quadratic f + 2 Re(f* linear)``, plus 1.
    quadratic: Array
    linear: Array

    def equivalent(self, filter: DelayedStateSpace) -> tuple[Array, Array]:
        """Return the response of a filter's push, and f, which includes what it expects."""
        push, expected = np.split(filter.at(self.angles)[..., 0], [len(self.room)], axis=1)
        return push, push + np.einsum("kij,kj->ki", self.feedback, expected)

    def cost_terms(self, push: Array, f: Array) -> tuple[float, float]:
        """Return a and b, where s times this feedforward costs ``a s^2 + 2 b s + 1``."""
        effort = self.widths @ (np.abs(push / self.room) ** 2).sum(axis=1)
        square = np.vdot(f, np.einsum("kij,kj->ki", self.quadratic, f)).real
        return float(square + _EFFORT_PRICE * effort), float(np.vdot(f, self.linear).real)

    def noise_gain(self, f: Array) -> Array:
        """Return each input's standard deviation, for white noise of size 1 on the sensor."""
        moved = np.einsum("kij,kj->ki", self.sensitivity, f)
        return np.asarray(np.sqrt(self.widths @ np.abs(moved) ** 2))

    def usage(self, f: Array, budget: Array, peak: Array, steady: Array) -> Array:
        """Return the shares that are used of the noise's `budget`, and of the inputs' room.

        `peak` and `steady` are the push's largest and last values after a step of size 1.
        """
        noise = max(self.sensor_noise, NOISE_FLOOR) * self.noise_gain(f)
        room = np.maximum(self.room, _OVERSHOOT_BEYOND_ROOM * np.abs(steady))
        return np.concatenate([noise / budget, np.abs(peak) / room])


def problems_for(
    model: IdentifiedModel, disturbances: DisturbanceModel, law: Law
) -> list[FeedforwardProblem]:
    """Return a problem for each disturbance that moves a tracked output."""
    m, tracked = model.m, list(law.tracked)
    sizes = np.where(disturbances.acts, disturbances.sizes, 1.0)
    joint, *plausible = (
        plant.scaled(1 / model.scale[m:], np.append(model.scale[:m], sizes))
        for plant in (disturbances.joint, *(disturbances.plausible or [disturbances.joint]))
    )
    angles = frequencies(joint, model.samples, _DENSITY)
    widths = np.diff(np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])) / np.pi
    analysis = LoopAnalysis(model.plant, law.tracked, angles, np.zeros((len(law.measured), 1)))
    K = analysis.response(scaled_matrix(law, model.scale), law.memory)[0]

    def closed(response: Array) -> Array:
        """Return the loop's response from pushes and disturbances to the tracked outputs."""
        difference = np.eye(response.shape[1]) + response[..., :m] @ K
        return np.asarray(np.linalg.solve(difference, response)[:, tracked])

    fitted, responses = closed(joint.at(angles)), [plant.at(angles) for plant in plausible]
    loops = np.array([closed(each) for each in _with_varying_gain(responses, model.variation[:m])])
    by_push, problems = loops[..., :m], []
    power = np.einsum("nkoi,nkoj->kij", by_push.conj(), by_push) / len(loops)
    for j in np.flatnonzero(disturbances.acts):
        spectrum = widths * _spectrum(angles, disturbances.persistence[j], model.samples)
        upset, noise = loops[..., m + j], float(disturbances.noise[j] / sizes[j])
        unaided = _mean_square(upset, spectrum)
        if unaided == 0:
            continue
        trust = _trust(fitted[..., m + j], upset, spectrum)
        cross = np.einsum("nkoi,nko->ki", by_push.conj(), upset) / len(loops)
        problem = FeedforwardProblem(
            name=disturbances.names[j],
            plant=_with_one_disturbance(joint, m, m + int(j)),
            tracked=law.tracked,
            room=_room(model, law),
            sensor_noise=noise,
            angles=angles,
            widths=widths,
            feedback=K,
            sensitivity=np.linalg.inv(np.eye(m) + K @ analysis.G),
            quadratic=power * (spectrum + widths * noise**2)[:, None, None] / unaided,
            linear=trust * cross * spectrum[:, None] / unaided,
        )
        problems.append(problem)
    return problems


def _with_varying_gain(responses: list[Array], variation: Array) -> list[Array]:
    """Add the share of each input's gain that a controller cannot count on, either way.

    A gain that is spread evenly over that share has a standard deviation of 1 / sqrt(3) of it.
    """
    if not variation.any():
        return responses
    change = np.zeros(responses[0].shape[2])
    change[: len(variation)] = np.minimum(variation, 1) / np.sqrt(3)
    return [each * (1 + sign * change) for each in responses for sign in (-1, 1)]


def _spectrum(angles: Array, persistence: float, samples: int) -> Array:
    """Return the spectrum of a disturbance that wanders with a variance of 1, and also steps."""
    pole, lag = np.clip(persistence, 0, 1 - 1 / samples), np.exp(-1j * angles)
    wander = (1 - pole**2) / np.abs(1 - pole * lag) ** 2
    return np.asarray(wander + _STEPS_PER_LOG / samples / np.abs(1 - lag) ** 2)


def _mean_square(responses: Array, spectrum: Array) -> float:
    """Return the outputs' variance, as a mean over responses shaped (plants, angles, outputs)."""
    return float((np.abs(responses) ** 2).sum(axis=2).mean(axis=0) @ spectrum)


def _trust(fitted: Array, plausible: Array, spectrum: Array) -> float:
    """Return the share of a disturbance's fitted effect that is not to be put down to chance.

    The plausible effects lie around the fitted one, so their mean would never doubt it. But the
    fit's square is too large by its variance, on average, which is taken off here.
    """
    effect = _mean_square(fitted[None], spectrum)
    doubt = _mean_square(plausible - fitted, spectrum)
    return 1 - doubt / effect if doubt < effect else 0.0


def _room(model: IdentifiedModel, law: Law) -> Array:
    """Return half the range between the limits, or without limits the range in the log."""
    span = law.limits[1] - law.limits[0]
    room = np.where(np.isfinite(span), span / 2, np.ptp(model.record.u, axis=1))
    return np.asarray(np.where(room > 0, room / model.scale[: model.m], 1.0))


def _with_one_disturbance(joint: DelayedStateSpace, m: int, signal: int) -> DelayedStateSpace:
    """Leave out the other disturbances, and the states that only they reach."""
    kept = (joint.source < m) | (joint.source == signal)
    reached = joint.B[:, kept].any(axis=1)
    for _ in joint.A:
        reached = reached | joint.A[:, reached].any(axis=1)
    return replace(
        joint,
        A=joint.A[reached][:, reached],
        B=joint.B[reached][:, kept],
        C=joint.C[:, reached],
        D=joint.D[:, kept],
        source=np.minimum(joint.source[kept], m),
        delay=joint.delay[kept],
        width=m + 1,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A feedforward from one disturbance."""

    #: From the disturbance to ``[push; expected]``.
    filter: DelayedStateSpace
    #: The squared error and the effort, over the squared error without feedforward.
    cost: float
    #: See `FeedforwardProblem.noise_gain`.
    noise_gain: Array
