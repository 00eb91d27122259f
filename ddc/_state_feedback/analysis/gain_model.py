"""All that the figures and plots of a gain need to know of the plant. It holds no samples."""

from dataclasses import dataclass
from typing import Self

import control as ct
import numpy as np

from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._models.wiring import StateWiring, Wiring
from ddc._numerics.linalg import Array, positive
from ddc._proof.certificate import Coordinates
from ddc._records.record import Record
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.plausible import Plausible
from ddc._state_feedback.synthesis.goal import Goal


def signal_sizes(record: Record) -> Array:
    """Return the typical size of each of ``[u; y]``, which a run that grows does not inflate."""
    sizes = []
    for signals in (record.u, record.v):
        signals = signals[:, :: 1 + signals.shape[1] // 10_000]
        spread = np.abs(signals - signals.mean(axis=1, keepdims=True)).mean(axis=1)
        early = np.median(np.abs(signals - signals[:, :1]), axis=1)
        sizes.append(positive(np.where(early > 0, np.minimum(spread, early), spread)))
    return np.concatenate(sizes)


@dataclass(frozen=True, eq=False, kw_only=True)
class GainModel:
    """The fitted plant, and its uncertainty in the scaled coordinates that the gain acts on."""

    wiring: Wiring
    coordinates: Coordinates
    goal: Goal
    unit: str | None
    samples: int
    #: In the user's units: A, B, C and D; ``[u; y]`` at rest, and its sizes; the residuals of y.
    #: A log without full rank gives no matrices, and its `spread` holds only for gains that keep
    #: the ties of `coordinates`.
    matrices: tuple[Array, ...] | None
    equilibrium: Array
    sizes: Array
    noise: Array
    #: The plants in the gain's coordinates. Standard normal entries of D give plausible ones.
    spread: PlantSet
    integrators: int
    #: The rows to put under the Z and the L of `spread` for y, which is in the user's units.
    outputs: tuple[Array, Array]
    #: The L of the plants that process noise of amplitude 1 would allow.
    per_amplitude: Array
    #: The degrees of freedom behind the noise estimate, and whether that is mere rounding.
    spare: int
    exact: bool
    #: A digest of the log's samples, once the log itself is gone.
    fingerprint: str | None = None

    @classmethod
    def of(cls, posed: Posed) -> Self:
        """Sum up a regression."""
        problem, regression, wiring = posed
        fit, record, spread = regression.fit, regression.record, problem.plant.spread
        m, p, units = len(record.inputs), len(record.measured), fit.scale[fit.regressors :]
        if isinstance(regression, ARXFit):
            size = regression.sizes[m:, None]
            rows = size * regression.system[-p:]
            errors = size * (regression.layout[1][-p:] @ fit.deviation)
        else:
            rows, errors = np.diag(regression.scale)[m:], np.zeros((p, spread.L.shape[1]))
        L = np.diag(np.sqrt(len(units) * fit.factor.mass) / units)
        return cls(
            wiring=wiring,
            coordinates=problem.coordinates,
            goal=problem.goal,
            unit=record.unit,
            samples=record.u.shape[1],
            matrices=tuple(map(np.ascontiguousarray, ct.ssdata(regression.model()))),
            equilibrium=posed.equilibrium,
            sizes=signal_sizes(record),
            noise=fit.noise[-p:],
            spread=spread,
            integrators=problem.integrators,
            outputs=(np.pad(rows, ((0, 0), (0, problem.integrators))), errors),
            per_amplitude=problem.plant.embed(PlantSet(fit.Z, L, fit.whitener, spread.discrete)).L,
            spare=fit.spare,
            exact=fit.exact,
        )

    def system(self) -> ct.StateSpace:
        """Return the fitted plant, with its signals' names."""
        assert self.matrices is not None
        wiring = self.wiring
        names = {"inputs": list(wiring.inputs), "outputs": list(wiring.measured)}
        if isinstance(wiring, StateWiring):
            names["states"] = names["outputs"]
        return ct.ss(*self.matrices, wiring.dt, **names)

    def free_loop(self, K: Array) -> ct.StateSpace:
        """Return the loop under ``u = -K x`` with no inputs: all that a log with ties shows."""
        scale, names = self.coordinates.states, list(self.wiring.measured)
        A = self.spread.closed(self.coordinates.scaled_gain(K)).Z * scale[:, None] / scale
        nothing = np.zeros((len(A), 0))
        if len(A) == 1:  # python-control has no system with one output and no input
            nothing = np.full((1, 1), np.nan)
        C, D = np.eye(len(A)), np.zeros_like(nothing)
        return ct.ss(A, nothing, C, D, self.wiring.dt, outputs=names, states=names)

    @property
    def centre(self) -> Array:
        """The fitted plant's coefficients: the map from ``[u; x]`` to ``[next x; y]``."""
        return np.vstack([self.spread.Z, self.outputs[0]])

    def draws(self, count: int, certified: tuple[Array, ...] | None) -> list[Array]:
        """Draw coefficients: from the edge of a `certified` set, or by the fit's uncertainty."""
        if certified is None:
            spread, L = self.spread, np.vstack([self.spread.L, self.outputs[1]])
            plants = PlantSet(self.centre, L, spread.R, spread.discrete)
            return [] if self.exact else list(Plausible(plants, self.spare).draws(count))
        Z, L, R = certified
        directions = np.random.default_rng(0).standard_normal((count, L.shape[1], len(R)))
        U, _, V = np.linalg.svd(directions, full_matrices=False)
        return [np.vstack([drawn, self.outputs[0]]) for drawn in Z + L @ U @ V @ R]

    def realise(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D for some coefficients, from the user's inputs to y."""
        m, size = self.spread.m, self.spread.n
        n = size - self.integrators
        on_u, on_x = Z[:, :m] / self.coordinates.inputs, Z[:, m : m + n]
        return on_x[:n], on_u[:n], on_x[size:], on_u[size:]
