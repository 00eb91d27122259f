"""Initial estimates of the dead times, from an ARX fit at every possible delay.

Each output is regressed on Laguerre filters of its own past and of the delayed inputs. One input's
delay is scanned while the others stay fixed. The normal equations for all delays are
cross-correlations, so one FFT gives them all. Fits are compared by their deviance: the number of
samples times the logarithm of the ratio of their squared errors.
"""

from collections.abc import Iterator

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ddc._identification.prediction_error.long_arx import (
    best_long_fit,
    filtered,
    own_terms,
    poles_to_try,
)
from ddc._identification.prediction_error.samples import Batch, Samples, Tap, lagged
from ddc._numerics.linalg import Array

#: Dead times are sought up to this share of a run.
LONGEST_DELAY_SHARE = 0.4

#: With this many filters on an input, the best delay is the apparent dead time, lags included.
_FEW_FILTERS = 1

#: With this many, the filters model the lags, and the best delay is where the response begins.
_MANY_FILTERS = 3

#: An input counts as acting on an output if it lowers the deviance by this much.
_SIGNIFICANT_DEVIANCE = 30.0

#: A dead time beyond this share of a run hides enough of it to flatter a fit.
_HIDING_SHARE = 0.05


def guesses(samples: Samples, earliest: int) -> list[tuple[Tap, ...]]:
    """Return a few different sets of taps for the search to start from.

    They are: each input's apparent dead time to the output that it affects most; its earliest
    response in any output; a tap for each of its distinct dead times; and, if plausible, no delay.
    """
    m, none = samples.m, tuple(Tap(j, earliest) for j in range(samples.m))
    batches = [b for b in samples.batches if b.y.shape[2] >= max(samples.longest // 2, 30)][:4]
    if not batches:
        return [none]
    found = [_delays_to_output(batches, i, m) for i in range(samples.p)]
    delays, evidence = (np.array(part) for part in zip(*found, strict=True))
    acts = evidence >= np.minimum(_SIGNIFICANT_DEVIANCE, evidence.max(axis=0))
    strongest = evidence.argmax(axis=0)
    result = [tuple(Tap(j, int(delays[strongest[j], 0, j])) for j in range(m))]
    result.append(tuple(Tap(j, int(delays[acts[:, j], 1, j].min())) for j in range(m)))
    result.append(
        tuple(Tap(j, d) for j in range(m) for d in _separated_delays(delays[acts[:, j], 0, j]))
    )
    if earliest < 0 or max(tap.delay for tap in result[1]) <= 3:
        result.append(none)
    result = [none if _refuted(samples, taps, none) else taps for taps in dict.fromkeys(result)]
    return list(dict.fromkeys(result))


def _refuted(samples: Samples, taps: tuple[Tap, ...], undelayed: tuple[Tap, ...]) -> bool:
    """Tell whether long dead times fit clearly worse than none, on the very same samples.

    A model cannot predict the samples within its dead time of the start, so they are left out of
    its errors. A false dead time can thus win the search by hiding the worst part of the log.
    """
    hidden = max(batch.first(taps) for batch in samples.batches)
    if hidden < _HIDING_SHARE * samples.longest:
        return False
    late, prompt = (best_long_fit(samples, each, hidden) for each in (taps, undelayed))
    return bool(late.count * (late.loss - prompt.loss) > _SIGNIFICANT_DEVIANCE)


def _separated_delays(delays: Array) -> Iterator[int]:
    """Yield the delays in rising order, skipping any within a sample of the last one yielded."""
    last = -np.inf
    for delay in np.sort(delays):
        if delay > last + 1:
            last = delay
            yield int(delay)


def _delays_to_output(batches: list[Batch], output: int, m: int) -> tuple[Array, Array]:
    """Return one output's apparent and earliest delay from each input, and the evidence for it."""
    best, delays = (np.inf, 0.0), np.zeros(m, int)
    for pole in poles_to_try(min(batch.y.shape[2] for batch in batches), 5):
        scan, trial = _DelayScan(batches, output, pole), np.zeros(m, int)
        for j in range(m):
            losses = scan.losses(j, trial)
            trial[j] = losses[1].argmin()
        if losses[1].min() < best[0]:
            best, delays, kept = (losses[1].min(), pole), trial, scan
    result, evidence = np.zeros((2, m), int), np.zeros(m)
    for j in range(m):
        _, few, many = losses = kept.losses(j, delays, (0, _FEW_FILTERS, _MANY_FILTERS))
        delays[j] = many.argmin()
        deviance = kept.count * np.log(losses / many.min())
        # Of delays that fit alike, take the longest.
        result[:, j] = few.argmin(), np.flatnonzero(deviance[2] <= 4).max()
        evidence[j] = deviance[0, 0]
    return result, evidence


class _DelayScan:
    """Regressions of one output on its own filtered past and on the delayed, filtered inputs."""

    def __init__(self, batches: list[Batch], output: int, pole: float) -> None:
        self.count = sum(batch.y[0].size for batch in batches)
        self.span = int(LONGEST_DELAY_SHARE * min(batch.y.shape[2] for batch in batches))
        self.parts = []
        for batch in batches:
            y = batch.y[output]
            stages = filtered(lagged(np.concatenate([batch.u, y[None]])), _MANY_FILTERS, pole)
            own = own_terms(batch, y.shape[1], _MANY_FILTERS, pole)
            loads = [filtered(load, _MANY_FILTERS, pole) for load in batch.loads]
            self.parts.append((stages[:, :-1], np.concatenate([stages[:, -1], *loads]), y, own))

    def losses(self, j: int, delays: Array, sizes: tuple[int, ...] = (0, 2)) -> Array:
        """Return the squared errors, by number of filters and delay of input `j`."""
        gram, cross, square = 0.0, 0.0, 0.0
        for inputs, past, y, own in self.parts:
            others = [lagged(inputs[:, i], d) for i, d in enumerate(delays) if i != j]
            fixed, moving = np.concatenate([past, *others, y[None]]), inputs[: max(sizes), j]
            fixed = fixed - (fixed @ own.T) @ own
            flat, length = fixed.reshape(len(fixed), -1), y.shape[1]
            gram = gram + flat @ flat.T
            size = next_fast_len(length + self.span, real=True)
            spectra = rfft(moving, size).conj()
            products = np.einsum("arf,brf->abf", spectra, rfft(fixed, size))
            cross = cross + irfft(products, size)[..., : self.span]
            shares = irfft(spectra[:, :, None] * rfft(own, size), size)[..., : self.span]
            totals = np.einsum("art,brt->abt", moving, moving).cumsum(axis=2)
            square = square + totals[..., ::-1][..., : self.span]
            square = square - np.einsum("arot,brot->abt", shares, shares)
        return _least_squares(np.asarray(gram), np.asarray(cross), np.asarray(square), sizes)


def _least_squares(gram: Array, cross: Array, square: Array, sizes: tuple[int, ...]) -> Array:
    """Eliminate the fixed regressors and then the moving ones, for every delay at once."""
    fixed = gram[:-1, :-1] + 1e-12 * (gram.trace() + 1) * np.eye(len(gram) - 1)
    inverse = np.linalg.inv(np.linalg.cholesky(fixed))
    on_y, on_moving = inverse @ gram[:-1, -1], inverse @ cross[:, :-1]
    ridge = 1e-10 * np.abs(square).max() + 1e-30
    square = square - np.einsum("akd,bkd->abd", on_moving, on_moving)
    side = cross[:, -1] - on_y @ on_moving
    losses = [np.full(side.shape[1], gram[-1, -1] - on_y @ on_y)]
    for k in range(max(sizes)):
        pivot = np.abs(square[k, k]) + ridge
        losses.append(losses[-1] - side[k] ** 2 / pivot)
        side = side - square[:, k] * side[k] / pivot
        square = square - square[:, k, None] * square[k] / pivot
    return np.maximum(np.array(losses)[list(sizes)], 1e-12 * gram[-1, -1] + 1e-30)
