"""Output feedback, posed as state feedback on the past."""

import numpy as np

from ddc._arguments import square_for
from ddc._errors import InfeasibleError
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.plant_set import Embedding, FittedPlant, PlantSet
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, block_diagonal, is_positive_definite, loop_map
from ddc._proof.certificate import Coordinates
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.output_controller import HistoryWiring
from ddc._state_feedback.procedures.nominal import nominal_goal
from ddc._state_feedback.synthesis.h2 import QuadraticGoal
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.problem import Problem

#: By default the integrators act this many times more slowly than the loop without them.
_INTEGRAL_SLOWNESS = 3.0


def pose_outputs(
    past: ARXFit, Q: Array | None, R: Array | None, integral: Array | bool | None
) -> Posed:
    """Return the problem for the user's weights, of which None and True stand for the defaults."""
    m, p, inputs, outputs = past.m, past.p, past.record.inputs, past.record.measured

    def scaled(weight: Array | None, names: tuple[str, ...], sizes: Array, name: str) -> Array:
        if weight is None:
            return np.eye(len(names))
        return square_for(weight, names, name) * np.outer(sizes, sizes)

    Q = scaled(Q, outputs, past.sizes[m:], "Q")
    R = scaled(R, inputs, past.sizes[:m], "R")
    if not (Q.any() or R.any()):
        raise ValueError("Q and R are both zero, so there is nothing to optimise.")
    if integral is None:
        return _stacked(past, Q, R, None)
    if p > m:
        raise InfeasibleError(
            f"Integral action on {p} outputs needs as many inputs, but the plant has {m}. "
            "Design without it, or for fewer outputs."
        )
    if isinstance(integral, bool):
        plain = _stacked(past, Q, R, None).problem
        plant = plain.plant.spread.centre()
        solution = next(nominal_goal(plain, "auto").riccati(plant), None)
        time = 1.0 if solution is None else response_time(past, plant, solution.K)
        shape = Q if is_positive_definite(Q) else np.eye(p) * (Q.max() or 1.0)
        integral = shape / (_INTEGRAL_SLOWNESS * time) ** 2
    else:
        integral = scaled(integral, outputs, past.sizes[m:], "integral_action")
        if not is_positive_definite(integral):
            raise ValueError("integral_action must give every output a positive weight.")
    return _stacked(past, Q, R, integral)


def _stacked(past: ARXFit, Q: Array, R: Array, integral: Array | None) -> Posed:
    """Return the problem for scaled weights on the outputs, the inputs and any summed outputs."""
    m, p, record = past.m, past.p, past.record
    n, count = len(past.state), 0 if integral is None else p
    # The layout's last rows give y. With integral action they become q+ = q + y; without, they go.
    known, left, right = past.layout
    size = n + count
    embedding = Embedding(
        np.hstack([known[:size], np.eye(size, count, -n)]),
        left[:size],
        np.hstack([right, np.zeros((len(right), count))]),
    )
    output = past.system[n:]
    cost = output.T @ Q @ output + block_diagonal(R, np.zeros((n, n)))
    cost = cost if integral is None else block_diagonal(cost, integral)

    columns = np.append(np.isin(np.append(past.past_y, past.past_u), past.state), [True] * count)
    scale = np.append(past.sizes[past.signal[past.state]], past.sizes[m : m + count])
    problem = Problem(
        FittedPlant(past.fit, embedding, True),
        QuadraticGoal(cost, np.eye(size), (Region(True),), reported=False),
        "is stable",
        Coordinates(past.sizes[:m], scale, columns.astype(bool)),
        (*past.names(past.state), *(f"sum of {name}" for name in record.measured[:count])),
        count,
    )
    wiring = HistoryWiring(record.inputs, record.measured, record.dt, past.lag, past.pole)
    return Posed(problem, past, wiring)


def response_time(past: ARXFit, plant: PlantSet, K: Array) -> float:
    """Return the mean duration, in samples, of the loop's answer to a pulse at the input."""
    n, loop = len(past.state), plant.Z @ loop_map(K)
    output = past.system[n:] @ loop_map(K)[: past.m + n]
    energy = doubling(loop, None, output.T @ output, True)
    weighted = None if energy is None else doubling(loop, None, energy, True)
    if energy is None or weighted is None:
        return 1.0
    total = np.vdot(plant.B, energy @ plant.B)
    return max(float(np.vdot(plant.B, weighted @ plant.B) / total), 1.0) if total > 0 else 1.0
