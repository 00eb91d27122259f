"""Gains as python-control systems."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

import control as ct
import numpy as np

from ddc._errors import warn
from ddc._numerics.linalg import Array


def suffixed(name: str, suffix: str) -> str:
    """Append `suffix` to a signal's name, ahead of any index: ``x[0]`` gives ``x_error[0]``."""
    indexed = re.fullmatch(r"(.+)(\[\d+\])", name)
    return f"{indexed[1]}{suffix}{indexed[2]}" if indexed else name + suffix


@dataclass(frozen=True, eq=False)
class Wiring(ABC):
    """How a gain becomes a controller from the error ``e = r - y`` to u."""

    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    dt: float

    @abstractmethod
    def matrices(self, K: Array) -> tuple[Array, Array, Array, Array]:
        """Return the controller's A, B, C and D."""

    @abstractmethod
    def reads_states(self, plant: ct.NonlinearIOSystem) -> bool:
        """Tell whether the controller measures this plant's states, and not its outputs."""

    def polynomials(self, K: Array) -> tuple[Array, Array]:
        """Return the numerators, shaped (inputs, errors, powers), and their one denominator."""
        A, B, C, D = self.matrices(K)
        if not len(A):
            return D[..., None], np.ones(1)
        denominator = np.poly(A)
        markov = np.array([C @ np.linalg.matrix_power(A, k) @ B for k in range(min(len(A), 40))])
        sizes, numerators = np.abs(markov).max(axis=0), D[..., None] * denominator
        # det(zI - A + b c) - det(zI - A) is the numerator. Scaling b c to unit gain first keeps
        # the difference from cancelling, whatever the units.
        for i, j in np.argwhere(sizes > 0):
            closed = np.poly(A - np.outer(B[:, j], C[i]) / sizes[i, j])
            numerators[i, j] += (closed - denominator) * sizes[i, j]
        return numerators, denominator

    def _names(self) -> dict[str, list[str]]:
        errors = [suffixed(name, "_error") for name in self.measured]
        return {"inputs": errors, "outputs": list(self.inputs)}

    def controller(self, K: Array) -> ct.StateSpace:
        """Return the controller, with the data's names and period."""
        return ct.ss(*self.matrices(K), self.dt, remove_useless_states=False, **self._names())

    def transfer_function(self, K: Array) -> ct.TransferFunction:
        """Return the controller as a transfer function, the same with and without slycot."""
        numerators, denominator = self.polynomials(K)
        denominators = [[denominator.copy() for _ in row] for row in numerators]
        ratio, system = (
            ct.tf(numerators.tolist(), denominators, self.dt, **self._names()),
            self.controller(K),
        )
        points = np.exp(1j * np.geomspace(1e-3, 3, 8))
        exact = system(points, squeeze=False)
        error = np.abs(ratio(points, squeeze=False) - exact).max(axis=(0, 1))
        if (error > 0.01 * np.abs(exact).max(axis=(0, 1))).any():
            warn(
                f"Polynomials of degree {system.nstates} lose too many digits: this transfer "
                "function is off by more than 1%. Use design.controller, or a smaller lag."
            )
        return ratio


@dataclass(frozen=True, eq=False)
class StateWiring(Wiring):
    """``u = -K [x; q]``, where q integrates ``integrand @ x`` as in `control.dlqr`."""

    integrand: Array

    def matrices(self, K: Array) -> tuple[Array, Array, Array, Array]:
        count, n = self.integrand.shape
        A = np.eye(count) * (self.dt != 0)
        return A, -self.integrand, -K[:, n:], K[:, :n].copy()

    def polynomials(self, K: Array) -> tuple[Array, Array]:
        A, B, C, D = self.matrices(K)
        if not len(A):
            return D[..., None], np.ones(1)
        return np.stack([D, C @ B - A[0, 0] * D], axis=-1), np.array([1.0, -A[0, 0]])

    def reads_states(self, plant: ct.NonlinearIOSystem) -> bool:
        names = list(self.measured)
        named_as_outputs = plant.output_labels == names and plant.state_labels != names
        return plant.nstates == len(names) and not named_as_outputs
