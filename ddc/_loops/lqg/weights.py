"""The LQG weights as a few numbers to tune, and where their search starts."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from ddc._loops.lqg.controller import OffsetFreeLQG, Weights
from ddc._numerics.linalg import Array

#: How far the logarithms of the inputs' price and the loads' size may go beyond the starts'.
_SIZE_RANGE = 6.0

#: The same for the two times, which the starts already cover widely.
_TIME_RANGE = 2.0

#: How far the logarithm of one signal's weight may be from the strongest signal's.
_SIGNAL_RANGE = 7.0

#: The range of the entries that couple two loads, in the logarithm of their covariance matrix.
_COUPLING_RANGE = 3.0

#: Up to so many inputs have weights of their own, and loads that may be correlated. Of more, that
#: many are spread over the order of their strengths, and the others' weights lie in between.
_MOST_OWN_WEIGHTS = 4

#: The search starts from loops of so many speeds.
_START_SPEEDS = 10

#: The shapes of those loops, as logarithms: how much faster the regulator is than the loop, and how
#: much jitter the Kalman filter expects.
_START_SHAPES = ((0, 0), (1.5, 0), (0, 2.5), (-2, 3))


class WeightParameters:
    """The parameters are logarithms, and the first `COMMON` act on all signals alike.

    Those are the inputs' price, the damping's time, the loads' size, and the time over which the
    loads equal the jitter. With several inputs, more follow: each input's price and load, each
    tracked output's weight and trust, and the loads' couplings. They let loops with short dead
    times be faster than the others. Signals are taken strongest first, so their order is no matter.
    """

    COMMON = 4

    def __init__(self, lqg: OffsetFreeLQG, angles: Array) -> None:
        G, self.m = lqg.plant.at(angles), lqg.plant.width
        self.speeds = np.log(angles)
        #: The plant's gain at each speed, in the tracked outputs and against the noise.
        self.gain = _falling_gain(G[:, list(lqg.tracked)], self.speeds)
        self.signal_to_noise = _falling_gain(lqg.whitener @ G, self.speeds)
        sizes = np.abs(G[:, list(lqg.tracked)]) ** 2
        inputs, outputs = _ranks(sizes.sum(axis=1)), _ranks(sizes.sum(axis=2))
        own = min(self.m, _MOST_OWN_WEIGHTS)
        knots = np.linspace(0, self.m - 1, own)
        #: From the parameters of each kind to the logarithms of all inputs' or outputs' weights.
        self._to_inputs = np.array([np.interp(inputs, knots, unit) for unit in np.eye(own)])[1:]
        self._to_outputs = np.eye(G.shape[1])[np.array(lqg.tracked)[np.argsort(outputs)][1:]]
        self._pairs = np.argsort(inputs)[np.array(np.triu_indices(own if own == self.m else 0, 1))]
        on_inputs, on_outputs = len(self._to_inputs), len(self._to_outputs)
        # For each kind of parameter: how many there are, and whether the regulator depends on it.
        counts, regulating = np.transpose(
            [
                (2, True),  # price and damping
                (2, False),  # load and jitter
                (on_inputs, True),  # prices
                (on_inputs, False),  # loads
                (on_outputs, True),  # weights
                (on_outputs, False),  # trusts
                (self._pairs.shape[1], False),  # couplings
            ]
        )
        self._kinds = [slice(*ends) for ends in pairwise(np.cumsum(counts)[1:])]
        #: Which parameters the regulator depends on. The observer has the others.
        self.regulating = np.repeat(regulating, counts)

    def weights(self, x: Array) -> Weights:
        """Return the weights that `x` stands for."""
        price, damping, load, jitter = np.exp(2 * x[: self.COMMON])
        prices, loads, outputs, trusts, couplings = (x[kind] for kind in self._kinds)
        speed = np.exp(np.interp(x[2], self.speeds - self.signal_to_noise, self.speeds))
        coupled = np.eye(self.m)
        if couplings.any():
            upper = np.zeros((self.m, self.m))
            upper[tuple(self._pairs)] = couplings
            coupled = expm(upper + upper.T)
        deviations = np.exp(loads @ self._to_inputs / 2)
        return Weights(
            effort=price * np.exp(prices @ self._to_inputs),
            outputs=np.exp(outputs @ self._to_outputs),
            damping=damping,
            loads=load * deviations[:, None] * coupled * deviations,
            jitter=load * jitter,
            trust=np.exp(trusts @ self._to_outputs),
            speed=min(speed, 1),
        )

    def whole(self, common: Array) -> Array:
        """Return all parameters from the common ones, with all signals alike."""
        return np.append(common, np.zeros(len(self.regulating) - self.COMMON))

    def starts(self, slowest: float) -> Array:
        """Return loops from a speed of `slowest` up, shaped (speeds, shapes, `COMMON`)."""
        speed = np.linspace(np.log(slowest), 1, _START_SPEEDS)[:, None]
        lead, jitter = np.transpose(_START_SHAPES)
        price = np.interp(speed + lead, self.speeds, self.gain) - np.maximum(speed + lead, 0)
        load = speed - np.interp(speed, self.speeds, self.signal_to_noise)
        load = load - np.maximum(jitter - 2.5, 0) * 4
        return np.stack([price, -speed - lead - 1, load, jitter - speed], axis=2)

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest parameters."""
        room = np.full(len(self.regulating), _SIGNAL_RANGE)
        room[: self.COMMON] = _SIZE_RANGE, _TIME_RANGE, _SIZE_RANGE, _TIME_RANGE
        room[self._kinds[-1]] = _COUPLING_RANGE
        lowest, highest = starts.min(axis=(0, 1)), starts.max(axis=(0, 1))
        return np.array([self.whole(lowest) - room, self.whole(highest) + room])


def _ranks(power: Array) -> Array:
    """Return each signal's place, from 0 for the strongest. `power` is (angles, signals)."""
    return np.argsort(np.argsort(-np.log(power + 1e-300).mean(axis=0)))


def _falling_gain(response: Array, speeds: Array) -> Array:
    """Return the logarithm of the gain, made to fall with the speed across any resonance."""
    size = np.log(np.linalg.norm(response, axis=(1, 2)) + 1e-300)
    size = np.maximum.accumulate(size[::-1])[::-1]
    # Where the gain is flat, a slow loop needs an input that is dear against the plant's speed.
    corner = speeds[np.flatnonzero(size > size[0] - 0.5)[-1]]
    return size + np.clip(corner - speeds, 0, 2)
