"""What the fitted model may have left out, as spare terms with a Gaussian prior on their gains.

The search picks one order and one dead time among many that fit about as well, and the covariance
of that one model knows nothing of the others. So the error of its impulse response is treated as a
Gaussian process (stochastic embedding: Goodwin, Gevers and Ninness, IEEE Transactions on Automatic
Control, 1992). That process is a sum of delayed first-order lags with independent gains. The log
narrows it at the frequencies that the input excited, and elsewhere the prior remains.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Batch, Tap, lagged
from ddc._numerics.linalg import Array

#: A missed term has a standard deviation of this share of the fitted gain. At any useful confidence
#: level that allows an error of over 100%, so only the log can show which way the plant moves.
_PRIOR_SHARE = 0.6

#: With one output, each input's prior is that of a path with at least this share of the strongest
#: one's gain. The fit to a weaker path may be mostly noise, and far smaller than the path itself.
_WEAKEST_SHARE = 0.1

#: The longest run spans at least this many time constants of the slowest spare lag.
_SLOWEST_LAG_SPANS = 6.0

#: That lag is no slower than this many samples, or than the share below. If it kept pace with the
#: log, no length of log would pin it down against drift.
_SLOWEST_LAG_SAMPLES = 50.0

#: In a long log, its time constant is this share of the longest run.
_SLOWEST_LAG_SHARE = 1 / 30

#: The time constants of successive spare lags are this factor apart.
_TIME_CONSTANT_RATIO = 4.0

#: A lag with a shorter time constant than this, in samples, is much the same as a pure delay.
_SHORTEST_TIME_CONSTANT = 0.7

#: The number of pure delays around each dead time. Each one more widens the band at high
#: frequencies, and lets it rise more steeply where the input's spectrum ends.
_PURE_DELAYS = 6

#: A response may start at this many evenly spaced times before the fitted dead time.
_EARLY_ONSETS = 5

#: It may also start at this many times during the fitted response's rise.
_LATE_ONSETS = 5

#: But it starts within this share of the longest run after the fitted dead time.
_LATEST_ONSET = 0.125


class Spare(NamedTuple):
    """A spare term: a first-order lag of unit gain on a delayed input. Its pole may be zero."""

    tap: Tap
    pole: float


def spare_terms(model: Predictor, length: int) -> dict[Spare, float]:
    """Return the spare terms, each with the prior variance of its gain.

    The longest run has `length` samples.
    """
    gains = {tap: _FittedGain.of(model, tap.input, length) for tap in model.taps}
    if len(model.C) == 1:
        gains = _with_weak_paths_raised(gains)
    own_poles = len(model.C) == 1 and len({tap.input for tap in gains}) == 1
    gains = {tap: gain._replace(own_poles=own_poles) for tap, gain in gains.items()}
    return _spare_terms(gains, length)


def spare_terms_of_parts(
    parts: Sequence[Predictor], m: int, length: int
) -> list[dict[Spare, float]]:
    """Return the `spare_terms` of each part of a joined model with `m` inputs.

    As in a joint model, the prior takes its size from an input's effect on all outputs. A weak path
    may be fitted badly, and one that was left out may just be hidden by noise. The latter gets the
    terms of the input's strongest path, or of the output's if the input has none.
    """
    paths = [{tap: _FittedGain.of(part, tap.input, length) for tap in part.taps} for part in parts]
    found = []
    for of_output in paths:
        gains = {}
        for j in range(m):
            of_input = [(tap, gain) for row in paths for tap, gain in row.items() if tap.input == j]
            alike = of_input or [max(of_output.items(), key=lambda path: path[1].peak)]
            envelope = np.linalg.norm([gain.envelope for _, gain in alike], axis=0)
            own = [(tap, gain) for tap, gain in of_output.items() if tap.input == j]
            for tap, gain in own or [max(alike, key=lambda path: path[1].peak)]:
                gains[Tap(j, tap.delay)] = gain._replace(envelope=envelope, own_poles=m == 1)
        if len(parts) == 1:
            gains = _with_weak_paths_raised(gains)
        found.append(_spare_terms(gains, length))
    return found


def _with_weak_paths_raised(gains: "dict[Tap, _FittedGain]") -> "dict[Tap, _FittedGain]":
    """Return the gains of the paths to one output, with none far below the strongest."""
    least = _WEAKEST_SHARE * max(gains.values(), key=lambda gain: gain.peak).envelope
    return {
        tap: gain._replace(envelope=np.maximum(gain.envelope, least)) for tap, gain in gains.items()
    }


def _spare_terms(gains: "dict[Tap, _FittedGain]", length: int) -> dict[Spare, float]:
    variances: dict[Spare, float] = defaultdict(float)
    for tap, gain in gains.items():
        for spare, deviation in chain(
            _missed_lags(tap, gain, length),
            _other_dead_times(tap, gain, length),
            _fast_dynamics(tap, gain),
        ):
            # A spare term adds to the prediction, and matters most near its corner frequency.
            share = np.interp(1 - spare.pole, gain.angles, gain.predicted_share)
            variances[spare] += float(share * deviation) ** 2
    return dict(variances)


class _FittedGain(NamedTuple):
    """The size and speed of the fitted response to one input, which set the scale of the prior."""

    angles: Array
    #: At each angle, the plant's largest gain at that frequency or any higher one.
    envelope: Array
    #: At each angle, the prediction's gain over the plant's. It is 1 without an observer.
    predicted_share: Array
    #: The samples that the plant's step response takes to rise, roughly.
    rise: float
    #: Whether the poles are fitted to this response alone, and so move if it is slower than fitted.
    own_poles: bool = True

    @classmethod
    def of(cls, model: Predictor, signal: int, length: int) -> Self:
        """Measure the response to the input `signal`, in a run of `length` samples."""
        angles = np.geomspace(1 / length, np.pi, 100)
        z = np.exp(1j * angles)[:, None, None] * np.eye(model.n)
        B = model.B[None, :, [tap.input == signal for tap in model.taps]]
        predicted, simulated = (
            np.linalg.norm(model.C @ np.linalg.solve(z - A, B), axis=1).sum(axis=1) + 1e-100
            for A in (model.F, model.A)
        )
        # For a first-order lag, this ratio is its time constant.
        rise = simulated.max() / np.max(simulated * 2 * np.sin(angles / 2))
        envelope = np.maximum.accumulate(simulated[::-1])[::-1]
        return cls(angles, envelope, predicted / simulated, float(rise))

    @property
    def peak(self) -> float:
        """The plant's largest gain."""
        return float(self.envelope[0])

    def beyond(self, angle: float) -> float:
        """Return the largest gain from `angle` upwards."""
        return float(np.interp(angle, self.angles, self.envelope))


