"""A rising curve at an input or at a sensor: a Hammerstein or a Wiener model (Ljung 1999, 5.2).

The curve is made of straight pieces, and maps the logged signal to the linear plant's. A score test
on a few pieces says whether to look at all. Then the slopes and the linear model are fitted
together by Gauss-Newton steps, in which curve_shape.py keeps the slopes smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.effects.curve_shape import Shape, likeliest_shape
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.trial_fit import (
    rejoined,
    reweighted,
    samples_like,
    samples_of_parts,
    signals_of_parts,
)
from ddc._identification.prediction_error.covariance import sandwich_factors
from ddc._identification.prediction_error.criterion import Errors, PredictionError, moved
from ddc._identification.prediction_error.joined import parts_of
from ddc._identification.prediction_error.nonlinearity import response_of_errors
from ddc._identification.prediction_error.refine import evaluate_predictor, refined
from ddc._models.curve import Curve
from ddc._numerics.linalg import Array, positive
from ddc._records.record import Record

#: The number of straight pieces over the logged range.
_PIECES = 56

#: The number of pieces in the test for whether there is a curve at all.
_TEST_PIECES = 6

#: That test passes if chance is less likely than this.
_CHANCE = 1e-5

#: A curve must lower the errors' variance by about this share.
_LEAST_VARIANCE_GAIN = 0.05

#: If the inputs have two levels, only transients show a sensor's curve, and a nonlinearity in the
#: dynamics looks much the same. Then it must halve the errors' variance.
_LEAST_GAIN_FROM_TRANSIENTS = float(np.log(2))

#: A log with fewer moves than this cannot tell a curve from a disturbance.
_LEAST_MOVES = 4

#: A curve whose slopes differ by less than this factor is left to the uncertainty set.
_LEAST_SLOPE_RATIO = 1.3

#: A sensor is taken to be clipped if this share of its readings equal its least or its greatest.
_CLIPPED_SHARE = 0.03

#: That reading must also be this many times as common as any other, unlike a quantiser's steps.
_PILE = 4

#: The most Gauss-Newton steps of one fit.
_MOST_STEPS = 10

#: A step that lowers the BIC by less than this, per sample, is the last.
_SMALL_GAIN = 0.002

#: A certificate leaves out this share of the samples at each end: they say little of the slope.
_THIN_TAIL = 0.01

#: Where an input's slope is below this share of the mean, it may be a dead band.
_LOW_SLOPE = 0.25

#: It is one if the slope is also within this many standard errors of zero, or at most `_FLAT`.
_FLAT_STANDARD_ERRORS = 5.0

#: A slope below this share of the mean is a dead band however well it is known.
_FLAT = 0.04

#: Neighbouring levels that span at most this many pieces show a kink as well as the fit can.
_NARROW_GAP = 3

#: The ends of the range, as a share of the pieces, whose slopes say what may lie beyond.
_END_SHARE = 0.15

#: Beyond the logged range, the plant's gain is taken to be this much more than near that end.
_CAUTION = 1.5

#: The range of gains that a linear controller must bear reaches this many standard errors out.
_RANGE_STANDARD_ERRORS = 4.0


class SlopeDoubt(NamedTuple):
    """How far the true slope may be from the curve's, as a share, wherever it is certified."""

    #: The largest standard error.
    random: float
    #: What no amount of the same data would settle: the slope's course between two levels.
    guessed: float


