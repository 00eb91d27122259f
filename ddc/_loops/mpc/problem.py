"""What model predictive control (MPC) needs, beside its linear law, to keep within limits.

It optimises corrections to the LQG law's input, so it equals that law while no limit binds. This is
the closed-loop paradigm of Rossiter (2003), "Model-Based Predictive Control".
"""

from dataclasses import dataclass

import numpy as np

from ddc._numerics.linalg import Array

#: The longest horizon, in samples.
LONGEST = 10_000


@dataclass(frozen=True, eq=False)
class MPCProblem:
    """The loop as its Kalman filter predicts it, when a correction c is added to the law's input.

    ``[next z; u; y] = loop @ [z; r; c]``, where u, y, r and c are deviations in units of `scale`.
    y is the output one common dead time later, which is the first that u can still change. The
    last entries of z, one per output, are the loads and biases. They stay constant.
    """

    loop: Array
    #: The map to z from the law's known columns, in the user's units.
    reading: Array
    #: A correction raises the regulator's cost by ``c' weight c``.
    weight: Array
    #: The size of each of ``[u; y]``.
    scale: Array
    #: The samples, from 0, at which corrections are chosen. They run straight from one to the next.
    knots: Array
    #: How many samples each tracked output lags its set point, on average.
    lead: Array
    #: The least and greatest change of each input per sample, shaped (2, inputs). These and the
    #: output limits are in the log's units. All else is in the linear plant's, after any curves.
    rate_limits: Array
    #: The lowest and highest outputs, shaped (2, outputs), and the room left there for noise.
    output_limits: Array
    room: Array
    #: The share of each input's range that a steady state leaves free, to hold an unstable mode.
    reserve: float
    #: Whether later samples are made to stay well within the inputs' limits, for that reason.
    wary: bool
    #: The common dead time, in samples. Only the forecast of measured disturbances needs it.
    dead_time: int = 0

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The numbers of states, inputs, outputs and set points."""
        return len(self.reading), len(self.weight), len(self.room), len(self.lead)

    def inside(self, share: float) -> Array:
        """Return the output limits, less this `share` of the room for noise."""
        return self.output_limits + share * np.array([self.room, -self.room])

    def at_rest(self) -> Array:
        """Return the map from ``[loads and biases; r; c]`` to ``[u; y]`` at rest."""
        n, _, p, _ = self.sizes
        moving, shown, k = self.loop[: n - p], self.loop[n:], n - p
        return shown[:, k:] + shown[:, :k] @ np.linalg.solve(
            np.eye(k) - moving[:, :k], moving[:, k:]
        )
