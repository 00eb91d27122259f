"""What the fitted model may have left out, as spare terms with a Gaussian prior on their gains.

The search picks one order and one dead time among many that fit about as well, and the covariance
of that one model knows nothing of the others. So the error of its impulse response is treated as a
Gaussian process (stochastic embedding: Goodwin, Gevers and Ninness, IEEE Transactions on Automatic
Control, 1992). That process is a sum of delayed first-order lags with independent gains. The log
narrows it at the frequencies that the input excited, and elsewhere the prior remains.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Batch, Tap, lagged
from ddc._numerics.linalg import Array

#: A missed term has a standard deviation of this share of the fitted gain. At any useful confidence
#: level that allows an error of over 100%, so the prior alone never earns a certificate.
_PRIOR_SHARE = 0.6

#: The longest run spans this many time constants of the slowest spare lag.
_SLOWEST_LAG_SPANS = 8.0

#: The time constants of successive spare lags are this factor apart.
_TIME_CONSTANT_RATIO = 4.0

#: A lag with a shorter time constant than this, in samples, is much the same as a pure delay.
_SHORTEST_TIME_CONSTANT = 0.7

#: The number of pure delays around each dead time. Each one more widens the band at high
#: frequencies, and lets it rise more steeply where the input's spectrum ends.
_PURE_DELAYS = 6

#: The most other dead times at which a response may start.
_ONSETS = 9
_WHITE = 0.3
_ONSET = 0.6
_BEYOND = 1.0


class Spare(NamedTuple):
    """A spare term: a first-order lag of unit gain on a delayed input. Its pole may be zero."""

    tap: Tap
    pole: float


def spare_terms(model: Predictor, length: int) -> dict[Spare, float]:
    """Return the spare terms, each with the prior variance of its gain.

    The longest run has `length` samples.
    """
    variances: dict[Spare, float] = defaultdict(float)
    for tap in model.taps:
        gain = _FittedGain.of(model, tap.input, length)
        for kind in (_missed_lags, _other_dead_times, _fast_dynamics):
            for spare, deviation in kind(tap, gain, length):
                variances[spare] += deviation**2
    return dict(variances)


class _FittedGain(NamedTuple):
    """The size of the prediction's response to one input, which sets the scale of the prior."""

    angles: Array
    #: At each angle, the largest gain at that frequency or any higher one.
    envelope: Array

    @classmethod
    def of(cls, model: Predictor, signal: int, length: int) -> "_FittedGain":
        angles = np.geomspace(1 / length, np.pi, 100)
        z = np.exp(1j * angles)[:, None, None]
        B = model.B[:, [tap.input == signal for tap in model.taps]]
        responses = model.C @ np.linalg.solve(z * np.eye(model.n) - model.F, B[None])
        gains = np.linalg.norm(responses, axis=1).sum(axis=1)
        return cls(angles, np.maximum.accumulate(gains[::-1])[::-1])

    def beyond(self, angle: float) -> float:
        """Return the largest gain from `angle` upwards."""
        return float(np.interp(angle, self.angles, self.envelope))


def _missed_lags(tap: Tap, gain: _FittedGain, length: int) -> Iterator[tuple[Spare, float]]:
    """Yield lags after the fitted dead time, from the slowest that the log could show."""
    time = length / _SLOWEST_LAG_SPANS
    while time > _SHORTEST_TIME_CONSTANT:
        yield Spare(tap, float(np.exp(-1 / time))), _PRIOR_SHARE * gain.beyond(1 / time)
        time /= _TIME_CONSTANT_RATIO


def _other_dead_times(tap: Tap, gain: _FittedGain, length: int) -> Iterator[tuple[Spare, float]]:
    """Yield responses that start at other times, from the first sample on."""
    rise = gain.envelope[0] / np.max(gain.envelope * gain.angles)
    last = tap.delay + _BEYOND * min(rise, length / _SLOWEST_LAG_SPANS)
    time = max(last / _ONSETS, 1.0)
    for delay in np.unique(np.round(np.linspace(0, last, _ONSETS))):
        spare = Spare(Tap(tap.input, int(delay)), float(np.exp(-1 / time)))
        yield spare, _ONSET * gain.envelope[0] * min(time / rise, 1)


def _fast_dynamics(tap: Tap, gain: _FittedGain, length: int) -> Iterator[tuple[Spare, float]]:
    """Yield pure delays, whose sum may be as large as the plant's peak gain at any frequency."""
    first = max(tap.delay - _PURE_DELAYS // 2, min(tap.delay, 0))
    for delay in range(first, first + _PURE_DELAYS):
        yield Spare(Tap(tap.input, delay), 0.0), _WHITE * gain.envelope[0] / np.sqrt(_PURE_DELAYS / 2)


def spare_signals(batch: Batch, spares: tuple[Spare, ...]) -> Array:
    """Return the output of each spare term, shaped (spares, runs, time).

    Inputs from before the log are taken to equal the first one. Any other guess would add a step
    that never happened, and with it knowledge of frequencies that were never excited.
    """
    inputs = batch.u if batch.known else batch.u - batch.u[..., :1]
    return np.array(
        [
            lfilter([1 - pole], [1, -pole], lagged(inputs[tap.input], tap.delay + 1))
            for tap, pole in spares
        ]
    )
