"""What feedforward will add to the inputs and outputs over the MPC's horizon.

The MPC's model is the loop that the law sees, which lacks the disturbances and their pushes. The
limits apply to the real signals, so those are added here. The disturbances are taken to stay at
their last readings. What a set point's motion adds to the law is taken to stay as well: the output
then comes to rest a little ahead of the present set point, which is where it is already bound for.
"""

from typing import NamedTuple

import numpy as np

from ddc._loops.mpc.horizon import Horizon
from ddc._loops.mpc.problem import MPCProblem
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._runtime.disturbances import DisturbanceFilter


class Forecast(NamedTuple):
    """What is added, in scaled units. Either vectors, or matrices that give them from a cause."""

    #: To each of the horizon's limited quantities.
    rows: Array
    #: To ``[u; y]`` at rest.
    rest: Array

    def of(self, cause: Array) -> "Forecast":
        """Return the vectors for one value of the cause."""
        return Forecast(self.rows @ cause, self.rest @ cause)

    def plus(self, other: "Forecast | None") -> "Forecast":
        """Return the sum of two forecasts."""
        return self if other is None else Forecast(self.rows + other.rows, self.rest + other.rest)


def disturbance_forecast(
    feedforward: DisturbanceFilter, problem: MPCProblem, horizon: Horizon
) -> Forecast:
    """Return the forecast from ``[the filter's state; the disturbances' changes]``.

    It leaves out the present push, which the runner counts in the inputs' origin.
    """
    m, n = len(problem.weight), feedforward.order
    state, held = np.split(np.eye(n + len(feedforward.names)), [n])
    effects, following = feedforward.step(state, held)
    effects, step = effects / problem.scale[:, None], np.vstack([following, held])
    present = np.vstack([effects[:m], np.zeros_like(effects[m:])])
    settled = np.linalg.solve(np.eye(n) - following[:, :n], following[:, n:] @ held)
    rest = effects @ np.vstack([settled, held]) - present

    effects[m:] = effects[m:] @ np.linalg.matrix_power(step, problem.dead_time)
    rows = np.zeros((len(horizon.signal), len(step)))
    for weights in horizon.weights.T:
        rows += weights[:, None] * (effects - present)[horizon.signal]
        effects = effects @ step
    return Forecast(rows, rest)


def motion_forecast(law: Law, added: Array, problem: MPCProblem, horizon: Horizon) -> Forecast:
    """Return the forecast from ``[rate; acceleration]``, which `added` maps to the law's rows."""
    n, m, p, t = problem.sizes
    correction = added[:m] / problem.scale[:m, None]
    drift = problem.reading[:, law.columns.state] @ added[m:]
    moving, shown = problem.loop[: n - p, : n - p], problem.loop[n:, : n - p]
    drifted = shown @ np.linalg.solve(np.eye(n - p) - moving, drift[: n - p])
    return Forecast(
        rows=horizon.steady @ correction + horizon.drift @ drift,
        rest=problem.at_rest()[:, p + t :] @ correction + drifted,
    )
