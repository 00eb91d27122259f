"""How badly a predictor explains the samples, and how that changes with its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Batch, Samples, lagged
from ddc._numerics.linalg import Array

#: Errors below this share of a signal are the arithmetic's, and count as equal.
FLOOR = 1e-7

#: A mode lingers if the log spans fewer of its time constants than this. The charges exceed what
#: such modes gain by fitting the drift in real logs: about 8% of the errors' variance.
_LINGERS, _CHARGE, _CHARGE_PER_SAMPLE = 10.0, 30.0, 0.08


@dataclass(frozen=True, eq=False)
class Errors:
    """One batch's errors, shaped (outputs, runs, time), after each run's own terms are fitted."""

    batch: Batch
    first: int
    raw: Array
    white: Array
    #: For each run: the outputs' offset, and a constant push on the state in place of its start.
    offset: Array
    push: Array
    #: What those terms can explain of the weighted errors: orthonormal (terms, outputs, time).
    span: Array

    @property
    def y(self) -> Array:
        """The outputs without their offset."""
        return self.batch.y[..., self.first :] - self.offset[..., None]

    def beyond_own_terms(self, signals: Array) -> Array:
        """Remove `span` from `signals`, shaped (any, outputs, runs, time). Runs come first then."""
        rows = signals.transpose(0, 2, 1, 3).reshape(-1, self.span[0].size)
        span = self.span.reshape(len(self.span), -1)
        return (rows - (rows @ span.T) @ span).reshape(len(signals), -1)


def typical_size(errors: list[Array]) -> float:
    """Return the median magnitude of errors from several batches."""
    return float(np.median(np.abs(np.concatenate(errors, axis=None))))


def _mixed(weight: Array, signals: Array) -> Array:
    """Apply a matrix to the outputs of `signals`, shaped (..., outputs, runs, time)."""
    if weight.size == 1:
        return weight[0, 0] * signals
    return (weight @ signals.reshape(*signals.shape[:-2], -1)).reshape(signals.shape)


def _errors(model: Predictor, batch: Batch, weight: Array) -> Errors:
    first, p = batch.first(model.taps), len(model.C)
    y, drive, gains = batch.y[..., first:], batch.tapped(model.taps)[..., first:], model.B
    if model.K is not None:
        drive, gains = np.concatenate([drive, lagged(y)]), np.hstack([gains, model.K])
    length = y.shape[2]
    stages = model.stages(np.vstack([drive.reshape(-1, length), np.arange(length) > 0]))
    combined = (model.weights @ gains).transpose(1, 0, 2).reshape(p, -1)
    raw = y - (combined @ stages[:, :-1].reshape(combined.shape[1], -1)).reshape(y.shape)

    pushes = model.weights.transpose(2, 1, 0) @ stages[:, -1]
    offsets = np.repeat(np.eye(p)[..., None], length, axis=2)
    if model.K is not None:
        offsets -= np.tensordot(model.K.T, pushes, 1)
    terms = (offsets if batch.resting else np.concatenate([offsets, pushes]))[:, :, None]
    white_terms, white = model.whitened(terms), model.whitened(raw)
    Q, R = np.linalg.qr(_mixed(weight, white_terms).reshape(len(terms), -1).T)
    shares = _mixed(weight, white).transpose(1, 0, 2).reshape(y.shape[1], -1) @ Q
    amounts = np.linalg.lstsq(R, shares.T, rcond=1e-13)[0]

    def rest(errors: Array, terms: Array) -> Array:
        return errors - amounts.T @ terms[:, :, 0].transpose(1, 0, 2)

    push = np.zeros((model.n, y.shape[1])) if batch.resting else amounts[p:]
    span = Q.T.reshape(-1, p, length)
    return Errors(batch, first, rest(raw, terms), rest(white, white_terms), amounts[:p], push, span)


class PredictionError:
    """A predictor on the samples. `weight` whitens across the outputs, as last estimated."""

    def __init__(self, model: Predictor, samples: Samples, weight: Array | None = None) -> None:
        self.model, self.samples = model, samples
        self.weight = np.eye(samples.p) if weight is None else weight
        #: The samples per output that are left over to estimate the noise.
        self.freedom, squares = 0.0, np.zeros((samples.p, samples.p))
        self._kept: list[Errors] = []
        for errors in self._each():
            flat = errors.white.reshape(samples.p, -1)
            squares += flat @ flat.T
            self.freedom += flat.shape[1] - errors.white.shape[1] * len(errors.span) / samples.p
            if samples.count <= 100_000:  # longer logs are filtered again, to save memory
                self._kept.append(errors)
        self.covariance = squares / max(self.freedom, 1) + FLOOR**2 * np.eye(samples.p)

    def _each(self) -> Iterator[Errors]:
        for batch in self.samples.batches:
            if batch.y.shape[2] > batch.first(self.model.taps) + 1:
                yield _errors(self.model, batch, self.weight)

    def errors(self) -> Iterator[Errors]:
        """Yield each batch's errors."""
        return iter(self._kept) if self._kept else self._each()

    @cached_property
    def score(self) -> float:
        """The Bayesian information criterion, with a correction for short logs. Less is better."""
        count, parameters = self.samples.count, self.model.parameters
        spare = self.freedom * self.samples.p - parameters - 1
        if spare < 1 or not np.isfinite(self.covariance).all():
            return np.inf
        size, runs = np.linalg.slogdet(self.covariance)[1], self.samples.runs
        each = np.log(count) * count / self.freedom + 2 * (parameters + 1) / spare
        # With many short runs, a model could also gain by leaving ever fewer errors to judge it by.
        spent = (count - self.freedom) * self.samples.p * (runs - 1) / runs
        return float(count * size + parameters * each + 2 * spent)

    @cached_property
    def merit(self) -> float:
        """The score, with a charge for each mode or dead time that spans much of the log.

        Such a thing is seen only a few times, so it can as well be fitting drift or nonlinearity.
        """
        count = self.samples.count
        # Each output's noise may have one slow mode for nothing: that is its drift.
        colours = np.sort(np.abs(self.model.noise_roots[0]))[:, :-1]
        decays = count * np.log(np.append(np.abs(np.linalg.eigvals(self.model.A)), colours) + 1e-9)
        decays = np.append(decays, [count / tap.delay for tap in self.model.taps if tap.delay > 0])
        return self.score + float(np.sum(1 / (1 + (decays / _LINGERS) ** 2))) * self.charge

    @property
    def charge(self) -> float:
        """What it costs to explain something that the log shows only once."""
        return _CHARGE + _CHARGE_PER_SAMPLE * self.samples.count

    @property
    def whitener(self) -> Array:
        """The weight that these errors call for."""
        values, V = np.linalg.eigh(self.covariance)
        return (V / np.sqrt(np.maximum(values, FLOOR**2))) @ V.T

    def slopes(self, errors: Errors, extra: Array | None = None) -> tuple[Array, Array]:
        """Return the weighted errors, and by how much each parameter of `moved` lowers them.

        `extra` holds signals, shaped (any, runs, time), that each output may gain a term in.
        Their parameters come last.
        """
        model, y = self.model, errors.y
        predicted, p = y - errors.raw, len(y)
        signals = [errors.batch.tapped(model.taps)[..., errors.first :], lagged(predicted)]
        if model.K is not None:
            signals.append(lagged(y))
        stages = model.stages(np.concatenate(signals))
        weights = model.weights.transpose(2, 1, 0)[:, None]
        inner = weights @ stages.reshape(model.n, stages.shape[1], -1).transpose(1, 0, 2)
        parts = [inner.reshape(-1, *y.shape)]
        if p > 1:
            parts.append(_to_each_output(predicted, p))
        rows = [model.whitened(np.concatenate(parts)), *_noise_slopes(model, errors)]
        if extra is not None:
            rows.append(model.whitened(_to_each_output(extra[..., errors.first :], p)))
        rows.append(errors.white[None])
        flat = errors.beyond_own_terms(_mixed(self.weight, np.concatenate(rows)))
        return flat[-1], flat[:-1]

    def weighted(self, errors: Errors, signals: Array) -> Array:
        """Treat `signals`, shaped (any, outputs, runs, time), as `slopes` treats the errors."""
        return errors.beyond_own_terms(_mixed(self.weight, self.model.whitened(signals)))

    def normal_equations(self) -> tuple[Array, Array]:
        """Return the Gauss-Newton matrix, and the right-hand side of its step."""
        gram, side = np.zeros(()), np.zeros(())
        for errors in self.errors():
            white, slopes = self.slopes(errors)
            gram, side = gram + slopes @ slopes.T, side + slopes @ white
        return gram, side


