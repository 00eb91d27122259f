"""The LQG weights as a few numbers to tune, and where their search starts."""

from collections.abc import Iterator

import numpy as np

from ddc._loops.lqg.controller import OffsetFreeLQG, Weights
from ddc._numerics.linalg import Array

#: How far the logarithms of the inputs' price and the loads' size may go beyond the starts'.
_SIZE_RANGE = 6.0

#: The same for the two times, which the starts already cover widely.
_TIME_RANGE = 2.0

#: How far the logarithm of one input's weight may be from the first input's.
_INPUT_RANGE = 7.0


class WeightParameters:
    """The parameters are logarithms: of the inputs' price, the damping's time, the loads' size and
    the time over which they equal the jitter; then of each further input's price and load.
    """

    def __init__(self, lqg: OffsetFreeLQG, angles: Array) -> None:
        G, self.m = lqg.plant.at(angles), lqg.plant.width
        self.speeds = np.log(angles)
        #: The plant's gain at each speed, in the tracked outputs and against the noise.
        self.gain = _falling_gain(G[:, list(lqg.tracked)], self.speeds)
        self.signal_to_noise = _falling_gain(lqg.whitener @ G, self.speeds)
        #: Which parameters the regulator depends on. The observer has the others.
        self.regulating = np.array([1, 1, 0, 0, *[1] * (self.m - 1), *[0] * (self.m - 1)])

    def weights(self, x: Array) -> Weights:
        """Return the weights that `x` stands for."""
        price, damping, load, jitter = np.exp(2 * x[:4])
        relative = np.exp(np.hstack([np.zeros((2, 1)), x[4:].reshape(2, -1)]))
        speed = np.exp(np.interp(x[2], self.speeds - self.signal_to_noise, self.speeds))
        return Weights(
            price * relative[0], damping, load * relative[1], load * jitter, min(speed, 1)
        )

    def starts(self, slowest: float) -> Iterator[Array]:
        """Yield parameters for loops from a speed of `slowest` up to the fastest."""
        for speed in np.linspace(np.log(slowest), 1, 10):
            for lead, jitter in ((0, 0), (1.5, 0), (0, 2.5), (-2, 3)):
                price = np.interp(speed + lead, self.speeds, self.gain) - max(speed + lead, 0)
                load = (
                    speed
                    - np.interp(speed, self.speeds, self.signal_to_noise)
                    - max(jitter - 2.5, 0) * 4
                )
                x = [price, -speed - lead - 1, load, jitter - speed]
                yield np.pad(x, (0, 2 * self.m - 2))

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest parameters."""
        room = np.append(
            [_SIZE_RANGE, _TIME_RANGE, _SIZE_RANGE, _TIME_RANGE], [_INPUT_RANGE] * (2 * self.m - 2)
        )
        return np.array([starts.min(axis=0) - room, starts.max(axis=0) + room])


def _falling_gain(response: Array, speeds: Array) -> Array:
    """Return the logarithm of the gain, made to fall with the speed across any resonance."""
    size = np.log(np.linalg.norm(response, axis=(1, 2)) + 1e-300)
    size = np.maximum.accumulate(size[::-1])[::-1]
    # Where the gain is flat, a slow loop needs an input that is dear against the plant's speed.
    corner = speeds[np.flatnonzero(size > size[0] - 0.5)[-1]]
    return size + np.clip(corner - speeds, 0, 2)
