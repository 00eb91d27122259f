"""What a step in each measured disturbance does to a loop, with its feedforward and without."""

from dataclasses import dataclass, replace

import numpy as np

from ddc._identification.disturbance_model import DisturbanceModel
from ddc._loops.analysis.setpoint_steps import round_steps
from ddc._loops.analysis.step_response import steps
from ddc._models.law import Law
from ddc._models.plant import realisation
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: A design keeps so many plausible models. Each costs a simulation, and room in the file.
MOST_PLAUSIBLE = 10

#: An error that ends above this share of its peak without feedforward is a lasting one.
_LASTING = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDisturbances:
    """What a design keeps of a `DisturbanceModel`, which says what each member means."""

    names: tuple[str, ...]
    joint: DelayedStateSpace
    acts: Array
    point: Array
    sizes: Array
    noise: Array
    plausible: tuple[DelayedStateSpace, ...]


def kept_disturbances(model: DisturbanceModel | None) -> FittedDisturbances | None:
    """Return what a design keeps of its log's disturbances, if there are any."""
    if model is None:
        return None
    return FittedDisturbances(
        names=model.names,
        joint=model.joint,
        acts=model.acts,
        point=model.point,
        sizes=model.sizes,
        noise=model.noise,
        plausible=model.plausible[:MOST_PLAUSIBLE],
    )