def _missed_lags(tap: Tap, gain: _FittedGain, length: int) -> Iterator[tuple[Spare, float]]:
    """Yield lags after the fitted dead time, from the slowest that the log could show.

    That one is left out if the fitted response is about as slow, since its own uncertain poles and
    gain then stand for it. Poles that other paths hold in place do not.
    """
    time = length / _SLOWEST_LAG_SPANS
    if gain.own_poles and time < _TIME_CONSTANT_RATIO * gain.rise:
        time /= _TIME_CONSTANT_RATIO
    time = min(time, max(_SLOWEST_LAG_SAMPLES, _SLOWEST_LAG_SHARE * length))
    while time > _SHORTEST_TIME_CONSTANT:
        yield Spare(tap, float(np.exp(-1 / time))), _PRIOR_SHARE * gain.beyond(1 / time)
        time /= _TIME_CONSTANT_RATIO


def _other_dead_times(tap: Tap, gain: _FittedGain, length: int) -> Iterator[tuple[Spare, float]]:
    """Yield responses that start at other times, from the first sample on."""
    rise = min(gain.rise, _LATEST_ONSET * length)
    early = np.linspace(0, tap.delay, _EARLY_ONSETS + 1)
    late = tap.delay + np.linspace(0, rise, _LATE_ONSETS + 1)
    delays = np.unique(np.round(np.append(early, late))).astype(int)
    for delay, following in pairwise(delays.tolist()):
        # Each lag lasts until the next one starts, and is as steep as the fitted step response.
        gap = following - delay
        pole = float(np.exp(-1 / gap)) if gap > 1 else 0.0
        size = gain.peak * min(gap / gain.rise, 1)
        yield Spare(Tap(tap.input, delay), pole), _PRIOR_SHARE * size


def _fast_dynamics(tap: Tap, gain: _FittedGain) -> Iterator[tuple[Spare, float]]:
    """Yield pure delays, whose sum may exceed the plant's peak gain at any frequency.

    So the plant is not assumed to roll off where the input had no power: it may resonate there.
    """
    first = max(tap.delay - _PURE_DELAYS // 2, min(tap.delay, 0))
    # The sum's variance is shared between its real and its imaginary part.
    deviation = _PRIOR_SHARE * gain.peak / np.sqrt(_PURE_DELAYS / 2)
    for delay in range(first, first + _PURE_DELAYS):
        yield Spare(Tap(tap.input, delay), 0.0), deviation


def spare_signals(batch: Batch, spares: tuple[Spare, ...]) -> Array:
    """Return the output of each spare term, shaped (spares, runs, time).

    Inputs from before the log are taken to equal the first one. Any other guess would add a step
    that never happened, and with it knowledge of frequencies that were never excited.
    """
    inputs = batch.u if batch.known else batch.u - batch.u[..., :1]
    # Lags that differ only in their delay share one pass through the filter.
    filtered = {
        (j, pole): lfilter([1 - pole], [1, -pole], inputs[j]) if pole else inputs[j]
        for j, pole in {(tap.input, pole) for tap, pole in spares}
    }
    return np.array([lagged(filtered[tap.input, pole], tap.delay + 1) for tap, pole in spares])