@dataclass(frozen=True, eq=False)
class StaticCurve(Effect):
    """A valve's or a sensor's characteristic."""

    stage = Stage.CURVE
    lasting = True

    signal: int
    at_input: bool
    shape: Shape
    #: The distinct values that the signal took, in rising order.
    levels: Array
    #: The range that the log covers well.
    span: tuple[float, float]

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        """Yield a curve for each signal whose errors show one."""
        if np.count_nonzero(np.diff(record.u).any(axis=0)) < _LEAST_MOVES:
            return
        fit, count = reweighted(fit), fit.samples.count
        lines = [cls._straight(record, i) for i in range(len(record.u) + len(record.v))]
        two_levels = all(len(line.levels) <= 2 for line in lines if line.at_input)
        least = count * (_LEAST_GAIN_FROM_TRANSIENTS if two_levels else _LEAST_VARIANCE_GAIN)
        for line in lines:
            if not line.at_input and _clipped(_absolute(record, line.signal)):
                continue
            if len(line.levels) <= 2 or not line._bends(record, fit):
                continue
            found = [line._fitted(record, fit), line._fitted_by_simulation(record, fit)]
            curve, _, merit = min(filter(None, found), key=lambda each: each.merit)
            if fit.score - merit > least and curve._slope_ratio > _LEAST_SLOPE_RATIO:
                yield Proposal(curve, fit.score - merit)

    @classmethod
    def _straight(cls, record: Record, signal: int) -> Self:
        """Return a straight line over the range of a signal."""
        m, values = len(record.u), _absolute(record, signal)
        low, high = np.quantile(values, [_THIN_TAIL, 1 - _THIN_TAIL], method="nearest")
        if signal < m and record.rest is not None:
            values = np.append(values, record.rest[signal] + record.zero[signal])
        levels = np.unique(values)
        knots = np.linspace(levels[0], levels[-1], _PIECES + 1)
        shape = Shape(Curve(knots, knots), np.zeros(0), np.zeros(_PIECES), 0.0)
        return cls(signal, signal < m, shape, levels, (float(low), float(high)))

    def refitted(self, record: Record, fit: PredictionError) -> Self:
        """Fit the slopes again, together with the linear model."""
        curve = self._fitted(record, fit).curve
        return self if curve is self else replace(self, shape=curve.shape)

    def _bends(self, record: Record, fit: PredictionError) -> bool:
        """Tell whether the errors of a fit without any curve show that there is one."""
        knots = np.linspace(self.levels[0], self.levels[-1], _TEST_PIECES + 1)
        evidence = self._evidence(record, fit, Curve(knots, knots))
        score = evidence.side @ np.linalg.pinv(evidence.hessian, 1e-8, True) @ evidence.side
        return bool(chdtrc(_TEST_PIECES - 1, max(score, 0)) < _CHANCE)

    def _fitted_by_simulation(self, record: Record, fit: PredictionError) -> "_JointFit | None":
        """Fit the curve without a noise model first, and then with it.

        The noise model of a linear fit takes up the slow errors, which show a curve best.
        """
        if not fit.model.noise.size or fit.model.K is not None:
            return None
        noises = [part.model.noise for part in parts_of(fit)]
        plain = _with_noise(fit, [noise[..., :0] for noise in noises], fit, steps=5)
        if plain is None:
            return None
        first = self._fitted(record, plain)
        full = None if first.curve is self else _with_noise(first.fit, noises, fit, steps=10)
        if full is None:
            return None
        second = first.curve._fitted(record, full)
        return second if second.merit < first.merit else first

    def _fitted(self, record: Record, fit: PredictionError) -> "_JointFit":
        """Return the best curve and linear model from these on."""
        best, merit = self, fit.score + self.cost(record)
        for _ in range(_MOST_STEPS):
            trial, trial_fit = best._stepped(record, fit)
            gain = merit - trial_fit.score - trial.cost(record) if trial_fit else 0.0
            if trial_fit is None or not gain > 0:
                break
            best, fit, merit = trial, trial_fit, merit - gain
            if gain < _SMALL_GAIN * fit.samples.count:
                break
        return _JointFit(best, fit, merit)

    def _stepped(self, record: Record, fit: PredictionError) -> tuple[Self, PredictionError | None]:
        """Take one Gauss-Newton step in the slopes and the linear model."""
        fit = reweighted(fit)
        knots = _knots_through(self.shape)
        near = Curve(knots, self.shape.curve(knots))
        evidence = self._evidence(record, fit, near)
        if not (np.isfinite(evidence.hessian).all() and evidence.hessian.trace() > 0):
            return self, None
        better = replace(self, shape=likeliest_shape(near, evidence.hessian, evidence.side))
        samples, parts = samples_like(better.removed_from(record), fit), []
        for part, own, coupling in zip(
            parts_of(fit), samples_of_parts(fit, samples), evidence.couplings, strict=True
        ):
            if coupling is None:
                parts.append(part)
                continue
            step = coupling @ (near.slopes - better.shape.curve.slopes)
            models = part.model, moved(part.model, step).fading(samples.longest)
            fits = [each for model in models if (each := evaluate_predictor(model, own, part))]
            if not fits:
                return better, None
            parts.append(refined(min(fits, key=lambda each: each.score), 3))
        return better, rejoined(parts, fit, samples)

    def _evidence(self, record: Record, fit: PredictionError, near: Curve) -> "_Evidence":
        """Return what the errors say of the slopes of `near`, which is about this curve."""
        hessian, side = np.zeros(()), np.zeros(())
        couplings: list[Array | None] = []
        for part, signals in zip(parts_of(fit), signals_of_parts(fit), strict=True):
            if self.signal not in signals:
                couplings.append(None)
                continue
            own = self._evidence_of_part(record, part, signals.index(self.signal), near)
            hessian, side = hessian + own.hessian, side + own.side
            couplings += own.couplings
        return _Evidence(hessian, side, couplings)

    def _evidence_of_part(
        self, record: Record, fit: PredictionError, position: int, near: Curve
    ) -> "_Evidence":
        """Return the evidence of one fit, which has this signal at `position` in its ``[u; y]``."""
        gram, middle, side = np.zeros(()), np.zeros(()), np.zeros(())
        for errors in fit.errors():
            white, slopes = fit.slopes(errors)
            rows = np.vstack([self._gradients(record, fit, position, errors, near.x), slopes])
            plain, emphasised = sandwich_factors(errors, white, rows)
            gram, middle, side = gram + plain, middle + emphasised, side + rows @ white
        own = len(near.slopes)
        scale = 1 / positive(np.sqrt(gram.diagonal()[own:]))
        inverse = np.linalg.pinv(gram[own:, own:] * scale * scale[:, None], 1e-11, True)
        coupling = (inverse * scale * scale[:, None]) @ gram[own:, :own]
        news = np.hstack([np.eye(own), -coupling.T])
        hessian = news @ gram @ news.T
        # Errors that are larger than the noise model says count as fewer samples.
        inflation = max(np.trace(news @ middle @ news.T) / max(hessian.trace(), 1e-300), 1.0)
        return _Evidence(hessian / inflation, news @ side / inflation, [coupling])

    def _gradients(
        self, record: Record, fit: PredictionError, position: int, errors: Errors, knots: Array
    ) -> Array:
        """Return minus the derivatives of the weighted errors by each piece's slope."""
        batch, i, m = errors.batch, position, fit.samples.m
        scale, inverse = fit.samples.scale[i], self.shape.curve.inverse()

        def ramps(deviations: Array) -> Array:
            logged = inverse(
                (deviations + batch.start[i, :, None]) * scale + record.zero[self.signal]
            )
            return np.clip(logged, knots[:-1, None, None], knots[1:, None, None]) / scale

        values = batch.u[i] if self.at_input else batch.y[i - m]
        changes = ramps(values) - ramps(np.zeros((len(values), 1)))
        if self.at_input:
            return fit.weighted(errors, response_of_errors(fit.model, errors, i, changes))
        # A reading holds the very noise that its error does, which would bias the slopes. So its
        # prediction stands in for it, as an instrumental variable.
        white = fit.model.whitened(response_of_errors(fit.model, errors, i, changes))
        readings = values[:, errors.first :]
        white[:, i - m] += ramps(readings - errors.white[i - m]) - ramps(readings)
        return -errors.beyond_own_terms(np.einsum("ij,kjrt->kirt", fit.weight, white))

    def removed_from(self, record: Record) -> Record:
        """Return the log with this signal as the linear plant meets it."""
        curve, origin = self.shape.curve, record.zero[self.signal]
        u, v, rest = record.u.copy(), record.v.copy(), record.rest
        straightened = curve(_absolute(record, self.signal)) - origin
        if not self.at_input:
            v[self.signal - len(u)] = straightened
            return replace(record, v=v)
        u[self.signal] = straightened
        if rest is not None:
            rest = np.array(rest, float)
            rest[self.signal] = curve(rest[self.signal] + origin) - origin
        return replace(record, u=u, rest=rest)

    def restored(self, outputs: Array, record: Record) -> Array:
        """Pass a model's output through the sensor's curve."""
        if self.at_input:
            return outputs
        row, origin = self.signal - len(record.u), record.zero[self.signal]
        outputs = outputs.copy()
        outputs[row] = self.shape.curve.inverse()(outputs[row] + origin) - origin
        return outputs

    def cost(self, record: Record) -> float:
        """Charge for the parameters, and for how a sensor's curve stretches the errors."""
        cost = self.shape.parameters * np.log(record.u.shape[1])
        if not self.at_input:
            cost -= 2 * np.log(self.shape.curve.slope(_absolute(record, self.signal))).sum()
        return float(cost)

    @cached_property
    def curve(self) -> Curve:
        """The fitted curve, with a piece beyond each end that makes the loop's gain err low."""
        x, y, count = self.shape.curve.x, self.shape.curve.y, round(_END_SHARE * _PIECES)
        slopes = []
        for end in (slice(count), slice(-count, None)):
            # A dead band may end right where the log does.
            gain = max(self._gains[end].max(), float(self._flat[end].any())) * _CAUTION
            slopes.append(gain if self.at_input else 1 / gain)
        width = np.ptp(x) / _PIECES
        return Curve(
            np.hstack([x[0] - width, x, x[-1] + width]),
            np.hstack([y[0] - slopes[0] * width, y, y[-1] + slopes[1] * width]),
        )

    @property
    def _gains(self) -> Array:
        """The factor that each piece puts on the gain between the logged signals."""
        return self.shape.curve.slopes if self.at_input else 1 / self.shape.curve.slopes

    @cached_property
    def _within_span(self) -> Array:
        """Which pieces the log covers well."""
        x = self.shape.curve.x
        return (x[1:] >= self.span[0]) & (x[:-1] <= self.span[1])

    @cached_property
    def _flat(self) -> Array:
        """Which pieces are, or may be, in a dead band."""
        gains, shares = self._gains, self.shape.errors / self.shape.curve.slopes
        return (gains <= _FLAT) | ((gains < _LOW_SLOPE) & (_FLAT_STANDARD_ERRORS * shares > 1))

    @cached_property
    def _gaps(self) -> list[slice]:
        """The pieces between neighbouring levels, wherever those are more than one."""
        pieces = np.unique(np.searchsorted(self.shape.curve.x[1:-1], self.levels))
        return [slice(low, high + 1) for low, high in pairwise(pieces)]

    @cached_property
    def _unsettled(self) -> Array:
        """Which pieces have no slope to speak of: they are flat, or a kink may be in them."""
        x, rough = self.shape.curve.x, self._flat.copy()
        for kink in self.shape.kinks:
            rough |= np.abs((x[1:] + x[:-1]) / 2 - kink) <= np.ptp(x) / _PIECES
        unsettled = rough.copy()
        for gap in self._gaps:
            unsettled[gap] |= rough[gap].any()
        # With nothing left to certify, the uncertainty set has to bear all of it.
        return unsettled if (self._within_span & ~unsettled).any() else np.zeros_like(rough)

    @cached_property
    def _guesses(self) -> Array:
        """For each piece, the share by which the slope changes about its middle between levels."""
        slopes, shares = self.shape.curve.slopes, np.zeros(_PIECES)
        for gap in self._gaps:
            if not self._unsettled[gap].all():
                share = np.ptp(slopes[gap]) / (slopes[gap].max() + slopes[gap].min())
                shares[gap] = np.maximum(shares[gap], share)
        # No level lies beyond an end to bend the fit, so there the chords' trend is carried on.
        for gaps, end in ((self._gaps, 0), (self._gaps[::-1], -1)):
            if len(gaps) > 1 and not any(self._unsettled[gap].all() for gap in gaps[:2]):
                last, before = gaps[:2]
                ratio = slopes[last].mean() ** 2 / slopes[before].mean() / slopes[end]
                shares[last] = np.maximum(shares[last], max(ratio, 1 / ratio) - 1)
        return shares

    @property
    def doubt(self) -> SlopeDoubt:
        """What is left of the slope's uncertainty once the curve is undone."""
        certified = self._within_span & ~self._unsettled
        random = self.shape.errors / self.shape.curve.slopes
        return SlopeDoubt(float(random[certified].max()), float(self._guesses[certified].max()))

    @property
    def gain_range(self) -> tuple[float, float]:
        """The least and the greatest factor on the gain, if the curve is not undone."""
        random = np.minimum(self.shape.errors / self.shape.curve.slopes, 1)
        room = (1 + _RANGE_STANDARD_ERRORS * random + self._guesses)[self._within_span]
        gains = self._gains[self._within_span]
        return float((gains / room).min()), float((gains * room).max())

    @property
    def dead_bands(self) -> list[str]:
        """Where the log shows no clear response to the signal, each as "from ... to ..."."""
        return [self._from_to(each) for each in self._stretches(self._flat & self._within_span)]

    @property
    def unseen_bends(self) -> list[str]:
        """Where it bends sharply between levels far apart, so that no slope can be ruled out."""
        unseen = np.zeros(_PIECES, bool)
        for gap in self._gaps:
            unseen[gap] |= gap.stop - gap.start > _NARROW_GAP and self._unsettled[gap].all()
        return [self._from_to(each) for each in self._stretches(unseen & self._within_span)]

    @property
    def _slope_ratio(self) -> float:
        """By what factor the slope varies, at the least."""
        slopes, errors = self.shape.curve.slopes, self.shape.errors
        low, high = (slopes + errors)[self._within_span], (slopes - errors)[self._within_span]
        return float(high.max() / low.min())

    def _stretches(self, pieces: Array) -> list[tuple[float, float]]:
        """Return where each unbroken row of the marked pieces begins and ends."""
        edges = self.shape.curve.x[np.flatnonzero(np.diff(pieces, prepend=False, append=False))]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _from_to(self, stretch: tuple[float, float]) -> str:
        """Put a stretch into words, to about a thousandth of the range."""
        decimals = max(2 - int(np.floor(np.log10(np.ptp(self.levels)))), 0)
        return f"from {stretch[0]:.{decimals}f} to {stretch[1]:.{decimals}f}"

    def _name(self, record: Record) -> str:
        return (record.inputs + record.measured)[self.signal]

    def finding(self, record: Record) -> Finding:
        """Say how much the gain varies. The size is the most that the curve leaves its chord by."""
        name, curve = self._name(record), self.shape.curve
        gains = self._gains[self._within_span & ~self._unsettled]
        ratio = float(f"{gains.max() / gains.min():.2g}")
        parts = [f"no clear response {stretch}" for stretch in self.dead_bands]
        if ratio > _LEAST_SLOPE_RATIO or not parts:
            parts.insert(0, f"a gain that varies {ratio:g} times over the logged range")
        kind = "an input's curve" if self.at_input else "a sensor's curve"
        size = float(np.abs(curve.y - curve.x).max())
        return Finding("curve", f"{name}: {kind}, with {listing(parts)}.", name, size)

    def sketch(self, record: Record) -> Sketch:
        """Return the curve, from cause to effect."""
        name, curve = self._name(record), self.shape.curve
        if self.at_input:
            return Sketch(name, f"effective {name}", curve.x, curve.y)
        return Sketch(f"{name} before its sensor", name, curve.y, curve.x)

    def proviso(self, record: Record) -> str:
        """Limit the certificate to where the slope is known, for a controller that undoes it."""
        gaps = [
            self._from_to(each) for each in self._stretches(self._unsettled & self._within_span)
        ]
        apart = f" It leaves out the kinks and dead bands {listing(gaps)}." if gaps else ""
        return (
            f"It is about small moves around any operating point with {self._name(record)} in the "
            f"logged range, {self._from_to(self.span)}, with its curve undone by the runner and "
            f"smooth between the logged levels.{apart}"
        )

    def linear_proviso(self, record: Record) -> str:
        """Return the `proviso` for a controller that does not undo the curve."""
        (low, high), gains, x = self.span, self._gains, self.shape.curve.x
        # A gain that grows towards an end may grow without bound there, as a square root's does.
        if len(gaps := self._gaps) > 2:
            if gains[gaps[0]].mean() > _LEAST_SLOPE_RATIO * gains[gaps[1]].mean():
                low = max(low, x[gaps[0].stop - 1])
            if gains[gaps[-1]].mean() > _LEAST_SLOPE_RATIO * gains[gaps[-2]].mean():
                high = min(high, x[gaps[-1].start + 1])
        return (
            f"It is about small moves around any operating point with {self._name(record)} in the "
            f"logged range, {self._from_to((low, high))}, and covers every slope of its curve "
            "there, if that is smooth between the logged levels."
        )