@dataclass(frozen=True, eq=False)
class Response:
    """The changes of ``[y; u]`` after a step in each disturbance, until they rest."""

    #: Shaped (time, signals, disturbances), at every `stride`-th sample.
    values: Array
    stride: int

    def at(self, samples: Array) -> Array:
        """Return the values at any samples from the step on."""
        return np.asarray(self.values[np.minimum(samples // self.stride, len(self.values) - 1)])

    @property
    def peak(self) -> Array:
        """The largest size of each change."""
        return np.asarray(np.abs(self.values).max(axis=0))

    def summed(self, usual_peak: Array) -> Array:
        """Return the sum of each change's size over the samples, which is infinite if it lasts."""
        final = self.values[-1]
        total = self.stride * np.abs(self.values - final).sum(axis=0)
        return np.where(np.abs(final) > _LASTING * usual_peak, np.inf, total)


@dataclass(frozen=True, eq=False, kw_only=True)
class DisturbanceSteps:
    """The linear loop's responses near the operating point, in the log's units."""

    #: The disturbances that the model or the feedforward has a path for, and the step in each.
    names: tuple[str, ...]
    sizes: Array
    #: On the fitted model: under feedback alone, and with the feedforward too.
    without: Response
    fed_forward: Response
    #: With the feedforward, on each plausible model whose loop comes to rest.
    plausible: tuple[Response, ...]
    #: So many plausible models were left out, as theirs does not.
    unstable: int


def fed_forward(law: Law) -> tuple[str, ...]:
    """Return the names of the disturbances that the law reacts to."""
    if law.feedforward is None:
        return ()
    used = _has_path(law.feedforward.filter)
    return tuple(name for name, is_used in zip(law.feedforward.names, used, strict=True) if is_used)


def disturbance_steps(law: Law, fitted: FittedDisturbances | None) -> DisturbanceSteps | None:
    """Step each disturbance by about as much as it varied in the log.

    None means that nothing is fed forward, or that the fitted loop never rests.
    """
    if fitted is None or law.feedforward is None or not fed_forward(law):
        return None
    m, forward = len(law.inputs), law.feedforward.filter
    shown = np.flatnonzero((fitted.acts | _has_path(forward)) & (fitted.sizes > 0))
    sizes = round_steps(fitted.sizes[shown])
    units = sizes / np.roll(law.slopes, -m)[:, None]

    def responses(joint: DelayedStateSpace) -> list[Response] | None:
        found = _unit_responses(law, forward, joint)
        if found is None:
            return None
        return [replace(each, values=each.values[..., shown] * units) for each in found]

    if not len(shown) or (nominal := responses(fitted.joint)) is None:
        return None
    others = [found[1] for found in map(responses, fitted.plausible) if found]
    return DisturbanceSteps(
        names=tuple(fitted.names[k] for k in shown),
        sizes=sizes,
        without=nominal[0],
        fed_forward=nominal[1],
        plausible=tuple(others),
        unstable=len(fitted.plausible) - len(others),
    )


def _has_path(system: DelayedStateSpace) -> Array:
    """Tell for each signal whether a chain of nonzero entries leads from it to an output."""
    reached = system.B != 0
    for _ in range(len(system.A)):
        reached = reached | (system.A != 0) @ reached
    columns = system.D.any(axis=0) | ((system.C != 0) @ reached).any(axis=0)
    return np.isin(np.arange(system.width), system.source[columns])


def _unit_responses(
    law: Law, forward: DelayedStateSpace, joint: DelayedStateSpace
) -> tuple[Response, Response] | None:
    """Return the responses to unit steps, without and with the filter `forward`.

    The disturbances' dead times lie outside the loop. So each column's response is found without
    its dead time and then shifted, which keeps the matrices small.
    """
    m = len(law.inputs)
    outside = joint.source >= m
    found = steps(*_closed(law, forward, joint))
    if found is None:
        return None
    columns, final, stride = found
    columns = np.concatenate([columns, final[None]])
    sources = np.concatenate([joint.source[outside] - m, forward.source])
    shifts = np.concatenate([joint.delay[outside], forward.delay]) // stride
    samples = np.arange(len(columns) + shifts.max(initial=0))
    without = np.zeros((len(samples), len(final), forward.width))
    added = np.zeros_like(without)
    for k, (source, shift) in enumerate(zip(sources, shifts, strict=True)):
        total = without if k < outside.sum() else added
        since = np.minimum(samples[shift:] - shift, len(columns) - 1)
        total[shift:, :, source] += columns[since, :, k]
    return Response(without, stride), Response(without + added, stride)


def _closed(
    law: Law, forward: DelayedStateSpace, joint: DelayedStateSpace
) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of the loop, to ``[y; u]``.

    Its inputs are the disturbances' columns of `joint` and then those of `forward`, undelayed.
    """
    m, p = len(law.inputs), len(law.measured)
    outside = joint.source >= m
    count = int(outside.sum())
    undelayed = replace(
        joint,
        source=np.where(outside, m + np.cumsum(outside) - 1, joint.source),
        delay=np.where(outside, 0, joint.delay),
        width=m + count,
    )
    (A, B, C, D), (Ac, Bc, Cc, Dc) = realisation(undelayed), law.realisation()
    sizes = [len(A), len(Ac), len(forward.A), count, len(forward.source)]
    x, s, f, d, reading = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    push, expected = np.split(forward.C @ f + forward.D @ reading, [m])
    free = C @ x + D[:, m:] @ d
    u = np.linalg.solve(
        np.eye(m) - Dc[:, :p] @ D[:, :m], Cc @ s + Dc[:, :p] @ (free - expected) + push
    )
    y, order = free + D[:, :m] @ u, sum(sizes[:3])
    step = np.vstack(
        [
            A @ x + B @ np.vstack([u, d]),
            Ac @ s + Bc[:, :p] @ (y - expected),
            forward.A @ f + forward.B @ reading,
        ]
    )
    shown = np.vstack([y, u])
    return step[:, :order], step[:, order:], shown[:, :order], shown[:, order:]


def reading_noise(law: Law, fitted: FittedDisturbances | None) -> Array:
    """Return each linear input's standard deviation from the noise of the disturbances' sensors."""
    if fitted is None or law.feedforward is None:
        return np.zeros(len(law.inputs))
    found = _unit_responses(law, law.feedforward.filter, fitted.joint)
    if found is None:
        return np.full(len(law.inputs), np.inf)
    # A reading that steps while its disturbance stays put leaves the difference of the two.
    moves = (found[1].values - found[0].values)[:, len(law.measured) :]
    impulses = np.diff(moves, axis=0, prepend=0) * fitted.noise
    return np.asarray(np.sqrt((impulses**2).sum(axis=(0, 2))))
