"""How a new log's model differs from a design's, at the frequencies that matter to its loops.

Each loop is broken while the others stay closed. The logarithm of its new response over its old one
is the change in gain (the real part) and in phase (the imaginary part). Around the crossover, these
are averaged by generalised least squares. Their errors come from plausible plants of both logs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import frequencies
from ddc._loops.analysis.plausible_loops import PlausibleLoops, draw_plants
from ddc._loops.design.law_design import Fitted
from ddc._loops.specification import USUAL_LEVEL
from ddc._models.curve import Curve
from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: A gain that is this many times higher or lower matters: it takes much of a usual gain margin.
GAIN_TOLERANCE = 1.4

#: A shift in phase of this many degrees matters: it is a quarter of a usual phase margin.
PHASE_TOLERANCE = 15.0

#: A loop may pass this much more, or less, of its signal to another.
COUPLING_TOLERANCE = 0.4

#: At a single frequency, a change matters if it is this share of the loop's distance from -1.
MARGIN_TOLERANCE = 0.5

#: The confidence with which a difference must be ruled out.
LEVEL = 0.95

#: The chance of a significant difference where there is none. It is low, since checks recur.
_FALSE_ALARMS = 0.01

#: Differences at single frequencies are many tries, so they need this many standard errors.
_POINTWISE_ERRORS = 3.0

#: So many plausible plants give a standard error to 5%.
_DRAWS = 200

_POINTS_PER_DECADE = 20

#: A frequency is near the crossover if its weight is at least this share of the largest.
_LEAST_WEIGHT = 0.15

#: No model is trusted beyond this share, so an average cannot lean on a few precise frequencies.
MODEL_FLOOR = 0.03

#: Where less of a disturbance remains than this, feedback hides a change in the plant.
_LEAST_SENSITIVITY = 0.3

#: A loop whose gain is nowhere above this is not closed.
_OPEN = 1e-6


class Estimate(NamedTuple):
    """A difference, its standard error, and the size from which it matters."""

    value: float
    error: float
    tolerance: float

    def shown(self, among: int) -> bool:
        """Tell whether it is too large, and significant as one `among` so many (Bonferroni)."""
        errors = ndtri(1 - _FALSE_ALARMS / (2 * among))
        return bool(abs(self.value) > max(self.tolerance, errors * self.error))

    @property
    def reach(self) -> float:
        """How far the difference may lie to either side of `value`, by two one-sided tests."""
        return float(ndtri(LEVEL) * self.error)

    @property
    def ruled_out(self) -> bool:
        """Whether a difference that matters is ruled out (Schuirmann's test of equivalence)."""
        return abs(self.value) + self.reach < self.tolerance


@dataclass(frozen=True, eq=False)
class LoopChange:
    """One loop's change, over frequency and on average."""

    name: str
    angles: Array
    #: The logarithm of the new response over the old, and draws of its error as rows.
    log_ratio: Array
    errors: Array
    #: The design's complementary sensitivity.
    follows: Array
    #: How much each frequency counts. They sum to 1, and are zero away from the crossover.
    weights: Array

    @property
    def centre(self) -> float:
        """The angle in the middle of those that count."""
        return float(self.weights @ self.angles)

    @property
    def gain(self) -> Estimate:
        """The logarithm of the factor on the gain."""
        value, error = self._fitted(self.log_ratio.real, self.errors.real, self.angles**0)
        return Estimate(value, error, float(np.log(GAIN_TOLERANCE)))

    @property
    def phase(self) -> Estimate:
        """The added phase lag at `centre` in degrees, taken to grow as a dead time's does."""
        shape = -self.angles / self.centre * np.pi / 180
        return Estimate(
            *self._fitted(self.log_ratio.imag, self.errors.imag, shape), PHASE_TOLERANCE
        )

    def _fitted(self, values: Array, errors: Array, shape: Array) -> tuple[float, float]:
        """Return the multiple of `shape` that fits `values`, and its standard error."""
        near = self.weights > 0
        values, errors, shape = values[near], errors[:, near], shape[near]
        covariance = errors.T @ errors / len(errors)
        shares = np.linalg.solve(covariance + np.diag(MODEL_FLOOR**2 / self.weights[near]), shape)
        shares /= shares @ shape
        return float(shares @ values), float(np.sqrt(np.mean((errors @ shares) ** 2)))


class Coupling(NamedTuple):
    """The change in what one loop passes to another."""

    source: str
    target: str
    size: Estimate


@dataclass(frozen=True, eq=False)
class Differences:
    """All that was compared."""

    loops: tuple[LoopChange, ...]
    couplings: tuple[Coupling, ...]
    #: The angle of the largest change that is significant and matters by itself, if there is one.
    #: An average can miss it, as it would a new resonance.
    local_change: float | None

    @property
    def estimates(self) -> list[Estimate]:
        """Every average."""
        of_loops = [each for loop in self.loops for each in (loop.gain, loop.phase)]
        return of_loops + [each.size for each in self.couplings]

    def shown(self, estimate: Estimate) -> bool:
        """Tell whether one of the averages shows a change."""
        return estimate.shown(among=2 * len(self.loops) + len(self.couplings))


def differences(law: Law, old: Fitted, new: IdentifiedModel) -> Differences:
    """Compare the models under `law`, whose signals `new` has in the same order."""
    angles = np.union1d(
        frequencies(old.plant, old.samples, _POINTS_PER_DECADE),
        frequencies(new.plant, new.samples, _POINTS_PER_DECADE // 2),
    )
    family = new.family(USUAL_LEVEL)
    family = replace(family, scale=family.scale * _slope_ratios(law, new))
    radius = 1.0 if new.exact else new.band.radius(USUAL_LEVEL)
    sizes = old.family.scale
    before = _loop_gains(PlausibleLoops(law, old.family, angles), old.radius, sizes)
    after = _loop_gains(PlausibleLoops(law, family, angles), radius, sizes)
    after[1:] = after[:0:-1].copy()  # both sets draw the same numbers, which must not pair up

    names = law.inputs if len(law.inputs) <= len(law.measured) else law.measured
    identity = np.eye(len(names))
    S_before, S_after = np.linalg.inv(identity + before), np.linalg.inv(identity + after)
    widths = np.gradient(np.log(angles))
    loops = {}
    for i, name in enumerate(names):
        if np.abs(1 - S_before[0, :, i, i]).max() > _OPEN:
            loops[i] = _loop_change(name, angles, widths, S_before[..., i, i], S_after[..., i, i])

    # The change in the loops, relative to their distance from instability.
    relative = (after - before) @ S_before[0]
    size, spread = np.abs(relative[0]), np.sqrt(np.mean(np.abs(relative[1:] - relative[0]) ** 2, 0))
    couplings = []
    for j, source in loops.items():
        for i, target in loops.items():
            if i != j:
                value, error = source.weights @ size[:, i, j], source.weights @ spread[:, i, j]
                # Only the part of a complex error that lies along the change alters its size.
                estimate = Estimate(float(value), float(error / np.sqrt(2)), COUPLING_TOLERANCE)
                couplings.append(Coupling(source.name, target.name, estimate))
    exposed = np.abs(S_before[0]).max(axis=1, keepdims=True) > _LEAST_SENSITIVITY
    sure = np.where(exposed, size - _POINTWISE_ERRORS * spread, 0).max(axis=(1, 2))
    local = float(angles[sure.argmax()]) if sure.max() > MARGIN_TOLERANCE else None
    return Differences(tuple(loops.values()), tuple(couplings), local)


def logged_signals(model: IdentifiedModel) -> Array:
    """Return the samples of ``[u; y]``, in absolute units."""
    record = model.logged
    return np.asarray(np.vstack([record.u, record.v]) + record.zero[:, None])


def _slope_ratios(law: Law, new: IdentifiedModel) -> Array:
    """Return the factors from the new model's linear signals to the law's, where the log ran."""

    def slope(curve: Curve | None, values: Array) -> float:
        return 1.0 if curve is None else float(np.std(curve(values)) / np.std(values))

    return np.array(
        [
            slope(law.compensation.curves.get(i), values) / slope(new.curves.get(i), values)
            for i, values in enumerate(logged_signals(new))
        ]
    )


def _loop_gains(loops: PlausibleLoops, radius: float, sizes: Array) -> Array:
    """Return the open loop of the fitted plant, and then of plausible ones, in units of `sizes`.

    It is broken at the inputs or at the outputs, whichever are fewer.
    """
    drawn = loops.plants(draw_plants(loops.uncertainty, radius, _DRAWS))
    m, Cy = len(loops.law.inputs), loops._controller[0]
    on_u, on_y = np.split(np.concatenate([loops.nominal[None], drawn]), [m], axis=-1)
    plants, units = -np.linalg.solve(on_y, on_u), loops.uncertainty.scale / sizes
    gains, units = (Cy @ plants, units[:m]) if m <= on_y.shape[-1] else (plants @ Cy, units[m:])
    return np.asarray(gains * units[:, None] / units)


def _loop_change(
    name: str, angles: Array, widths: Array, before: Array, after: Array
) -> LoopChange:
    """Return a loop's change, from its sensitivities with the fitted and the plausible plants."""
    follows = 1 - before[0]
    # The product of the two sensitivities is how much a relative change alters the closed loop.
    weights = np.abs(before[0] * follows) ** 2
    weights = np.where(weights > _LEAST_WEIGHT * weights.max(), weights * widths, 0)
    old, new = 1 / before - 1 + 1e-100, 1 / after - 1 + 1e-100
    ratio = new[0] / old[0]
    phase, first = np.unwrap(np.angle(ratio)), np.flatnonzero(weights)[0]
    phase += np.angle(ratio[first]) - phase[first]
    return LoopChange(
        name=name,
        angles=angles,
        log_ratio=np.log(np.abs(ratio)) + 1j * phase,
        errors=new[1:] / new[0] - old[1:] / old[0],
        follows=follows,
        weights=weights / weights.sum(),
    )
