"""Whether a disturbance's sensor noise may pass for excitation of an input that follows it.

Such an input is a second copy of the disturbance, and may be the cleaner one. A fit then credits
the input with the disturbance's effect: the bias of errors in variables (Söderström, 2007,
"Errors-in-variables methods in system identification").
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array

#: The regressions look at most this many samples back, and as many ahead.
_MOST_REACH = 6

#: They need this many samples for each regressor.
_SAMPLES_PER_REGRESSOR = 4

#: An input follows the disturbances if they leave less than this share of its variance.
_FOLLOWING_REST = 0.5

#: It has no excitation to speak of unless they leave this many times what their noise would.
_LEAST_EXCESS = 2.0

#: The bias matters if the noise may make up this share of the input's seeming excitation.
_MOST_NOISE_SHARE = 0.03

#: The standard error of a noise variance, times the root of the number of samples, is about this
#: multiple of half the mean square of the signal's changes.
_NOISE_ERROR = 7**0.5

#: A noise variance is taken to be at most this many standard errors above its estimate.
_STANDARD_ERRORS = 2.5


#: Two signals move together if their correlation exceeds this many standard errors.
_BEYOND_CHANCE = 4.5


class FollowingInputs(NamedTuple):
    """The inputs that follow the disturbances too closely for the noise on those."""

    #: The noise may be all that tells these from the disturbances.
    unexcited: tuple[int, ...] = ()
    #: The noise may bias the fitted effect of these.
    biased: tuple[int, ...] = ()


def following_inputs(samples: Samples) -> FollowingInputs:
    """Compare what the disturbances leave of each input with what their noise alone would."""
    m, count = samples.m, len(samples.d_scale)
    affordable = samples.count // (2 * _SAMPLES_PER_REGRESSOR * (m + count))
    reach = min(_MOST_REACH, affordable, samples.longest // 4)
    if not count or reach < 1:
        return FollowingInputs()
    gram, rows = _gram_of_windows(samples, 2 * reach + 1)
    index = np.arange(len(gram)).reshape(m + count, -1)

    def regress(target: int, given: Array) -> tuple[Array, float]:
        weights = solved(gram[np.ix_(given, given)], gram[given, target][:, None])[:, 0]
        rest = max(gram[target, target] - weights @ gram[given, target], 0)
        return weights, float(rest / max(rows - len(given), 1))

    # No other sample predicts white noise, so it is at most what all the others leave.
    noise = np.minimum(
        [regress(now, np.delete(index, now))[1] for now in index[m:, reach]],
        [_most_noise(samples, j) for j in range(count)],
    )
    unexcited, biased = [], []
    for j, now in enumerate(index[:m, reach]):
        weights, rest = regress(now, index[m:].ravel())
        if rest >= _FOLLOWING_REST * gram[now, now] / rows:
            continue
        weights = weights.reshape(count, -1)
        gains = np.maximum(np.abs(weights.sum(axis=1)), np.linalg.norm(weights, axis=1))
        # The regression smooths the noise: it leaves the share that its largest weight has.
        if rest < _LEAST_EXCESS * noise @ (gains * np.abs(weights).max(axis=1)):
            unexcited.append(j)
        if noise @ gains**2 > _MOST_NOISE_SHARE * rest:
            biased.append(j)
    return FollowingInputs(tuple(unexcited), tuple(biased))


def stand_ins(samples: Samples, acts: Array) -> tuple[int, ...]:
    """Return the inputs whose moves go with those of a disturbance that was given no path.

    The fit has no need of a disturbance of which an input is the cleaner copy, whatever the colour
    of the sensor's noise. Moves are compared, since any two slow signals seem related.
    """
    u, d = (
        np.hstack([np.diff(part).reshape(len(part), -1) for part in parts])
        for parts in zip(*((batch.u, batch.d) for batch in samples.batches), strict=True)
    )
    found: set[int] = set()
    for moves in d[~acts]:
        own = moves - np.linalg.lstsq(d[acts].T, moves, rcond=None)[0] @ d[acts]
        if own @ own <= _FOLLOWING_REST * (moves @ moves):  # it repeats one that has a path
            continue
        for shift in range(-_MOST_REACH, _MOST_REACH + 1):
            products = u * np.roll(own, shift)
            chance = np.sqrt(
                np.maximum(np.sum(products**2, axis=1), np.sum(u**2, axis=1) * np.mean(own**2))
            )
            found.update(
                np.flatnonzero(np.abs(products.sum(axis=1)) > _BEYOND_CHANCE * chance).tolist()
            )
    return tuple(sorted(found))


def _gram_of_windows(samples: Samples, width: int) -> tuple[Array, int]:
    """Return the Gram matrix of ``[u; d]`` at `width` shifts each, and its degrees of freedom."""
    size = (samples.m + len(samples.d_scale)) * width
    gram, rows = np.zeros((size, size)), 0
    for batch in samples.batches:
        if batch.u.shape[2] > width:
            windows = sliding_window_view(np.concatenate([batch.u, batch.d]), width, axis=2)
            centred = windows - windows.mean(axis=2, keepdims=True)
            shifted = np.moveaxis(centred, 3, 1).reshape(size, -1)
            gram, rows = gram + shifted @ shifted.T, rows + shifted.shape[1] - windows.shape[1]
    return gram, rows


def _most_noise(samples: Samples, disturbance: int) -> float:
    """Bound the variance of a sensor's white noise, by extending the variogram to a lag of 0.

    That fails for a signal that is smoother than a random walk, which gets no bound.
    """
    runs = [batch.d[disturbance] for batch in samples.batches]
    one, two = (
        np.mean(np.hstack([(d[:, lag:] - d[:, :-lag]).ravel() for d in runs]) ** 2) / 2
        for lag in (1, 2)
    )
    estimate = 2 * one - two
    room = _STANDARD_ERRORS * _NOISE_ERROR * one / np.sqrt(samples.count)
    return float(max(estimate, 0) + room) if estimate > -room else np.inf