def _to_each_output(signals: Array, p: int) -> Array:
    """Return each signal in each output alone, shaped (outputs * signals, outputs, runs, time)."""
    spread = np.zeros((p, len(signals), p, *signals.shape[1:]))
    for i in range(p):
        spread[i, :, i] = signals
    return spread.reshape(-1, *spread.shape[2:])


def _noise_slopes(model: Predictor, errors: Errors) -> list[Array]:
    _, p, order = model.noise.shape
    if not order:
        return []
    slopes = np.zeros((2, p, order, *errors.raw.shape))
    for i, c in enumerate(model.noise[1]):
        both = lfilter([1.0], [1, *c], np.array([-errors.raw[i], errors.white[i]]))
        for j in range(order):
            slopes[:, i, j, i] = lagged(both, j + 1)
    return [slopes.reshape(-1, *errors.raw.shape)]


def split(model: Predictor, step: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Split the last axis of `step` into ``dB, L, dK, V``, the noise's part and the rest.

    The state matrix changes by ``L C``, and the output matrix by ``V C``.
    """
    n, p, taps, lead = model.n, len(model.C), len(model.taps), step.shape[:-1]
    columns = taps + p * (1 if model.K is None else 2)
    sizes = np.cumsum([n * columns, p * p * (p > 1), model.noise.size])
    inner, V, noise, rest = np.split(step, sizes, axis=-1)
    dB, L, dK = np.split(inner.reshape(*lead, n, columns), [taps, taps + p], axis=-1)
    V = V.reshape(*lead, p, p) if p > 1 else np.zeros((*lead, 1, 1))
    return dB, L, dK, V, noise, rest


def moved(model: Predictor, step: Array) -> Predictor:
    """Return the predictor after a step in its parameters."""
    dB, L, dK, V, noise, _ = split(model, step)
    return replace(
        model,
        F=model.F + L @ model.C,
        B=model.B + dB,
        K=None if model.K is None else model.K + dK,
        C=model.C + V @ model.C,
        noise=model.noise + noise.reshape(model.noise.shape),
    )