class _JointFit(NamedTuple):
    """A curve, the linear model that goes with it, and the BIC of both."""

    curve: StaticCurve
    fit: PredictionError
    merit: float


class _Evidence(NamedTuple):
    """The normal equations of the slopes, with the linear model's parameters eliminated."""

    hessian: Array
    side: Array
    #: For each part of the fit, how its parameters make up for a fall in each slope. None if the
    #: part does not read the signal.
    couplings: list[Array | None]


def _with_noise(
    fit: PredictionError, noises: list[Array], near: PredictionError, steps: int
) -> PredictionError | None:
    """Refit with another noise model in each part, and with the outputs weighted as in `near`."""
    parts = []
    for part, noise, weighting in zip(parts_of(fit), noises, parts_of(near), strict=True):
        start = evaluate_predictor(replace(part.model, noise=noise), part.samples, weighting)
        parts.append(start and refined(start, steps))
    return rejoined(parts, fit, fit.samples)


def _absolute(record: Record, signal: int) -> Array:
    """Return the samples of one of ``[u; y]``, with the record's origin added."""
    m = len(record.u)
    return (record.u[signal] if signal < m else record.v[signal - m]) + record.zero[signal]


def _clipped(readings: Array) -> bool:
    """Tell whether readings pile up at an end of their range. No curve brings back what is lost."""
    counts = np.unique(readings, return_counts=True)[1]
    pile = max(counts[0], counts[-1])
    return bool(
        pile >= _CLIPPED_SHARE * len(readings) and pile > _PILE * counts[1:-1].max(initial=0)
    )


def _knots_through(shape: Shape) -> Array:
    """Return evenly spaced knots, of which the nearest to each kink is moved onto it."""
    even = np.linspace(shape.curve.x[0], shape.curve.x[-1], _PIECES + 1)
    knots = even.copy()
    for kink in shape.kinks:
        nearest = np.abs(even - kink).argmin()
        if 0 < nearest < _PIECES:
            knots[nearest] = kink
    return knots if np.diff(knots).min() > 0.1 * (even[1] - even[0]) else even
