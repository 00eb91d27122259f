"""The MPC problem of a tuned LQG law: its predictions, horizon and room for noise."""

import numpy as np

from ddc._errors import InfeasibleError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.step_response import scaled_matrix, settling
from ddc._loops.lqg.tuning import TunedLQG, held_back
from ddc._loops.mpc.problem import LONGEST, MPCProblem
from ddc._loops.specification import analysis_for
from ddc._models.compensation import Compensation
from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: The shortest horizon, in samples.
_SHORTEST_HORIZON = 15

#: By default, so many of the first samples each get a correction of their own.
_DENSE_SAMPLES = 10

#: No horizon gets more of those, to bound the work of a step.
_MOST_DENSE_SAMPLES = 50

#: Each later knot is about this many times as far off as the one before.
_KNOT_GROWTH = 1.12

#: If that would take more knots than this, they are spread wider.
_MOST_COARSE_KNOTS = 35

#: A steady state stays this many standard deviations of the true output from a limit.
_OUTPUT_DEVIATIONS = 2.5

#: It also stays this many of the sensor's, whose rounding does not average out at rest.
_SENSOR_DEVIATIONS = 1.0

#: The share of the inputs' range that an unstable plant keeps free at rest.
_RESERVE = 0.2

#: A mode that changes by fewer e-folds than this over the whole log counts as an integrator.
_INTEGRATOR_E_FOLDS = 3.0


def mpc_problem_for(
    model: IdentifiedModel, tuned: TunedLQG, horizon: int | None, rates: Array, outputs: Array
) -> MPCProblem:
    """Return a tuned law's MPC problem. `rates` and `outputs` are limits, in the user's units."""
    lqg, law, m, scale = tuned.lqg, tuned.law, model.m, model.scale
    delayed, p, t = bool(model.plant.D.any()), len(law.measured), len(law.tracked)
    loop, reading = lqg.predicted(tuned.gains.K), lqg.reading(tuned.gains)
    if delayed:
        reading = held_back(reading, lqg.columns)
    optimum = lqg.optimum(tuned.weights)
    assert optimum is not None  # these weights were tuned

    n = len(reading)
    A, B = loop[: n - p, : n - p], loop[: n - p, n : n + t]
    C = loop[n + m :, : n - p][list(law.tracked)]
    rest = np.linalg.solve(np.eye(n - p) - A, B)
    lag = (C @ np.linalg.solve(np.eye(n - p) - A, rest)).diagonal()  # the step's summed error
    growth = np.log(np.abs(np.linalg.eigvals(lqg.plant.A)) + 1e-9)
    moving = np.abs(growth) * model.samples > _INTEGRATOR_E_FOLDS
    mean_rates = rates * Compensation(model.curves).mean_slopes(m)
    settles = settling(A, B, C, np.zeros((t, t)))[0]
    needed = _horizon(settles, growth[moving], law, mean_rates, scale)
    unstable = bool(growth[moving].max(initial=0) > 0)
    return MPCProblem(
        loop=loop,
        reading=(reading / law.column_scale(scale))[:, law.columns.known],
        weight=optimum[1],
        scale=scale.copy(),
        knots=_knots(horizon, needed),
        lead=np.rint(np.maximum(lag + lqg.common_delay - delayed, 0)).astype(int),
        rate_limits=rates,
        output_limits=outputs,
        room=_room(model, law, outputs),
        reserve=_RESERVE if unstable and moving.all() else 0.0,
        wary=unstable,
        dead_time=lqg.common_delay - delayed,
    )


def _knots(horizon: int | None, needed: int) -> Array:
    """Put a knot at each of the first samples, then ever fewer, as far as the plant needs."""
    dense, last = min(horizon or _DENSE_SAMPLES, _MOST_DENSE_SAMPLES), max(horizon or 0, needed) - 1
    count = min(int(np.ceil(np.log((last + 1) / dense) / np.log(_KNOT_GROWTH))), _MOST_COARSE_KNOTS)
    coarse = np.rint(np.geomspace(dense, last + 1, count + 1)).astype(int) - 1
    return np.union1d(np.arange(dense), coarse)


def _horizon(settles: float, growth: Array, law: Law, rates: Array, scale: Array) -> int:
    """Cover the loop's response, the plant's own at a limit, and an input's swing at its rate."""
    slowest = 2 / np.abs(growth).min(initial=np.inf)
    span = np.ptp(law.limits, axis=0)
    span = np.where(np.isfinite(span), span, 10 * scale[: len(span)])
    swing = (span / np.abs(rates).min(axis=0)).max()
    return int(np.clip(max(1.5 * settles, slowest) + 2.5 * swing, _SHORTEST_HORIZON, LONGEST))


def _room(model: IdentifiedModel, law: Law, limits: Array) -> Array:
    """Return how far each output's steady state stays from its limits."""
    analysis, m = analysis_for(model, law.tracked, None, final=True), model.m
    Cy = analysis.response(scaled_matrix(law, model.scale), law.memory)[0]
    followed = analysis.G @ np.linalg.solve(np.eye(m) + Cy @ analysis.G, Cy)
    power = (np.abs(followed @ analysis.noise) ** 2).sum(axis=2)
    output_noise = np.sqrt(np.trapezoid(power, analysis.angles, axis=0) / np.pi)
    sensor = np.sqrt(model.covariance.diagonal())
    room = (
        np.maximum(_OUTPUT_DEVIATIONS * output_noise, _SENSOR_DEVIATIONS * sensor) * model.scale[m:]
    )
    linear_span = np.ptp(Compensation(model.curves).to_linear(limits, m), axis=0)
    for i in np.flatnonzero(linear_span <= 2 * room):
        needed = room[i] * np.ptp(limits[:, i]) / linear_span[i] if linear_span[i] else room[i]
        raise InfeasibleError(
            f"The output limits of {law.measured[i]}, {limits[0, i]:g} to {limits[1, i]:g}, leave "
            f"no room for its noise, which needs {needed:.2g} on each side. Widen them."
        )
    return room
