"""A state-feedback problem, and the tests that explain why one has no solution.

Both are Popov-Belevitch-Hautus rank tests. One finds a mode that must be moved but is
uncontrollable. The other finds a mode on the stability boundary that the cost does not observe.
They raise only if the finding holds for every plant in the uncertainty set.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc._arguments import listing
from ddc._errors import InfeasibleError
from ddc._identification.least_squares.plant_set import FittedPlant, PlantSet
from ddc._numerics.linalg import Array, identity, is_positive_definite, positive, row_norms
from ddc._numerics.tolerances import EPS, HAUTUS
from ddc._proof.certificate import Coordinates
from ddc._state_feedback.synthesis.goal import Goal

#: A test on the central plant speaks for all plants in the set only if they differ by less than
#: this share along the mode. Otherwise the data leave the question open.
_NARROW = 1e-6

#: A pole this near a boundary, over the whole set, is on it: its mode lasts for 1e8 steps.
_ON_BOUNDARY = 1e-8


def _distinct_poles(poles: Array) -> Iterator[complex]:
    """Yield each pole once, and the mean of each cluster, which a repeated pole splits into."""
    means = [poles[np.abs(poles - p) < 1e-4 * max(abs(p), 1)].mean() for p in poles]
    seen: list[complex] = []
    for pole in [*means, *poles]:
        if pole.imag >= 0 and all(abs(pole - other) > 1e-13 for other in seen):
            seen.append(pole)
            yield complex(pole)


def _describe_mode(pole: complex, vector: Array, names: Sequence[str]) -> str:
    size = np.abs(vector)
    where = listing([names[i] for i in np.flatnonzero(size > 0.3 * size.max()).tolist()], 4)
    pole = complex(round(pole.real, 9) + 0.0, round(pole.imag, 9))
    value = f"{pole.real:.4g}" + (f" ± {pole.imag:.4g}j" if pole.imag else "")
    return f"mode at {value} (mainly in {where})"


def require_reachable(plants: PlantSet, goal: Goal, names: Sequence[str], integrators: int) -> None:
    """Raise if a mode outside the goal's regions is one that no input moves (Hautus's test)."""
    poles = np.linalg.eigvals(plants.A)
    size = float(np.linalg.norm(plants.Z, 2)) or 1.0
    # Reach counts as none only if it is tiny, and also within what rounding does to the data.
    error = np.linalg.norm(plants.L) * np.linalg.norm(plants.R) + EPS * size
    negligible = min(HAUTUS * size, 100 * float(error))
    rate = 1.0 if plants.discrete else size
    near = min(negligible, _ON_BOUNDARY * rate)
    for pole in _distinct_poles(poles):
        excess = max(region.excess(np.array([pole]))[0] for region in goal.regions)
        if excess < -near:
            continue
        U, values, _ = np.linalg.svd(np.hstack([plants.B, plants.A - pole * np.eye(plants.n)]))
        # How far any plant in the set can differ in this mode's reach and pole.
        width = np.linalg.norm(U[:, -1].conj() @ plants.L) * np.linalg.norm(plants.R)
        if values[-1] > negligible or width > min(_NARROW * rate, excess + _ON_BOUNDARY * rate):
            continue
        if integrators and np.abs(U[-integrators:, -1]).max() > 1e-6:
            raise InfeasibleError(
                "Integral action is impossible: the inputs cannot hold every integrated signal "
                "at its own set point. The steady-state gain is singular (a zero at DC), or there "
                "are more integrators than inputs. Integrate fewer signals, or none."
            )
        mode = _describe_mode(pole, U[:, -1], names)
        if (abs(pole) - 1 if plants.discrete else pole.real) > -near:
            raise InfeasibleError(
                f"The plant cannot be stabilised: no input moves its unstable {mode}. "
                "It needs an actuator that reaches this mode."
            )
        raise InfeasibleError(
            f"No input moves the plant's {mode}, which lies outside the region asked for. "
            "Ask for less decay or damping."
        )


def require_weighted(plants: PlantSet, goal: Goal, names: Sequence[str]) -> None:
    """Raise if the cost ignores a mode on the stability boundary; no optimum stabilises it."""
    scale = np.sqrt(positive(goal.cost.diagonal()))
    cost = goal.cost / scale / scale[:, None]
    negligible = 16 * EPS * len(cost)
    if is_positive_definite(cost - negligible * identity(len(cost))):
        return
    values, vectors = np.linalg.eigh(cost)
    free = np.linalg.qr(vectors[:, values <= negligible] / scale[:, None])[0]
    m, n = plants.m, plants.n
    # The motion that costs nothing: u = -R^+ N' x.
    A = plants.A - plants.B @ np.linalg.pinv(goal.cost[:m, :m]) @ goal.cost[:m, m:]
    size = 1.0 if plants.discrete else np.linalg.norm(A) or 1.0
    for pole in _distinct_poles(np.linalg.eigvals(A)):
        edge = pole / (abs(pole) or 1.0) if plants.discrete else 1j * pole.imag
        if abs(pole - edge) > 1e-3 * size or not free.size or (plants.discrete and not pole):
            continue
        # Scale each state by its own rate, or a fast one would make all slow ones look still.
        rates = positive(row_norms(plants.Z) + abs(edge))[:, None]
        _, values, V = np.linalg.svd((plants.Z - edge * np.eye(n, m + n, m)) / rates @ free)
        width = np.linalg.norm(plants.L / rates) * np.linalg.norm(plants.R @ free @ V[-1].conj())
        if len(values) == free.shape[1] and values[-1] < 1e-2 * HAUTUS and width < _NARROW:
            boundary = "unit circle" if plants.discrete else "imaginary axis"
            raise InfeasibleError(
                f"The {_describe_mode(edge, free[m:] @ V[-1].conj(), names)} lies on the "
                f"{boundary} and is unweighted: the cost does not see it, so no optimal controller "
                "stabilises it. Give those signals a positive weight."
            )


@dataclass(frozen=True, eq=False)
class Problem:
    """A state-feedback problem in scaled coordinates."""

    plant: FittedPlant
    goal: Goal
    #: The goal's claim in words, such as "is stable".
    claim: str
    coordinates: Coordinates
    #: The names of the states that the gain acts on, of which the last may be integrators.
    states: tuple[str, ...]
    integrators: int

    def require_reachable(self) -> None:
        """Raise if the goal needs to move a mode that no input reaches."""
        require_reachable(self.plant.rounding, self.goal, self.states, self.integrators)
