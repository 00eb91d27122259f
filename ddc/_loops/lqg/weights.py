"""The LQG weights as a few numbers to tune, and where their search starts."""

import numpy as np

from ddc._loops.lqg.controller import OffsetFreeLQG, Weights
from ddc._numerics.linalg import Array

#: How far the logarithms of the inputs' price and the loads' size may go beyond the starts'.
_SIZE_RANGE = 6.0

#: The same for the two times, which the starts already cover widely.
_TIME_RANGE = 2.0

#: How far the logarithm of one input's weight may be from the strongest input's.
_INPUT_RANGE = 7.0

#: Up to so many inputs have weights of their own. Of more, that many are spread over the order of
#: their strengths, and the others' lie in between, so that the search does not grow with the plant.
_MOST_OWN_WEIGHTS = 3

#: The search starts from loops of so many speeds.
_START_SPEEDS = 10

#: The shapes of those loops, as logarithms: how much faster the regulator is than the loop, and how
#: much jitter the Kalman filter expects.
_START_SHAPES = ((0, 0), (1.5, 0), (0, 2.5), (-2, 3))


class WeightParameters:
    """The parameters are logarithms: of the inputs' price, the damping's time, the loads' size and
    the time over which they equal the jitter; then of weaker inputs' prices and loads.
    """

    def __init__(self, lqg: OffsetFreeLQG, angles: Array) -> None:
        G, self.m = lqg.plant.at(angles), lqg.plant.width
        self.speeds = np.log(angles)
        #: The plant's gain at each speed, in the tracked outputs and against the noise.
        self.gain = _falling_gain(G[:, list(lqg.tracked)], self.speeds)
        self.signal_to_noise = _falling_gain(lqg.whitener @ G, self.speeds)
        strengths = np.linalg.norm(G[:, list(lqg.tracked)], axis=1)
        strengths = np.log(strengths + 1e-300).mean(axis=0)
        rank, own = np.argsort(np.argsort(-strengths)), min(self.m, _MOST_OWN_WEIGHTS)
        knots = np.linspace(0, self.m - 1, own)
        #: From the logarithms of the weights that are tuned to those of all inputs.
        self.spread = np.array([np.interp(rank, knots, unit) for unit in np.eye(own)])[1:]
        #: Which parameters the regulator depends on. The observer has the others.
        self.regulating = np.array([1, 1, 0, 0, *[1] * (own - 1), *[0] * (own - 1)])

    def weights(self, x: Array) -> Weights:
        """Return the weights that `x` stands for."""
        price, damping, load, jitter = np.exp(2 * x[:4])
        relative = np.exp(x[4:].reshape(2, -1) @ self.spread)
        speed = np.exp(np.interp(x[2], self.speeds - self.signal_to_noise, self.speeds))
        return Weights(
            price * relative[0], damping, load * relative[1], load * jitter, min(speed, 1)
        )

    def starts(self, slowest: float) -> Array:
        """Return loops from a speed of `slowest` up, shaped (speeds, shapes, parameters)."""
        speed = np.linspace(np.log(slowest), 1, _START_SPEEDS)[:, None]
        lead, jitter = np.transpose(_START_SHAPES)
        price = np.interp(speed + lead, self.speeds, self.gain) - np.maximum(speed + lead, 0)
        load = speed - np.interp(speed, self.speeds, self.signal_to_noise)
        load = load - np.maximum(jitter - 2.5, 0) * 4
        x = np.stack([price, -speed - lead - 1, load, jitter - speed], axis=2)
        return np.pad(x, ((0, 0), (0, 0), (0, 2 * len(self.spread))))

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest parameters."""
        room = np.full(starts.shape[2], _INPUT_RANGE)
        room[:4] = _SIZE_RANGE, _TIME_RANGE, _SIZE_RANGE, _TIME_RANGE
        return np.array([starts.min(axis=(0, 1)) - room, starts.max(axis=(0, 1)) + room])


def _falling_gain(response: Array, speeds: Array) -> Array:
    """Return the logarithm of the gain, made to fall with the speed across any resonance."""
    size = np.log(np.linalg.norm(response, axis=(1, 2)) + 1e-300)
    size = np.maximum.accumulate(size[::-1])[::-1]
    # Where the gain is flat, a slow loop needs an input that is dear against the plant's speed.
    corner = speeds[np.flatnonzero(size > size[0] - 0.5)[-1]]
    return size + np.clip(corner - speeds, 0, 2)
